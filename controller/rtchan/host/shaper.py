"""Strict priority at a link's rate, built from `tc`. Switch ports and hosts' uplinks share it.

Two HTB qdiscs stand one inside the other. The outer one has a single class, which is the link: it
lets a frame go, and then waits for as long as that frame takes to send. The inner one chooses the
frame. Its classes have far more rate than any link, so their priority alone decides.

One HTB for both jobs would not be strict. A class that is within its own rate goes before every
priority, and a class that has been idle always is, so each lower class could get a frame in first.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from rtchan.host.programs import run, run_json
from rtchan.model.defaults import ETHERNET_FRAME_BYTES, TIMER_SLACK_NS
from rtchan.model.errors import RtchanError
from rtchan.model.network import MAX_CLASSES
from rtchan.model.quantity import MS, SECOND, US, bytes_sent, parse_rate

HANDLE = "7c:"
"""The handle of the link's qdisc. Under 1:, the kernel datapath's `set_queue` would choose a class.
"""
SCHEDULER = "7d:"
"""The qdisc that holds the queues and their filters."""
CONTROL_QUEUE = f"{SCHEDULER}e"
QUEUE_COUNT = MAX_CLASSES + 2

UNLIMITED = "rate 1000gbit burst 100000000 cburst 100000000 quantum 65536"
"""The settings of an HTB class that never holds a frame back."""
MAX_QUEUE_BYTES = 2**31

_LINK_CLASS = f"{HANDLE}1"
_BEST_EFFORT_MINOR = "f"
_BEST_EFFORT_NS = 50 * MS
_UNKNOWN_SPEED_BPS = 10_000_000_000


def class_queue(class_index: int) -> str:
    """The `tc` id of the queue that serves one priority class."""
    return f"{SCHEDULER}{0x10 + class_index:x}"


@dataclass(frozen=True)
class Shaper:
    """Writes the `tc` commands for one interface."""

    interface: str
    rate_bps: int
    frame_bytes: int = ETHERNET_FRAME_BYTES

    def link(self, parent: str = "root", delay_ns: int = 0, *, as_meter: bool = False) -> list[str]:
        """Commands that hold the interface to the link's rate, behind a netem delay if asked.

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
        slack_bytes = min(bytes_sent(self.rate_bps, TIMER_SLACK_NS), MAX_QUEUE_BYTES)
        return [
            *lines,
            f"{add} {parent} handle {HANDLE} {sizes} htb default 1",
            f"class add dev {self.interface} parent {HANDLE} classid {_LINK_CLASS} htb"
            f" rate {self.rate_bps}bit burst {slack_bytes} cburst {slack_bytes}"
            f" quantum {ETHERNET_FRAME_BYTES}",
        ]

    def rate_change(self) -> str:
        """The command that gives an existing shaper this rate, and keeps its queues."""
        return self.link()[-1].replace("class add", "class change")

    def queues(self, limit_bytes: int = MAX_QUEUE_BYTES) -> list[str]:
        """Commands for the queues, in order of service: each class, control frames, best effort."""
        fifo = f"bfifo limit {min(limit_bytes, MAX_QUEUE_BYTES)}"
        packets = bytes_sent(self.rate_bps, _BEST_EFFORT_NS) // self.frame_bytes
        queues = [
            *((class_queue(index), fifo) for index in range(MAX_CLASSES)),
            (CONTROL_QUEUE, "pfifo limit 1000"),
            # The userspace datapath sends in batches. A tail drop would lose the rest of the
            # batch, channels' packets included.
            (SCHEDULER + _BEST_EFFORT_MINOR, f"pfifo_head_drop limit {min(max(packets, 50), 500)}"),
        ]
        under = f"dev {self.interface} parent"
        lines = [
            f"qdisc add {under} {_LINK_CLASS} handle {SCHEDULER} htb default {_BEST_EFFORT_MINOR}"
        ]
        for priority, (name, qdisc) in enumerate(queues):
            lines += [
                f"class add {under} {SCHEDULER} classid {name} htb prio {priority} {UNLIMITED}",
                f"qdisc add {under} {name} {qdisc}",
            ]
        return lines


def filter_line(
    interface: str, preference: int, queue: str, protocol: str, selector: str = ""
) -> str:
    """The command that sends matching packets to a queue.

    Filters with the same preference must have the same protocol.
    """
    return (
        f"filter add dev {interface} parent {SCHEDULER} pref {preference}"
        f" protocol {protocol} u32 {selector or 'match u32 0 0'} flowid {queue}"
    )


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
    """Whether a shaper of rtchan's stands there now."""
    is_strict: bool
    """False without a shaper, and for the single HTB that the first release set up."""

    @property
    def removal(self) -> str:
        """The `tc` command that takes the shaper out."""
        return f"qdisc del dev {self.interface} {self.parent} handle {HANDLE}"


def site_of(interface: str) -> Site:
    """Find the place for a shaper on an interface.

    This understands the default qdiscs, netem, and what Mininet's `--link tc` sets up. It raises
    RtchanError for any other qdisc.
    """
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
    is_strict = qdiscs.get(_LINK_CLASS, {}).get("handle") == SCHEDULER
    return Site(interface, parent, rate_bps, delay_ns, place in qdiscs, is_strict)


def line_speed_bps(interface: str) -> int:
    """The speed that the interface reports, or 10 Gb/s if it reports none."""
    try:
        megabits = int(Path("/sys/class/net", interface, "speed").read_text())
    except (OSError, ValueError):
        megabits = 0
    return megabits * 1_000_000 if megabits > 0 else _UNKNOWN_SPEED_BPS


def _class_rates(interface: str, handle: str) -> dict[str, int]:
    listing = run("tc", "class", "show", "dev", interface)  # tc 6.1 has no JSON for these
    found = re.findall(rf"^class htb ({handle}\w+) .*?\bceil (\w+)", listing, re.M)
    return {name: parse_rate(rate) for name, rate in found}
