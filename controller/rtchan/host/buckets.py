"""The token buckets that a host's channels pass before they join the queues of its link.

An interface has one tree of queues, and a packet passes one leaf of it. A channel needs two in a
row: its own bucket, and then the FIFO that its class shares. So the buckets stand on an `ifb`
device. The channel's packets are diverted to it, and it hands them back to their interface.
"""

import contextlib
import socket
from collections.abc import Sequence

from rtchan.host.paced import Paced, least_tier
from rtchan.host.programs import run, run_batch, run_json, succeeds
from rtchan.host.shaper import MAX_QUEUE_BYTES, SCHEDULER, UNLIMITED, filter_line
from rtchan.model.channel import Bucket
from rtchan.model.defaults import TIMER_SLACK_NS
from rtchan.model.errors import RtchanError
from rtchan.model.match import ports_text
from rtchan.model.quantity import MS, bytes_sent

_FIRST_MINOR = 0x100
_LEAST_QUEUE_BYTES = 2_000_000
_MIRROR_PREFERENCES = 0x7000
"""Added to a channel's preference among egress filters, to keep clear of the user's own."""


class Buckets:
    """The buckets in front of one interface."""

    def __init__(self, interface: str) -> None:
        self._interface = interface
        self.device = f"rtchan{socket.if_nametoindex(interface)}"

    def add(self, channel: Paced, bucket: Bucket) -> None:
        """Give the channel a bucket, in place of any that is in its slot."""
        if not self._exists():
            self._make_device()
        self.remove(channel)
        queue, under = _queue(channel), f"dev {self.device} parent"
        lines = [
            f"class add {under} {SCHEDULER} classid {queue} htb {UNLIMITED}",
            f"qdisc add {under} {queue} {_token_bucket(bucket)}",
            *self.filter_lines(channel),
        ]
        run_batch("tc", lines)

    def filter_lines(self, channel: Paced) -> list[str]:
        """The `tc` commands that lead the channel's packets into its bucket."""
        return [
            filter_line(self.device, channel.preference, _queue(channel), "ip", selector)
            for selector in channel.selectors
        ]

    def filter_removal(self, channel: Paced) -> str:
        return f"filter del dev {self.device} parent {SCHEDULER} pref {channel.preference}"

    def change(self, channel: Paced, bucket: Bucket) -> bool:
        """Change a channel's bucket and keep its waiting packets. Returns False if it has none."""
        line = f"qdisc change dev {self.device} parent {_queue(channel)} {_token_bucket(bucket)}"
        if not self._exists() or not bucket_under(self.device, _queue(channel)):
            return False
        run_batch("tc", [line])
        return True

    def remove(self, channel: Paced) -> None:
        _try_each(
            f"filter del dev {self._interface} egress pref {_mirror_preference(channel)}",
            self.filter_removal(channel),
            f"class del dev {self.device} classid {_queue(channel)}",
        )

    def divert(self, channels: Sequence[Paced]) -> None:
        """Send the packets of these channels through their buckets.

        nftables hands over the packet itself, so a socket that sends too fast is made to wait.
        That needs Linux 5.16. `tc` can only hand over a copy, so there such a socket loses packets
        once its bucket's queue is full.
        """
        try:
            run("nft", "--file", "-", stdin=self._ruleset(channels))
        except RtchanError:
            succeeds("tc", "qdisc", "add", "dev", self._interface, "clsact")
            there = run_json("tc", "filter", "show", "dev", self._interface, "egress")
            known = {each.get("pref") for each in there}
            missing = (each for each in channels if _mirror_preference(each) not in known)
            run_batch("tc", (line for each in missing for line in self._mirror_lines(each)))

    def close(self) -> None:
        """Take the device away, once it has no channel."""
        succeeds("nft", "delete", "table", "netdev", self.device)
        succeeds("ip", "link", "delete", "dev", self.device)
        show = ("filter", "show", "dev", self._interface)
        if not any(run_json("tc", *show, side) for side in ("ingress", "egress")):
            qdiscs = run_json("tc", "qdisc", "show", "dev", self._interface)
            if any(qdisc["kind"] == "clsact" for qdisc in qdiscs):
                _try_each(f"qdisc del dev {self._interface} clsact")

    def _exists(self) -> bool:
        return any(name == self.device for _, name in socket.if_nameindex())

    def _make_device(self) -> None:
        try:
            run("ip", "link", "add", "name", self.device, "type", "ifb")
        except RtchanError as error:
            raise RtchanError(f"pacing needs the kernel's ifb module: {error}") from None
        succeeds("ip", "link", "set", "dev", self.device, "addrgenmode", "none")  # no IPv6 address
        run("tc", "qdisc", "add", "dev", self.device, "root", "handle", SCHEDULER, "htb")
        run("ip", "link", "set", "dev", self.device, "up")

    def _ruleset(self, channels: Sequence[Paced]) -> str:
        """An nftables script that replaces the table in one step, so that no packet slips past."""
        table = f"table netdev {self.device}"
        hook = f'type filter hook egress device "{self._interface}" priority 0;'
        lines = [f"add {table}", f"flush {table}", f"{table} {{", "chain pace {", hook]
        for channel in channels:
            protocol, port, source_port = channel.match
            rule = f"ip daddr {channel.address}"
            if protocol != "ip":
                rule += f" ip protocol {channel.match.protocol_number}"
            if port is not None:
                rule += f" {protocol} dport {ports_text(port)}"
            if source_port is not None:
                rule += f" {protocol} sport {ports_text(source_port)}"
            lines.append(f'{rule} fwd to "{self.device}"')
        return "\n".join([*lines, "}", "}", ""])

    def _mirror_lines(self, channel: Paced) -> list[str]:
        return [
            f"filter add dev {self._interface} egress pref {_mirror_preference(channel)}"
            f" protocol ip u32 {selector} action mirred egress redirect dev {self.device}"
            for selector in channel.selectors
        ]


