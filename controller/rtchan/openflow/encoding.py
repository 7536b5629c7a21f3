"""Flows, meters and groups as OpenFlow 1.3 bytes. Section numbers are those of version 1.3.5.

A rule is a key, which says where in a switch it stands, and a body, which says what it does. Both
are kept in the form in which they are sent and read back, so comparing a switch's tables with
what they should hold is a comparison of bytes. Building Ryu's objects for every flow would take
most of the time of a restart and of a mass repair.
"""

import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from rtchan.openflow import spec

VERSION = spec.OFP_VERSION
MAX_PORT = spec.OFPP_MAX
ANY = spec.OFPM_ALL
"""In place of a meter's id, this asks for all meters."""
MAX_BODY_BYTES = 0xFFFF - spec.OFP_HEADER_SIZE - spec.OFP_MULTIPART_REPLY_SIZE
"""A message's length has 16 bits. Its header takes 8 bytes, and reading a rule back 16 more."""
MAX_METER_RATE_BPS = 4 * 10**12
"""A meter counts kb/s in 32 bits."""

COOKIE = int.from_bytes(b"rtch", "big") << 32
"""The upper half of the cookie of each flow that is ours."""
OWN_IDS = range(0x4000_0000, 0xD000_0000)
"""Meters and groups have no cookies, so ours are recognised by an id in this range.

For a switch that takes only small ids, numbering.py translates them.
"""
CHANNEL_METERS = range(OWN_IDS.start, OWN_IDS.start + 2**28)
"""The meters that police channels. The others only keep hosts from flooding the controller."""

METER, GROUP, FLOW = range(3)
"""The kinds of rule, in the order in which they can be added."""

Key = tuple[int, int, bytes]
"""What names a rule in a switch: (FLOW, table << 16 | priority, match), or (kind, id, b"")."""


class Message(NamedTuple):
    """An OpenFlow message without its header, which the connection adds."""

    type: int
    body: bytes = b""


BARRIER = Message(spec.OFPT_BARRIER_REQUEST)

# Each match field's number and size in bytes (7.2.3.7). A match is sorted by number, which puts
# each field after its prerequisites.
_FIELDS = {
    "in_port": (spec.OFPXMT_OFB_IN_PORT, 4),
    "eth_dst": (spec.OFPXMT_OFB_ETH_DST, 6),
    "eth_src": (spec.OFPXMT_OFB_ETH_SRC, 6),
    "eth_type": (spec.OFPXMT_OFB_ETH_TYPE, 2),
    "vlan_vid": (spec.OFPXMT_OFB_VLAN_VID, 2),
    "ip_dscp": (spec.OFPXMT_OFB_IP_DSCP, 1),
    "ip_proto": (spec.OFPXMT_OFB_IP_PROTO, 1),
    "ipv4_src": (spec.OFPXMT_OFB_IPV4_SRC, 4),
    "ipv4_dst": (spec.OFPXMT_OFB_IPV4_DST, 4),
    "tcp_src": (spec.OFPXMT_OFB_TCP_SRC, 2),
    "tcp_dst": (spec.OFPXMT_OFB_TCP_DST, 2),
    "udp_src": (spec.OFPXMT_OFB_UDP_SRC, 2),
    "udp_dst": (spec.OFPXMT_OFB_UDP_DST, 2),
    "arp_op": (spec.OFPXMT_OFB_ARP_OP, 2),
    "arp_spa": (spec.OFPXMT_OFB_ARP_SPA, 4),
    "arp_tpa": (spec.OFPXMT_OFB_ARP_TPA, 4),
    "arp_sha": (spec.OFPXMT_OFB_ARP_SHA, 6),
    "arp_tha": (spec.OFPXMT_OFB_ARP_THA, 6),
}

