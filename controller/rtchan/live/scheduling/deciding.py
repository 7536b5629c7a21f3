"""Deciding users' changes in such a way that none of them holds up the others.

A job is tried at once, with up to `FOREGROUND_UNITS` of work. Two things can send it away:

- It needs more work. Then it is decided in the background, and comes back with a plan.
- Its steps need room that is still emptying. Then they are taken back, and it comes back on a
  timer, with those steps as its plan. Moves that make room for it are carried out meanwhile.

A plan is made if it still passes the admission test. Otherwise the job is decided afresh.
"""

from dataclasses import replace
from typing import NamedTuple

from rtchan.admission.guard_times import LEAD_NS
from rtchan.admission.work import TurnOverError
from rtchan.live.clock import Clock
from rtchan.live.rollout import Rollout
from rtchan.live.scheduling.background import Background, Task
from rtchan.live.scheduling.jobs import Decide, FairQueue, Job, Plan
from rtchan.model.channel import Channel, Refusal
from rtchan.model.errors import UnavailableError
from rtchan.model.network import PortId
from rtchan.model.quantity import MS, SECOND, ceil_div, format_duration
from rtchan.openflow.channel_rules import ids_sharing_meter
from rtchan.service.service import Service
from rtchan.service.steps import Decision, Step

FOREGROUND_UNITS = 2000
"""The work after which a decision goes to the background, and a batch takes on no more."""
LONGEST_WAIT_NS = 5 * SECOND
"""For room to empty. Past this a request gets another place or a later start."""

_BATCH_NS = 20 * MS
"""Jobs that are decided within this time share one commit and two rounds of barriers."""
_MOST_OUTDATED_PLANS = 5
_LONGEST_QUEUE_NS = 20 * SECOND
"""For a place in the background. A client gives up after a minute, and must not be served later."""


class Decided(NamedTuple):
    """A job with steps that can be carried out now."""

    job: Job
    decision: Decision
    rest: tuple[int, Job] | None = None
    """If the steps are only moves for it: when and as what the job comes back for its reply."""


