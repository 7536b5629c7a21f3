"""Flows, meters and groups as OpenFlow 1.3 bytes. Section numbers are those of version 1.3.5.

A rule is kept in the form in which it is sent and read back, so comparing a switch's tables with
what they should hold is a comparison of bytes. Building Ryu's objects for every flow would take
most of the time of a restart and of a mass repair.
"""

import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

VERSION = 4
ERROR, PACKET_OUT, FLOW_MOD, GROUP_MOD = 1, 13, 14, 15
MULTIPART_REQUEST, MULTIPART_REPLY, BARRIER_REQUEST, BARRIER_REPLY, METER_MOD = 18, 19, 20, 21, 29

IN_PORT, CONTROLLER, ANY = 0xFFFFFFF8, 0xFFFFFFFD, 0xFFFFFFFF
MAX_PORT = 0xFFFFFF00
MAX_BODY_BYTES = 0xFFFF - 8 - 16
"""A message's length has 16 bits. Its header takes 8 bytes, and reading a rule back 16 more."""
MAX_METER_RATE_BPS = 4 * 10**12
"""A meter counts kb/s in 32 bits."""

COOKIE = int.from_bytes(b"rtch", "big") << 32
"""The upper half of the cookie of each flow that is ours."""
OWN_IDS = range(0x4000_0000, 0xD000_0000)
"""Meters and groups have no cookies, so theirs is a range of ids."""

METER, GROUP, FLOW = range(3)
"""The kinds of rule, in the order in which they can be added."""

Key = tuple[int, int, bytes]
"""What names a rule in a switch: (FLOW, table << 16 | priority, match), or (kind, id, b"")."""


class Message(NamedTuple):
    type: int
    body: bytes = b""


BARRIER = Message(BARRIER_REQUEST)

_FIELDS = {  # 7.2.3.7: number and size. Ordered by number, each follows its prerequisites.
    "in_port": (0, 4),
    "eth_dst": (3, 6),
    "eth_src": (4, 6),
    "eth_type": (5, 2),
    "ip_dscp": (8, 1),
    "ip_proto": (10, 1),
    "ipv4_src": (11, 4),
    "ipv4_dst": (12, 4),
    "tcp_dst": (14, 2),
    "udp_dst": (16, 2),
    "arp_op": (21, 2),
    "arp_spa": (22, 4),
    "arp_tpa": (23, 4),
    "arp_sha": (24, 6),
    "arp_tha": (25, 6),
}
_FLOW_BODY = struct.Struct("!QHH")  # cookie and both timeouts; the instructions follow
_FLOW_STATS = struct.Struct("!HBx8xHHH6xQ16x2xH")
_KBPS, _PKTPS, _BURST, _STATS = 1, 2, 4, 8
_DROP_BAND = 1
_NOT_COUNTED = 2**64 - 1


@lru_cache(maxsize=4096)
def _field(name: str, value: int | tuple[int, int]) -> bytes:
    number, size = _FIELDS[name]
    masked = isinstance(value, tuple)
    parts = value if isinstance(value, tuple) else (value,)
    data = b"".join(part.to_bytes(size, "big") for part in parts)
    return struct.pack("!HBB", 0x8000, number << 1 | masked, len(data)) + data


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)


def output(port: int) -> bytes:
    return struct.pack("!HHIH6x", 0, 16, port, 0xFFFF if port == CONTROLLER else 0)


def set_queue(queue: int) -> bytes:
    return struct.pack("!HHI", 21, 8, queue)


def to_group(group_id: int) -> bytes:
    return struct.pack("!HHI", 22, 8, group_id)


@lru_cache(maxsize=1024)
def set_field(name: str, value: int) -> bytes:
    return _padded(struct.pack("!HH", 25, 16) + _field(name, value))


def flow_key(table: int, priority: int, **fields: int | tuple[int, int]) -> Key:
    """A field's value is a number, or a number and its mask."""
    match = b"".join(sorted(_field(name, value) for name, value in fields.items()))
    return FLOW, table << 16 | priority, match