# The specification's structures. Padding, and fields that are zero or not read, are skipped (x).
_TYPE_AND_LENGTH = struct.Struct("!HH")  # how a match, an action or an instruction begins
_OXM_HEADER = struct.Struct("!HBB")  # class, field << 1 | has mask, length of the value
_WITH_ID = struct.Struct("!HHI")  # an action or instruction: type, length, queue, group or meter
_ACTION_OUTPUT = struct.Struct("!HHIH6x")  # type, length, port, max_len
_INSTRUCTION_ACTIONS = struct.Struct("!HH4x")  # type, length
_INSTRUCTION_GOTO = struct.Struct("!HHB3x")  # type, length, table_id
_BUCKET = struct.Struct("!H2xII4x")  # length, watch_port, watch_group
_FLOW_MOD = struct.Struct("!QBB4xHIII4x")
"""After the cookie: cookie_mask, table_id, command, priority, buffer_id, out_port, out_group."""
_METER_OR_GROUP_MOD = struct.Struct("!H2sI")  # command, a meter's flags or a group's type, id
_PACKET_OUT = struct.Struct("!IIH6x")  # buffer_id, in_port, actions_len
_FLOW_STATS_REQUEST = struct.Struct("!B3xII4xQQ")  # table_id, out_port, out_group, cookie, mask
_STATS_REQUEST = struct.Struct("!I4x")  # the meter or port that is asked about
_FLOW_STATS = struct.Struct("!HBx8xHHH6xQ16x2xH")
"""length, table_id, priority, idle_timeout, hard_timeout, cookie, and the match's length."""
_PORT_RECEIVED = struct.Struct("!I4xQ96x")  # port_no, rx_packets
_METER_STATS = struct.Struct("!I12xQQ8xQQ")  # id, packets and bytes in, and those of the first band
_PORT_STATS = struct.Struct("!I12xQ8xQ8xQ56x")  # port_no, tx_packets, tx_bytes, tx_dropped

# The bodies in which rules are kept. A meter's or group's first two bytes are its flags or type.
_FLOW_BODY = struct.Struct("!QHH")  # cookie and both timeouts; the instructions follow
_METER_BODY = struct.Struct("!HHHII4x")  # flags, then one band: type, length, rate, burst_size
_GROUP_BODY = struct.Struct("!Bx")  # type; the buckets follow

_COOKIE_BYTES = 8
_COOKIE_MASK = 0xFFFFFFFF << 32
_TAG_MASK = 0xFFFFFFFF
_ALIGNMENT_BYTES = 8
_SET_FIELD_BYTES = 16
"""With its padding. No field that rtchan sets is longer than 8 bytes."""
_OXM_FIELD_AT, _OXM_LENGTH_AT, _OXM_VALUE_AT = 2, 3, _OXM_HEADER.size
_FLOW_STATS_FIELDS_AT = spec.OFP_FLOW_STATS_0_SIZE + _TYPE_AND_LENGTH.size
_METER_STATS_LENGTH_AT = 4
_FLAGS_OR_TYPE, _ID, _BANDS_OR_BUCKETS = slice(2, 4), slice(4, 8), slice(8, None)
"""The parts of a meter's or a group's description, after its length."""
_MAC_BYTES = 6
_NOT_COUNTED = 2**64 - 1


@lru_cache(maxsize=4096)
def _field(name: str, value: int | tuple[int, int]) -> bytes:
    number, size = _FIELDS[name]
    masked = isinstance(value, tuple)
    parts = value if isinstance(value, tuple) else (value,)
    data = b"".join(part.to_bytes(size, "big") for part in parts)
    return _OXM_HEADER.pack(spec.OFPXMC_OPENFLOW_BASIC, number << 1 | masked, len(data)) + data


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % _ALIGNMENT_BYTES)


def output(port: int) -> bytes:
    """The action that sends a packet out of a port. The controller is sent the whole packet."""
    max_len = spec.OFPCML_NO_BUFFER if port == spec.OFPP_CONTROLLER else 0
    return _ACTION_OUTPUT.pack(spec.OFPAT_OUTPUT, spec.OFP_ACTION_OUTPUT_SIZE, port, max_len)


def set_queue(queue: int) -> bytes:
    return _WITH_ID.pack(spec.OFPAT_SET_QUEUE, spec.OFP_ACTION_SET_QUEUE_SIZE, queue)


def to_group(group_id: int) -> bytes:
    return _WITH_ID.pack(spec.OFPAT_GROUP, spec.OFP_ACTION_GROUP_SIZE, group_id)


@lru_cache(maxsize=1024)
def set_field(name: str, value: int) -> bytes:
    head = _TYPE_AND_LENGTH.pack(spec.OFPAT_SET_FIELD, _SET_FIELD_BYTES)
    return _padded(head + _field(name, value))


def flow_key(table: int, priority: int, **fields: int | tuple[int, int]) -> Key:
    """The key of the flow that matches `fields`. Each is a number, or a number and its mask."""
    match = b"".join(sorted(_field(name, value) for name, value in fields.items()))
    return FLOW, table << 16 | priority, match


