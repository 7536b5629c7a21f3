"""Finding broken channels a new place, again and again until there is one.

Repairs go in rounds. A round begins when a link fails or returns, or when room is gained, and tries
every channel that is broken or has a member cut off. Running channels come first, and bookings in
the order of their starts. A round is spread over turns, so that the caller can do other work.

If one direction of a two-way channel cannot be repaired, the other is broken too, and gives up its
ports. From then on they are repaired in one decision, or neither is.
"""

from collections import deque
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

from rtchan.admission.guard_times import LEAD_NS
from rtchan.admission.work import TurnOverError
from rtchan.model.channel import Channel, CutOff, Hop, Refusal
from rtchan.model.network import Network
from rtchan.model.quantity import MS, SECOND, format_duration
from rtchan.routing.router import Proposal
from rtchan.service import tree_members
from rtchan.service.channel_table import ChannelTable
from rtchan.service.contract import Contract, contract_of
from rtchan.service.lifecycle import Lifecycle, summary
from rtchan.service.operations.modify import ChangeDecider
from rtchan.service.operations.reroute import contracts_for_rerouting
from rtchan.service.placement import refusals, work_fractions
from rtchan.service.placement.fit_tester import FitTester
from rtchan.service.placement.negotiation import earliest_start
from rtchan.service.placement.placer import Placement, Placer
from rtchan.service.placement.protection import Placers, diagnose
from rtchan.service.steps import Step

_AT_ONCE = 200
"""More than these wait for the next turn."""
_START_WORK = 5_000
_FEW = 20
_REST_NS = 5 * MS
"""For each past a few that stay broken: else every release would have them all tried again."""
_NOTABLE_WAIT_NS = SECOND
_TOGETHER = "neither direction runs without the other"


class _Stuck(NamedTuple):
    """The direction of a two-way channel that has no place, and why."""

    channel_id: str
    why: str


