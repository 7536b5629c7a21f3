"""Questions about what a switch has, and their answers: tables, meters, groups, queues and ports.

A switch may answer any of them with an error. That gives an empty reply, which reads as nothing.
Section numbers are those of OpenFlow 1.3.5.
"""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from rtchan.openflow import encoding, spec
from rtchan.openflow.encoding import Message
from rtchan.openflow.switches import PortState

READ_DESCRIPTION = encoding.multipart(spec.OFPMP_DESC)
READ_TABLE_FEATURES = encoding.multipart(spec.OFPMP_TABLE_FEATURES)
READ_METER_FEATURES = encoding.multipart(spec.OFPMP_METER_FEATURES)
READ_GROUP_FEATURES = encoding.multipart(spec.OFPMP_GROUP_FEATURES)
READ_PORTS = encoding.multipart(spec.OFPMP_PORT_DESC)
READ_QUEUES = Message(spec.OFPT_QUEUE_GET_CONFIG_REQUEST, struct.pack("!I4x", spec.OFPP_ANY))
READ_QUEUE_COUNTERS = encoding.multipart(
    spec.OFPMP_QUEUE, struct.pack("!II", spec.OFPP_ANY, spec.OFPQ_ALL)
)
"""This names the queues too. Some switches answer only one of the two questions."""

# The specification's structures. Padding, and fields that are not read, are skipped (x).
_DESCRIPTION = struct.Struct("!256x256s")  # hw_desc
_TABLE = struct.Struct("!2xB57xI")  # table_id, max_entries; the properties follow
_PROPERTY = struct.Struct("!HH")  # type, length
_FIELD_ID = struct.Struct("!HBx")  # class, field << 1 | has mask
_METER_FEATURES = struct.Struct("!I4xI")  # max_meter, capabilities
_GROUP_FEATURES = struct.Struct("!I4x4I")  # types, and max_groups for each type
_PORT = struct.Struct("!I4x6s18xII16xI4x")  # port_no, hw_addr, config, state, curr_speed
_QUEUE = struct.Struct("!II")  # queue_id, port
_QUEUE_LENGTH_AT = 8
_QUEUE_COUNTERS = struct.Struct("!II32x")  # port_no, queue_id


class Table(NamedTuple):
    """What a switch says of one of its flow tables."""

    max_entries: int
    settable: frozenset[int]
    """The numbers of the fields that an action can set. It is empty if the switch does not say."""


def hardware_in(data: bytes) -> str:
    """The make of the switch, from the reply to READ_DESCRIPTION."""
    [name] = _head(_DESCRIPTION, data)
    return str(name.partition(b"\0")[0].decode(errors="replace"))


def tables_in(data: bytes, count: int) -> dict[int, Table]:
    """Those of the first `count` tables that the reply to READ_TABLE_FEATURES describes."""
    tables = {}
    for entry in encoding.entries(data):
        number, max_entries = _head(_TABLE, entry)
        if number < count:
            tables[number] = Table(max_entries, frozenset(_settable(entry[_TABLE.size :])))
    return tables


def meter_features_in(data: bytes) -> tuple[int, int]:
    """How many meters a switch has, and the flags that they take.

    The band types are not read, since some switches state them wrongly. A trial shows the truth.
    """
    count, flags = _head(_METER_FEATURES, data)
    return count, flags


def group_counts_in(data: bytes) -> dict[int, int]:
    """How many groups of each type a switch has, from the reply to READ_GROUP_FEATURES.

    The bits for the types count only if none is set, since some switches state them wrongly.
    """
    types, *counts = _head(_GROUP_FEATURES, data)
    return {kind: count if types else 0 for kind, count in enumerate(counts)}


def ports_in(data: bytes) -> dict[int, PortState]:
    """The state of each physical port in the reply to READ_PORTS."""
    return {
        number: PortState.of(mac.hex(":"), config, state, speed_kbps)
        for number, mac, config, state, speed_kbps in _each(_PORT, data)
        if number <= encoding.MAX_PORT
    }


def queues_in(listed: bytes, counted: bytes) -> tuple[tuple[int, tuple[int, ...]], ...]:
    """Each port's queue ids, from the replies to READ_QUEUES and READ_QUEUE_COUNTERS.

    Queue 0 is left out. It is where a frame goes anyway, and rtchan never names it.
    """
    pairs = set(_each(_QUEUE_COUNTERS, counted))
    pairs.update(_head(_QUEUE, it)[::-1] for it in encoding.entries(listed, _QUEUE_LENGTH_AT))
    ids: dict[int, list[int]] = {}
    for port, queue in sorted(pairs):
        if queue and port <= encoding.MAX_PORT:
            ids.setdefault(port, []).append(queue)
    return tuple((port, tuple(queues)) for port, queues in ids.items())


def _settable(properties: bytes) -> Iterator[int]:
    while len(properties) >= _PROPERTY.size:
        kind, length = _PROPERTY.unpack_from(properties)
        if kind == spec.OFPTFPT_APPLY_SETFIELD:
            for field_class, field in _each(_FIELD_ID, properties[_PROPERTY.size : length]):
                if field_class == spec.OFPXMC_OPENFLOW_BASIC:
                    yield field >> 1
        properties = properties[max(8, length + -length % 8) :]


def _head(layout: struct.Struct, data: bytes) -> tuple[Any, ...]:
    """The structure at the start of `data`. What is missing of it reads as zeros."""
    return layout.unpack_from(data[: layout.size].ljust(layout.size, b"\0"))


def _each(layout: struct.Struct, data: bytes) -> Iterator[tuple[Any, ...]]:
    return layout.iter_unpack(data[: len(data) - len(data) % layout.size])
