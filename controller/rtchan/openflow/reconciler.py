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

`sync` does not raise, and does not try a rule again. A wanted rule that a switch turns down, or
that is for a switch which is not connected, goes into `failures`, and the caller decides what that
means for the channel.

A switch may round a meter or enlarge it, so each is read back. A channel's meter that differs from
what was admitted is taken out again with its flows, and counts as turned down. Any other meter is
accepted as the switch holds it. Neither is written again and again.

Belief can be wrong, after a restart, a lost connection or somebody else's edit. An audit reads the
switch's tables and compares all its slots. With `fix` it also attaches the switch: it takes what
was read as the held rules, touches each slot that differs, and syncs. Rules that are right are left
alone, so traffic flows on.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Literal, NamedTuple

from rtchan.model.quantity import format_rate, format_size
from rtchan.openflow import encoding
from rtchan.openflow.batch import Batch
from rtchan.openflow.connection import Connection, Exchange
from rtchan.openflow.numbering import Numbering
from rtchan.openflow.pipeline import Slot

NOT_CONNECTED = "it is not connected"

_LOG = logging.getLogger("rtchan")
_Table = dict[encoding.Key, bytes]
_ATTEMPTS = 8
"""How often one `sync` tries another id for a meter or group, while each turns out to be taken."""
_IN_DOUBT = b"?"
"""Stands for the body of a held flow whose meter or group is not what it should be."""
_AUDIT = [encoding.READ_METERS, encoding.READ_GROUPS, encoding.READ_FLOWS]
_METERS, _GROUPS, _FLOWS = range(len(_AUDIT))
"""The places of the questions in an audit, and so of their answers."""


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
        self._numberings: dict[int, Numbering] = defaultdict(Numbering)
        self._misheld: dict[Slot, tuple[bytes, bytes]] = {}
        """For each meter that a switch did not hold as it was sent: what was sent, and held."""
        self._capacities: dict[int, int] = {}
        """How many of our flows each switch held when it last said that its table is full."""

    def limit_ids(self, dpid: int, highest_meter: int | None, highest_group: int | None) -> None:
        """Say which ids a switch takes, before it is attached. None means that it takes ours."""
        if self._numberings[dpid].highest != (highest_meter, highest_group):
            self._numberings[dpid] = Numbering(highest_meter, highest_group)

    def meter_on_switch(self, dpid: int, meter_id: int) -> int | None:
        """The id that one of our meters has on a switch, if it has one."""
        key = self._numberings[dpid].on_switch((encoding.METER, meter_id, b""))
        return key[1] if key else None

    def full_switches(self) -> set[int]:
        """The switches that hold as many flows as when they last had no room for one."""
        return {dpid for dpid, most in self._capacities.items() if self._flow_count(dpid) == most}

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
        others = dict(encoding.meters_or_groups_in(encoding.METER, exchange.reply(_METERS)))
        others.update(encoding.meters_or_groups_in(encoding.GROUP, exchange.reply(_GROUPS)))
        flows, wanted = dict(encoding.flows_in(exchange.reply(_FLOWS))), partial(self._wanted, dpid)
        held = self._numberings[dpid].inward(flows, others, wanted, keep=fix)
        for (there, key), (sent, as_held) in self._misheld.items():
            if there == dpid and held.get(key) == as_held and not _polices_a_channel(key):
                held[key] = sent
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
        for _ in range(_ATTEMPTS):
            if not self._touched:
                return
            touched, self._touched = self._touched, defaultdict(set)
            sent = [(dpid, self._send(dpid, keys)) for dpid, keys in touched.items()]
            for dpid, batch in sent:
                if batch:
                    self._take_answers(dpid, batch)

    def _send(self, dpid: int, keys: set[encoding.Key]) -> Batch | None:
        """Send a switch the changes that these slots need, if there are any and it is attached."""
        if self.failures:
            failed = (key for there, key in self.failures if there == dpid)
            keys |= set(self._flows_using(dpid, keys, failed))
            for key in keys:
                self.failures.pop((dpid, key), None)
        held = self._held.get(dpid, {})
        changes = {key: body for key in keys if (body := self._wanted(dpid, key)) != held.get(key)}
        if not self.is_attached(dpid):
            self._fail(dpid, changes, NOT_CONNECTED)
            for key in changes:
                held.pop(key, None)
            return None
        for key in sorted(keys) if self.failures or self._misheld else ():  # meters come first
            if why := self._obstacle(dpid, key):
                self.failures[dpid, key] = why
                changes[key] = None
                if key not in held:
                    del changes[key]
        if not changes:
            return None
        return Batch(self._connections[dpid], self._numberings[dpid], changes, held)

    def _obstacle(self, dpid: int, key: encoding.Key) -> str | None:
        """Why a wanted rule must not be on the switch: it is a wrong meter, or lacks its meter."""
        body = self._wanted(dpid, key)
        sent, as_held = self._misheld.get((dpid, key), (None, b""))
        if sent and sent != body:
            del self._misheld[dpid, key]
        elif sent and _polices_a_channel(key):
            return f"it made a meter of {_meter_text(sent)} into one of {_meter_text(as_held)}"
        for _, used in encoding.ids_in(body) if body and key[0] == encoding.FLOW else ():
            is_gone = used not in self._held[dpid] or (dpid, used) in self._misheld
            if is_gone and (why := self.failures.get((dpid, used))):
                return why
        return None

    def _take_answers(self, dpid: int, batch: Batch) -> None:
        """Note what a switch has done. Slots that need another attempt are touched again."""
        held, numbering = self._held[dpid], self._numberings[dpid]
        if not batch.wait():
            self._fail(dpid, batch.changes, NOT_CONNECTED)
            for key in batch.changes:
                held.pop(key, None)
            return
        for key, body in batch.changes.items():
            if key in batch.errors:
                self._fail(dpid, {key: body}, batch.errors[key])
            elif body is None:
                del held[key]
                numbering.give_back(key)
            else:
                held[key] = body
        if encoding.TABLE_FULL in batch.errors.values():
            self._capacities[dpid] = self._flow_count(dpid)
        elif dpid in self._capacities and self._flow_count(dpid) > self._capacities[dpid]:
            del self._capacities[dpid]

        missing = {key for key in batch.errors if key[0] != encoding.FLOW and key not in held}
        again = set()
        for key in missing:
            is_taken = batch.errors[key] == encoding.ID_TAKEN
            if is_taken and numbering.on_switch(key) != key:
                again.add(key)
            numbering.give_back(key, is_free=not is_taken)
        for key, as_held in batch.altered_meters().items():
            self._misheld[dpid, key] = held[key], as_held
            if _polices_a_channel(key):
                again.add(key)
        for key in self._flows_using(dpid, missing | again, held):
            held[key] = _IN_DOUBT
            again.add(key)
        if again:
            self._touched[dpid] |= again

    def _flows_using(
        self, dpid: int, used: set[encoding.Key], among: Iterable[encoding.Key]
    ) -> list[encoding.Key]:
        """Those flows whose wanted body has one of these meters or groups."""
        if all(key[0] == encoding.FLOW for key in used):
            return []
        return [
            key
            for key in among
            if key[0] == encoding.FLOW
            and any(it in used for _, it in encoding.ids_in(self._wanted(dpid, key) or b""))
        ]

    def _flow_count(self, dpid: int) -> int:
        return sum(key[0] == encoding.FLOW for key in self._held.get(dpid, ()))

    def _wanted(self, dpid: int, key: encoding.Key) -> bytes | None:
        claims = self._claims[dpid].get(key)
        return next(reversed(claims.values())) if claims else None

    def _fail(self, dpid: int, changes: Mapping[encoding.Key, bytes | None], why: str) -> None:
        self.failures.update({(dpid, key): why for key, body in changes.items() if body})


def _polices_a_channel(key: encoding.Key) -> bool:
    return key[0] == encoding.METER and key[1] in encoding.CHANNEL_METERS


def _meter_text(body: bytes) -> str:
    rate_kbps, burst_kb = encoding.rate_and_burst(body)
    return (
        f"{format_rate(rate_kbps * 1000, exact=True)} and {format_size(burst_kb * 125, exact=True)}"
    )
