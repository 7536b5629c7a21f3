"""Compares what each switch should hold with what it holds, and sends the difference.

Admission, release, repair, reconnection, restart and audit all come down to this. Only the slots
that were touched are compared, so a change costs the same however many rules there are.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from rtchan.openflow import encoding
from rtchan.openflow.connection import Connection, Exchange
from rtchan.openflow.pipeline import Slot

NOT_CONNECTED = "it is not connected"

_LOG = logging.getLogger("rtchan")
_Table = dict[encoding.Key, bytes]
_MESSAGES_PER_BARRIER = 2000
"""A slow switch shows that it is alive by answering these."""


class Difference(NamedTuple):
    kind: Literal["missing", "altered", "stray"]
    key: encoding.Key


class Reconciler:
    def __init__(self) -> None:
        self.failures: dict[Slot, str] = {}
        """Rules that are wanted and could not be put in place, and why."""
        self._claims: dict[int, dict[encoding.Key, dict[str, bytes]]] = defaultdict(dict)
        self._held: dict[int, _Table] = {}
        self._connections: dict[int, Connection] = {}
        self._touched: dict[int, set[encoding.Key]] = defaultdict(set)

    def claim(self, owner: str, rules: Mapping[Slot, bytes]) -> None:
        """Where several owners claim one slot, as one booking hands over to the next, the last
        to come has it."""
        for (dpid, key), body in rules.items():
            self._claims[dpid].setdefault(key, {})[owner] = body
            self._touched[dpid].add(key)

    def withdraw(self, owner: str, slots: Iterable[Slot]) -> None:
        for dpid, key in slots:
            claims = self._claims[dpid].get(key, {})
            if claims.pop(owner, None) is not None:
                self._touched[dpid].add(key)
                if not claims:
                    del self._claims[dpid][key]

    def owners(self, slot: Slot) -> Iterable[str]:
        return self._claims[slot[0]].get(slot[1], ())

    def is_attached(self, dpid: int) -> bool:
        return dpid in self._connections and self._connections[dpid].is_open

    def connection(self, dpid: int) -> Connection | None:
        return self._connections[dpid] if self.is_attached(dpid) else None

    def assume_held(self) -> None:
        """After a restart: nothing counts as failed until its switch has been read."""
        self._touched.clear()

    def audit(self, connection: Connection, *, fix: bool) -> list[Difference] | None:
        """Read a switch's tables; None if it did not answer. To fix them is to attach it."""
        return self.audit_all([connection], fix=fix)[0]

    def audit_all(
        self, connections: Sequence[Connection], *, fix: bool
    ) -> list[list[Difference] | None]:
        """As `audit`, with all the switches working at once."""
        questions = [encoding.READ_METERS, encoding.READ_GROUPS, encoding.READ_FLOWS]
        asked = [(connection, connection.send(questions)) for connection in connections]
        found = [self._compare(connection, exchange, fix) for connection, exchange in asked]
        read = {it.dpid for it, each in zip(connections, found, strict=True) if each is not None}
        if fix and read:
            self.failures = {at: why for at, why in self.failures.items() if at[0] not in read}
            self.sync()
        return found

    def _compare(
        self, connection: Connection, exchange: Exchange, fix: bool
    ) -> list[Difference] | None:
        """An error in place of meters or groups means that the switch has none. One in place of the
        flows must not pass for an empty table, or stray rules would stay and let traffic in."""
        if not connection.wait(exchange):
            return None
        if why := exchange.errors.get(2):
            _LOG.warning(
                "rtchan: the switch with dpid %#x does not list its flows: %s", connection.dpid, why
            )
            connection.close()
            return None
        dpid = connection.dpid
        held = dict(encoding.flows_in(exchange.reply(2)))
        held.update(encoding.meters_or_groups_in(encoding.METER, exchange.reply(0)))
        held.update(encoding.meters_or_groups_in(encoding.GROUP, exchange.reply(1)))
        claims = self._claims[dpid]
        differences = [Difference("stray", key) for key in held if key not in claims]
        differences += (
            Difference("altered" if key in held else "missing", key)
            for key in claims
            if held.get(key) != self._wanted(dpid, key)
        )
        if fix:
            self._connections[dpid], self._held[dpid] = connection, held
            self._touched[dpid].update(difference.key for difference in differences)
        return differences

    def sync(self) -> None:
        """Bring the touched slots into line, on all switches at once, and wait for them."""
        touched, self._touched = self._touched, defaultdict(set)
        sent = []
        for dpid, keys in touched.items():
            for key in keys if self.failures else ():
                self.failures.pop((dpid, key), None)
            held = self._held.get(dpid, {})
            changes = {
                key: body for key in keys if (body := self._wanted(dpid, key)) != held.get(key)
            }
            if not self.is_attached(dpid):
                self._fail(dpid, changes, NOT_CONNECTED)
                for key in changes:
                    held.pop(key, None)
            elif changes:
                messages, subjects = _messages(changes, held)
                sent.append((dpid, changes, subjects, self._connections[dpid].send(messages)))
        for dpid, changes, subjects, exchange in sent:
            held = self._held[dpid]
            if not self._connections[dpid].wait(exchange):
                self._fail(dpid, changes, NOT_CONNECTED)
                for key in changes:
                    held.pop(key, None)
                continue
            for index, why in exchange.errors.items():
                if subject := subjects[index]:
                    self._fail(dpid, {subject: changes.pop(subject)}, why)
            for key, body in changes.items():
                if body is None:
                    del held[key]
                else:
                    held[key] = body

    def _wanted(self, dpid: int, key: encoding.Key) -> bytes | None:
        claims = self._claims[dpid].get(key)
        return next(reversed(claims.values())) if claims else None

    def _fail(self, dpid: int, changes: Mapping[encoding.Key, bytes | None], why: str) -> None:
        self.failures.update({(dpid, key): why for key, body in changes.items() if body})


def _messages(
    changes: Mapping[encoding.Key, bytes | None], held: _Table
) -> tuple[list[encoding.Message], list[encoding.Key | None]]:
    """Meters and groups come before the flows that use them and go after, since deleting one
    deletes those flows. Only a barrier keeps a switch from reordering (6.2)."""
    stages: list[list[tuple[encoding.Key, encoding.Message]]] = [[], [], [], []]
    for key, body in changes.items():
        is_flow = key[0] == encoding.FLOW
        if body is None:
            stages[2 if is_flow else 3].append((key, encoding.delete(key)))
        elif (
            key[0] == encoding.METER and key in held
        ):  # it refills, and only the new route allows that
            stages[2].append((key, encoding.put(key, body, exists=True)))
        else:
            stages[1 if is_flow else 0].append((key, encoding.put(key, body, exists=key in held)))
    messages: list[encoding.Message] = []
    subjects: list[encoding.Key | None] = []
    for stage in stages:
        for index, (key, message) in enumerate(stage):
            if messages and index % _MESSAGES_PER_BARRIER == 0:
                messages.append(encoding.BARRIER)
                subjects.append(None)
            messages.append(message)
            subjects.append(key)
    return messages, subjects
