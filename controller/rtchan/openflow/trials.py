"""Finds out what a switch can do: first by asking it, and then by trying.

Asking is not enough. OpenFlow has no question for the ids that a switch takes, or for how it rounds
a meter, and some switches answer wrongly. So each thing that rtchan needs is also put in once and
taken out again. No frame can meet a trial's flow, meter or group.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count, takewhile
from typing import Any

from rtchan.model import marking
from rtchan.model.abilities import FULL, Abilities, MeterSteps, Steps
from rtchan.model.quantity import SECOND
from rtchan.openflow import encoding, inventory, spec
from rtchan.openflow.connection import Connection, Exchange
from rtchan.openflow.encoding import GROUP, METER, Key, Message
from rtchan.openflow.frames import ARP_REPLY, IPV4_ETHERTYPE
from rtchan.openflow.pipeline import (
    CHANNEL_TABLE,
    FORWARD_TABLE,
    PORT_TABLE,
    STANDING_CHANNEL_FLOWS,
)

PLENTY = 65_536
"""A switch with this many flows or meters counts as having no limit."""

_METER_TICKS_NS = {"OpenFlow 1.3 Reference Userspace Switch": SECOND}
"""By make. OpenFlow has no question for this either. The one listed is BOFUSS."""
_TRIAL_ID = encoding.OWN_IDS[-1]
_NOBODY = 2**48 - 1
"""No frame comes from the broadcast address, so a flow that matches it as a source is idle."""
_USUAL_RATE, _USUAL_BURST = 2048, 2048
_AWKWARD = ((1, 1), (10_007, 1009))
"""Rates and bursts, in kilobits, that only a meter which rounds nothing holds as they are."""
_LADDER = sorted({*takewhile(lambda it: it < 10**7, (round(1.1**step) for step in count()))})
"""The rates and bursts, in kilobits, at which a coarser meter is sampled."""
_QUESTIONS = (
    inventory.READ_DESCRIPTION,
    inventory.READ_METER_FEATURES,
    inventory.READ_GROUP_FEATURES,
    encoding.READ_METERS,
    encoding.READ_GROUPS,
    encoding.READ_FLOWS,
)


class SilentError(Exception):
    """The switch stopped answering, and its connection is closed."""


def examine(connection: Connection, port_count: int, *, asks_tables: bool = True) -> Abilities:
    """What the switch can do, apart from its queues. Raises SilentError if it does not answer.

    Unless it `asks_tables`, the size of a table shows only when the table is full.
    """
    answers = _exchange(connection, [*_QUESTIONS, *[inventory.READ_TABLE_FEATURES] * asks_tables])
    tables = answers.reply(len(_QUESTIONS))
    make, meter_features, group_features, meters, groups, flows = (
        answers.reply(index) for index in range(len(_QUESTIONS))
    )
    listed = {
        key
        for kind, reply in ((METER, meters), (GROUP, groups))
        for key, _ in encoding.meters_or_groups_in(kind, reply)
    }
    ours = {key for _, body in encoding.flows_in(flows) for _, key in encoding.ids_in(body)}
    found = _flow_abilities(connection, inventory.tables_in(tables, FORWARD_TABLE + 1))
    found |= _group_abilities(connection, inventory.group_counts_in(group_features), listed)
    meter_count, flags = inventory.meter_features_in(meter_features)
    found |= _meter_abilities(connection, meter_count, flags, listed)
    abilities = replace(FULL, **found)
    if not abilities.has_meters:
        return abilities
    tick_ns = _METER_TICKS_NS.get(inventory.hardware_in(make), 0)
    if meter_count >= PLENTY:
        return replace(abilities, meter_tick_ns=tick_ns)
    # Each port may need one meter for the controller and one for ARP, and the switch one more.
    standing = port_count * (1 + abilities.answers_arp) + 1
    others = sum(key[0] == METER for key in listed - ours)
    room = max(0, meter_count - standing - others)
    return replace(abilities, meter_tick_ns=tick_ns, channel_meters=room)


def _flow_abilities(connection: Connection, tables: dict[int, inventory.Table]) -> dict[str, Any]:
    """Try one flow for each thing that rtchan's flows do."""

    def key(table: int, **fields: int | tuple[int, int]) -> Key:
        return encoding.flow_key(table, 1, eth_src=_NOBODY, **fields)

    def setting(**values: int) -> bytes:
        return encoding.flow_body(b"".join(encoding.set_field(*each) for each in values.items()))

    answer = setting(arp_op=ARP_REPLY, arp_sha=2, arp_spa=2, arp_tha=2, arp_tpa=2)
    ports = key(CHANNEL_TABLE, eth_type=IPV4_ETHERTYPE, ip_proto=17, udp_dst=(0x100, 0xFF00))
    flows = {
        key(FORWARD_TABLE): encoding.flow_body(),
        key(CHANNEL_TABLE, eth_type=IPV4_ETHERTYPE): setting(eth_src=2, ip_dscp=3),
        key(PORT_TABLE): encoding.flow_body(encoding.output(spec.OFPP_IN_PORT)),
        key(PORT_TABLE, eth_type=marking.ARP_ETHERTYPE): answer,
        ports: encoding.flow_body(),
    }
    adding = [encoding.put(*each, exists=False) for each in flows.items()]
    listing = encoding.read_flows(CHANNEL_TABLE, eth_src=_NOBODY)
    done = _exchange(connection, [*adding, encoding.BARRIER, listing])
    held = dict(encoding.flows_in(done.reply(len(adding) + 1)))
    _exchange(connection, [*map(encoding.delete, flows), *map(encoding.delete, held)])
    # A table that happens to be full says nothing about what the switch can do.
    errors = [done.errors.get(index) for index in range(len(flows))]
    has_tables, marks, sends_back, sets_arp, masks = (
        error in (None, encoding.TABLE_FULL) for error in errors
    )
    first, second = tables.get(PORT_TABLE), tables.get(CHANNEL_TABLE)
    if first and first.settable and spec.OFPXMT_OFB_ARP_SPA not in first.settable:
        sets_arp = False
    defect = None
    if not marks:
        defect = "it cannot set a packet's source MAC address and DSCP"
    if not has_tables:
        defect = "it has fewer than three flow tables"
    is_small = second and 0 < second.max_entries < PLENTY
    return {
        "defect": defect,
        "sends_back": sends_back,
        "sets_arp_fields": sets_arp,
        "masks_ports": masks and (ports in held or errors[-1] is not None),
        "channel_flows": (
            max(0, second.max_entries - STANDING_CHANNEL_FLOWS) if second and is_small else None
        ),
    }


