"""Moving channels that still work: after a failover, to a new backup, and off drained links.

None of this is urgent, and the new route is always in place before the old one goes. So it is done
in batches, between which the old routes empty. A batch that a switch does not take is undone, and
tried again later.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import islice

from rtchan.admission.guard_times import LEAD_NS
from rtchan.admission.handover import handover_obstacle
from rtchan.admission.protected_route import protected_reservation
from rtchan.admission.reservation import Reservation
from rtchan.admission.work import TurnOverError
from rtchan.model.channel import Channel, Hop
from rtchan.model.network import PortId
from rtchan.model.quantity import SECOND
from rtchan.model.states import EventKind
from rtchan.service.channel_table import ChannelTable
from rtchan.service.contract import (
    Contract,
    contract_of,
    contract_with_same_meter,
    contract_within_bounds,
)
from rtchan.service.lifecycle import Lifecycle, summary
from rtchan.service.placement import work_fractions
from rtchan.service.placement.protection import Placers, diagnose
from rtchan.service.placement.slower_hops import with_slower_hops
from rtchan.service.steps import Step

BATCH_WORK_FACTOR = 3
"""A batch may take this many times the usual work, since each is followed by a wait."""

_AT_ONCE = 250
_REST_NS = SECOND
"""The least time between two looks at every channel that could be placed better."""
_LONGEST_PAUSE_NS = 60 * SECOND


def way_left(channel: Channel, failed: Collection[PortId]) -> tuple[Hop, ...]:
    """The route that a channel's packets take with these ports failed, less any loop.

    It is the channel's own route, or follows its backup. It is empty if the packets are lost.
    """
    route = channel.hops
    cut = next((hop for hop in route if hop.port in failed), None)
    if not cut:
        return route
    detour = channel.backup.detour(cut) if channel.backup else ()
    if not detour or any(hop.port in failed for hop in detour):
        return ()
    places = {hop.node: place for place, hop in enumerate(detour)}
    fork = next(place for place, hop in enumerate(route) if hop.node in places)
    return route[:fork] + detour[places[route[fork].node] :]


def why_cut(channel: Channel, failed: Collection[PortId]) -> str | None:
    """Why the channel's packets are lost with these ports failed, or None if they arrive."""
    if not failed or way_left(channel, failed):
        return None
    hop = next(hop for hop in channel.hops if hop.port in failed)
    return f"the link {hop.node} → {hop.peer} is down"