class Deciding:
    """Takes jobs from the queue and decides them, or sends them away to come back later."""

    def __init__(
        self, service: Service, rollout: Rollout, background: Background, clock: Clock
    ) -> None:
        self._service, self._rollout = service, rollout
        self._background, self._clock = background, clock
        self._aside: list[tuple[int, Job]] = []
        self._in_background: dict[int, Job] = {}

    @property
    def jobs_away(self) -> int:
        return len(self._aside) + len(self._in_background)

    def next_due_ns(self) -> int | None:
        return min((at_ns for at_ns, _ in self._aside), default=None)

    def set_aside(self, until_ns: int, job: Job) -> None:
        self._aside.append((until_ns, job))

    def recall(self) -> list[Job]:
        """The jobs that were away, and can now be decided again."""
        now_ns = self._clock.now_ns()
        due = [job for at_ns, job in self._aside if at_ns <= now_ns]
        self._aside = [entry for entry in self._aside if entry[0] > now_ns]
        return due

    def abandon(self) -> list[Job]:
        """Give up every job that is away, and return them."""
        jobs = [*(job for _, job in self._aside), *self._in_background.values()]
        self._aside, self._in_background = [], {}
        return jobs

    def batch(self, jobs: FairQueue[Job]) -> list[Decided]:
        """Decide jobs from the front of the queue. The service then holds their steps."""
        work, batch = self._service.ledger.work, []
        until_ns, until_work = self._clock.now_ns() + _BATCH_NS, work.done + work.units_at_a_time
        emptying: dict[PortId, int] = {}
        while jobs and work.done < until_work and (now_ns := self._clock.now_ns()) < until_ns:
            job = jobs.popleft()
            try:
                job, decision = self._decide(job, now_ns)
            except TurnOverError:
                self._send_to_background(job)
            except Exception as error:
                job.reply.set_exception(error)
            else:
                if decided := self._ready_part(job, decision, now_ns, emptying):
                    batch.append(decided)
        return batch

    def _decide(self, job: Job, now_ns: int) -> tuple[Job, Decision]:
        """Adopt the job's plan if it has one that still holds, and else decide it afresh.

        Channel numbers whose meter ids are still in use are skipped first. A two-way channel takes
        two numbers in a row.
        """
        service = self._service
        while any(
            each in service.channels or self._rollout.has_rules(each)
            for number in (service.next_number, service.next_number + 1)
            for each in ids_sharing_meter(number)
        ):
            service.next_number += 1
        if (plan := job.plan) and plan.network is service.network:
            made = service.adopt(plan.decision, plan.made_ns, now_ns, keeps_id=plan.keeps_id)
            if made:
                return job._replace(plan=None), made
        if plan and job.outdated_plans >= _MOST_OUTDATED_PLANS:
            raise UnavailableError(
                "other changes kept taking the room that was found for this one; ask again"
            )
        fresh = job._replace(plan=None, outdated_plans=job.outdated_plans + bool(plan))
        return fresh, job.decide(service, now_ns)

    def _send_to_background(self, job: Job) -> None:
        def on_done(result: Plan | Exception) -> None:
            del self._in_background[id(job)]
            if isinstance(result, Exception):
                job.reply.set_exception(result)
            else:
                outdated = job.outdated_plans + bool(job.plan)
                self.set_aside(0, job._replace(plan=result, outdated_plans=outdated))

        def decide(service: Service, now_ns: int) -> Decision:
            if now_ns > queued_ns + _LONGEST_QUEUE_NS:
                raise UnavailableError(
                    "the controller is busy with requests that take a long search; ask again"
                )
            return job.decide(service, now_ns)

        queued_ns = self._clock.now_ns()
        self._in_background[id(job)] = job
        self._background.add(Task(job.owner, decide, on_done))

    def _ready_part(
        self, job: Job, decision: Decision, now_ns: int, emptying: dict[PortId, int]
    ) -> Decided | None:
        """What of a decision can be carried out now. Steps that must wait are taken back.

        `emptying` has the ports that earlier jobs of the batch leave, and gains those that this one
        does.
        """
        steps, service, after = decision.steps, self._service, dict(emptying)
        for ready, step in enumerate(steps):  # noqa: B007
            if clear_ns := self._rollout.wait_until_ns(step, after):
                break
            if step.event == "moved":
                after.update(_vacated(step, now_ns))
        else:  # a channel's two directions were tested together, so neither waits for the other
            for step in steps:
                emptying.update(_vacated(step, now_ns))
            return Decided(job, decision)
        job = job._replace(waits_until_ns=job.waits_until_ns or now_ns + LONGEST_WAIT_NS)
        if clear_ns > (job.waits_until_ns or 0):
            service.undo(steps, now_ns)
            if job.is_last_resort:
                return Decided(job, Decision(_still_emptying(clear_ns - now_ns)))
            decide = _without_waiting(job.decide, clear_ns, tries_beside=step.wait_ns > 0)
            self.set_aside(0, job._replace(decide=decide, is_last_resort=True, waits_until_ns=None))
            return None
        # Only moves can stand without the rest, and they come first.
        ready = sum(each.event == "moved" for each in steps[:ready])
        service.undo(steps[ready:], now_ns)
        plan = Plan(replace(decision, steps=steps[ready:]), now_ns, service.network, keeps_id=True)
        if not ready:
            self.set_aside(clear_ns, job._replace(plan=plan))
            return None
        emptying.update(after)
        moves = replace(decision, steps=steps[:ready])
        return Decided(job, moves, (clear_ns, job._replace(plan=plan)))


def _vacated(step: Step, now_ns: int) -> dict[PortId, int]:
    """The ports that a step leaves, each with the time at which it will have emptied."""
    return dict.fromkeys(step.vacated_ports, now_ns + step.emptying_ns)


def _without_waiting(decide: Decide, clear_ns: int, *, tries_beside: bool) -> Decide:
    """Look for a place beside the room that is emptying, and else start once it has emptied."""

    def decide_again(service: Service, now_ns: int) -> Decision:
        if tries_beside:
            with service.beside_emptying_room():
                decision = decide(service, now_ns)
            if isinstance(decision.outcome, Channel):
                return decision
        with service.starting_no_sooner_than(ceil_div(clear_ns + 2 * LEAD_NS, MS) * MS):
            return decide(service, now_ns)

    return decide_again


def _still_emptying(left_ns: int) -> Refusal:
    left = format_duration(ceil_div(left_ns, SECOND) * SECOND)
    return Refusal(
        "buffer", f"it needs room that an earlier route is still emptying; ask again in {left}"
    )