def _group_abilities(
    connection: Connection, counts: dict[int, int], taken: Collection[Key]
) -> dict[str, Any]:
    bodies = {spec.OFPGT_ALL: encoding.group_body([]), spec.OFPGT_FF: encoding.failover_body([])}
    found = {
        kind: _usable_id(connection, GROUP, body, counts[kind], taken)
        for kind, body in bodies.items()
    }
    small = [number for number in found.values() if number and number != _TRIAL_ID]
    return {
        "has_tree_groups": found[spec.OFPGT_ALL] is not None,
        "has_failover_groups": found[spec.OFPGT_FF] is not None,
        "highest_group_id": min(small, default=None),
    }


def _meter_abilities(
    connection: Connection, meter_count: int, flags: int, taken: Collection[Key]
) -> dict[str, Any]:
    needed, counters = spec.OFPMF_KBPS | spec.OFPMF_BURST, bool(flags & spec.OFPMF_STATS)

    def bodies(values: Iterable[tuple[int, int]]) -> list[bytes]:
        return [encoding.meter_body(*each, counters=counters) for each in values]

    [usual] = bodies([(_USUAL_RATE, _USUAL_BURST)])
    number = flags & needed == needed and _usable_id(connection, METER, usual, meter_count, taken)
    if not number:
        return {"has_meters": False}
    in_packets = encoding.meter_body(_USUAL_RATE, _USUAL_BURST, packets=True, counters=counters)
    trial = [usual, *bodies(_AWKWARD), *([in_packets] if flags & spec.OFPMF_PKTPS else [])]
    read, *results = _read_back(connection, number, trial)
    if not read:
        return {"has_meters": False}
    steps = None
    if tuple(results[: len(_AWKWARD)]) != _AWKWARD:
        rates = _read_back(connection, number, bodies((it, _USUAL_BURST) for it in _LADDER))
        bursts = _read_back(connection, number, bodies((_USUAL_RATE, it) for it in _LADDER))
        steps = MeterSteps(
            _steps([each and each[0] for each in rates], unit=1000),
            _steps([each and each[1] for each in bursts], unit=125),
        )
    return {
        "meter_steps": steps,
        "meters_keep_counters": counters,
        "meters_count_packets": any(results[len(_AWKWARD) :]),
        "highest_meter_id": None if number == _TRIAL_ID else number,
    }


