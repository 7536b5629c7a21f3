"""The controller as its users see it. Any green thread may call.

A change returns once it is stored and the switches have confirmed it. It raises InputError for
bad input, and UnavailableError if the controller is not ready, is busy, or cannot store it.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

from rtchan.admission.ledger import Ledger
from rtchan.formats.settings import Settings
from rtchan.live.clock import Clock
from rtchan.live.discovery.topology import Topology
from rtchan.live.engine import Engine
from rtchan.live.journal import Journal, kept_records
from rtchan.live.listener import Listener
from rtchan.live.maintenance import set_drained
from rtchan.live.network_files import NetworkFiles
from rtchan.live.queue_watch import Inspector, QueueWatch
from rtchan.live.readings import ChannelCounters, Health, PortCounters
from rtchan.live.restart import resumed
from rtchan.live.scheduling.background import SLICE_UNITS
from rtchan.live.scheduling.jobs import Decide, Job
from rtchan.live.worker import Worker
from rtchan.model.channel import Channel, Refusal
from rtchan.model.drain_target import DrainTarget, drain_target_of, listed, named, ports_at
from rtchan.model.errors import InputError, NotFoundError, UnavailableError, quoted
from rtchan.model.match import ALL_IP
from rtchan.model.network import Host, Network, PortId
from rtchan.model.request import Amendment, Destination, Request
from rtchan.openflow import encoding
from rtchan.openflow.channel_rules import meter_id
from rtchan.openflow.connection import Connection
from rtchan.plugins.catalog import installed_routers
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from rtchan.service.steps import Decision
from rtchan.store.interface import Event, Store

MAX_WAITING_CHANGES = 1000
READY_PATIENCE_S = 3.0

_DRAIN_PATIENCE_S = 1.0
_MOVES_PATIENCE_S = 10.0
_PAUSE_S = 0.0005


class Controller:
    """The running controller. It checks and queues changes, and answers questions at once."""

    PARTS: tuple[type[Journal], type[Engine], type[Worker]] = Journal, Engine, Worker

    def __init__(self, store: Store, settings: Settings) -> None:
        make_journal, make_engine, make_worker = self.PARTS
        self.store = store
        self._clock = Clock(kept_records(store).get("clock", {}).get("lead_ns", 0))
        snapshot = resumed(store, self._clock.now_ns())
        self._journal = journal = make_journal(store, self._clock, snapshot.last_event_number)
        self._topology = topology = Topology(NetworkFiles(settings), journal, self._clock)
        self.own_routers = installed_routers(settings.routers)
        policy = Policy(
            settings.moves,
            settings.headroom,
            router_settings=settings.router_settings,
            own_routers=self.own_routers,
        )
        self._engine = make_engine(topology.layout(), policy, snapshot, journal, self._clock)
        self._worker = make_worker(self._engine, topology, journal, self._clock)
        self.listener = Listener(topology, self._worker, journal)
        self._queue_watch: QueueWatch | None = None

    def start(self) -> None:
        self._topology.is_stale = True
        self._worker.start()

    def watch_queues(self, inspector: Inspector) -> None:
        """From now on, notice ports that lose their priority queues, and set those up again."""
        worker = self._worker
        watch = QueueWatch(inspector, self._topology, self._journal, lambda: worker.is_running)
        self._queue_watch = watch
        threading.Thread(target=watch.run, daemon=True).start()

    def stop(self) -> None:
        """The rules stay on the switches, and traffic flows on."""
        self._worker.stop()
        self._engine.save()

    def connection(
        self, dpid: int, write: Callable[[bytes], object], hang_up: Callable[[], None]
    ) -> Connection:
        return Connection(dpid, write, hang_up)

    @property
    def network(self) -> Network:
        """Empty until something has been discovered."""
        return self._engine.service.network

    @property
    def ledger(self) -> Ledger:
        return self._engine.service.ledger

    def request(
        self,
        request: Request,
        *,
        dry_run: bool = False,
        explain: bool = False,
        denied: Sequence[tuple[str, Refusal]] = (),
        on_copy: Service | None = None,
    ) -> Decision:
        """Decide a request. With `on_copy`, from `copy_of_service`, only that copy changes."""
        self._await_ready()
        source, *_ = self._hosts([request.source, *request.deadlines_ns])
        live = request if request.match else replace(request, match=ALL_IP)

        def decide(it: Service, now_ns: int) -> Decision:
            return it.request(live, now_ns, dry_run=dry_run, explain=explain, denied=denied)

        return decide(on_copy, self.now_ns()) if on_copy else self._submit(decide, source.name)

    def copy_of_service(self) -> Service:
        """A copy to try changes on. Its long decisions pause, so that the other threads go on."""
        self._await_ready()
        copy = self._engine.service.copy()
        copy.ledger.work.units_at_a_time = SLICE_UNITS
        copy.ledger.work.end_turn = partial(time.sleep, _PAUSE_S)
        return copy

    def release(self, channel_id: str) -> Decision:
        """End a channel.

        Waits, a second at most, for its last packets to arrive and its rules to go.
        """
        if (channel := self.channel(channel_id)).status == "ended":
            return Decision(channel)
        decision = self._submit(lambda it, now: it.release(channel_id, now))
        ids = [step.after.id for step in decision.steps]
        self._worker.wait_for(lambda: not any(map(self._engine.has_rules, ids)), _DRAIN_PATIENCE_S)
        return decision

    def modify(self, channel_id: str, amendment: Amendment, *, dry_run: bool = False) -> Decision:
        source = self._await_changeable(channel_id)
        return self._submit(
            lambda it, now: it.modify(channel_id, amendment, now, dry_run=dry_run), source
        )

    def join(self, channel_id: str, destination: Destination) -> Decision:
        source = self._await_changeable(channel_id)
        self.host(destination.host)
        return self._submit(lambda it, now: it.join(channel_id, destination, now), source)

    def leave(self, channel_id: str, host: str) -> Decision:
        self._await_changeable(channel_id)
        return self._submit(lambda it, now: it.leave(channel_id, host, now))

    def refresh(self, channel_id: str) -> Decision:
        self._check_not_ended(channel_id)
        with self._engine.leases.refreshing(channel_id):
            return self._submit(lambda it, now: it.refresh(channel_id, now))

    @property
    def drained(self) -> Sequence[DrainTarget]:
        return self._engine.service.drained

    def drain(self, names: Sequence[str]) -> tuple[list[tuple[Channel, Channel]], dict[str, str]]:
        """Take a switch or link out of service, and wait for its channels to leave.

        Returns those that moved, each as it was and as it is, and why each of the others did not.
        """
        self._await_ready()
        target, engine = drain_target_of(self.network, names), self._engine
        ports = {port.id for port in ports_at(self.network, target)}

        def is_there(channel: Channel) -> bool:
            return any(hop.port in ports for hop in channel.all_hops)

        def reasons() -> dict[str, str | None]:
            """Nothing while the switches have yet to confirm, or packets are on the old route."""
            stragglers = engine.service.stragglers(target)
            for before in there:
                shown = engine.confirmed.get(before.id)
                if shown and (is_there(shown) or engine.is_moving(before.id)):
                    stragglers.setdefault(before.id, None)
            return stragglers

        there = list(filter(is_there, engine.confirmed.all()))
        self._set_drained(target, is_drained=True)
        self._worker.wait_for(lambda: all(reasons().values()), _MOVES_PATIENCE_S)
        stuck = {known: why or "it is still moving; ask again" for known, why in reasons().items()}
        now = (
            (before, engine.confirmed.get(before.id)) for before in there if before.id not in stuck
        )
        return [(before, after) for before, after in now if after and after.hops], stuck

    def undrain(self, names: Sequence[str]) -> None:
        target = tuple(sorted(names))
        if target not in self.drained:  # it may have left the network since
            drain_target_of(self.network, names)
            others = f"; {listed(self.drained)}" if self.drained else ""
            raise InputError(f"{named(target)} is not drained{others}")
        self._set_drained(target, is_drained=False)

    def channel(self, channel_id: str) -> Channel:
        """The channel with this id. Ended ones are found too, as far as the history reaches."""
        if channel := self._engine.confirmed.get(channel_id):
            return self._shown(channel)
        try:
            channel = self._engine.service.channel(channel_id)
        except NotFoundError:
            channel = self.store.ended_channel(channel_id) if channel_id.isascii() else None
        if not channel or channel.status != "ended":
            raise NotFoundError(f"there is no channel {quoted(channel_id)}")
        return channel

    def channels(self, source: str | None = None) -> list[Channel]:
        """The channels that have not ended, oldest first."""
        return [self._shown(channel) for channel in self._engine.confirmed.all(source)]

    def host(self, name_or_ip: str) -> Host:
        """Without a network file, an address that is not known yet is searched for."""
        return self._hosts([name_or_ip])[0]

    def health(self) -> Health:
        connected = self._topology.switches.connected
        switches, unstored = self.network.switches.values(), self._journal.trouble
        return Health(
            self._waiting_for(),
            frozenset(switch.name for switch in switches if switch.dpid in connected),
            self._engine.layout.down,
            tuple(self._journal.warnings.values()),
            frozenset(self._worker.caveats.faults),
            self._worker.fault or (unstored and f"changes cannot be stored: {unstored}"),
        )

    def now_ns(self) -> int:
        return self._clock.now_ns()

    def to_wall_ns(self, at_ns: int) -> int:
        """A time of the service's clock as the wall clock shows it."""
        return at_ns - self._clock.lead_ns

    def from_wall_ns(self, wall_ns: int) -> int:
        return wall_ns + self._clock.lead_ns

    def events(
        self,
        after: int | None = None,
        *,
        limit: int = 100,
        channel_id: str | None = None,
        wait_s: float = 0,
    ) -> list[Event]:
        """Oldest first: those after a number, waiting up to `wait_s` for one; else the latest."""
        worker = self._worker
        if wait_s:
            worker.wait_for(lambda: worker.told_event_number > (after or 0), wait_s)
        events = self.store.events(after, limit, channel_id)
        return [event for event in events if event.number <= worker.told_event_number]

    def channel_counters(self, channel_id: str | None = None) -> dict[str, ChannelCounters]:
        """Read from the switches now: of one channel, or of all that have a meter."""
        channels = [self.channel(channel_id)] if channel_id else self._engine.confirmed.all()
        switches, reconciler = self.network.switches, self._engine.reconciler
        ids = {
            (first, number): channel.id
            for channel in channels
            if channel.installed and channel.hops and (first := channel.hops[0].peer) in switches
            if (number := reconciler.meter_on_switch(switches[first].dpid, meter_id(channel.id)))
        }
        asked = next(iter(ids))[1] if len(ids) == 1 else encoding.ANY
        return {
            ids[name, number]: ChannelCounters(*counts)
            for name, reply in self._ask({at for at, _ in ids}, encoding.read_meter_counters(asked))
            for number, *counts in encoding.meter_counters_in(reply)
            if (name, number) in ids
        }

    def port_counters(self) -> dict[PortId, PortCounters]:
        """Read from the switches now."""
        return {
            (name, number): PortCounters(*counts)
            for name, reply in self._ask(self.network.switches, encoding.READ_PORT_COUNTERS)
            for number, *counts in encoding.port_counters_in(reply)
            if (name, number) in self.network.ports
        }

    def audit(self, *, fix: bool) -> list[str]:
        """A line for each rule or queue that is not as it should be, and each absent switch."""
        self._check_not_busy()
        reply: Future[list[str]] = Future()
        self._worker.audits.append((fix, reply))
        self._worker.wake()
        absent = sorted(self.network.switches.keys() - self.health().connected)
        lines = reply.result() + [f"switch {name}: it is not connected" for name in absent]
        return lines + (self._queue_watch.audit(fix=fix) if self._queue_watch else [])

    def _submit(self, decide: Decide, owner: str = "") -> Decision:
        """Queue a change for the worker, and wait for its decision to be carried out."""
        self._check_not_busy()
        job = Job(decide, Future(), owner)
        self._worker.jobs.append(job)
        self._worker.wake()
        decision = job.reply.result()
        if isinstance(decision.outcome, Channel):
            way_back = decision.way_back and self._shown(decision.way_back)
            return replace(decision, outcome=self._shown(decision.outcome), way_back=way_back)
        return decision

    def _set_drained(self, target: DrainTarget, is_drained: bool) -> None:
        done: Future[None] = Future()
        chore = partial(set_drained, self._journal, self._engine.service, target, is_drained)
        self._worker.chores.append((chore, done))
        self._worker.wake()
        done.result()

    def _shown(self, channel: Channel) -> Channel:
        """The channel with notes on all that keeps its guarantee from holding at present."""
        down = self._engine.layout.down
        if channel.backup and (cut := [hop for hop in channel.all_hops if hop.port in down]):
            link = f"{cut[0].node}–{cut[0].peer}"
            note = f"{link} is down, and the channel's route and backup have yet to be changed"
            channel = replace(channel, notes=(*channel.notes, note))
        return self._worker.caveats.added_to(self._engine.confirmed.with_fault(channel))

    def _check_not_busy(self) -> None:
        waiting = len(self._worker.jobs) + self._engine.jobs_away + len(self._worker.audits)
        if waiting >= MAX_WAITING_CHANGES:
            raise UnavailableError(
                f"the controller is busy: {MAX_WAITING_CHANGES} changes are waiting; ask again"
            )

    def _check_not_ended(self, channel_id: str) -> None:
        if (channel := self.channel(channel_id)).status == "ended":
            raise InputError(f"channel {channel.id} has ended: {channel.cause}")

    def _await_changeable(self, channel_id: str) -> str:
        """Wait until the controller is ready, and return the living channel's source."""
        self._check_not_ended(channel_id)
        self._await_ready()
        return self.channel(channel_id).request.source

    def _waiting_for(self) -> str | None:
        return self._topology.waiting_for(has_channels=bool(self._engine.confirmed))

    def _await_ready(self) -> None:
        if self._waiting_for():
            self._worker.wait_for(lambda: not self._waiting_for(), READY_PATIENCE_S)
            if why := self._waiting_for():
                raise UnavailableError(f"the controller is not ready: {why}; ask again in a moment")

    def _hosts(self, names: list[str]) -> list[Host]:
        return self.listener.lookup.hosts(names, self._await_ready)

    def _ask(self, names: Iterable[str], question: encoding.Message) -> Iterator[tuple[str, bytes]]:
        """Put a question to these switches at once, and give the replies of those that answer."""
        switches, connected = self.network.switches, self._topology.switches.connected
        asked = [
            (name, switch.connection, switch.connection.send([question]))
            for name in names
            if name in switches and (switch := connected.get(switches[name].dpid))
        ]
        for name, connection, exchange in asked:
            if connection.wait(exchange):
                yield name, exchange.reply(0)