def flow_body(
    actions: bytes = b"", *, meter: int | None = None, goto: int | None = None, tag: int = 0
) -> bytes:
    """Without arguments, a drop. `tag` is the lower half of the cookie."""
    body = _FLOW_BODY.pack(COOKIE | tag & 0xFFFFFFFF, 0, 0)
    if meter is not None:
        body += struct.pack("!HHI", 6, 8, meter)
    if actions:
        body += struct.pack("!HH4x", 4, 8 + len(actions)) + actions
    if goto is not None:
        body += struct.pack("!HHB3x", 1, 8, goto)
    return body


def meter_body(rate: int, burst: int, *, packets: bool = False) -> bytes:
    """In kb/s and kilobits, or else in packets (7.3.4.4)."""
    flags = (_PKTPS if packets else _KBPS) | _BURST | _STATS
    return struct.pack("!HHHII4x", flags, _DROP_BAND, 16, rate, burst)


def group_body(buckets: Iterable[bytes]) -> bytes:
    """A group that gives a copy to each bucket's actions."""
    return bytes(2) + b"".join(
        struct.pack("!HHII4x", 16 + len(actions), 0, ANY, ANY) + actions for actions in buckets
    )


def failover_body(buckets: Iterable[tuple[int, bytes]]) -> bytes:
    """A group that runs the actions of the first bucket whose port has a carrier."""
    return bytes([3, 0]) + b"".join(
        struct.pack("!HHII4x", 16 + len(actions), 0, port, ANY) + actions
        for port, actions in buckets
    )


def put(key: Key, body: bytes, *, exists: bool) -> Message:
    kind, number, _ = key
    if kind == FLOW:  # adding over an identical match replaces it in one step (6.4)
        return _flow_mod(0, key, body)
    head = struct.pack("!H2sI", exists, body[:2], number)
    return Message(METER_MOD if kind == METER else GROUP_MOD, head + body[2:])


def delete(key: Key) -> Message:
    kind, number, _ = key
    if kind == FLOW:
        return _flow_mod(4, key, flow_body())
    return Message(METER_MOD if kind == METER else GROUP_MOD, struct.pack("!H2xI", 2, number))


def _flow_mod(command: int, key: Key, body: bytes) -> Message:
    _, place, match = key
    head = body[:8] + struct.pack(
        "!QBB4xHIII4x", 0xFFFFFFFF << 32, place >> 16, command, place & 0xFFFF, ANY, ANY, ANY
    )
    return Message(FLOW_MOD, head + _match(match) + body[_FLOW_BODY.size :])


def _match(fields: bytes) -> bytes:
    return _padded(struct.pack("!HH", 1, 4 + len(fields)) + fields)


def packet_out(actions: bytes, frame: bytes) -> Message:
    head = struct.pack("!IIH6x", ANY, CONTROLLER, len(actions))
    return Message(PACKET_OUT, head + actions + frame)


def _multipart(kind: int, body: bytes = b"") -> Message:
    return Message(MULTIPART_REQUEST, struct.pack("!H6x", kind) + body)


READ_FLOWS = _multipart(
    1, struct.pack("!B3xII4xQQ", 0xFF, ANY, ANY, COOKIE, 0xFFFFFFFF << 32) + _match(b"")
)
READ_GROUPS = _multipart(7)
READ_METERS = _multipart(10, struct.pack("!I4x", ANY))
READ_METER_FEATURES = _multipart(11)
READ_PORT_COUNTERS = _multipart(4, struct.pack("!I4x", ANY))


def read_meter_counters(meter_id: int = ANY) -> Message:
    return _multipart(9, struct.pack("!I4x", meter_id))


def _entries(data: bytes, length_at: int = 0) -> Iterator[bytes]:
    at = 0
    while at < len(data):
        length = max(8, int.from_bytes(data[at + length_at : at + length_at + 2], "big"))
        yield data[at : at + length]
        at += length