def bucket_under(device: str, parent: str) -> Bucket | None:
    """The token bucket that `tc` shows under a class, if there is one."""
    for qdisc in run_json("tc", "qdisc", "show", "dev", device):
        if qdisc.get("parent") == parent and qdisc["kind"] == "tbf":
            return Bucket(qdisc["options"]["rate"] * 8, qdisc["options"]["burst"])
    return None


def _queue(channel: Paced) -> str:
    return f"{SCHEDULER}{_FIRST_MINOR + channel.slot:x}"


def _mirror_preference(channel: Paced) -> int:
    """These filters all lead to one device, so their order does not matter, and never changes."""
    return _MIRROR_PREFERENCES + channel._replace(tier=least_tier(channel.match)).preference


def _token_bucket(bucket: Bucket) -> str:
    """The `tc` words for a bucket.

    Its queue is longer than a socket's buffer, so that a sender waits rather than loses. A `tbf`
    also cuts up offloaded super-packets larger than the burst, which no meter would pass.
    """
    rate_bps = bucket.rate_bps
    burst_bytes = bucket.burst_bytes + bytes_sent(rate_bps, TIMER_SLACK_NS)
    limit_bytes = max(_LEAST_QUEUE_BYTES, burst_bytes + bytes_sent(rate_bps, 50 * MS))
    return (
        f"tbf rate {max(rate_bps, 8)}bit burst {min(burst_bytes, MAX_QUEUE_BYTES)}"
        f" limit {min(limit_bytes, MAX_QUEUE_BYTES)}"
    )


def _try_each(*lines: str) -> None:
    """Run `tc` commands and ignore failures, since what they remove may be gone already."""
    with contextlib.suppress(RtchanError):
        run("tc", "-force", "-batch", "-", stdin="".join(f"{line}\n" for line in lines))
