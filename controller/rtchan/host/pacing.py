"""Hold a channel to its bucket on the source's interface, and send it ahead of other traffic.

Each paced channel has a top-priority leaf of the interface's shaper, with a `tbf` in it. That also
cuts up offloaded super-packets larger than the burst, which no meter would pass. The kernel cannot
label a class, so a file for each network namespace says which leaf is whose.
"""

import contextlib
import fcntl
import json
import os
import socket
from collections.abc import Iterator
from ipaddress import IPv4Address
from pathlib import Path
from typing import TypedDict

from rtchan.formats.wire_datagram import ADDRESS
from rtchan.host.programs import require_root, run_batch, run_json
from rtchan.host.shaper import HANDLE, Shaper, line_speed_bps, site_of
from rtchan.model.errors import RtchanError
from rtchan.model.match import Match
from rtchan.model.quantity import MS, bytes_sent

FOLDER = Path("/run/rtchan")
MAX_PACED = 1000

_VERSION = 1
_SO_NETNS_COOKIE = 71
_CONTROL_MINOR = 0xE
_FIRST_MINOR = 0x100
_MAX_BYTES = 2**31


class _Leaf(TypedDict):
    interface: str
    slot: int
    preference: int
    selector: str
    borrowed: bool
    """Whether pacing set the interface's shaper up, and so takes it out again."""


def uplink_lines(shaper: Shaper, parent: str = "root", delay_ns: int = 0) -> list[str]:
    """A host's queues with no channel yet. ARP and requests go before best effort."""
    return [
        *shaper.trunk(parent, delay_ns),
        *shaper.leaf(_CONTROL_MINOR, 1, "pfifo limit 1000"),
        shaper.filter(1, _CONTROL_MINOR, "arp"),
        shaper.filter(2, _CONTROL_MINOR, "ip", f"match ip dst {ADDRESS}/32"),
    ]


def pace(
    channel_id: str, *, destination_ip: str, match: Match, rate_bps: int, burst_bytes: int
) -> None:
    """Pace a channel until `unpace`. A failure leaves the interface as it was."""
    require_root("pacing")
    address = str(IPv4Address(destination_ip))
    selector = _selector(address, match)
    interface = run_json("ip", "route", "get", address)[0]["dev"]
    with _leaves() as leaves:
        for other, leaf in list(leaves.items()):
            # That one has ended: two channels share no match, and a new store gives ids again.
            if (other == channel_id) != (leaf["selector"] == selector):
                _remove(leaves, other)
        if channel_id in leaves and _set_bucket(leaves[channel_id], rate_bps, burst_bytes):
            return
        site = site_of(interface)
        if not site.occupied:  # somebody took the shaper out, and its leaves with it
            for other in [name for name, leaf in leaves.items() if leaf["interface"] == interface]:
                del leaves[other]
        beside = [leaf for leaf in leaves.values() if leaf["interface"] == interface]
        slot = min(set(range(len(beside) + 1)) - {leaf["slot"] for leaf in beside})
        if slot >= MAX_PACED:
            raise RtchanError(f"{interface} already paces {MAX_PACED} channels, which is the limit")
        preference = 10 + (2 - match.narrowness) * MAX_PACED + slot  # the narrowest match wins
        leaves[channel_id] = _Leaf(
            interface=interface,
            slot=slot,
            preference=preference,
            selector=selector,
            borrowed=not site.occupied or any(leaf["borrowed"] for leaf in beside),
        )
        shaper = Shaper(interface, site.rate_bps or line_speed_bps(interface))
        lines = [] if site.occupied else uplink_lines(shaper, site.parent)
        lines += shaper.leaf(_FIRST_MINOR + slot, 0, _bucket(rate_bps, burst_bytes))
        lines.append(shaper.filter(preference, _FIRST_MINOR + slot, "ip", selector))
        try:
            run_batch("tc", lines)
        except BaseException:
            _remove(leaves, channel_id)
            raise