def flow_body(
    actions: bytes = b"", *, meter: int | None = None, goto: int | None = None, tag: int = 0
) -> bytes:
    """The body of a flow that passes a meter, applies actions and goes on to another table.

    Each of the three may be left out, and a flow with none drops its packets. `tag` is the lower
    half of the cookie.
    """
    body = _FLOW_BODY.pack(COOKIE | tag & _TAG_MASK, 0, 0)
    if meter is not None:
        body += _WITH_ID.pack(spec.OFPIT_METER, spec.OFP_INSTRUCTION_METER_SIZE, meter)
    if actions:
        length = spec.OFP_INSTRUCTION_ACTIONS_SIZE + len(actions)
        body += _INSTRUCTION_ACTIONS.pack(spec.OFPIT_APPLY_ACTIONS, length) + actions
    if goto is not None:
        length = spec.OFP_INSTRUCTION_GOTO_TABLE_SIZE
        body += _INSTRUCTION_GOTO.pack(spec.OFPIT_GOTO_TABLE, length, goto)
    return body


def meter_body(rate: int, burst: int, *, packets: bool = False, counters: bool = True) -> bytes:
    """The body of a meter that drops the excess. It counts kb/s and kilobits, or else packets."""
    flags = (spec.OFPMF_PKTPS if packets else spec.OFPMF_KBPS) | spec.OFPMF_BURST
    flags |= spec.OFPMF_STATS * counters
    return _METER_BODY.pack(flags, spec.OFPMBT_DROP, spec.OFP_METER_BAND_DROP_SIZE, rate, burst)


def rate_and_burst(body: bytes) -> tuple[int, int]:
    """What a meter's body says, in its own units. One without a band has zeros."""
    *_, rate, burst = _METER_BODY.unpack_from(body.ljust(_METER_BODY.size, b"\0"))
    return rate, burst


def ids_in(flow: bytes) -> Iterator[tuple[int, Key]]:
    """The meter and group that a flow's body uses, each with the place of its id in the body."""
    for at, kind, length in _parts(flow, _FLOW_BODY.size, len(flow)):
        if kind == spec.OFPIT_METER:
            yield at + _ID.start, (METER, _WITH_ID.unpack_from(flow, at)[2], b"")
        elif kind == spec.OFPIT_APPLY_ACTIONS:
            for place, action, _ in _parts(flow, at + _INSTRUCTION_ACTIONS.size, at + length):
                if action == spec.OFPAT_GROUP:
                    yield place + _ID.start, (GROUP, _WITH_ID.unpack_from(flow, place)[2], b"")


def _parts(data: bytes, at: int, end: int) -> Iterator[tuple[int, int, int]]:
    """The place, type and length of each instruction or action between `at` and `end`."""
    while at + _ALIGNMENT_BYTES <= min(end, len(data)):
        kind, length = _TYPE_AND_LENGTH.unpack_from(data, at)
        yield at, kind, length
        at += max(length, _ALIGNMENT_BYTES)


def group_body(buckets: Iterable[bytes]) -> bytes:
    """The body of a group that gives a copy of the packet to each bucket's actions."""
    return _GROUP_BODY.pack(spec.OFPGT_ALL) + b"".join(
        _BUCKET.pack(spec.OFP_BUCKET_SIZE + len(actions), spec.OFPP_ANY, spec.OFPG_ANY) + actions
        for actions in buckets
    )


def failover_body(buckets: Iterable[tuple[int, bytes]]) -> bytes:
    """The body of a group that runs the actions of the first bucket whose port has a carrier."""
    return _GROUP_BODY.pack(spec.OFPGT_FF) + b"".join(
        _BUCKET.pack(spec.OFP_BUCKET_SIZE + len(actions), port, spec.OFPG_ANY) + actions
        for port, actions in buckets
    )


def put(key: Key, body: bytes, *, exists: bool) -> Message:
    """The message that adds a rule, or changes it if the switch has one under this key."""
    kind, number, _ = key
    if kind == FLOW:  # adding over an identical match replaces it in one step (6.4)
        return _flow_mod(spec.OFPFC_ADD, key, body)
    if kind == METER:
        message_type, command = spec.OFPT_METER_MOD, spec.OFPMC_MODIFY if exists else spec.OFPMC_ADD
    else:
        message_type, command = spec.OFPT_GROUP_MOD, spec.OFPGC_MODIFY if exists else spec.OFPGC_ADD
    return Message(message_type, _METER_OR_GROUP_MOD.pack(command, body[:2], number) + body[2:])


def delete(key: Key) -> Message:
    kind, number, _ = key
    if kind == FLOW:
        return _flow_mod(spec.OFPFC_DELETE_STRICT, key, flow_body())
    if kind == METER:
        message_type, command = spec.OFPT_METER_MOD, spec.OFPMC_DELETE
    else:
        message_type, command = spec.OFPT_GROUP_MOD, spec.OFPGC_DELETE
    return Message(message_type, _METER_OR_GROUP_MOD.pack(command, b"", number))


