"""Elects the leader among the controllers that share an etcd.

Each member has an etcd lease. The leader's key is attached to its lease, and vanishes when that
runs out.

A member that cannot renew its lease in time gives it up by its own clock. That is only a courtesy:
what makes a deposed leader harmless is `fence`, which etcd tests with each write, and the
generation, which each switch tests.
"""

import json
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from rtchan.store.etcd.client import Etcd, Json, steady_s
from rtchan.store.interface import Record, StoreError

LEASE_S = 2
"""The least that etcd grants with its default timing."""
HUNG_S = 20.0
"""A process that has not looked at the election for so long lets its lease run out."""

_RENEWAL_S = 0.3
_LEADER, _TERM, _MEMBERS = "cluster/leader", "cluster/term", "cluster/member/"

Spawn = Callable[[Callable[[], None]], None]


class Term(NamedTuple):
    """One leader's time in office. Each new leader's term has the next number."""

    number: int
    generation: int
    """What the leader claims the switches with in OpenFlow. It follows the wall clock as well, so
    that it is above what the switches remember even if etcd has been replaced."""
    leader: str
    lease: str

    def encoded(self) -> bytes:
        return json.dumps(self._asdict()).encode()


@dataclass
class _Lease:
    id: str
    until_s: float

    @property
    def is_held(self) -> bool:
        """Whether the lease has time left by this member's clock. Once lost, it stays lost."""
        if steady_s() >= self.until_s:
            self.until_s = 0
        return bool(self.until_s)


def in_thread(work: Callable[[], None]) -> None:
    threading.Thread(target=work, daemon=True).start()


class Election:
    """One member's part in the election, and what it last saw of the others."""

    def __init__(self, etcd: Etcd, spawn: Spawn = in_thread) -> None:
        """`spawn` runs the renewal of the lease, which must not wait for the caller's work."""
        self.term: Term | None = None
        """The term that was in force when etcd last answered, or None if nobody led."""
        self.members: dict[str, Record] = {}
        self._etcd, self._spawn = etcd, spawn
        self._last_term: bytes | None = None
        self._lease = _Lease("0", 0)
        self._card: tuple[str, Record] | None = None
        self._name = ""
        self._looked_s = steady_s()

    @property
    def own_term(self) -> Term | None:
        """The term in which this member leads now, or None if it does not."""
        term = self.term
        return term if term and term.lease == self._lease.id and self._lease.is_held else None

    def fence(self, term: Term) -> list[Json]:
        """A transaction's conditions that hold only while `term` lasts.

        Asking for them also shows that this process has not hung.
        """
        self._looked_s = steady_s()
        return [self._etcd.holds(_LEADER, term.encoded())]

    def look(self) -> None:
        """Read the current term and the members from etcd."""
        self._looked_s = steady_s()
        entries = self._etcd.call("kv/range", self._etcd.keys("cluster/")).get("kvs", ())
        found = dict(map(self._etcd.pair, entries))
        self._last_term = found.get(_TERM)
        self.term = _term(found[_LEADER]) if _LEADER in found else None
        self.members = {
            key.removeprefix(_MEMBERS): json.loads(card)
            for key, card in found.items()
            if key.startswith(_MEMBERS)
        }

    def join(self, name: str, card: Mapping[str, Any]) -> None:
        """Become a member, and publish `card` for the others. This is free if both are done."""
        if not self._lease.is_held:
            self.leave()
            asked_s = steady_s()
            grant = self._etcd.call("lease/grant", {"TTL": LEASE_S})
            lease = self._lease = _Lease(grant["ID"], asked_s + int(grant["TTL"]))
            self._spawn(lambda: self._renew(lease))
        if self._card != (self._lease.id, card):
            put = self._etcd.put(_MEMBERS + name, json.dumps(card).encode(), self._lease.id)
            self._etcd.call("kv/txn", {"success": [put]})
            self._name, self._card = name, (self._lease.id, card)

    def stand(self, conditions: list[Json]) -> None:
        """Stand for election: become the leader if there is none and `conditions` hold."""
        etcd = self._etcd
        last = _term(self._last_term) if self._last_term else Term(0, 0, "", "")
        generation = max(last.generation + 1, time.time_ns() // 1_000_000)
        term = Term(last.number + 1, generation, self._name, self._lease.id).encoded()
        vacant = [etcd.holds(_LEADER, None), etcd.holds(_TERM, self._last_term)]
        puts = [etcd.put(_LEADER, term, self._lease.id), etcd.put(_TERM, term)]
        etcd.call("kv/txn", {"compare": vacant + conditions, "success": puts})
        self.look()

    def resign(self) -> None:
        """Stop acting as the leader at once, without waiting for etcd."""
        self._lease.until_s = 0

    def leave(self) -> None:
        """Resign, and spare the others the wait for the lease to run out."""
        self.resign()
        lease, self._lease = self._lease, _Lease("0", 0)
        if lease.id != "0":
            with suppress(StoreError):
                self._etcd.call("lease/revoke", {"ID": lease.id})

    def _renew(self, lease: _Lease) -> None:
        etcd = Etcd(self._etcd.address)
        while lease.is_held and (asked_s := steady_s()) < self._looked_s + HUNG_S:
            with suppress(StoreError):
                left_s = int(etcd.call("lease/keepalive", {"ID": lease.id}, 0.6).get("TTL", 0))
                if lease.is_held:
                    lease.until_s = asked_s + left_s
            time.sleep(max(0.05, asked_s + _RENEWAL_S - steady_s()))
        etcd.close()


def _term(text: bytes) -> Term:
    fields = json.loads(text)
    return Term(*(fields[name] for name in Term._fields))
