"""The channels of one network, and everything that can happen to them.

The service is given events, each with its time: a request, a release, a failed link, or just the
passing of time. It decides what follows, and returns that as steps. It has no clock, store or
switch of its own, so `rtchan plan` and the live controller run the same code.

The caller must call `advance` at `next_due_ns`, and `move` at `next_move_ns`. It takes the steps to
the store and the switches in the order given, and calls `undo` if it cannot.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

from rtchan.admission.ledger import Ledger
from rtchan.admission.work import DECISION_UNITS
from rtchan.model.channel import Channel, Refusal
from rtchan.model.drain_target import DrainTarget, ports_at
from rtchan.model.errors import InputError
from rtchan.model.network import Network, PortId
from rtchan.model.quantity import MS, ceil_div
from rtchan.model.request import Amendment, Destination, Request
from rtchan.routing import check_settings
from rtchan.routing.registry import check_router
from rtchan.routing.settings import TreeSettings, read_settings
from rtchan.service.channel_table import ChannelTable
from rtchan.service.lifecycle import Lifecycle
from rtchan.service.operations.admit import RequestDecider, first_contract, resolved
from rtchan.service.operations.adopt import adopt_steps, renumbered
from rtchan.service.operations.change import Changes
from rtchan.service.operations.link_failure import LinkFailures
from rtchan.service.operations.repair import Repairer
from rtchan.service.operations.reroute import Rerouter
from rtchan.service.operations.restore import follow, reserve_all_again
from rtchan.service.operations.two_way import TwoWayRequestDecider
from rtchan.service.operations.undo import undo
from rtchan.service.placement import refusals
from rtchan.service.placement.fixed_route import check_route
from rtchan.service.placement.placer import Placer
from rtchan.service.placement.protection import Placers
from rtchan.service.policy import Policy
from rtchan.service.steps import Decision, Step

_RETRY_NS = 10 * MS


class Service:
    """Decides what happens to the channels of one network. Time must never go back."""

    def __init__(
        self,
        network: Network,
        policy: Policy | None = None,
        is_connected: Callable[[str], bool] = lambda switch: True,
        lease_floor_ns: Callable[[Channel], int] = lambda channel: 0,
    ) -> None:
        """Routes go round the switches that cannot be given rules, where there is a way.

        No lease runs out before the time that `lease_floor_ns` gives for its channel.
        """
        self.policy = policy or Policy()
        check_settings(self.policy.router_settings)
        self.next_number = 1
        self._is_connected, self._lease_floor_ns = is_connected, lease_floor_ns
        self._earliest_ns = 0
        self._table = ChannelTable(Ledger(network))
        tree_paths = read_settings(TreeSettings, self.policy.router_settings).work
        self.ledger.work.limit = DECISION_UNITS * max(1, ceil_div(tree_paths, TreeSettings().work))
        self._make_parts()

    def copy(self) -> "Service":
        """A service in the same state, on which a long decision can be worked out for `adopt`."""
        twin, absent = copy.copy(self), self._placers.plain.absent_switches()
        twin._table, twin._is_connected = self._table.copy(), lambda switch: switch not in absent
        twin._make_parts()
        twin._lifecycle.in_flight.take_over(self._lifecycle.in_flight)
        twin._repairer.take_over(self._repairer)
        twin._rerouter.failed = self._rerouter.failed
        return twin

    @property
    def ledger(self) -> Ledger:
        return self._table.ledger

    @property
    def network(self) -> Network:
        return self.ledger.network

    @property
    def channels(self) -> Mapping[str, Channel]:
        """The channels that have not ended, or whose rules are still on the switches."""
        return self._table.channels

    @property
    def drained(self) -> tuple[DrainTarget, ...]:
        return self._table.drained

    def channel(self, channel_id: str) -> Channel:
        return self._table.get(channel_id)

    def request(
        self,
        request: Request,
        now_ns: int,
        *,
        dry_run: bool = False,
        explain: bool = False,
        denied: Sequence[tuple[str, Refusal]] = (),
    ) -> Decision:
        """Decide a request for a new channel.

        `denied` are destinations that the operator's rules have taken out of the request. The
        channel shows them as omitted.
        """
        self._set_time(now_ns)
        table, lifecycle = self._table, self._lifecycle

        # 1. Check the names. A request that is repeated gets the channel that it got before.
        check_router(request.router, request.is_multicast, self.policy.own_routers)
        request = resolved(self.network, request)
        if repeated := table.repeated(request):
            return Decision(repeated)
        check_route(self.network, request)

        explanation: list[str] = []
        placer = self._placers.for_request(request)
        contract = first_contract(self.ledger, request, self._earliest_ns)
        decider = TwoWayRequestDecider if request.two_way else RequestDecider
        ways = decider(table, placer, contract, explanation if explain else None, self._earliest_ns)
        with self.ledger.work.decision():
            # 2. Look for a place. Whatever is found has passed the admission test.
            placement = ways.as_asked() or ways.with_others_moved() or ways.later_or_slower()

            # 3. A place is of no use if one of its switches cannot be given rules now.
            absent = placement and ways.absent_switch(placement)
            if absent:
                placement = ways.round_absent_switches()

            # 4. Without a place, say why, and what would fit.
            if not placement:
                refusal = refusals.not_connected(absent) if absent else ways.refusal()
                refusal = refusals.with_drains(table, refusals.with_limit(placer, refusal))
                return Decision(refusal, (), ways.messages, explanation)
            placed = ways.channels(self.next_number, placement, denied)

        channels = [lifecycle.with_reservation(*each) for each in placed]
        decision = Decision.granting(channels)
        decision = replace(decision, messages=ways.messages, explanation=explanation)
        if dry_run:
            return decision

        # 5. Only now does anything change: the others move, and the new channel takes its ports.
        self.next_number += len(channels)
        steps = lifecycle.commit_moves(ways.moves, channels[0].id)
        for channel, (_, reservation) in zip(channels, placed, strict=True):
            steps.append(lifecycle.commit_placement(None, channel, reservation, "admitted"))
        return replace(decision, steps=lifecycle.with_waits(steps), asked=request)

    def adopt(
        self, planned: Decision, planned_ns: int, now_ns: int, *, keeps_id: bool = False
    ) -> Decision | None:
        """Make the steps of a decision that was reached at `planned_ns`, if they still hold.

        The decision comes from a copy of the service, or was undone in order to wait. If any step
        fails the admission test, nothing changes and the result is None. A new channel gets the
        next free id, unless it `keeps_id`.
        """
        self._set_time(now_ns)
        if planned.asked and (repeated := self._table.repeated(planned.asked)):
            return Decision(repeated)
        is_renumbered = planned.asked and not keeps_id
        steps = (
            renumbered(self._table, planned, self.next_number) if is_renumbered else planned.steps
        )
        late_ns, headroom = now_ns - planned_ns, self.policy.headroom
        made = adopt_steps(self._table, self._lifecycle, steps, late_ns, headroom)
        if made is None:
            return None
        if is_renumbered:
            self.next_number += sum(step.event == "admitted" for step in made)
        channels = [step.after for step in made]
        way_back = channels.pop() if channels and planned.way_back else None
        outcome = channels[-1] if channels else planned.outcome
        steps = self._lifecycle.with_waits(made)
        return replace(planned, outcome=outcome, steps=steps, way_back=way_back or planned.way_back)

    def beside_emptying_room(self) -> AbstractContextManager[None]:
        """Within this, room that is still emptying counts as taken, so no step waits for it."""
        return self._lifecycle.in_flight.held()

    @contextmanager
    def starting_no_sooner_than(self, start_ns: int) -> Iterator[None]:
        """Within this, a request for an earlier start gets `start_ns`, with a note."""
        self._earliest_ns = start_ns
        try:
            yield
        finally:
            self._earliest_ns = 0

    def release(self, channel_id: str, now_ns: int, cause: str = "it was released") -> Decision:
        self._set_time(now_ns)
        channel = self.channel(channel_id)
        if channel.status == "ended":
            return Decision(channel)
        steps = self._lifecycle.end_with_partner(channel, cause)
        return Decision(steps[0].after, steps)

    def refresh(self, channel_id: str, now_ns: int) -> Decision:
        """Renew a channel's lease, from now."""
        channel = self._changeable(channel_id, now_ns)
        if not channel.request.lease_ns:
            raise InputError(f"channel {channel.id} has no lease to refresh")
        after = replace(channel, lease_until_ns=now_ns + channel.request.lease_ns)
        return Decision(after, [self._lifecycle.record(channel, after, "refreshed")])

    def modify(
        self, channel_id: str, amendment: Amendment, now_ns: int, *, dry_run: bool = False
    ) -> Decision:
        """Change a channel's terms in place. If that is refused, the channel stays as it was."""
        return self._changes.modify(self._changeable(channel_id, now_ns), amendment, dry_run)

    def join(self, channel_id: str, destination: Destination, now_ns: int) -> Decision:
        """Add a branch to a tree. The other members keep their routes and bounds."""
        return self._changes.join(self._changeable(channel_id, now_ns), destination)

    def leave(self, channel_id: str, host: str, now_ns: int) -> Decision:
        """Take a member out of a tree. The channel ends with its last member."""
        return self._changes.leave(self._changeable(channel_id, now_ns), host)

    def advance(self, now_ns: int) -> list[Step]:
        """Open and close windows, end leases, and try to repair what is broken."""
        self._set_time(now_ns)
        steps = []
        while (due := self._table.next_due()) and due[0] <= now_ns:
            steps += self._lifecycle.tick(self.channel(due[1]))
        self._lifecycle.count_ended_guards()
        steps += self._link_failures.break_more_bookings(self._rerouter.failed)
        return steps + self._repairer.repair(bookings=not self._link_failures.has_more)

    def next_due_ns(self) -> int | None:
        """When `advance` next has something to do."""
        if self._link_failures.has_more:
            return self.ledger.now_ns
        due, repair_ns = self._table.next_due(), self._repairer.next_due_ns()
        if repair_ns is None:
            return due[0] if due else None
        return min(repair_ns, due[0]) if due else repair_ns

    def wait_for_room(self, step: Step, until_ns: int) -> None:
        """Take back a step of `advance` or `move` that cannot be carried out before `until_ns`."""
        gains = self._lifecycle.room_gains
        self.undo([step], self.ledger.now_ns)
        self._lifecycle.room_gains = gains
        if step.event in ("repaired", "rejoined"):
            self._repairer.wait_for_room(step.after.id, until_ns, is_emptying=step.wait_ns > 0)
        else:
            self._rerouter.wait_for_room(step.after.id, until_ns)

    def take_deferred(self) -> list[str]:
        """The channels whose repair or move has turned out to be too much work for one turn.

        Each is left alone until `resume`. Meanwhile call `work_out` for it on a copy.
        """
        new = [channel_id for channel_id, is_told in self._table.deferred.items() if not is_told]
        self._table.deferred.update(dict.fromkeys(new, True))
        return new

    def work_out(self, channel_id: str, now_ns: int) -> Decision:
        """Decide the repair or move of one deferred channel. A refusal says why it cannot move."""
        self._set_time(now_ns)
        channel = self.channel(channel_id)
        is_broken = channel_id in self._table.in_need_of_repair
        if is_broken and (steps := self._repairer.mend_alone(channel)):
            return Decision(self.channel(channel_id), steps)
        if channel_id not in self.ledger.reservations or not self._rerouter.is_due(channel):
            return Decision(channel)
        step = self._rerouter.move_one(channel)
        if isinstance(step, str):
            return Decision(Refusal("no_route", step))
        return Decision(step.after, [step])

    def resume(self, channel_id: str, found: Decision | None, has_news: bool) -> None:
        """Take a deferred channel back, with the decision that was adopted for it, if any.

        It is soon tried again if none was, or if room was gained while it was being worked out.
        """
        self._table.deferred.pop(channel_id, None)
        if found and isinstance(found.outcome, Refusal):
            self._rerouter.stuck[channel_id] = found.outcome.message
        if has_news or not found:
            again_ns = self.ledger.now_ns + _RETRY_NS
            if channel_id in self._table.in_need_of_repair:
                self._repairer.wait_for_room(channel_id, again_ns, is_emptying=False)
            self._rerouter.look_again()

    @property
    def room_gains(self) -> int:
        """Rises whenever something may fit that did not before."""
        return self._lifecycle.room_gains

    def move(self, now_ns: int) -> list[Step]:
        """Follow up a failover, seek new backups and clear drained links, a batch at a time.

        The channels work meanwhile, so these steps can be undone; `postpone` the one that failed.
        """
        self._set_time(now_ns)
        return self._rerouter.move()

    def next_move_ns(self) -> int | None:
        """When `move` next has something to do. Repairs come first."""
        if self._link_failures.has_more or self._repairer.next_due_ns() == self.ledger.now_ns:
            return None
        return self._rerouter.next_due_ns()

    def postpone(self, channel_id: str, why: str) -> None:
        """Leave a channel where it is for a while, because a switch did not take its move."""
        self._rerouter.postpone(channel_id, why)

    def stragglers(self, target: DrainTarget) -> dict[str, str | None]:
        """The channels that are still on a drained switch or link.

        Each comes with the reason why it cannot move, or with None while it is still being tried.
        """
        rerouter = self._rerouter
        return {
            channel_id: rerouter.stuck.get(channel_id) if rerouter.is_idle else None
            for port in ports_at(self.network, target)
            for channel_id in self.ledger.holders(port)
        }

    def undo(self, steps: Sequence[Step], now_ns: int) -> list[Step]:
        """Take back the latest steps, because the store or a switch failed. Returns the inverse."""
        self._set_time(now_ns)
        self._lifecycle.room_gains += bool(steps)
        return undo(self._table, steps)

    def restore(self, channels: Iterable[Channel], next_number: int, now_ns: int) -> list[Step]:
        """Take in stored channels. Those that the network can no longer carry are repaired."""
        self._set_time(now_ns)
        self.next_number = max(self.next_number, next_number)
        channels = list(channels)
        causes = reserve_all_again(self._table, channels, self._rerouter.failed)
        steps = []
        for channel in channels:
            if cause := causes.get(channel.id):
                steps.append(self._lifecycle.mark_broken(channel, cause))
            else:
                self._table.put(channel)
        self._repairer.begin_again()
        self._rerouter.look_now()
        return steps + self.advance(now_ns)

    def follow(self, channels: Iterable[Channel], now_ns: int) -> list[Channel]:
        """Hold channels as another controller decided them, and decide nothing.

        Returns those that this network cannot carry, which are left for `restore`.
        """
        self._set_time(now_ns)
        return follow(self._table, channels, self._rerouter.failed)

    def set_network(self, network: Network, now_ns: int) -> list[Step]:
        """Carry the channels over to a changed network."""
        failed = self._rerouter.failed
        work, self._table.ledger = self.ledger.work, Ledger(network)
        self.ledger.work = work
        self._make_parts()
        self._close_ports(failed)
        return self.restore(list(self.channels.values()), self.next_number, now_ns)

    def set_down(self, port_ids: Iterable[PortId], now_ns: int) -> list[Step]:
        """Say which ports are down, all of them.

        Channels on those are broken, then repaired, unless a backup carries them.
        """
        self._set_time(now_ns)
        before = self._rerouter.failed
        self._close_ports(port_ids)
        if not (newly := sorted(self._rerouter.failed - before)):
            return self.advance(now_ns)
        steps = self._link_failures.break_running(newly, self._rerouter.failed)
        self._repairer.begin_again()
        self._rerouter.look_now()
        if steps and self._link_failures.has_many:  # bookings must not hold up the running channels
            return steps + self._repairer.repair(bookings=False)
        return steps + self.advance(now_ns)

    def set_drained(self, targets: Iterable[DrainTarget]) -> None:
        """Say which switches and links take no channels, all of them. `move` then clears them."""
        self._table.drained = tuple(targets)
        self._close_ports(self._rerouter.failed)
        self._rerouter.look_now()

    def _close_ports(self, failed: Iterable[PortId]) -> None:
        """Keep new reservations off the ports that have `failed`, and off the drained ones."""
        ledger, before = self.ledger, self.ledger.down
        self._rerouter.failed = frozenset(failed).intersection(ledger.network.ports)
        drained = (port.id for target in self.drained for port in ports_at(ledger.network, target))
        ledger.set_down(self._rerouter.failed.union(drained))
        if before - ledger.down:
            self._lifecycle.room_gains += 1
            self._repairer.begin_again()

    def _make_parts(self) -> None:
        """These all work on one ledger, so they are made anew whenever the ledger is."""
        self._placers = Placers(Placer(self.ledger, self.policy, self._is_connected))
        self._lifecycle = Lifecycle(self._table, self._lease_floor_ns)
        self._link_failures = LinkFailures(self._table, self._lifecycle, self._placers.plain)
        self._repairer = Repairer(self._table, self._lifecycle, self._placers)
        self._rerouter = Rerouter(self._table, self._lifecycle, self._placers)
        self._changes = Changes(self._table, self._lifecycle, self._placers, self._repairer)

    def _set_time(self, now_ns: int) -> None:
        self.ledger.now_ns = max(self.ledger.now_ns, now_ns)

    def _changeable(self, channel_id: str, now_ns: int) -> Channel:
        """The channel with this id. Raises InputError if it has ended."""
        self._set_time(now_ns)
        channel = self.channel(channel_id)
        if channel.status == "ended":
            raise InputError(f"channel {channel.id} has ended: {channel.cause}")
        return channel