def _flow_mod(command: int, key: Key, body: bytes) -> Message:
    _, place, match = key
    table, priority = place >> 16, place & 0xFFFF
    head = body[:_COOKIE_BYTES] + _FLOW_MOD.pack(
        _COOKIE_MASK, table, command, priority, spec.OFP_NO_BUFFER, spec.OFPP_ANY, spec.OFPG_ANY
    )
    return Message(spec.OFPT_FLOW_MOD, head + _match(match) + body[_FLOW_BODY.size :])


def _match(fields: bytes) -> bytes:
    length = _TYPE_AND_LENGTH.size + len(fields)
    return _padded(_TYPE_AND_LENGTH.pack(spec.OFPMT_OXM, length) + fields)


def packet_out(actions: bytes, frame: bytes, in_port: int = spec.OFPP_CONTROLLER) -> Message:
    head = _PACKET_OUT.pack(spec.OFP_NO_BUFFER, in_port, len(actions))
    return Message(spec.OFPT_PACKET_OUT, head + actions + frame)


def multipart(kind: int, body: bytes = b"") -> Message:
    """A question to the switch. `kind` is one of the specification's OFPMP values."""
    return Message(spec.OFPT_MULTIPART_REQUEST, struct.pack("!H6x", kind) + body)


def read_flows(table: int = spec.OFPTT_ALL, **fields: int) -> Message:
    """Asks for our flows only, by their cookie. With `fields`, only for those that match these."""
    head = _FLOW_STATS_REQUEST.pack(table, spec.OFPP_ANY, spec.OFPG_ANY, COOKIE, _COOKIE_MASK)
    return multipart(spec.OFPMP_FLOW, head + _match(flow_key(0, 0, **fields)[2]))


def read_meter(meter_id: int) -> Message:
    return multipart(spec.OFPMP_METER_CONFIG, _STATS_REQUEST.pack(meter_id))


READ_FLOWS = read_flows()
READ_GROUPS = multipart(spec.OFPMP_GROUP_DESC)
READ_METERS = read_meter(spec.OFPM_ALL)
READ_PORT_COUNTERS = multipart(spec.OFPMP_PORT_STATS, _STATS_REQUEST.pack(spec.OFPP_ANY))


def read_meter_counters(meter_id: int = ANY) -> Message:
    return multipart(spec.OFPMP_METER, _STATS_REQUEST.pack(meter_id))


def entries(data: bytes, length_at: int = 0) -> Iterator[bytes]:
    """Split a multipart reply into its entries, each of which states its length at `length_at`."""
    at = 0
    while at < len(data):
        stated = int.from_bytes(data[at + length_at : at + length_at + 2], "big")
        length = max(_ALIGNMENT_BYTES, stated)
        yield data[at : at + length]
        at += length


def flows_in(data: bytes) -> Iterator[tuple[Key, bytes]]:
    """The key and body of each flow in the reply to READ_FLOWS."""
    for entry in entries(data):
        _, table, priority, idle, hard, cookie, match_length = _FLOW_STATS.unpack_from(entry)
        at, end, fields = _FLOW_STATS_FIELDS_AT, spec.OFP_FLOW_STATS_0_SIZE + match_length, []
        while at < end:
            after = at + _OXM_VALUE_AT + entry[at + _OXM_LENGTH_AT]
            fields.append(entry[at:after])
            at = after
        key = FLOW, table << 16 | priority, b"".join(sorted(fields))
        yield key, _FLOW_BODY.pack(cookie, idle, hard) + entry[end + -end % _ALIGNMENT_BYTES :]


def meters_or_groups_in(kind: int, data: bytes) -> Iterator[tuple[Key, bytes]]:
    """The key and body of each in the reply to READ_METERS or READ_GROUPS, whoever owns it.

    The two replies have the same layout. A switch may leave anything in a meter's padding.
    """
    for entry in entries(data):
        body = entry[_FLAGS_OR_TYPE] + entry[_BANDS_OR_BUCKETS]
        if kind == METER and len(body) == _METER_BODY.size:
            body = _METER_BODY.pack(*_METER_BODY.unpack(body))
        yield (kind, int.from_bytes(entry[_ID], "big"), b""), body


def meter_counters_in(data: bytes) -> Iterator[tuple[int, ...]]:
    """For each meter: its id, the packets and bytes offered, and the packets and bytes dropped."""
    for entry in entries(data, _METER_STATS_LENGTH_AT):
        yield _counted(_METER_STATS.unpack_from(entry.ljust(_METER_STATS.size, b"\0")))