def _usable_id(
    connection: Connection, kind: int, body: bytes, stated: int, taken: Collection[Key]
) -> int | None:
    """A high id under which the switch takes this meter or group, or None if it takes none.

    `stated` is how many the switch says that it has. Most switches take no id above that.
    """
    for number in _ids_to_try(stated):
        while number != _TRIAL_ID and (kind, number, b"") in taken:
            number -= 1
        key = kind, number, b""
        if number < 1:
            continue
        error = _exchange(connection, [encoding.put(key, body, exists=False)]).errors.get(0)
        if error is None or (error == encoding.ID_TAKEN and number == _TRIAL_ID):
            _exchange(connection, [encoding.delete(key)])
            return number
    return None


def _ids_to_try(stated: int) -> Iterator[int]:
    if stated >= PLENTY:
        yield _TRIAL_ID
    highest = min(stated, PLENTY)
    while highest:
        yield from (highest, highest - 1)  # some count their ids from 0
        highest = 1 << (highest - 1).bit_length() >> 1


def _read_back(
    connection: Connection, number: int, bodies: Sequence[bytes]
) -> list[tuple[int, int] | None]:
    """The rate and burst that the switch holds when it is given each meter. None if it refuses."""
    key, wait = (METER, number, b""), encoding.BARRIER
    reading = encoding.read_meter(number) if number == _TRIAL_ID else encoding.READ_METERS
    rest = wait, reading, wait, encoding.delete(key), wait
    rounds = [(encoding.put(key, body, exists=False), *rest) for body in bodies]
    done = _exchange(connection, [message for each in rounds for message in each])
    results: list[tuple[int, int] | None] = []
    for first in range(0, len(rounds) * len(rounds[0]), len(rounds[0])):
        held = dict(encoding.meters_or_groups_in(METER, done.reply(first + 2))).get(key)
        results.append(encoding.rate_and_burst(held) if held else None)
    return results


def _steps(held: Sequence[int | None], unit: int) -> Steps:
    """The values that a meter holds exactly, from what it made of each rung of the ladder."""
    pairs = [(asked, got) for asked, got in zip(_LADDER, held, strict=True) if got]
    values = sorted({got for _, got in pairs}) or [1]
    least, step = values[0], math.gcd(*values[1:]) or 1
    if all(abs(got - asked) < step for asked, got in pairs if least < got < values[-1]):
        return Steps(least * unit, step * unit)
    return Steps(least * unit, step * unit, tuple(value * unit for value in values))


def _exchange(connection: Connection, messages: Sequence[Message]) -> Exchange:
    exchange = connection.send(messages)
    if not connection.wait(exchange):
        raise SilentError
    return exchange