def flows_in(data: bytes) -> Iterator[tuple[Key, bytes]]:
    for entry in _entries(data):
        _, table, priority, idle, hard, cookie, match_length = _FLOW_STATS.unpack_from(entry)
        at, end, fields = 52, 48 + match_length, []
        while at < end:
            after = at + 4 + entry[at + 3]
            fields.append(entry[at:after])
            at = after
        key = FLOW, table << 16 | priority, b"".join(sorted(fields))
        yield key, _FLOW_BODY.pack(cookie, idle, hard) + entry[end + -end % 8 :]


def meters_or_groups_in(kind: int, data: bytes) -> Iterator[tuple[Key, bytes]]:
    """Ours only. The two descriptions have one layout: length, two bytes, id, the rest."""
    for entry in _entries(data):
        number = int.from_bytes(entry[4:8], "big")
        if number in OWN_IDS:
            yield (kind, number, b""), entry[2:4] + entry[8:]


def has_meters(features: bytes) -> bool:
    """Of the kind that `meter_body` makes. An error in place of a reply means none."""
    count, bands, flags = struct.unpack_from("!III", features.ljust(12, b"\0"))
    needed = _KBPS | _PKTPS | _BURST | _STATS
    return bool(count and bands & 1 << _DROP_BAND and flags & needed == needed)


def meter_counters_in(data: bytes) -> Iterator[tuple[int, ...]]:
    """The id, packets and bytes offered, and packets and bytes dropped."""
    for entry in _entries(data, length_at=4):
        yield _counted(struct.unpack_from("!I12xQQ8xQQ", entry.ljust(56, b"\0")))


def port_counters_in(data: bytes) -> Iterator[tuple[int, ...]]:
    """The number, packets and bytes sent, and packets dropped on sending."""
    return map(_counted, struct.iter_unpack("!I12xQ8xQ8xQ56x", data))


def _counted(values: tuple[int, ...]) -> tuple[int, ...]:
    """A switch gives all ones for a counter that it does not keep."""
    return tuple(0 if value == _NOT_COUNTED else value for value in values)


def describe(key: Key) -> str:
    """For people."""
    kind, number, match = key
    if kind != FLOW:
        return f"{'meter' if kind == METER else 'group'} {number}"
    names = {field: name for name, (field, _) in _FIELDS.items()}
    parts = [f"flow table={number >> 16}", f"priority={number & 0xFFFF}"]
    while match:
        name, data = names.get(match[2] >> 1, f"field{match[2] >> 1}"), match[4 : 4 + match[3]]
        if name.startswith("ipv4") or name.endswith("pa"):
            parts.append(f"{name}={'.'.join(map(str, data))}")
        else:
            shown = data.hex(":") if len(data) >= 6 else int.from_bytes(data, "big")
            parts.append(f"{name}={shown}")
        match = match[4 + match[3] :]
    return ",".join(parts)


_ERRORS = {  # 7.4.4
    (1, 10): "another controller is its master",
    (2, 4): "it has no such port",
    (2, 7): "it does not take so many actions in one rule",
    (2, 8): "it has no such queue",
    (2, 13): "it cannot set a field that rtchan sets",
    (4, 6): "it cannot match a field that rtchan matches",
    (5, 1): "its flow table is full",
    (5, 2): "it has fewer than three flow tables",
    (6, 1): "it does not take the group's id",
    (6, 3): "it has no room for another group",
    (6, 4): "it has no room for another group bucket",
    (6, 10): "it has no groups of that type",
    (12, 1): "the meter's id is taken",
    (12, 2): "it does not take the meter's id",
    (12, 6): "its meters do not take that rate",
    (12, 7): "its meters do not take that burst",
    (12, 10): "it has no room for another meter",
}


def error_in(body: bytes) -> str:
    kind, code = struct.unpack_from("!HH", body)
    return _ERRORS.get((kind, code), f"OpenFlow error type {kind}, code {code}")