class Repairer:
    """Tries to place the channels that are broken, and the members that are cut off."""

    def __init__(self, table: ChannelTable, lifecycle: Lifecycle, placers: Placers) -> None:
        self._table, self._lifecycle, self._placers = table, lifecycle, placers
        self._waiting: deque[str] = deque()
        self._gains_seen = -1
        self._rests_until_ns = 0
        self._routes: dict[Hashable, tuple[Hop, ...]] = {}
        """Where channels went in this turn. The next of the same kind tries that first."""
        self._emptying: dict[str, int] = {}
        """Channels whose best place is still emptying, and until when. They take another if any."""
        self._paused: dict[str, int] = {}
        """Channels that are not tried before a time."""

    def next_due_ns(self) -> int | None:
        """When `repair` next has something to try, or None if only an event can change that."""
        if not self._table.in_need_of_repair:
            return None
        if self._waiting or self._gains_seen != self._lifecycle.room_gains:
            return max(self._table.ledger.now_ns, self._rests_until_ns)
        times_ns = self._lifecycle.next_gain_ns(), *self._emptying.values(), *self._paused.values()
        return min(filter(None, times_ns), default=None)

    def repair(self, *, bookings: bool = True) -> list[Step]:
        """Try as many channels as one turn allows, and return the steps.

        A round is finished before the next begins, or the channels at its end might never be tried.
        Without `bookings`, only running channels are tried.
        """
        table, work = self._table, self._table.ledger.work
        self._end_waits()
        if table.ledger.now_ns < self._rests_until_ns:
            return []
        if not self._waiting and self._gains_seen != self._lifecycle.room_gains:
            self._gains_seen = self._lifecycle.room_gains
            self._waiting = deque(sorted(table.in_need_of_repair, key=self._urgency))
        self._routes.clear()
        steps, tried = [], 0
        is_held = bool(self._waiting) and self._waiting[0] in self._emptying
        with self._lifecycle.in_flight.held() if is_held else nullcontext():
            turn_ends = work.done + work.units_at_a_time
            while self._waiting and tried < _AT_ONCE and work.done < turn_ends:
                channel_id = self._waiting[0]
                if (channel_id in self._emptying) != is_held:
                    break
                if channel_id in table.in_need_of_repair:
                    is_booking = self._urgency(channel_id)[0] > 0
                    if is_booking and not bookings:
                        break
                    bookings &= is_booking or len(self._waiting) <= _FEW  # or they would hold it up
                    tried += 1
                    steps += self._try(channel_id)
                self._waiting.popleft()
            steps = self._lifecycle.with_waits(steps)
        if tried and not self._waiting:
            rest_ns = (len(table.in_need_of_repair) - _FEW) * _REST_NS
            self._rests_until_ns = table.ledger.now_ns + rest_ns
        return steps

    def begin_again(self) -> None:
        """Links have failed or returned, so those that were tried are worth trying at once."""
        self._waiting, self._gains_seen, self._rests_until_ns = deque(), -1, 0
        self._emptying, self._paused = {}, {}

    def wait_for_room(self, channel_id: str, until_ns: int, is_emptying: bool) -> None:
        """Try the channel again at `until_ns`, because its repair could not be carried out.

        If the room that it needs `is_emptying`, it is also tried at once for a place beside that
        room.
        """
        if is_emptying:
            self._emptying[channel_id] = until_ns
            self._waiting.appendleft(channel_id)
            self._rests_until_ns = 0
        else:
            self._paused[channel_id] = until_ns

    def take_over(self, other: "Repairer") -> None:
        """Start with what `other` knows of emptying room. This is for a copy of the service."""
        self._emptying = dict(other._emptying)

    def mend_alone(self, channel: Channel) -> list[Step]:
        """As `mend`, outside any round."""
        with self._lifecycle.in_flight.held() if channel.id in self._emptying else nullcontext():
            return self.mend(channel)

    def mend(self, channel: Channel) -> list[Step]:
        """Try to repair one channel. Its step is its repair, or a new cause for staying as it is.

        There is none if nothing has changed. The other direction of a two-way channel may have one.
        """
        if channel.window.end_ns <= self._table.ledger.now_ns:
            return []
        if channel.status != "broken":
            return list(filter(None, [self._take_back_member(channel)]))
        partner = self._table.partner(channel)
        if partner and partner.status == "broken":
            there, back = (channel, partner) if channel.way_back else (partner, channel)
            return self._mend_both(there, back)
        with self._table.ledger.work.decision():
            found = self._place_members(channel)
        if not isinstance(found, str):
            return [self._commit_repair(channel, *found)]
        steps = self._stay_broken(channel, found)
        if partner and channel.id not in self._emptying:
            cause = f"its other direction, {channel.id}, broke; {_TOGETHER}, and {found}"
            steps.append(self._lifecycle.mark_broken(partner, cause))
        return steps

    def _mend_both(self, there: Channel, back: Channel) -> list[Step]:
        """Repair both directions of a two-way channel, if need be at a later start, or neither."""
        work = self._table.ledger.work

        def place_for(contract: Contract) -> list[Placement] | _Stuck:
            window = contract.window
            return self._place_both(replace(there, window=window), replace(back, window=window))

        def fits(contract: Contract) -> bool:
            rivals = (self._table.rivals(it.request, None, contract.window) for it in (there, back))
            return not any(map(any, rivals)) and isinstance(place_for(contract), list)

        with work.decision():
            found = self._place_both(there, back)
            if isinstance(found, _Stuck):
                with self._table.lifted(back):
                    later = work.attempt(
                        work_fractions.EACH_REPAIR,
                        lambda: self._later(there, contract_of(there), fits),
                    )
                found = place_for(later) if later else found
        if isinstance(found, list):
            return [
                self._commit_repair(it, it, at) for it, at in zip((there, back), found, strict=True)
            ]
        stuck, other = (there, back) if found.channel_id == there.id else (back, there)
        steps = self._stay_broken(stuck, found.why)
        return steps + self._stay_broken(other, f"{_TOGETHER}, and {found.why}")

    def _place_both(self, there: Channel, back: Channel) -> list[Placement] | _Stuck:
        first = self._place_members(there)
        if isinstance(first, str):
            return _Stuck(there.id, first)
        assert first[1].reservation
        with self._table.ledger.holding(first[1].reservation.shares):
            second = self._place_members(back)
        return _Stuck(back.id, second) if isinstance(second, str) else [first[1], second[1]]

    def _commit_repair(self, broken: Channel, after: Channel, placement: Placement) -> Step:
        """`after` is the broken channel less the members that stay cut off."""
        assert placement.reservation
        window = placement.contract.window
        after = self._lifecycle.with_reservation(
            replace(after, window=window), placement.reservation
        )
        detail = "; ".join([summary(after), *map(str, after.cut_off)])
        if after.cut_off:  # the next round is to try those members
            self._lifecycle.room_gains += 1
        if late_ns := window.start_ns - broken.window.start_ns:
            detail += f"; it starts {format_duration(late_ns)} later"
        return self._lifecycle.commit_placement(
            broken, after, placement.reservation, "repaired", detail
        )

    def _try(self, channel_id: str) -> list[Step]:
        """Mend one channel, or defer it if that is too much work for this turn."""
        if channel_id in self._paused or channel_id in self._table.deferred:
            return []
        try:
            return self.mend(self._table.get(channel_id))
        except TurnOverError:
            self._table.defer(channel_id)
            return []

    def _urgency(self, channel_id: str) -> tuple[int, int]:
        """The order of a round. Tight deadlines come first, as they have the fewest routes."""
        channel = self._table.get(channel_id)
        ahead_ns = max(0, channel.window.start_ns - LEAD_NS - self._table.ledger.now_ns)
        return ahead_ns, min(channel.request.deadlines_ns.values())

    def _end_waits(self) -> None:
        """Put the channels whose wait is over at the front of the round."""
        for waits in (self._emptying, self._paused):
            for channel_id in [key for key, ns in waits.items() if ns <= self._table.ledger.now_ns]:
                if channel_id not in self._table.deferred:
                    del waits[channel_id]
                    self._waiting.appendleft(channel_id)
                    self._rests_until_ns = 0

    def _stay_broken(self, channel: Channel, why_not: str) -> list[Step]:
        """The step that gives a broken channel a new cause, if the cause has changed."""
        if until_ns := self._emptying.get(channel.id) or self._emptying.get(channel.partner or ""):
            if until_ns - self._table.ledger.now_ns < _NOTABLE_WAIT_NS:
                return []
            why_not = "it waits for room that an earlier route is still emptying"
        what_broke_it, _, _ = (channel.cause or "").partition("; ")
        cause = f"{what_broke_it}; {why_not}"
        if cause == channel.cause:
            return []
        return [self._lifecycle.record(channel, replace(channel, cause=cause), "broken", cause)]

    def _place_members(self, broken: Channel) -> tuple[Channel, Placement] | str:
        """A place for the channel, less the members that stay cut off; or why there is none."""
        placer, channel = self._placers.for_change(broken), tree_members.with_all_members(broken)
        network, source = placer.ledger.network, channel.request.source
        if channel.group and source in network.hosts:
            whys = (
                (it, tree_members.why_unreachable(placer, source, it)) for it in channel.bounds_ns
            )
            causes = {host: why for host, why in whys if why}
            if len(causes) < len(channel.bounds_ns):
                channel = tree_members.cutting_off(channel, causes)
        if gone := missing_host(network, channel):
            return f"the host {gone} is not in the network"
        placement = self._place(placer, channel)
        if placement.reservation:
            return channel, placement
        if len(channel.bounds_ns) > 1 and channel.id not in self._emptying:
            contract = contract_of(channel)
            some = placer.place_within(
                work_fractions.PARTIAL_REPAIR,
                contract._replace(request=replace(contract.request, partial=True)),
            )
            if some.reservation:
                left_out = channel.bounds_ns.keys() - some.reservation.bounds_ns.keys()
                causes = dict.fromkeys(left_out, "no branch to it has room")
                return tree_members.cutting_off(channel, causes), some
        refusal = refusals.within_limit(placer, placement, diagnose)
        return refusals.with_drains(self._table, refusals.with_limit(placer, refusal)).message

    def _place(self, placer: Placer, channel: Channel) -> Placement:
        """Find a place within the channel's old bounds, or else within its deadlines."""
        request = channel.request
        kind = request.source, request.destinations, channel.bucket, *channel.bounds_ns.values()
        if hops := self._routes.get(kind):
            contract = contract_of(channel)
            if reservation := placer.admit(contract, hops):
                return Placement(contract, reservation, Proposal())
        for contract in contracts_for_rerouting(channel):
            placement = placer.place_within(work_fractions.EACH_REPAIR, contract)
            if placement.reservation:
                self._routes[kind] = placement.reservation.hops
                return placement
        if channel.partner:  # the two directions can only start later together
            return placement
        later = placer.ledger.work.attempt(
            work_fractions.EACH_REPAIR, lambda: self._later(channel, placement.contract)
        )
        second = later and placer.place_within(work_fractions.EACH_REPAIR, later)
        return second if second and second.reservation else placement

    def _later(
        self, channel: Channel, contract: Contract, test: Callable[[Contract], bool] | None = None
    ) -> Contract | None:
        """The earliest later start that fits, for a booking that has some of its wait left."""
        start_ns, latest_ns = channel.window.start_ns, channel.latest_start_ns
        if not (channel.request.wait_ns and latest_ns):
            return None
        if not self._table.ledger.now_ns < start_ns < latest_ns:
            return None
        with self._table.lifted(channel):
            tester = FitTester(self._table, self._placers.plain, _START_WORK, test)
            return earliest_start(tester, contract, latest_ns)

    def _take_back_member(self, channel: Channel) -> Step | None:
        """Graft on the first member that fits again. If none does, keep their causes current."""
        table, placer = self._table, self._placers.plain
        decider = ChangeDecider(table, placer, channel)
        cut_off: list[CutOff] = []
        found: Placement | Refusal | None = None
        with table.ledger.work.decision(), table.lifted(channel):
            for member, _ in channel.cut_off:
                why = tree_members.why_unreachable(placer, channel.request.source, member.host)
                # A tree that is stuck on a drained link still reaches beyond it.
                if not why or (table.drained and member.host in table.ledger.network.hosts):
                    found = decider.join(member)
                    if isinstance(found, Placement):
                        break
                    why = why or found.message
                cut_off.append(CutOff(member, why))
        if isinstance(found, Placement) and found.reservation:
            after = replace(channel, request=found.contract.request)
            after = tree_members.no_longer_cut_off(after, [member.host])
            after = self._lifecycle.with_reservation(after, found.reservation)
            return self._lifecycle.commit_placement(
                channel, after, found.reservation, "rejoined", member.host
            )
        changed = [each for each in cut_off if each not in channel.cut_off]
        if not changed:
            return None
        after = replace(channel, cut_off=tuple(cut_off))
        return self._lifecycle.record(channel, after, "cut_off", "; ".join(map(str, changed)))


def missing_host(network: Network, channel: Channel) -> str | None:
    """One of the channel's hosts that is not in `network`, if there is one."""
    hosts = (channel.request.source, *channel.request.deadlines_ns)
    return next((host for host in hosts if host not in network.hosts), None)
