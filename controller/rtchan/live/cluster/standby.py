"""The journal, engine and worker of a controller that leads only some of the time.

A standby holds the leader's channels in its own ledger, with their rules worked out, so that all
a takeover needs is to read the switches. A leader that is deposed keeps nothing that it decided:
it starts again from the store.
"""

import logging
import threading
from collections.abc import Iterable, Sequence
from dataclasses import replace

from rtchan.live.caveats import Caveats
from rtchan.live.clock import Clock
from rtchan.live.discovery.topology import Topology
from rtchan.live.engine import Engine
from rtchan.live.journal import Journal, kept_records
from rtchan.live.maintenance import drained_targets
from rtchan.live.restart import resumed, with_new_lease
from rtchan.live.worker import Worker
from rtchan.model.channel import Channel
from rtchan.openflow.layout import Layout
from rtchan.service.steps import Step
from rtchan.store.etcd.election import Term
from rtchan.store.etcd.store import EtcdStore
from rtchan.store.interface import Record, Snapshot

DEPOSED = "this controller has stopped leading; ask again"

_LOG = logging.getLogger("rtchan")


class StandbyJournal(Journal):
    """A journal that writes only while its controller leads."""

    def __init__(self, store: EtcdStore, clock: Clock, last_event_number: int) -> None:
        super().__init__(store, clock, last_event_number)
        self.store = store
        self._writing = threading.Lock()
        self.term: Term | None = None
        """The one for which the engine decides. It may have ended a moment ago."""

    def keep(self, name: str, record: Record) -> None:
        if self.term:
            super().keep(name, record)

    def write(self, steps: Sequence[Step], next_number: int) -> None:
        with self._writing:
            if self.term:
                super().write(steps, next_number)

    def follow(self) -> bool:
        """Drop what was noted here, in favour of what is stored.

        Returns whether any record changed.
        """
        for unsaved in (self.unsaved, self._events, self._unsaved_records):
            unsaved.clear()
        self.warn("store", None)
        self.trouble = None
        self.last_event_number = self.store.last_event_number
        before, self._records = self._records, kept_records(self.store)
        return self._records != before


class StandbyEngine(Engine):
    """An engine that can hold another controller's channels, and take them over."""

    _journal: StandbyJournal

    def start(self, layout: Layout, snapshot: Snapshot) -> None:
        # What is down is for the leader to act on, so the ledger hears of it only at a takeover.
        whole, nothing = replace(layout, down=frozenset()), Snapshot([], 1, 0)
        super().start(whole, nothing)
        self._misfits: dict[str, Channel] = {}
        self.follow(snapshot.channels)
        self.follow_layout(layout)

    def follow(self, channels: Sequence[Channel]) -> None:
        """Hold channels as the leader has stored them, with their rules worked out but not sent."""
        for channel in channels:
            self._misfits.pop(channel.id, None)
        misfits = self.service.follow(channels, self._clock.now_ns())
        self._misfits |= {channel.id: channel for channel in misfits}
        self._adopt(_without_rules(each) if each.id in self._misfits else each for each in channels)
        self.confirmed.update(channels)

    def forget(self, channel_ids: Iterable[str]) -> None:
        """Drop channels that have ended, and have left the store's history too."""
        known = (
            self.service.channels.get(each) or self.confirmed.get(each) for each in channel_ids
        )
        self.follow([replace(_without_rules(each), status="ended") for each in known if each])

    def follow_layout(self, layout: Layout) -> None:
        if layout != self.layout:
            self.layout = layout
            self._set_standing_rules()
            self.reconciler.assume_held()

    def take_over(self, next_number: int) -> None:
        """Begin to decide: renew the leases, and repair what failed while nobody led."""
        service, now_ns = self.service, self._clock.now_ns()
        leased = [each for each in self.confirmed.all() if each.lease_until_ns]
        self.follow([with_new_lease(channel, now_ns) for channel in leased])
        steps = service.restore(self._misfits.values(), next_number, now_ns)
        steps += service.set_down(self.layout.down, now_ns)
        self._journal.note(steps)
        changed = [*self._misfits, *(step.after.id for step in steps)]
        latest = [service.channel(channel_id) for channel_id in dict.fromkeys(changed)]
        self._misfits = {}
        self._adopt(latest)
        self.confirmed.update(latest)
        self.save()

    def next_due_ns(self) -> int | None:
        return super().next_due_ns() if self._journal.term else None

    def _adopt(self, channels: Iterable[Channel]) -> None:
        self._rollout.claim_all(channels, self.layout)
        self.reconciler.assume_held()


class StandbyWorker(Worker):
    """A worker that follows the store, except while its own controller leads."""

    _engine: StandbyEngine
    _journal: StandbyJournal

    def __init__(
        self, engine: StandbyEngine, topology: Topology, journal: StandbyJournal, clock: Clock
    ) -> None:
        super().__init__(engine, topology, journal, clock)
        self._store = journal.store
        self._store.rows.news.clear()  # the engine began with all of it
        self._followed = self._store.rows.head

    def turn(self) -> None:
        journal, election = self._journal, self._store.election
        if journal.term and journal.term != election.own_term:
            self._step_down()
        if not journal.term:
            self._follow()
            if term := election.own_term:
                self._take_over(term)
        if journal.term:
            super().turn()
        else:
            self.turn_away(DEPOSED)

    def next_round(self) -> None:
        if self._journal.term:
            super().next_round()
        else:
            self._topology.read_files()

    def _follow(self) -> None:
        topology, engine = self._topology, self._engine
        if self._followed != self._store.rows.head:
            self._followed = self._store.rows.head
            if self._journal.follow():
                self._recall()
        if topology.is_stale:
            self.caveats = Caveats(topology)
            layout = topology.layout()
            if layout.network is not engine.layout.network:
                self._start_again(layout)
            engine.follow_layout(layout)
        if self._store.rows.news:
            channels, gone = self._store.take_news()
            engine.forget(gone)
            engine.follow(channels)

    def _recall(self) -> None:
        self._topology.recall()
        self._engine.service.set_drained(drained_targets(self._journal))

    def _start_again(self, layout: Layout) -> None:
        self._engine.start(layout, resumed(self._store, self._clock.now_ns()))
        self._store.rows.news.clear()

    def _take_over(self, term: Term) -> None:
        self._journal.follow()
        self._recall()
        self._follow()
        self._journal.term = term
        try:
            self._journal.announce("leader", f"{term.leader} leads, in term {term.number}")
            self._engine.take_over(self._store.next_number)
        except Exception:
            self._store.election.resign()
            raise
        self._topology.is_stale = True

    def _step_down(self) -> None:
        _LOG.warning("rtchan: this controller has stopped leading")
        self._journal.term = None
        self.turn_away(DEPOSED)
        for switch in self._topology.switches.connected.values():
            switch.has_rules = False
        self._journal.follow()
        self._topology.recall()
        self._start_again(self._topology.layout())


def _without_rules(channel: Channel) -> Channel:
    return replace(channel, installed=False)