def port_counters_in(data: bytes) -> Iterator[tuple[int, ...]]:
    """For each port: its number, the packets and bytes sent, and the packets dropped on sending."""
    return map(_counted, _PORT_STATS.iter_unpack(data))


def received_packets_in(data: bytes) -> Iterator[tuple[int, ...]]:
    """For each port in the same reply: its number, and the packets that it has received."""
    return map(_counted, _PORT_RECEIVED.iter_unpack(data))


def _counted(values: tuple[int, ...]) -> tuple[int, ...]:
    """A switch gives all ones for a counter that it does not keep. Such a counter reads as 0."""
    return tuple(0 if value == _NOT_COUNTED else value for value in values)


def describe(key: Key) -> str:
    """Name a rule in a message for people, much as `ovs-ofctl` would."""
    kind, number, match = key
    if kind != FLOW:
        return f"{'meter' if kind == METER else 'group'} {number}"
    names = {field: name for name, (field, _) in _FIELDS.items()}
    parts = [f"flow table={number >> 16}", f"priority={number & 0xFFFF}"]
    while match:
        field, end = match[_OXM_FIELD_AT] >> 1, _OXM_VALUE_AT + match[_OXM_LENGTH_AT]
        name, data = names.get(field, f"field{field}"), match[_OXM_VALUE_AT:end]
        if name.startswith("ipv4") or name.endswith("pa"):
            parts.append(f"{name}={'.'.join(map(str, data))}")
        else:
            shown = data.hex(":") if len(data) >= _MAC_BYTES else int.from_bytes(data, "big")
            parts.append(f"{name}={shown}")
        match = match[end:]
    return ",".join(parts)


TABLE_FULL = "its flow table is full"
ID_TAKEN = "the id of a meter or group is taken"

_ERRORS = {
    (spec.OFPET_BAD_REQUEST, spec.OFPBRC_IS_SLAVE): "another controller is its master",
    (spec.OFPET_BAD_ACTION, spec.OFPBAC_BAD_OUT_PORT): "it has no such port",
    (spec.OFPET_BAD_ACTION, spec.OFPBAC_TOO_MANY): "it does not take so many actions in one rule",
    (spec.OFPET_BAD_ACTION, spec.OFPBAC_BAD_QUEUE): "it has no such queue",
    (spec.OFPET_BAD_ACTION, spec.OFPBAC_BAD_SET_TYPE): "it cannot set a field that rtchan sets",
    (spec.OFPET_BAD_MATCH, spec.OFPBMC_BAD_FIELD): "it cannot match a field that rtchan matches",
    (spec.OFPET_FLOW_MOD_FAILED, spec.OFPFMFC_TABLE_FULL): TABLE_FULL,
    (spec.OFPET_FLOW_MOD_FAILED, spec.OFPFMFC_BAD_TABLE_ID): "it has fewer than three flow tables",
    (spec.OFPET_GROUP_MOD_FAILED, spec.OFPGMFC_GROUP_EXISTS): ID_TAKEN,
    (spec.OFPET_GROUP_MOD_FAILED, spec.OFPGMFC_INVALID_GROUP): "it does not take the group's id",
    (spec.OFPET_GROUP_MOD_FAILED, spec.OFPGMFC_OUT_OF_GROUPS): "it has no room for another group",
    (
        spec.OFPET_GROUP_MOD_FAILED,
        spec.OFPGMFC_OUT_OF_BUCKETS,
    ): "it has no room for another group bucket",
    (spec.OFPET_GROUP_MOD_FAILED, spec.OFPGMFC_BAD_TYPE): "it has no groups of that type",
    (spec.OFPET_METER_MOD_FAILED, spec.OFPMMFC_METER_EXISTS): ID_TAKEN,
    (spec.OFPET_METER_MOD_FAILED, spec.OFPMMFC_INVALID_METER): "it does not take the meter's id",
    (spec.OFPET_METER_MOD_FAILED, spec.OFPMMFC_BAD_RATE): "its meters do not take that rate",
    (spec.OFPET_METER_MOD_FAILED, spec.OFPMMFC_BAD_BURST): "its meters do not take that burst",
    (spec.OFPET_METER_MOD_FAILED, spec.OFPMMFC_OUT_OF_METERS): "it has no room for another meter",
}


def error_in(body: bytes) -> str:
    """Say in words what an error message reports. "It" is the switch."""
    kind, code = struct.unpack_from("!HH", body)
    return _ERRORS.get((kind, code), f"OpenFlow error type {kind}, code {code}")
