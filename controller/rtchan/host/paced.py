"""The list of the channels that a host paces.

The kernel cannot label a queue, so a file for each network namespace says which queue is whose.
"""

import contextlib
import fcntl
import json
import os
import re
import socket
from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from rtchan.model.errors import RtchanError
from rtchan.model.match import Match, Ports, masked_ports, parse_match

MAX_PACED = 1000
MAX_TIERS = 60
"""How deep matches may lie inside one another. A filter's preference has 16 bits."""

_VERSION = 2
_SO_NETNS_COOKIE = 71
_FIRST_PREFERENCE = 10
_VERSION_1_SELECTOR = re.compile(
    r"match ip dst ([\d.]+)/32(?: match ip protocol (\d+) 0xff)?(?: .* dport (\d+) 0xffff)?"
)
_PROTOCOLS = {None: "ip", "1": "icmp", "6": "tcp", "17": "udp"}


class Paced(NamedTuple):
    """One channel that this host paces."""

    interface: str
    slot: int
    """Numbers the channel's bucket and filters among those of its interface."""
    address: str
    match: Match
    class_index: int
    borrowed: bool
    """Whether pacing set the interface's shaper up, and so takes it out again."""
    tier: int
    """Filters are tried tier by tier, so a match has a higher tier than all that lie inside it."""

    @property
    def preference(self) -> int:
        """The rank of the channel's filters. The narrowest match goes first, as in a switch."""
        return _FIRST_PREFERENCE + self.tier * MAX_PACED + self.slot

    @property
    def selectors(self) -> list[str]:
        """The channel's packets, in the words of `u32` filters. A range takes several."""
        match, selector = self.match, f"match ip dst {self.address}/32"
        if match.protocol_number:
            selector += f" match ip protocol {match.protocol_number} 0xff"
        if match.has_ports:  # a switch sees no port in a fragment
            selector += " match u16 0 0x3fff at 6"
        return [
            selector + source + destination
            for source in _port_selectors("sport", match.source_port)
            for destination in _port_selectors("dport", match.port)
        ]


def _port_selectors(field: str, ports: Ports) -> list[str]:
    if ports is None:
        return [""]
    return [f" match ip {field} {value} {mask:#x}" for value, mask in masked_ports(ports)]


def least_tier(match: Match) -> int:
    """The tier of a match with no range of ports, or pair of them, inside it."""
    return 0 if match.has_ports else 2 - match.narrowness


def in_tiers(channels: Mapping[str, Paced]) -> dict[str, Paced]:
    """The channels of one interface, narrowest first, each in the lowest tier that it can have."""
    placed: dict[str, Paced] = {}
    by_narrowness = sorted(channels, key=lambda name: -channels[name].match.narrowness)
    for _, names in groupby(by_narrowness, key=lambda name: channels[name].match.narrowness):
        narrower = list(placed.values())
        for name in names:
            paced = channels[name]
            above = [
                other.tier + 1
                for other in narrower
                if other.address == paced.address and paced.match.contains(other.match)
            ]
            placed[name] = paced._replace(tier=max([least_tier(paced.match), *above]))
    return placed


def list_file(folder: Path) -> Path:
    """The file that lists the paced channels of this thread's network namespace.

    It is named by the namespace's cookie where the kernel has one, since inode numbers are reused.
    """
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            name = probe.getsockopt(socket.SOL_SOCKET, _SO_NETNS_COOKIE, 8).hex()
    except OSError:
        name = str(os.stat("/proc/thread-self/ns/net").st_ino)
    return folder / f"pacing-{name}.json"


@contextlib.contextmanager
def paced_channels(folder: Path) -> Iterator[dict[str, Paced]]:
    """This host's paced channels by id, locked against other processes and saved afterwards."""
    folder.mkdir(exist_ok=True)
    lock = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        path = list_file(folder)
        channels = _read(path) if path.exists() else {}
        before = dict(channels)
        try:
            yield channels
        finally:
            if not channels:
                path.unlink(missing_ok=True)
            elif channels != before:
                _write(path, channels)
    finally:
        os.close(lock)


def _read(path: Path) -> dict[str, Paced]:
    try:
        document = json.loads(path.read_text())
        if document["version"] <= _VERSION:
            decode = _from_version_1 if document["version"] == 1 else _from_entry
            return {name: decode(entry) for name, entry in document["channels"].items()}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, RtchanError):
        raise RtchanError(
            f"{path} is damaged; delete it, and remove the queues with"
            " `tc qdisc del dev INTERFACE root`"
        ) from None
    raise RtchanError(f"a newer rtchan paces channels on this host ({path}); use that one")


def _from_entry(entry: dict[str, Any]) -> Paced:
    match = parse_match(entry["match"])
    return Paced(
        str(entry["interface"]),
        int(entry["slot"]),
        str(entry["address"]),
        match,
        int(entry["class_index"]),
        bool(entry["borrowed"]),
        int(entry.get("tier", least_tier(match))),
    )


def _from_version_1(entry: dict[str, Any]) -> Paced:
    """Read an entry of version 1, which has the filter as text and the top class for all."""
    found = _VERSION_1_SELECTOR.fullmatch(entry["selector"])
    if not found:
        raise ValueError(entry["selector"])
    address, protocol, port = found.groups()
    match = _PROTOCOLS[protocol] + (f"/{port}" if port else "")
    return _from_entry(entry | {"address": address, "match": match, "class_index": 0})


def _write(path: Path, channels: dict[str, Paced]) -> None:
    entries = {name: each._asdict() | {"match": str(each.match)} for name, each in channels.items()}
    draft = path.with_suffix(".new")
    draft.write_text(json.dumps({"version": _VERSION, "channels": entries}))
    draft.replace(path)
