"""Deciding a change to a channel: new terms, or a member more or less."""

from collections.abc import Collection
from dataclasses import replace

from rtchan.admission.discipline import Obstacle
from rtchan.admission.handover import handover_obstacle
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Bucket, Channel, Refusal
from rtchan.model.errors import InputError
from rtchan.model.network import Port
from rtchan.model.quantity import ceil_div
from rtchan.model.request import Amendment, Destination, Request
from rtchan.model.window import FOREVER, Window
from rtchan.routing.default.router import best_route
from rtchan.routing.default.search import Trail
from rtchan.routing.registry import is_installed
from rtchan.routing.router import Proposal
from rtchan.service.channel_table import ChannelTable
from rtchan.service.contract import Contract, contract_for
from rtchan.service.operations.admit import check_length, checked_start_ns
from rtchan.service.placement import refusals, work_fractions
from rtchan.service.placement.make_room import Move, RoomMaker
from rtchan.service.placement.placer import Placement, Placer
from rtchan.service.placement.protection import diagnose
from rtchan.service.placement.same_queues import in_same_queues
from rtchan.service.placement.slower_hops import with_slower_hops
from rtchan.service.tree_members import hops_to


class ChangeDecider:
    """Finds a place for one change to a channel. It reserves nothing.

    Make it while the channel is in the table, so that it sees what the channel holds. Then call it
    while the channel is lifted out. A running channel's old and new packets are on their way
    together for a moment, so its new place must also pass the handover test.
    """

    def __init__(self, table: ChannelTable, placer: Placer, channel: Channel) -> None:
        self._table = table
        self._placer = placer
        self._ledger = table.ledger
        self._channel = channel
        old = table.ledger.reservations.get(channel.id)
        self._held = {share.port: share for share in old.shares} if old else {}
        self._running = old if channel.installed else None
        """The reservation that its packets are using."""
        self._has_started = (
            channel.status != "scheduled" and channel.window.start_ns <= table.ledger.now_ns
        )
        self._blocked: Obstacle | None = None
        self.moves: list[Move] = []

    def modify(self, amendment: Amendment) -> Placement | Refusal:
        """A place for the new terms, or else why there is none and what would fit."""
        contract = self._amended(amendment)
        found = self.place_for(contract)
        if isinstance(found, Placement) or found.reason == "conflict":
            return found
        advised = refusals.advise(
            self._table, self._placer, contract, found, self._fits, not self._has_started
        )
        return refusals.with_limit(self._placer, advised)

    def place_for(self, contract: Contract) -> Placement | Refusal:
        """A place for the contract: where the channel is, on another route, or by moving others."""
        table, placer = self._table, self._placer
        if rival := self._rival(contract):
            return refusals.conflict(rival, contract.request)
        placement = self._place_within_limit(contract)
        if placement.reservation:
            return placement
        may_move = placer.policy.moves and not contract.request.protect and not self._blocked
        maker = RoomMaker(table, placer, self._running, staying=self._channel.partner)
        if may_move and (made := maker.make(placement)):
            moves, roomier = made
            if self._keeps_jitter(roomier.reservation):
                self.moves = moves
                return roomier
        if blocked := self._blocked:
            message = (
                f"while the old and the new traffic are both on their way, {blocked}"
                " (to avoid that, release the channel and ask anew)"
            )
            return Refusal(blocked.reason, message)
        return refusals.within_limit(placer, placement, diagnose)

    def place_unmoved(self, contract: Contract) -> Placement | None:
        """A place for the contract for which no other channel has to move, if there is one."""
        placement = None if self._rival(contract) else self._place_within_limit(contract)
        return placement if placement and placement.reservation else None

    def in_its_class(self, contract: Contract) -> Contract:
        """The contract, kept to the class in which the source may already pace the channel."""
        is_kept = self._has_started or self._channel.installed
        return contract._replace(uplink_class=self._channel.uplink_class if is_kept else None)

    def join(self, destination: Destination) -> Placement | Refusal:
        """Graft a branch onto the tree as it is, so that no member notices."""
        placer = self._placer
        contract = self._to(*self._channel.request.destinations, destination)
        placement = placer.on_connected_switches(lambda: self._grafted(contract, destination.host))
        if placement.reservation:
            return placement
        if alone := refusals.diagnose_alone(placer, contract, destination.host):
            return Refusal(alone.reason, alone.message)
        return Refusal("router", f"no branch of the running tree fits {destination.host}")

    def leave(self, host: str) -> Placement:
        """The tree without the branch to `host`. That needs no test, since it is only less."""
        channel = self._channel
        contract = self._to(*(each for each in channel.request.destinations if each.host != host))
        hops = hops_to(channel.hops, contract.request.deadlines_ns)
        bound_ns = max(channel.bounds_ns[member] for member in contract.request.deadlines_ns)
        pruned = replace(channel, hops=hops, bounds_ns={host: bound_ns})
        return Placement(contract, self._table.reservation_of(pruned), Proposal())

    def _grafted(self, contract: Contract, host: str) -> Placement:
        search, _ = self._placer.search(contract, host)
        forks = {port.node: it.arrival for port, it in self._held.items() if not port.is_uplink}
        nodes = [search.last.node] if search.last.node in forks else list(forks)
        branch = best_route(search, [Trail(node, forks[node]) for node in nodes], forks)
        if not branch:
            return Placement(contract, None, Proposal())
        hops = self._channel.hops + branch.hops()
        has_budgets = self._ledger.network.discipline == "priority"
        found = self._placer.admit(contract, hops, relax=has_budgets, held=self._held)
        return Placement(contract, found, Proposal())

    def _to(self, *destinations: Destination) -> Contract:
        """The channel's contract with these destinations."""
        channel = self._channel
        request = replace(channel.request, destinations=destinations, partial=False)
        return Contract(request, channel.bucket, channel.window)

    def _amended(self, amendment: Amendment) -> Contract:
        """The channel's contract with the amendment applied.

        Raises InputError if that is not valid.
        """
        channel, now_ns = self._channel, self._ledger.now_ns
        old = channel.request
        given = {name: getattr(amendment, name) for name in Amendment.__slots__}
        changes = {name: value for name, value in given.items() if value is not None}
        if not changes:
            raise InputError("nothing to change: give a rate, burst, deadline, start or duration")
        if amendment.duration_ns:
            changes["size_bytes"] = None
        if channel.window.end_ns <= now_ns:
            raise InputError(f"the window of channel {channel.id} has ended")
        if amendment.deadline_ns:
            changes["destinations"] = _within(old, amendment.deadline_ns)
        changes.setdefault("rate_bps", channel.bucket.rate_bps)
        if not is_installed(old.router, self._placer.policy.own_routers):  # it has been removed
            changes["router"] = "default"
        request = replace(old, min_rate_bps=None, wait_ns=0, partial=False, **changes)
        start_ns = channel.window.start_ns
        if amendment.start_ns is not None:
            if self._has_started:
                raise InputError(f"channel {channel.id} has started, so its start cannot be moved")
            start_ns = checked_start_ns(amendment.start_ns, now_ns)
        contract = contract_for(
            request, request.rate_bps, start_ns, self._ledger.network.mtu_frame_bytes
        )
        contract = self._with_rest(self.in_its_class(contract))
        check_length(contract)
        if contract.window.end_ns <= now_ns:
            raise InputError(f"channel {channel.id} has run longer than that already; release it")
        return contract

    def _with_rest(self, contract: Contract) -> Contract:
        """End a running transfer's window when the rest has gone at the new rate."""
        channel, now_ns = self._channel, self._ledger.now_ns
        if not (contract.request.size_bytes and self._has_started):
            return contract
        start_ns, end_ns = channel.window
        left_ns = ceil_div((end_ns - now_ns) * channel.bucket.rate_bps, contract.bucket.rate_bps)
        return contract._replace(window=Window(start_ns, min(FOREVER, now_ns + left_ns)))

    def _rival(self, contract: Contract) -> Channel | None:
        return next(
            self._table.rivals(contract.request, self._channel.group, contract.window), None
        )

    def _fits(self, contract: Contract) -> bool:
        """Whether a variant of the change would be admitted. Advice is tried out with this."""
        contract, old = self._with_rest(contract), self._channel.request
        if (deadline_ns := contract.request.deadline_ns) != old.deadline_ns:
            destinations = _within(old, deadline_ns)
            contract = contract._replace(
                request=replace(contract.request, destinations=destinations)
            )
        return self.place_unmoved(contract) is not None

    def _place_within_limit(self, contract: Contract) -> Placement:
        if contract.has_no_work_limit:
            return self._place(contract)
        found = self._ledger.work.attempt(work_fractions.CHANGING, lambda: self._place(contract))
        return found or Placement(contract, None, Proposal(gave_up=True))

    def _place(self, contract: Contract) -> Placement:
        """Keep the channel where it is if that still fits. Otherwise ask the router."""
        placer = self._placer
        self._blocked = None
        held = self._held if self._takes_no_more(contract) else ()
        staying = placer.admit(contract, self._channel.hops, held=held)
        if self._handed_over(staying):
            return Placement(contract, staying, Proposal())
        placement = placer.place(contract)
        if not self._running or self._handed_over(placement.reservation):
            return placement
        found = self._with_new_budgets(contract, self._running, held)
        if placement.reservation and not found:
            blocked, fits = self._blocked, staying or placement.reservation
            found = self._with_room_for_both(contract, self._running) or self._handed_over(
                with_slower_hops(placer, contract, self._running, fits)
            )
            self._blocked = blocked  # what stands in its way where it is now says the most
        return placement._replace(reservation=found)

    def _with_new_budgets(
        self, contract: Contract, old: Reservation, held: Collection[Port]
    ) -> Reservation | None:
        """Stay in the same queues, with budgets that cover the old burst and the new one."""
        placer = self._placer
        for hops in in_same_queues(self._ledger, contract, placer.demand(contract), old):
            if found := self._handed_over(placer.admit(contract, hops, held=held)):
                return found
        return None

    def _with_room_for_both(self, contract: Contract, old: Reservation) -> Reservation | None:
        """Ask the router for a place that can also take the old rate and the old meter's burst."""
        placer, meter, new = self._placer, old.meter, contract.bucket
        both = Bucket(max(meter.rate_bps, new.rate_bps), meter.burst_bytes + new.burst_bytes)
        hops = placer.place(contract._replace(bucket=both)).proposal.hops
        return self._handed_over(placer.admit(contract, hops))

    def _takes_no_more(self, contract: Contract) -> bool:
        bucket, window, old = contract.bucket, contract.window, self._channel
        return (
            bucket.rate_bps <= old.bucket.rate_bps
            and bucket.burst_bytes <= old.bucket.burst_bytes
            and old.window.start_ns <= window.start_ns
            and window.end_ns <= old.window.end_ns
        )

    def _handed_over(self, new: Reservation | None) -> Reservation | None:
        """`new` if the running channel can change over to it. Otherwise None, and note why not."""
        if not (new and self._running):
            return new
        if not self._keeps_jitter(new):
            return None
        if obstacle := handover_obstacle(self._ledger, self._running, new):
            self._blocked = self._ledger.explained(obstacle)
            return None
        return new

    def _keeps_jitter(self, new: Reservation | None) -> bool:
        """A channel with a jitter bound keeps its ports, or its delays would spread."""
        if not (new and self._running and self._channel.request.jitter_ns):
            return True
        if changed := {share.port for share in new.shares} - self._held.keys():
            port = min(changed, key=str)
            self._blocked = Obstacle(port, "jitter", "would put the jitter bound at risk")
        return not changed


def _within(request: Request, deadline_ns: int) -> tuple[Destination, ...]:
    """The destinations under a new deadline. One's own deadline stays only if it is tighter.

    If every destination has its own, the new deadline replaces them all.
    """
    some_follow = any(own_ns is None for _, own_ns in request.destinations)
    return tuple(
        Destination(host, own_ns if some_follow and own_ns and own_ns < deadline_ns else None)
        for host, own_ns in request.destinations
    )
