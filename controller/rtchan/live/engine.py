"""Decide, store, apply, confirm, and only then reply.

One caller drives this, and nothing here starts a thread or opens a socket: given a clock, a store
and connections that answer, it runs the same against a model of the switches.
"""

from collections import deque
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from rtchan.live.clock import Clock
from rtchan.live.drains import drained_places
from rtchan.live.journal import Journal
from rtchan.live.roll import Roll
from rtchan.live.rollout import Failure, Rollout
from rtchan.model.channel import Refusal
from rtchan.model.network import Network
from rtchan.model.quantity import MS
from rtchan.openflow.channel_rules import namesakes
from rtchan.openflow.pipeline import Layout, Rules, standing_rules
from rtchan.openflow.reconciler import NOT_CONNECTED, Reconciler
from rtchan.service.change import Decision, Step
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from rtchan.store.interface import Snapshot, StoreError

_BATCH_NS = 20 * MS
"""Jobs that are decided within this time share one commit and two rounds of barriers."""
_LONGEST_STALL_NS = 100 * MS
"""A job that would wait longer for ports to drain steps aside, so that it holds up nobody."""
_STANDING = ""
"""The owner of the rules that belong to no channel."""


class Job(NamedTuple):
    decide: Callable[[Service, int], Decision]
    reply: Future[Decision]
    has_waited: bool = False