class Rerouter:
    """Looks now and then for channels that should be elsewhere, and moves them in batches."""

    def __init__(self, table: ChannelTable, lifecycle: Lifecycle, placers: Placers) -> None:
        self.failed: frozenset[PortId] = frozenset()
        """Of the ports that the ledger has as down, those that are not just drained."""
        self.stuck: dict[str, str] = {}
        """Why each channel that was tried is still on a drained link."""
        self._table, self._lifecycle, self._placers = table, lifecycle, placers
        self._ledger = table.ledger
        self._waiting: dict[str, None] = {}
        self._not_before_ns = self._looked_ns = 0
        self._gains_seen = -1
        self._absent: set[str] = set()
        """The switches that were not connected at the last look."""
        self._pauses: dict[str, tuple[int, int]] = {}
        """For a channel whose move a switch did not take: until when it rests, and for how long."""

    @property
    def is_idle(self) -> bool:
        return not self._waiting

    def look_now(self) -> None:
        """Look at every channel again at once, because links have failed or were drained."""
        self._not_before_ns = 0
        self._look()

    def look_again(self) -> None:
        """Look at every channel again after the usual rest, even if no room is gained."""
        self._gains_seen = -1

    def next_due_ns(self) -> int | None:
        if self._waiting:
            return self._not_before_ns
        if not (self._table.protected or self._ledger.down):
            return None
        has_returned = any(map(self._placers.plain.is_connected, self._absent))
        if self._gains_seen == self._lifecycle.room_gains and not has_returned:
            return None
        return max(self._not_before_ns, self._looked_ns + _REST_NS)

    def postpone(self, channel_id: str, why: str) -> None:
        """Leave a channel whose move was undone for a while, and twice as long each time."""
        _, last_ns = self._pauses.get(channel_id, (0, _REST_NS // 2))
        pause_ns = min(2 * last_ns, _LONGEST_PAUSE_NS)
        self._pauses[channel_id] = self._ledger.now_ns + pause_ns, pause_ns
        self.stuck[channel_id] = why

    def wait_for_room(self, channel_id: str, until_ns: int) -> None:
        """Its move was taken back, as it needs room that is not free before `until_ns`."""
        self._waiting[channel_id] = None
        if until_ns - self._ledger.now_ns <= _REST_NS:
            self._not_before_ns = max(self._not_before_ns, until_ns)
        else:
            self._pauses[channel_id] = until_ns, _REST_NS // 2
            self.stuck[channel_id] = "its new route is still emptying"

    def is_due(self, channel: Channel) -> bool:
        """Whether it is on a drained link or lacks a backup, and has lost no link."""
        reservation, down = self._ledger.reservations[channel.id], self._ledger.down
        ports = {hop.port for hop in channel.all_hops}
        lacks_backup = channel.request.protect and self._placers.bare_links(reservation)
        return not ports & self.failed and bool(ports & down or lacks_backup)

    def move_one(self, channel: Channel) -> Step | str:
        """Move one channel to a better place and return the step, or return why there is none."""
        old = self._ledger.reservations[channel.id]
        is_drained = any(share.port.id in self._ledger.down for share in old.shares)
        work = self._ledger.work
        with work.decision():
            new = work.attempt(work_fractions.ALL, lambda: self._better(channel, is_drained))
        if not isinstance(new, Reservation):
            return new or "the search for another place stopped at its limit of work"
        if is_drained:
            return self._commit_placement(channel, new, "moved", "off a drained link")
        return self._commit_placement(channel, new, "protected", "")

    def move(self) -> list[Step]:
        """Make the next batch of moves. Nothing is moved onto a switch that is not connected."""
        if not self._waiting:
            self._look()
        steps = self._leave_failed_links() or self._improve()
        for place, step in enumerate(steps):
            assert step.before
            emptying_ns = step.emptying_ns and self._lifecycle.emptying_ns(step.before, len(steps))
            steps[place] = step._replace(emptying_ns=emptying_ns)
        emptying_times_ns = (LEAD_NS + step.emptying_ns for step in steps if step.emptying_ns)
        self._not_before_ns = self._ledger.now_ns + max(emptying_times_ns, default=0)
        return self._lifecycle.with_waits(steps)

    def _look(self) -> None:
        """List the channels that cross a failed or drained port, or that lack a backup."""
        ledger = self._ledger
        self._looked_ns, self._gains_seen = ledger.now_ns, self._lifecycle.room_gains
        self._absent = self._placers.plain.absent_switches()
        ports = (ledger.network.ports[port_id] for port_id in sorted(ledger.down))
        found = [channel_id for port in ports for channel_id in ledger.holders(port)]
        found += (
            channel_id
            for channel_id in self._table.protected
            if self._placers.bare_links(ledger.reservations[channel_id])
        )
        found.sort(key=lambda it: min(self._table.get(it).request.deadlines_ns.values()))
        self._waiting = waiting = dict.fromkeys(found)
        self.stuck = {known: why for known, why in self.stuck.items() if known in waiting}
        self._pauses = {known: pause for known, pause in self._pauses.items() if known in waiting}

    def _candidates(self) -> Iterator[Channel]:
        """The listed channels that can be tried now. The others are taken off the list."""
        now_ns = self._ledger.now_ns
        for channel_id in list(self._waiting):
            channel = self._table.channels.get(channel_id)
            if channel_id in self._pauses and self._pauses[channel_id][0] > now_ns:
                self._put_off(channel_id)
            elif channel and channel.hops and channel.status != "ended":
                yield channel
            else:
                del self._waiting[channel_id]

    def _put_off(self, channel_id: str) -> None:
        """Take a channel off the list until the next look."""
        del self._waiting[channel_id]
        self.look_again()

    def _leave_failed_links(self) -> list[Step]:
        """Cut each reservation down to the part that works.

        That needs no test, as it is only less.
        """
        steps = []
        for channel in self._candidates() if self.failed else ():
            lost = next((hop for hop in channel.all_hops if hop.port in self.failed), None)
            if not lost:
                continue
            route = way_left(channel, self.failed)
            exits = self._working_exits(channel) if route == channel.hops else []
            if not all(self._placers.plain.is_connected(hop.node) for hop in (*route[1:], *exits)):
                self._put_off(channel.id)
                continue
            network, demand = self._ledger.network, self._ledger.reservations[channel.id].demand
            bound_ns = protected_reservation(network, demand, route, exits).longest_ns
            demand = contract_of(channel).demand(network, bound_ns)
            new = protected_reservation(network, demand, route, exits)
            event: EventKind = "unprotected" if route == channel.hops else "failed_over"
            steps.append(
                self._commit_placement(channel, new, event, f"{lost.node}–{lost.peer} is down")
            )
        return steps

    def _working_exits(self, channel: Channel) -> list[Hop]:
        """The hops of the channel's backup that belong to a detour with no failed link."""
        backup = channel.backup
        assert backup
        detours = map(backup.detour, channel.hops)
        whole = (way for way in detours if not any(hop.port in self.failed for hop in way))
        kept = {hop for way in whole for hop in way}
        return [hop for hop in backup.hops if hop in kept]

    def _improve(self) -> list[Step]:
        """Move channels off drained links, and give others new backups.

        Each move is tested beside the old places of those before it, so all can be carried out at
        once.
        """
        ledger = self._ledger
        steps: list[Step] = []
        turn_ends = ledger.work.done + BATCH_WORK_FACTOR * ledger.work.units_at_a_time
        try:
            for channel in list(islice(self._candidates(), _AT_ONCE)):
                if ledger.work.done >= turn_ends:
                    break
                old = ledger.reservations[channel.id]
                try:
                    step = None if channel.id in self._table.deferred else self.move_one(channel)
                except TurnOverError:
                    self._table.defer(channel.id)
                    step = None
                if step is None:
                    del self._waiting[channel.id]
                elif isinstance(step, str):
                    if not steps:  # or else it may only have lacked the room that they leave
                        del self._waiting[channel.id]
                        self.stuck[channel.id] = step
                else:
                    steps.append(step)
                    del self._waiting[channel.id]
                    new = ledger.reservations[channel.id]
                    kept = {share[:3] for share in new.shares}
                    left = tuple(share for share in old.shares if share[:3] not in kept)
                    ledger.reserve(_old_place(channel), old._replace(shares=left))
        finally:
            for step in steps:
                ledger.release(_old_place(step.after))
        return steps

    def _better(self, channel: Channel, is_drained: bool) -> Reservation | str:
        """A better place that the channel can reach without loss, or why there is none."""
        ledger, placers = self._ledger, self._placers
        if channel.window.end_ns <= ledger.now_ns:
            return "it is ending"
        if channel.request.route:
            return "its route is fixed"
        old = ledger.reservations[channel.id]
        with self._table.lifted(channel):
            why = "no backup fits"
            for wish, new in self._places(channel, is_drained):
                if isinstance(new, str):
                    why = new
                elif not is_drained and placers.bare_links(new) >= placers.bare_links(old):
                    continue
                elif absent := placers.plain.absent_switch(contract_of(channel), new):
                    why = f"the switch {absent} is not connected"
                    self._absent.add(absent)
                elif channel.installed and (obstacle := handover_obstacle(ledger, old, new)):
                    if slower := with_slower_hops(placers.plain, wish, old, new):
                        return slower
                    why = f"while packets are on both the old and the new route, {obstacle}"
                else:
                    return new
            return why

    def _places(
        self, channel: Channel, is_drained: bool
    ) -> Iterator[tuple[Contract, Reservation | str]]:
        """Places to try, best first: where it is, within its old bounds, and within its deadlines.

        Each comes with the contract within which its hops may be made slower. The fastest route
        comes last, since it has the most slack to give.
        """
        placer, contract = self._placers.lenient, contract_of(channel)
        if channel.request.protect and (staying := placer.admit(contract, channel.hops)):
            yield contract, staying
        if not is_drained:
            return
        for wish in contracts_for_rerouting(channel):
            placement = placer.place(wish)
            if placement.reservation:
                yield wish, placement.reservation
            elif wish == contract:
                refusal = diagnose(placer, placement)
                has_way = refusal.reason != "no_route"
                yield contract, refusal.message if has_way else "it has no other route"
        plain = self._placers.plain
        if channel.request.protect and (bare := plain.place(contract).reservation):
            yield contract, bare
        if fastest := plain.admit(contract, plain.fastest_hops(contract)):
            yield contract, fastest

    def _commit_placement(
        self, channel: Channel, new: Reservation, event: EventKind, cause: str
    ) -> Step:
        after = self._lifecycle.with_reservation(channel, new)
        self.stuck.pop(channel.id, None)
        detail = f"{cause}: {summary(after)}" if cause else ""
        return self._lifecycle.commit_placement(channel, after, new, event, detail)


def contracts_for_rerouting(channel: Channel) -> Sequence[Contract]:
    """What to ask a router for, in turn, to put `channel` somewhere else."""
    wishes = [contract_with_same_meter(channel), contract_of(channel)]
    if not (channel.request.protect or channel.bounds_ns == channel.request.deadlines_ns):
        wishes.insert(0, contract_within_bounds(channel))
    return wishes if channel.hops else wishes[:-1]


def _old_place(channel: Channel) -> str:
    """The name under which a moved channel's old reservation is held during its batch."""
    return f"{channel.id} before its move"