def repace(channel_id: str, *, rate_bps: int, burst_bytes: int) -> bool:
    """Give a paced channel a new bucket. False if it is not paced on this host."""
    if not _file().exists():
        return False
    with _leaves() as leaves:
        return channel_id in leaves and _set_bucket(leaves[channel_id], rate_bps, burst_bytes)


def unpace(channel_id: str) -> bool:
    """False if the channel is not paced on this host. The last one restores the queueing."""
    if not _file().exists():
        return False
    with _leaves() as leaves:
        if channel_id not in leaves:
            return False
        _remove(leaves, channel_id)
        return True


def _selector(address: str, match: Match) -> str:
    selector = f"match ip dst {address}/32"
    if match.protocol_number:
        selector += f" match ip protocol {match.protocol_number} 0xff"
    if match.port is not None:  # a switch sees no port in a fragment
        selector += f" match u16 0 0x3fff at 6 match ip dport {match.port} 0xffff"
    return selector


def _bucket(rate_bps: int, burst_bytes: int) -> str:
    """The queue is longer than a socket's buffer, so that a sender waits rather than loses."""
    limit_bytes = min(max(2_000_000, burst_bytes + bytes_sent(rate_bps, 50 * MS)), _MAX_BYTES)
    burst_bytes = min(burst_bytes, _MAX_BYTES)
    return f"tbf rate {max(rate_bps, 8)}bit burst {burst_bytes} limit {limit_bytes}"


def _set_bucket(leaf: _Leaf, rate_bps: int, burst_bytes: int) -> bool:
    """False if the leaf is gone."""
    interface, parent = leaf["interface"], f"{HANDLE}{_FIRST_MINOR + leaf['slot']:x}"
    qdiscs = run_json("tc", "qdisc", "show", "dev", interface)
    if not any(qdisc.get("parent") == parent for qdisc in qdiscs):
        return False
    bucket = _bucket(rate_bps, burst_bytes)
    run_batch("tc", [f"qdisc change dev {interface} parent {parent} {bucket}"])
    return True


def _remove(leaves: dict[str, _Leaf], channel_id: str) -> None:
    require_root("ending a channel's pacing")
    leaf = leaves.pop(channel_id)
    interface = leaf["interface"]
    lines = [
        f"filter del dev {interface} parent {HANDLE} pref {leaf['preference']}",
        f"class del dev {interface} classid {HANDLE}{_FIRST_MINOR + leaf['slot']:x}",
    ]
    if leaf["borrowed"] and all(other["interface"] != interface for other in leaves.values()):
        with contextlib.suppress(RtchanError):
            lines = [site_of(interface).removal]
    for line in lines:
        with contextlib.suppress(RtchanError):  # what is gone already needs no removing
            run_batch("tc", [line])


def _file() -> Path:
    """Named by the namespace's cookie where the kernel has one: inode numbers are reused."""
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            name = probe.getsockopt(socket.SOL_SOCKET, _SO_NETNS_COOKIE, 8).hex()
    except OSError:
        name = str(os.stat("/proc/thread-self/ns/net").st_ino)
    return FOLDER / f"pacing-{name}.json"


def _read(path: Path) -> dict[str, _Leaf]:
    try:
        document = json.loads(path.read_text())
        if document["version"] <= _VERSION:
            return dict(document["channels"])
    except (ValueError, LookupError, TypeError):
        raise RtchanError(
            f"{path} is damaged; delete it, and remove the queues with"
            " `tc qdisc del dev INTERFACE root`"
        ) from None
    raise RtchanError(f"a newer rtchan paces channels on this host ({path}); use that one")


@contextlib.contextmanager
def _leaves() -> Iterator[dict[str, _Leaf]]:
    """This host's paced channels, locked against other processes and saved afterwards."""
    FOLDER.mkdir(exist_ok=True)
    lock = os.open(FOLDER, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        path = _file()
        leaves = _read(path) if path.exists() else {}
        before = dict(leaves)
        try:
            yield leaves
        finally:
            if not leaves:
                path.unlink(missing_ok=True)
            elif leaves != before:
                draft = path.with_suffix(".new")
                draft.write_text(json.dumps({"version": _VERSION, "channels": leaves}))
                draft.replace(path)
    finally:
        os.close(lock)
