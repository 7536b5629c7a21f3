"""Carries out the service's decisions: decide, store, apply, confirm, and only then reply.

A user's change is stored before any switch hears of it, and answered only when the switches have
confirmed it. If the store or a switch fails, the change is undone and refused. What nobody asked
for, such as a repair or the end of a window, cannot be refused. It goes ahead, and is stored when
the store is back.

One thread drives this, and nothing here starts a thread or opens a socket. So it runs the same
against a model of the switches.
"""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from rtchan.live.clock import Clock
from rtchan.live.confirmed_channels import ConfirmedChannels
from rtchan.live.journal import Journal
from rtchan.live.leases import Leases
from rtchan.live.maintenance import drained_targets
from rtchan.live.rollout import Failure, Rollout
from rtchan.live.scheduling.background import REPAIRS, SLICE_UNITS, Background, Task
from rtchan.live.scheduling.deciding import FOREGROUND_UNITS, Decided, Deciding
from rtchan.live.scheduling.jobs import FairQueue, Job, Plan
from rtchan.model.channel import Channel, Refusal
from rtchan.model.network import Network
from rtchan.openflow.encoding import TABLE_FULL
from rtchan.openflow.layout import NOTHING_LEARNT, Layout
from rtchan.openflow.pipeline import Rules, standing_rules
from rtchan.openflow.reconciler import NOT_CONNECTED, Reconciler
from rtchan.openflow.station_rules import station_rules
from rtchan.service.operations.reroute import BATCH_WORK_FACTOR
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from rtchan.service.steps import Decision, Step
from rtchan.store.interface import Snapshot, StoreError

MOST_UNITS_A_TURN = (7 + BATCH_WORK_FACTOR) * FOREGROUND_UNITS + SLICE_UNITS
"""A turn has up to four batches: of repairs after a cut, of other repairs, of jobs and of moves.
Each starts nothing new once it has had its work, and its last decision may take its own too."""

_STANDING, _STATIONS = "standing", "stations"
"""The owners of the rules that belong to no channel."""

_LOG = logging.getLogger("rtchan")


