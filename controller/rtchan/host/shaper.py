"""Strict priority at a link's rate, as an HTB tree. Switch ports and hosts' uplinks share it.

HTB serves a class that is within its own `rate` before it looks at priorities. So every leaf has
next to no rate of its own, and borrows all that it sends from one parent that stands for the link.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from rtchan.host.programs import run, run_json
from rtchan.model.defaults import ETHERNET_FRAME_BYTES
from rtchan.model.errors import RtchanError
from rtchan.model.quantity import MS, SECOND, US, bytes_sent, parse_rate

HANDLE = "7c:"
"""Not 1:, where the kernel datapath's `set_queue` would choose a class past the filters."""

LOWEST_PRIORITY = 7

_LINK_CLASS = f"{HANDLE}1"
_BEST_EFFORT_MINOR = 0xF
_TIMER_SLACK_NS = 250 * US
_BEST_EFFORT_NS = 50 * MS
_UNKNOWN_SPEED_BPS = 10_000_000_000


@dataclass(frozen=True)
class Shaper:
    """Writes the `tc` commands for one interface."""

    interface: str
    rate_bps: int
    frame_bytes: int = ETHERNET_FRAME_BYTES

    def trunk(
        self, parent: str = "root", delay_ns: int = 0, *, as_meter: bool = False
    ) -> list[str]:
        """The tree with best effort alone, behind a netem delay if one is asked for.

        `as_meter` counts an offloaded super-packet's headers once, as a switch's meter does.
        Otherwise what the meters let through could come to more than the link carries.
        """
        add = f"qdisc add dev {self.interface}"
        sizes = "stab linklayer ethernet" if as_meter and parent == "root" else ""
        lines = []
        if delay_ns:
            # A constant delay before the queues is the same to a packet as one after them.
            delay_us = max(delay_ns // US, 1)  # tc 6.1 reads no finer unit here
            lines.append(
                f"{add} {parent} handle 7b: {sizes} netem delay {delay_us}us limit 10000000"
            )
            parent, sizes = "parent 7b:1", ""
        packets = bytes_sent(self.rate_bps, _BEST_EFFORT_NS) // self.frame_bytes
        return [
            *lines,
            f"{add} {parent} handle {HANDLE} {sizes} htb default {_BEST_EFFORT_MINOR:x}",
            f"class add dev {self.interface} parent {HANDLE} classid {_LINK_CLASS} htb"
            f" rate {self.rate_bps}bit burst {self._burst_bytes} cburst {self._burst_bytes}"
            f" quantum {ETHERNET_FRAME_BYTES}",
            # The userspace datapath sends in batches. A tail drop would lose the rest of the
            # batch, channels' packets included.
            *self.leaf(
                _BEST_EFFORT_MINOR,
                LOWEST_PRIORITY,
                f"pfifo_head_drop limit {min(max(packets, 50), 500)}",
            ),
        ]

    def leaf(self, minor: int, priority: int, qdisc: str) -> list[str]:
        where = f"dev {self.interface} parent"
        return [
            f"class replace {where} {_LINK_CLASS} classid {HANDLE}{minor:x} htb prio {priority}"
            f" rate 8bit burst 1 ceil {self.rate_bps}bit cburst {2 * self._burst_bytes}"
            f" quantum {self.frame_bytes}",
            f"qdisc replace {where} {HANDLE}{minor:x} {qdisc}",
        ]

    def filter(self, preference: int, minor: int, protocol: str, selector: str = "") -> str:
        """Send what matches to a leaf. One preference holds filters of one protocol."""
        return (
            f"filter add dev {self.interface} parent {HANDLE} pref {preference}"
            f" protocol {protocol} u32 {selector or 'match u32 0 0'} flowid {HANDLE}{minor:x}"
        )

    @property
    def _burst_bytes(self) -> int:
        """Without it, every late timer would cost the link some of its rate."""
        return max(bytes_sent(self.rate_bps, _TIMER_SLACK_NS), ETHERNET_FRAME_BYTES)


@dataclass(frozen=True)
class Site:
    """Where a shaper stands, or can stand, among an interface's qdiscs.

    It goes below what the user has set up, so that taking it out leaves the rest as it was.
    """

    interface: str
    parent: str
    rate_bps: int | None
    """What the interface is shaped to; None if it is not."""
    delay_ns: int
    occupied: bool

    @property
    def removal(self) -> str:
        return f"qdisc del dev {self.interface} {self.parent} handle {HANDLE}"


def site_of(interface: str) -> Site:
    """Understands the default qdiscs, netem, and what Mininet's `--link tc` sets up."""
    qdiscs = {
        qdisc.get("parent", "root"): qdisc
        for qdisc in run_json("tc", "qdisc", "show", "dev", interface)
        if qdisc["handle"] != "0:"
    }
    place, rate_bps, delay_ns = "root", None, 0
    while qdisc := qdiscs.get(place):
        kind, handle = qdisc["kind"], qdisc["handle"]
        if kind == "netem":
            delay_ns += round(qdisc["options"].get("delay", {}).get("delay", 0) * SECOND)
            place = f"{handle}1"
        elif kind == "tbf" and f"{handle}1" in qdiscs:
            place, rate_bps = f"{handle}1", qdisc["options"]["rate"] * 8
        elif kind == "htb" and handle == HANDLE:
            rate_bps = _class_rates(interface, handle).get(_LINK_CLASS)
            break
        elif kind == "htb" and len(rates := _class_rates(interface, handle)) == 1:
            [(place, rate_bps)] = rates.items()
        else:
            raise RtchanError(
                f"{interface} has a {kind} qdisc that could not be put back afterwards;"
                f" remove it with `tc qdisc del dev {interface} root`"
            )
    parent = place if place == "root" else f"parent {place}"
    return Site(interface, parent, rate_bps, delay_ns, occupied=place in qdiscs)


def line_speed_bps(interface: str) -> int:
    try:
        megabits = int(Path("/sys/class/net", interface, "speed").read_text())
    except (OSError, ValueError):
        megabits = 0
    return megabits * 1_000_000 if megabits > 0 else _UNKNOWN_SPEED_BPS


def _class_rates(interface: str, handle: str) -> dict[str, int]:
    listing = run("tc", "class", "show", "dev", interface)  # tc 6.1 has no JSON for these
    found = re.findall(rf"^class htb ({handle}\w+) .*?\bceil (\w+)", listing, re.M)
    return {name: parse_rate(rate) for name, rate in found}
