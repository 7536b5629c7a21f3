"""Keeps what each switch can do, and says what it lacks."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any
from zlib import crc32

from rtchan.live.journal import Journal
from rtchan.model import marking
from rtchan.model.abilities import FULL, Abilities, MeterSteps, Steps
from rtchan.model.network import Network
from rtchan.openflow import encoding, inventory, trials
from rtchan.openflow.pipeline import PORT_TABLE
from rtchan.openflow.switches import Connected

_RECORD = "abilities"
_GREETING = (
    inventory.READ_DESCRIPTION,
    inventory.READ_METER_FEATURES,
    inventory.READ_GROUP_FEATURES,
    encoding.read_flows(PORT_TABLE, eth_type=marking.PROBE_ETHERTYPE),
    inventory.READ_QUEUES,
    inventory.READ_QUEUE_COUNTERS,
)
_OPEN_VSWITCHES_ASKED = 32
"""Open vSwitch takes 30 ms to describe its 254 tables, and they are all but never limited. So on a
large network only so many of its bridges are asked, unless one of those has a limit."""
_FULL_FIELDS = asdict(FULL)


class KnownAbilities:
    """The abilities of the switches that have been examined, by this controller or an earlier one.

    They are stored, because the channels' meters depend on them, and must come out the same after a
    restart before any switch has connected.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._known: dict[int, Abilities] = {}
        self._marks: dict[int, int] = {}
        """A checksum of what each switch says of itself. Another one means another switch."""
        self._open_vswitches: set[int] = set()
        self.recall()

    def recall(self) -> None:
        entries = self._journal.record(_RECORD).get("switches", ())
        self._marks = {dpid: mark for dpid, mark, _ in entries}
        self._known = {dpid: _decoded(fields) for dpid, _, fields in entries}

    def keep(self) -> None:
        entries = [[dpid, self._marks[dpid], _encoded(it)] for dpid, it in self._known.items()]
        self._journal.keep(_RECORD, {"switches": entries} if entries else {})

    def of(self, dpid: int) -> Abilities:
        return self._known.get(dpid, FULL)

    def examine(self, switch: Connected) -> bool:
        """Find out what a switch can do, and return whether it answered. This blocks.

        A known switch that still has our rules is only asked, so a restart changes nothing on it.
        """
        connection, dpid = switch.connection, switch.connection.dpid
        answers = connection.send(_GREETING)
        if not connection.wait(answers):
            return False
        make, meters, groups, rules, *queues = map(answers.reply, range(len(_GREETING)))
        mark = crc32(inventory.hardware_in(make).encode() + meters + groups)
        if not rules or self._marks.get(dpid) != mark:
            try:
                asks = self._is_worth_asking_for_tables(dpid, inventory.hardware_in(make))
                self._known[dpid] = trials.examine(connection, len(switch.ports), asks_tables=asks)
            except trials.SilentError:
                return False
            self._marks[dpid] = mark
        self.set_queues(dpid, *queues)
        switch.is_examined = True
        return True

    def set_queues(self, dpid: int, listed: bytes, counted: bytes) -> bool:
        """Take in a switch's answers about its queues, and return whether they are news."""
        before = self._known.get(dpid)
        if before and before.queues != (queues := inventory.queues_in(listed, counted)):
            self._known[dpid] = replace(before, queues=queues)
            return True
        return False

    def applied_to(self, network: Network) -> Network:
        """The network with each switch's abilities. It is the same object if all can do all."""
        lesser = {
            name: replace(
                switch,
                abilities=found,
                meter_tick_ns=max(switch.meter_tick_ns, found.meter_tick_ns),
            )
            for name, switch in network.switches.items()
            if (found := self.of(switch.dpid)) is not FULL and found != FULL
        }
        return replace(network, switches={**network.switches, **lesser}) if lesser else network

    def _is_worth_asking_for_tables(self, dpid: int, make: str) -> bool:
        asked = self._open_vswitches
        if make == "Open vSwitch" and len(asked) < _OPEN_VSWITCHES_ASKED:
            asked.add(dpid)
        is_limited = any(self.of(each).channel_flows is not None for each in asked)
        return make != "Open vSwitch" or dpid in asked or is_limited


def _encoded(abilities: Abilities) -> dict[str, Any]:
    """As JSON, without what is at its default."""
    if abilities == FULL:
        return {}
    fields = asdict(abilities).items()
    return {name: _nested(value, list) for name, value in fields if value != _FULL_FIELDS[name]}


def _decoded(fields: Mapping[str, Any]) -> Abilities:
    values = {name: _nested(value, tuple) for name, value in fields.items()}
    if steps := values.get("meter_steps"):
        values["meter_steps"] = MeterSteps(*(Steps(*each) for each in steps))
    return replace(FULL, **values)


def _nested(value: Any, sequence: type) -> Any:
    """The value with every list or tuple in it made into this kind of sequence."""
    if isinstance(value, list | tuple):
        return sequence(_nested(each, sequence) for each in value)
    return value
