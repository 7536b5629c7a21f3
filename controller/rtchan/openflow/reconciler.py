"""Compares what each switch should hold with what it holds, and sends the difference.

Admission, release, repair, reconnection, restart and audit all come down to this. No other code
changes rules, so none needs to know which messages to send.

A slot is a place for one rule: a switch and a key. The reconciler keeps three things about slots.

- Claims are what should be there. An owner, such as a channel, claims a slot with a rule's body,
  and later withdraws. A slot that nobody claims should be empty.
- Held rules are what is believed to be there: what the switch listed when it was last attached,
  and each change that it has confirmed since.
- Touched slots are those whose claims have changed since the last `sync`.

`claim` and `withdraw` only take notes. `sync` then compares claims with held rules in the touched
slots alone, so a change costs the same however many rules there are. It sends to all switches at
once, and waits for their barriers. Within one switch it puts meters and groups in before the flows
that use them. It keeps no order between switches: a caller that needs one, as live/rollout.py does,
calls `sync` once for each stage.

`sync` does not raise, and does not try again. A wanted rule that a switch turns down, or that is
for a switch which is not connected, goes into `failures`, and the caller decides what that means
for the channel.

Belief can be wrong, after a restart, a lost connection or somebody else's edit. An audit reads the
switch's tables and compares all its slots. With `fix` it also attaches the switch: it takes what
was read as the held rules, touches each slot that differs, and syncs. Rules that are right are left
alone, so traffic flows on.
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
"""A long batch has a barrier this often. By answering those, a slow switch shows that it lives."""
_AUDIT = [encoding.READ_METERS, encoding.READ_GROUPS, encoding.READ_FLOWS]
_METERS, _GROUPS, _FLOWS = range(len(_AUDIT))
"""The places of the questions in an audit, and so of their answers."""
_PUT_METERS_AND_GROUPS, _PUT_FLOWS, _AFTER_NEW_FLOWS, _DELETE_METERS_AND_GROUPS = _STAGES = range(4)


class Difference(NamedTuple):
    """A rule in which a switch differs from what is claimed. Nobody claims a stray one."""

    kind: Literal["missing", "altered", "stray"]
    key: encoding.Key


class Reconciler:
    """Keeps the switches' rules in line with what their owners have claimed."""

    def __init__(self) -> None:
        self.failures: dict[Slot, str] = {}
        """Rules that are wanted and could not be put in place, and why."""
        self._claims: dict[int, dict[encoding.Key, dict[str, bytes]]] = defaultdict(dict)
        self._held: dict[int, _Table] = {}
        self._connections: dict[int, Connection] = {}
        self._touched: dict[int, set[encoding.Key]] = defaultdict(set)

    def claim(self, owner: str, rules: Mapping[Slot, bytes]) -> None:
        """Note that `owner` wants these rules. They are sent by the next `sync`.

        Where several owners claim one slot, as when one booking hands over to the next, the last to
        come has it.
        """
        for (dpid, key), body in rules.items():
            self._claims[dpid].setdefault(key, {})[owner] = body
            self._touched[dpid].add(key)

    def withdraw(self, owner: str, slots: Iterable[Slot]) -> None:
        """Give up these slots. The next `sync` empties them, or puts another owner's rule in."""
        for dpid, key in slots:
            claims = self._claims[dpid].get(key, {})
            if claims.pop(owner, None) is not None:
                self._touched[dpid].add(key)
                if not claims:
                    del self._claims[dpid][key]

    def owners(self, slot: Slot) -> Iterable[str]:
        return self._claims[slot[0]].get(slot[1], ())

    def is_attached(self, dpid: int) -> bool:
        """Whether the switch's tables have been read over a connection that is still open."""
        return dpid in self._connections and self._connections[dpid].is_open

    def connection(self, dpid: int) -> Connection | None:
        return self._connections[dpid] if self.is_attached(dpid) else None

    def assume_held(self) -> None:
        """Take the switches to hold what has been claimed so far, as they should after a restart.

        Then no rule counts as failed until its switch has been read.
        """
        self._touched.clear()

    def audit(self, connection: Connection, *, fix: bool) -> list[Difference] | None:
        """Read a switch's tables and return how they differ, or None if it did not answer.

        With `fix`, the switch is also attached and its tables are put right.
        """
        return self.audit_all([connection], fix=fix)[0]

    def audit_all(
        self, connections: Sequence[Connection], *, fix: bool
    ) -> list[list[Difference] | None]:
        """Do what `audit` does for several switches, which all work on their answers at once."""
        asked = [(connection, connection.send(_AUDIT)) for connection in connections]
        found = [self._compare(connection, exchange, fix) for connection, exchange in asked]
        read = {it.dpid for it, each in zip(connections, found, strict=True) if each is not None}
        if fix and read:
            self.failures = {at: why for at, why in self.failures.items() if at[0] not in read}
            self.sync()
        return found

    def _compare(
        self, connection: Connection, exchange: Exchange, fix: bool
    ) -> list[Difference] | None:
        """Wait for a switch's answers to an audit, and compare them with the claims.

        An error in place of meters or groups means that the switch has none. An error in place of
        the flows must not pass for an empty table, or stray rules would stay and let traffic in.
        """
        if not connection.wait(exchange):
            return None
        if why := exchange.errors.get(_FLOWS):
            _LOG.warning(
                "rtchan: the switch with dpid %#x does not list its flows: %s", connection.dpid, why
            )
            connection.close()
            return None
        dpid = connection.dpid
        held = dict(encoding.flows_in(exchange.reply(_FLOWS)))
        held.update(encoding.meters_or_groups_in(encoding.METER, exchange.reply(_METERS)))
        held.update(encoding.meters_or_groups_in(encoding.GROUP, exchange.reply(_GROUPS)))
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
    """Put one switch's changes in order. Returns the messages, and the rule that each is about.

    Meters and groups are added before the flows that use them and deleted after, since deleting one
    deletes those flows. A barrier stands between the stages, because nothing else keeps a switch
    from reordering messages (OpenFlow 1.3.5, section 6.2).
    """
    stages: list[list[tuple[encoding.Key, encoding.Message]]] = [[] for _ in _STAGES]
    for key, body in changes.items():
        is_flow = key[0] == encoding.FLOW
        if body is None:
            place = _AFTER_NEW_FLOWS if is_flow else _DELETE_METERS_AND_GROUPS
            stages[place].append((key, encoding.delete(key)))
        elif key[0] == encoding.METER and key in held:
            # A changed meter refills its bucket, and only the new route has room for that burst.
            stages[_AFTER_NEW_FLOWS].append((key, encoding.put(key, body, exists=True)))
        else:
            place = _PUT_FLOWS if is_flow else _PUT_METERS_AND_GROUPS
            stages[place].append((key, encoding.put(key, body, exists=key in held)))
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