class Engine:
    def __init__(
        self, layout: Layout, policy: Policy, snapshot: Snapshot, journal: Journal, clock: Clock
    ) -> None:
        self.layout = layout
        self.service = Service(layout.network, policy, self._is_connected)
        self.reconciler = Reconciler()
        self.roll = Roll(journal)
        self._journal, self._clock = journal, clock
        self._rollout = Rollout(self.reconciler, clock)
        self._standing: Rules = {}
        self._aside: list[tuple[int, Job]] = []

        now_ns = clock.now_ns()
        self.service.set_drained(drained_places(journal))
        steps = self.service.set_down(layout.down, now_ns)
        steps += self.service.restore(snapshot.channels, snapshot.next_number, now_ns)
        journal.note(steps)
        self._rollout.adopt(self.service.channels.values(), layout)
        self._set_standing_rules()
        self.reconciler.assume_held()
        self.roll.update(self.service.channels.values())
        self.save()

    def serve(self, jobs: deque[Job]) -> None:
        """Take a batch from the front of `jobs`, and reply to it. Some may be put back."""
        self.advance()
        batch = self._decide(jobs)
        try:
            self._carry_out(batch, jobs)
        except Exception as error:
            for job, _ in batch:
                if not job.reply.done() and job not in jobs:
                    job.reply.set_exception(error)
            if not isinstance(error, StoreError):
                raise

    def recall(self) -> list[Job]:
        """The jobs that stepped aside, and can now be decided again."""
        now_ns = self._clock.now_ns()
        due = [job for at_ns, job in self._aside if at_ns <= now_ns]
        self._aside = [entry for entry in self._aside if entry[0] > now_ns]
        return due

    def advance(self) -> None:
        """Do what has fallen due."""
        now_ns = self._clock.now_ns()
        if (due_ns := self.service.next_due_ns()) is not None and due_ns <= now_ns:
            self._follow(self.service.advance(now_ns))
        if (due_ns := self.service.next_move_ns()) is not None and due_ns <= self._clock.now_ns():
            self._move()
        self._rollout.retire()

    def next_due_ns(self) -> int | None:
        dues = [
            self.service.next_due_ns(),
            self.service.next_move_ns(),
            self._rollout.next_due_ns(),
        ]
        dues += (at_ns for at_ns, _ in self._aside)
        return min((due_ns for due_ns in dues if due_ns is not None), default=None)

    def set_layout(self, layout: Layout) -> None:
        old, self.layout = self.layout, layout
        if layout.down >= old.down and layout.network is old.network:
            # Channels come before best effort, whose paths take longer to work out.
            self._follow(self.service.set_down(layout.down, self._clock.now_ns()))
            self._set_standing_rules()
            self.reconciler.sync()
            return
        self._set_standing_rules()
        self.reconciler.sync()
        if layout.network is not old.network:
            self._follow(self.service.set_network(layout.network, self._clock.now_ns()))
            if _addresses_differ(old.network, layout.network):
                self._rollout.adopt(self.service.channels.values(), layout)
                self.reconciler.sync()
        self._follow(self.service.set_down(layout.down, self._clock.now_ns()))

    def end_channels(self, cause: str, hosts: Collection[str] | None = None) -> None:
        """All, or those from `hosts`."""
        steps: list[Step] = []
        for channel in list(self.service.channels.values()):
            if hosts is None or channel.request.source in hosts:
                steps += self.service.release(channel.id, self._clock.now_ns(), cause).steps
        self._follow(steps)

    def is_moving(self, channel_id: str) -> bool:
        """Whether packets may still be on a route that it has left."""
        return self._rollout.is_leaving(channel_id)

    def has_rules(self, channel_id: str) -> bool:
        return self._rollout.has_rules(channel_id)

    def save(self) -> None:
        """A store that fails is warned of, and tried again at the next call."""
        with suppress(StoreError):
            self._journal.write((), self.service.next_number)

    def report_failures(self) -> None:
        """A channel whose rules are not all in place is shown as broken until they are."""
        faults = {
            owner: self._complaint(slot[0], why)
            for slot, why in self.reconciler.failures.items()
            for owner in self.reconciler.owners(slot)
        }
        standing = faults.pop(_STANDING, None)
        if standing and standing.endswith(NOT_CONNECTED):
            standing = None
        self._journal.warn("rules", standing and f"best effort is incomplete: {standing}")
        self.roll.set_faults(faults)

    def _decide(self, jobs: deque[Job]) -> list[tuple[Job, Decision]]:
        batch = []
        until_ns = self._clock.now_ns() + _BATCH_NS
        while jobs and (now_ns := self._clock.now_ns()) < until_ns:
            job = jobs.popleft()
            self._skip_taken_numbers()
            try:
                decision = job.decide(self.service, now_ns)
            except Exception as error:
                job.reply.set_exception(error)
                continue
            clear_ns = self._rollout.clear_at_ns(decision.steps)
            if clear_ns > self._clock.now_ns() + _LONGEST_STALL_NS and not job.has_waited:
                self.service.undo(decision.steps, now_ns)
                self._aside.append((clear_ns, job._replace(has_waited=True)))
            else:
                batch.append((job, decision))
        return batch

    def _skip_taken_numbers(self) -> None:
        service = self.service
        while any(
            each in service.channels or self.has_rules(each)
            for each in namesakes(service.next_number)
        ):
            service.next_number += 1

    def _carry_out(self, batch: list[tuple[Job, Decision]], jobs: deque[Job]) -> None:
        steps = [step for _, decision in batch for step in decision.steps]
        if steps:
            try:
                self._journal.write(steps, self.service.next_number)
            except StoreError:
                self.service.undo(steps, self._clock.now_ns())
                raise
        if failure := self._rollout.apply(steps, self.layout, strict=True):
            batch = self._take_back(batch, failure, jobs)
        self.roll.update(step.after for _, decision in batch for step in decision.steps)
        for job, decision in batch:
            job.reply.set_result(decision)

    def _take_back(
        self, batch: list[tuple[Job, Decision]], failure: Failure, jobs: deque[Job]
    ) -> list[tuple[Job, Decision]]:
        """Refuse the job that failed. Later ones may have built on it, so they are undone as well,
        and decided again."""
        place = [at for at, (_, each) in enumerate(batch) for _ in each.steps][failure.step_index]
        undone = [step for _, decision in batch[place:] for step in decision.steps]
        complaint = self._complaint(failure.dpid, failure.why)
        self._undo(undone, complaint)
        jobs.extendleft(job for job, _ in reversed(batch[place + 1 :]))
        job, decision = batch[place]
        refused = replace(decision, outcome=Refusal("switch", complaint), steps=())
        return [*batch[:place], (job, refused)]

    def _move(self) -> None:
        """The channels work where they are, so a move that cannot be made whole is not made."""
        service = self.service
        if not (steps := service.move(self._clock.now_ns())):
            return
        self._journal.note(steps)
        self.save()
        failure = self._rollout.apply(steps, self.layout, strict=True)
        self.roll.update(step.after for step in steps)
        if failure:
            complaint = self._complaint(failure.dpid, failure.why)
            self._undo(steps[failure.step_index :], complaint)
            service.postpone(steps[failure.step_index].after.id, complaint)

    def _undo(self, steps: Sequence[Step], complaint: str) -> None:
        inverse = self.service.undo(steps, self._clock.now_ns())
        self._follow([step._replace(detail=f"{step.detail}: {complaint}") for step in inverse])

    def _follow(self, steps: Sequence[Step]) -> None:
        """Carry out what no user asked for, and so cannot be refused."""
        if steps:
            self._journal.note(steps)
            self.save()
            self._rollout.apply(steps, self.layout, strict=False)
            self.roll.update(step.after for step in steps)

    def _set_standing_rules(self) -> None:
        old, new = self._standing, standing_rules(self.layout)
        self._standing = new
        self.reconciler.withdraw(_STANDING, old.keys() - new.keys())
        self.reconciler.claim(_STANDING, dict(new.items() - old.items()))

    def _is_connected(self, switch: str) -> bool:
        return self.reconciler.is_attached(self.service.network.switches[switch].dpid)

    def _complaint(self, dpid: int, why: str) -> str:
        switches = self.layout.network.switches.values()
        name = next((each.name for each in switches if each.dpid == dpid), f"{dpid:#x}")
        return f"the switch {name} could not take the rules: {why}"


def _addresses_differ(old: Network, new: Network) -> bool:
    """Whether a channel that keeps its hops may still need other rules."""
    return (
        any(new.hosts.get(name, host) != host for name, host in old.hosts.items())
        or any(new.switches.get(name, each) != each for name, each in old.switches.items())
        or any(new.ports.get(at, port).peer_id != port.peer_id for at, port in old.ports.items())
    )