class Engine:
    """Joins the service to the store and the switches. Only the worker's thread may change it."""

    def __init__(
        self, layout: Layout, policy: Policy, snapshot: Snapshot, journal: Journal, clock: Clock
    ) -> None:
        self._policy, self._journal, self._clock = policy, journal, clock
        self.start(layout, snapshot)

    def start(self, layout: Layout, snapshot: Snapshot) -> None:
        """Forget everything, and begin with the channels of `snapshot`. No switch is written to."""
        journal, clock, policy = self._journal, self._clock, self._policy
        self.layout = layout
        self.reconciler = Reconciler()
        self.leases = Leases(self.reconciler, journal, clock, self._first_dpid)
        self.service = Service(layout.network, policy, self._is_connected, self.leases.floor_ns)
        self.service.ledger.work.units_at_a_time = FOREGROUND_UNITS
        self.confirmed = ConfirmedChannels(journal)
        self._rollout = Rollout(self.reconciler, clock)
        self._standing: dict[str, Rules] = {_STANDING: {}, _STATIONS: {}}
        self._standing_for: Layout | None = None
        self._background = Background(self.service)
        self._deciding = Deciding(self.service, self._rollout, self._background, clock)

        now_ns = clock.now_ns()
        self.service.set_drained(drained_targets(journal))
        steps = self.service.set_down(layout.down, now_ns)
        steps += self.service.restore(snapshot.channels, snapshot.next_number, now_ns)
        journal.note(steps)
        self._rollout.claim_all(self.service.channels.values(), layout)
        self._set_standing_rules()
        self.reconciler.assume_held()
        self.confirmed.update(self.service.channels.values())
        self.save()
        self._start_deferred()

    @property
    def work_done(self) -> int:
        """All the work of its decisions so far, in the background too."""
        return self.service.ledger.work.done + self._background.work_done

    @property
    def jobs_away(self) -> int:
        """How many jobs are in the background or wait for room, and have yet to be recalled."""
        return self._deciding.jobs_away

    def serve(self, jobs: FairQueue[Job]) -> None:
        """Take a batch from the front of `jobs`, and reply to it. Some may be put back."""
        self._note_full_switches()
        self.advance()
        batch = self._deciding.batch(jobs)
        try:
            self._carry_out(batch, jobs)
        except Exception as error:
            for job, *_ in batch:
                if not job.reply.done() and job not in jobs:
                    job.reply.set_exception(error)
            if not isinstance(error, StoreError):
                raise

    def recall(self) -> list[Job]:
        """The jobs that were away, and can now be decided again."""
        return self._deciding.recall()

    def abandon_jobs(self) -> list[Job]:
        """Give up every job that is away, and return them. The caller must answer them."""
        for task in self._background.abandon():
            if task.owner == REPAIRS:
                self._background.add(task)
        return self._deciding.abandon()

    def advance(self) -> None:
        """Do what has fallen due, and a slice of the work in the background."""
        now_ns = self._clock.now_ns()
        if (due_ns := self.service.next_due_ns()) is not None and due_ns <= now_ns:
            self._follow(self.service.advance(now_ns))
        if (due_ns := self.service.next_move_ns()) is not None and due_ns <= self._clock.now_ns():
            self._move(self.service.move(self._clock.now_ns()))
        self._rollout.retire()
        self._background.run_slice(self._clock.now_ns())

    def next_due_ns(self) -> int | None:
        """When `advance` or `recall` next has something to do."""
        dues = [
            self.service.next_due_ns(),
            self.service.next_move_ns(),
            self._rollout.next_due_ns(),
            self._deciding.next_due_ns(),
            self._clock.now_ns() if self._background else None,
        ]
        return min((due_ns for due_ns in dues if due_ns is not None), default=None)

    def set_layout(self, layout: Layout) -> None:
        """Follow a change in the network or in the state of its links."""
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
                self._rollout.claim_all(self.service.channels.values(), layout)
                self.reconciler.sync()
        self._follow(self.service.set_down(layout.down, self._clock.now_ns()))

    def end_channels(self, cause: str, is_chosen: Callable[[Channel], bool]) -> None:
        steps: list[Step] = []
        for channel in list(self.service.channels.values()):
            if is_chosen(channel):
                steps += self.service.release(channel.id, self._clock.now_ns(), cause).steps
        self._follow(steps)

    def is_moving(self, channel_id: str) -> bool:
        """Whether packets may still be on a route that the channel has left."""
        return self._rollout.is_leaving(channel_id)

    def has_rules(self, channel_id: str) -> bool:
        return self._rollout.has_rules(channel_id)

    def save(self) -> None:
        """Store what has been noted.

        If the store fails, there is a warning and the next call retries.
        """
        with suppress(StoreError):
            self._journal.write((), self.service.next_number)

    def report_failures(self) -> None:
        """Show each channel whose rules are not all in place as broken, until they are."""
        reconciler = self.reconciler
        latest = {
            owner: (slot[0], why)
            for slot, why in reconciler.failures.items()
            for owner in reconciler.owners(slot)
        }
        warning = None
        for standing in [latest.pop(owner, None) for owner in self._standing]:
            if standing and standing[1] is not NOT_CONNECTED:  # a lost connection has its own event
                warning = f"best effort is incomplete: {self._complaint(*standing)}"
        self._journal.warn("rules", warning)
        self.confirmed.set_faults({owner: self._complaint(*it) for owner, it in latest.items()})

    def _carry_out(self, batch: list[Decided], jobs: FairQueue[Job]) -> None:
        """Store a batch, take it to the switches, and reply to its jobs."""
        steps = [step for each in batch for step in each.decision.steps]
        if steps:
            try:
                self._journal.write(steps, self.service.next_number)
            except StoreError:
                self.service.undo(steps, self._clock.now_ns())
                raise
        if failure := self._rollout.apply(steps, self.layout, strict=True):
            batch = self._take_back(batch, failure, jobs)
        self.confirmed.update(step.after for each in batch for step in each.decision.steps)
        for job, decision, rest in batch:
            if rest:
                self._deciding.set_aside(*rest)
            else:
                job.reply.set_result(decision)

    def _take_back(
        self, batch: list[Decided], failure: Failure, jobs: FairQueue[Job]
    ) -> list[Decided]:
        """Refuse the job that failed.

        Later ones may have built on it, so they are undone as well, and decided again.
        """
        places = [at for at, each in enumerate(batch) for _ in each.decision.steps]
        place = places[failure.step_index]
        undone = [step for each in batch[place:] for step in each.decision.steps]
        complaint = self._complaint(failure.dpid, failure.why)
        self._undo(undone, complaint)
        jobs.extendleft(each.job for each in reversed(batch[place + 1 :]))
        job, decision, _ = batch[place]
        if failure.why == TABLE_FULL and self._note_full_switches():
            jobs.extendleft([job])  # there may be a way round that switch
            return batch[:place]
        refused = replace(decision, outcome=Refusal("switch", complaint), steps=())
        return [*batch[:place], Decided(job, refused)]

    def _move(self, steps: Sequence[Step]) -> None:
        """Carry out moves that nobody asked for, and undo those that a switch does not take.

        The channels work where they are, so they can stay there.
        """
        if not (steps := self._ready(steps)):
            return
        self._journal.note(steps)
        self.save()
        failure = self._rollout.apply(steps, self.layout, strict=True)
        self.confirmed.update(step.after for step in steps)
        if failure:
            complaint = self._complaint(failure.dpid, failure.why)
            self._undo(steps[failure.step_index :], complaint)
            self.service.postpone(steps[failure.step_index].after.id, complaint)

    def _undo(self, steps: Sequence[Step], complaint: str) -> None:
        """Take steps back, in the service and on the switches.

        No reply was given, so no source has changed what it sends, and no port needs time to empty.
        """
        inverse = self.service.undo(steps, self._clock.now_ns())
        self._apply([step._replace(detail=f"{step.detail}: {complaint}") for step in inverse])

    def _follow(self, steps: Sequence[Step]) -> None:
        """Carry out what no user asked for, and so cannot be refused."""
        self._apply(self._ready(steps))

    def _apply(self, steps: Sequence[Step]) -> None:
        """Store the steps if possible, and take them to the switches whatever those answer."""
        if steps:
            self._journal.note(steps)
            self.save()
            self._rollout.apply(steps, self.layout, strict=False)
            self.confirmed.update(step.after for step in steps)

    def _ready(self, steps: Sequence[Step]) -> list[Step]:
        """The steps that can be carried out now.

        The others go back to the service, with a timer. The repair of one direction of a two-way
        channel waits for that of the other.
        """
        self._start_deferred()
        repairs = {step.after.id: step for step in steps if step.event == "repaired"}
        ready = []
        for step in reversed(steps):
            partner = repairs.get(step.after.partner or "") if step.event == "repaired" else None
            if until_ns := max(self._rollout.wait_until_ns(it) for it in (step, partner) if it):
                self.service.wait_for_room(step, until_ns)
            else:
                ready.append(step)
        return ready[::-1]

    def _start_deferred(self) -> None:
        """Send the repairs and moves that were too much work for a turn to the background."""
        for channel_id in self.service.take_deferred():
            decide = partial(_work_out, channel_id)
            on_done = partial(self._finish_deferred, channel_id, self.service.room_gains)
            self._background.add(Task(REPAIRS, decide, on_done))

    def _finish_deferred(self, channel_id: str, room_gains: int, plan: Plan | Exception) -> None:
        """Adopt what the background found for a channel. `room_gains` is as it was at the start."""
        service, made = self.service, None
        has_news = service.room_gains != room_gains
        if isinstance(plan, Exception):
            _LOG.error("rtchan: an internal error in placing %s", channel_id, exc_info=plan)
            made = Decision(Refusal("router", f"an internal error: {plan!r}"))
        elif plan.network is service.network:
            made = service.adopt(plan.decision, plan.made_ns, self._clock.now_ns())
        service.resume(channel_id, made, has_news)
        if made and made.steps:
            is_move = made.steps[0].event in ("moved", "protected")
            (self._move if is_move else self._follow)(made.steps)

    def _set_standing_rules(self) -> None:
        """Want the rules that belong to no channel, such as those for best effort and ARP."""
        self._set_rules_of(_STATIONS, station_rules(self.layout))
        if (lasting := replace(self.layout, learnt=NOTHING_LEARNT)) != self._standing_for:
            self._standing_for = lasting
            self._set_rules_of(_STANDING, standing_rules(lasting))
            for switch in lasting.network.switches.values():
                able = switch.abilities
                self.reconciler.limit_ids(switch.dpid, able.highest_meter_id, able.highest_group_id)

    def _set_rules_of(self, owner: str, new: Rules) -> None:
        old, self._standing[owner] = self._standing[owner], new
        self.reconciler.withdraw(owner, old.keys() - new.keys())
        self.reconciler.claim(owner, dict(new.items() - old.items()))

    def _note_full_switches(self) -> bool:
        """Tell the service which switches have no room for a flow. Returns whether one is new."""
        ledger, dpids = self.service.ledger, self.reconciler.full_switches()
        switches = ledger.network.switches.values() if dpids else ()
        before = ledger.seem_full
        ledger.seem_full = frozenset(each.name for each in switches if each.dpid in dpids)
        return bool(ledger.seem_full - before)

    def _is_connected(self, switch: str) -> bool:
        return self.reconciler.is_attached(self.service.network.switches[switch].dpid)

    def _first_dpid(self, channel: Channel) -> int | None:
        """The switch to which the channel's source is attached, if the source is known."""
        network, source = self.service.network, channel.request.source
        return (
            network.switches[network.uplink(source).peer].dpid if source in network.hosts else None
        )

    def _complaint(self, dpid: int, why: str) -> str:
        switches = self.layout.network.switches.values()
        name = next((each.name for each in switches if each.dpid == dpid), f"{dpid:#x}")
        return f"the switch {name} could not take the rules: {why}"


def _work_out(channel_id: str, service: Service, now_ns: int) -> Decision:
    return service.work_out(channel_id, now_ns)


def _addresses_differ(old: Network, new: Network) -> bool:
    """Whether a channel that keeps its hops may still need other rules."""
    return (
        any(new.hosts.get(name, host) != host for name, host in old.hosts.items())
        or any(new.switches.get(name, each) != each for name, each in old.switches.items())
        or any(new.ports.get(at, port).peer_id != port.peer_id for at, port in old.ports.items())
    )
