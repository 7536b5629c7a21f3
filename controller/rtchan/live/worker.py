"""The controller's two loops: one changes channels and rules, and one keeps time for discovery.

Threads are green, so each runs undisturbed until it blocks. Other threads may read at any such
point, but they hand every change to the worker.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from rtchan.admission.worst_case import control_wait_ns
from rtchan.live.audits import Auditor
from rtchan.live.caveats import Caveats
from rtchan.live.clock import Clock
from rtchan.live.discovery.channel_ends import ChannelEnds
from rtchan.live.discovery.hosts import Hosts
from rtchan.live.discovery.learning import Learning
from rtchan.live.discovery.links import ROUND_NS
from rtchan.live.discovery.topology import Topology
from rtchan.live.engine import Engine
from rtchan.live.journal import Journal
from rtchan.live.labs import TAKEN_DOWN, follow_labs
from rtchan.live.scheduling.jobs import FairQueue, Job
from rtchan.model.errors import UnavailableError
from rtchan.model.quantity import SECOND
from rtchan.openflow.switches import End

_FORGET_ROUNDS = 40
_FAULTS_IN_A_ROW = 3
_BREATH_S = 0.001
"""Between turns of work that can wait, so that every other thread gets as far as it can."""
_LOG = logging.getLogger("rtchan")


class Worker:
    """Takes turns at all that waits: network changes, users' jobs, timers and audits."""

    def __init__(self, engine: Engine, topology: Topology, journal: Journal, clock: Clock) -> None:
        self.jobs: FairQueue[Job] = FairQueue()
        self.audits: deque[tuple[bool, Future[list[str]]]] = deque()
        self.chores: deque[tuple[Callable[[], None], Future[None]]] = deque()
        """Changes that are to no channel."""
        self.hosts = Hosts(topology, journal)
        self.learning = Learning(topology, self.hosts, journal)
        self.caveats = Caveats(topology)
        self.told_event_number = journal.last_event_number
        """Later events are stored, but the switches may not have confirmed them yet."""
        self._engine, self._topology, self._journal, self._clock = engine, topology, journal, clock
        topology.links.longest_wait_ns = self._control_wait_ns
        topology.channel_ends = ChannelEnds(
            lambda: engine.service.channels.values(), lambda: journal.last_event_number
        )
        self._guarded_pairs: frozenset[tuple[str, str]] = frozenset()
        self.auditor = Auditor(engine, topology, journal, clock)
        self._wake = threading.Event()
        self._progress = threading.Condition()
        self._is_rewiring = False
        self.is_running = True
        self._faults: dict[str, tuple[int, str]] = {}
        """For each loop whose latest pass failed: how many have in a row, and with what."""
        self._round = 0

    @property
    def is_in_force(self) -> bool:
        """Whether the service and the switches have all that is known of the network."""
        return not (self._topology.is_stale or self._is_rewiring)

    @property
    def fault(self) -> str | None:
        """Set for as long as an internal error keeps recurring."""
        repeated = (error for count, error in self._faults.values() if count >= _FAULTS_IN_A_ROW)
        error = next(repeated, None)
        return (
            error and f"the controller keeps failing with an internal error ({error}); see its log"
        )

    def start(self) -> None:
        for loop in (self._work, self._watch):
            threading.Thread(target=loop, daemon=True).start()

    def stop(self) -> None:
        self.is_running = False
        self.wake()

    def wake(self) -> None:
        self._wake.set()

    def wait_for(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Block until `condition` holds after some turn, or the time is up. Returns which."""
        with self._progress:
            return bool(self._progress.wait_for(condition, timeout_s))

    def turn(self) -> None:
        """Do one share of whatever waits."""
        engine = self._engine
        if self._topology.is_stale:
            self._rewire()
        self._topology.settle_if_ready(has_channels=bool(engine.confirmed))
        engine.leases.note_turn()
        while self.chores:
            chore, done = self.chores.popleft()
            try:
                chore()
                done.set_result(None)
            except Exception as error:
                done.set_exception(error)
        self.jobs.extendleft(reversed(engine.recall()))
        if self.jobs:
            engine.serve(self.jobs)
        else:
            engine.advance()
        if self.audits:
            fix, reply = self.audits.popleft()
            try:
                reply.set_result(self.auditor.audit_all(fix=fix))
            except Exception as error:
                reply.set_exception(error)
        else:
            self.auditor.audit_next_if_due()
        self._follow_channel_ends()
        engine.report_failures()
        engine.save()

    def _follow_channel_ends(self) -> None:
        """Where stations may use any source address, the ends of new channels need guarding."""
        topology, learnt = self._topology, self._engine.layout.learnt
        if not (learnt.transits or (learnt.stations and topology.is_discovered)):
            return
        if (pairs := topology.channel_ends.pairs) is not self._guarded_pairs:
            self._guarded_pairs = pairs
            self.hosts.withdraw_transits_to_neighbours()
            topology.is_stale |= topology.is_discovered

    def _control_wait_ns(self, end: End) -> int:
        """How long the channels at a port can keep a probe waiting."""
        ledger, known = self._engine.service.ledger, self._topology.ports.get(end)
        port = ledger.network.ports.get(known.id) if known else None
        return control_wait_ns(ledger, port) if port else 0

    def next_round(self) -> None:
        """Send the probes and do the other work of discovery that is due every round."""
        self._round += 1
        self._topology.next_round()
        self.hosts.next_round()
        self.learning.next_round()
        if self.is_in_force:
            self.learning.try_waiting()
        if self._round % _FORGET_ROUNDS == 0:
            self._forget_absent()

    def guarded_turn(self) -> int:
        """A turn that never raises. Returns how long there is until the next is due."""
        wait_ns = ROUND_NS
        with self._guarded("work"):
            self.turn()
            due_ns = self._engine.next_due_ns()
            wait_ns = ROUND_NS if due_ns is None else min(ROUND_NS, due_ns - self._clock.now_ns())
            wait_ns = 0 if self._topology.is_stale else wait_ns
        if self._faults.get("work", (0, ""))[0] >= _FAULTS_IN_A_ROW:
            self.turn_away(self.fault or "")
        return wait_ns

    def turn_away(self, why: str) -> None:
        """Answer every job, audit and chore that waits with an error."""
        self.jobs.extendleft(self._engine.abandon_jobs())
        while self.jobs:
            self.jobs.popleft().reply.set_exception(UnavailableError(why))
        for waiting in (self.audits, self.chores):
            while waiting:
                waiting.popleft()[1].set_exception(UnavailableError(why))

    @contextmanager
    def _guarded(self, loop: str) -> Iterator[None]:
        """Log an error in place of raising it, and count how many come in a row."""
        try:
            yield
        except Exception as error:
            count, last = self._faults.get(loop, (0, ""))
            described = f"{type(error).__name__}: {error}"[:200]
            if count < _FAULTS_IN_A_ROW or described != last:
                _LOG.exception("rtchan: an internal error; carrying on")
            self._faults[loop] = count + 1, described
        else:
            self._faults.pop(loop, None)

    def _work(self) -> None:
        while self.is_running:
            self._wake.clear()
            wait_ns = self.guarded_turn()
            self.told_event_number = self._journal.last_event_number
            with self._progress:
                self._progress.notify_all()
            if self.jobs or self.audits:
                time.sleep(0)
            else:
                self._wake.wait(max(wait_ns / SECOND, _BREATH_S))

    def _rewire(self) -> None:
        """Bring the service and the switches into line with what is now known of the network."""
        engine, topology = self._engine, self._topology
        self._is_rewiring = True
        try:
            follow_labs(topology.files, self._journal, engine)
            if replaced := topology.replaced_hosts:
                topology.replaced_hosts = set()
                engine.end_channels(TAKEN_DOWN, lambda it: it.request.source in replaced)
            new = [
                switch
                for dpid, switch in topology.switches.connected.items()
                if not switch.has_rules and topology.knows(dpid)
            ]
            new = [each for each in new if each.is_examined or topology.abilities.examine(each)]
            for switch in new:
                topology.report_on(switch.connection.dpid)
            self.caveats = Caveats(topology)
            if (layout := topology.layout()) != engine.layout:
                engine.set_layout(layout)
            found = engine.reconciler.audit_all([each.connection for each in new], fix=True)
            read = [each for each, it in zip(new, found, strict=True) if it is not None]
            for switch in read:
                switch.has_rules = True
                engine.leases.note_connected(switch.connection.dpid)
            if read:
                topology.have_rules_now({switch.connection.dpid for switch in read})
        finally:
            self._is_rewiring = False
        if self.is_in_force:
            self.learning.try_waiting()

    def _watch(self) -> None:
        while self.is_running:
            with self._guarded("watch"):
                self.next_round()
            self.wake()
            time.sleep(ROUND_NS / SECOND)

    def _forget_absent(self) -> None:
        """Drop discovered switches that have gone, unless a channel still counts on them."""
        topology = self._topology
        if topology.survey.switches.keys() - topology.switches.connected.keys():
            in_use: set[str] = set()
            for channel in self._engine.confirmed.all():
                in_use.update(channel.request.deadlines_ns, (hop.peer for hop in channel.all_hops))
                in_use.add(channel.request.source)
            topology.forget_absent(in_use)
