"""Deciding a change to a channel: new terms, or a member more or less."""

from dataclasses import replace

from rtchan.admission.discipline import Obstacle
from rtchan.admission.handover import handover_obstacle
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Channel, Refusal
from rtchan.model.errors import InputError
from rtchan.model.quantity import ceil_div
from rtchan.model.request import Amendment, Destination, Request
from rtchan.model.window import FOREVER, Window
from rtchan.routing.default.router import best_route
from rtchan.routing.default.search import Trail
from rtchan.routing.router import Proposal
from rtchan.service.channel_table import Book
from rtchan.service.contract import Terms, terms_for
from rtchan.service.operations.admit import check_length, checked_start_ns
from rtchan.service.placement import refusals
from rtchan.service.placement.make_room import Move, Room
from rtchan.service.placement.placer import Placement, Placer
from rtchan.service.placement.protection import diagnose
from rtchan.service.placement.slower_hops import eased
from rtchan.service.tree_members import hops_to


class Amending:
    """Is made with the channel in the book, and decides while it is `lifted`. Reserves nothing."""

    def __init__(self, book: Book, placer: Placer, channel: Channel) -> None:
        self._book = book
        self._placer = placer
        self._ledger = book.ledger
        self._channel = channel
        old = book.ledger.reservations.get(channel.id)
        self._held = {share.port: share for share in old.shares} if old else {}
        self._running = old if channel.installed else None
        """The reservation that its packets are using."""
        self._has_started = (
            channel.status != "scheduled" and channel.window.start_ns <= book.ledger.now_ns
        )
        self._blocked: Obstacle | None = None
        self.moves: list[Move] = []

    def modify(self, amendment: Amendment) -> Placement | Refusal:
        book, placer = self._book, self._placer
        terms = self._amended(amendment)
        if rival := self._rival(terms):
            return refusals.conflict(rival)
        found = (
            self._place(terms)
            if terms.is_plain
            else book.ledger.work.attempt(0.8, lambda: self._place(terms))
        )
        placement = found or Placement(terms, None, Proposal(gave_up=True))
        if placement.reservation:
            return placement
        may_move = placer.policy.moves and not terms.request.protect and not self._blocked
        if may_move and (made := Room(book, placer, self._running).make(placement)):
            moves, roomier = made
            if self._keeps_jitter(roomier.reservation):
                self.moves = moves
                return roomier
        if blocked := self._blocked:
            message = f"while the old and the new traffic are both on their way, {blocked}"
            refusal = Refusal(blocked.reason, message)
        else:
            refusal = refusals.within_limit(placer, placement, diagnose)
        advised = refusals.advise(book, placer, terms, refusal, self._fits, not self._has_started)
        return refusals.with_limit(placer, advised)

    def join(self, destination: Destination) -> Placement | Refusal:
        """A branch from the tree as it is, so that no member notices."""
        placer = self._placer
        terms = self._to(*self._channel.request.destinations, destination)
        placement = placer.on_connected_switches(lambda: self._grafted(terms, destination.host))
        if placement.reservation:
            return placement
        if alone := refusals.diagnose_alone(placer, terms, destination.host):
            return Refusal(alone.reason, alone.message)
        return Refusal("router", f"no branch of the running tree fits {destination.host}")

    def leave(self, host: str) -> Placement:
        channel = self._channel
        terms = self._to(*(each for each in channel.request.destinations if each.host != host))
        hops = hops_to(channel.hops, terms.request.deadlines_ns)
        bound_ns = max(channel.bounds_ns[member] for member in terms.request.deadlines_ns)
        pruned = replace(channel, hops=hops, bounds_ns={host: bound_ns})
        return Placement(terms, self._book.reservation_of(pruned), Proposal())

    def _grafted(self, terms: Terms, host: str) -> Placement:
        search, _ = self._placer.search(terms, host)
        forks = {port.node: it.arrival for port, it in self._held.items() if not port.is_uplink}
        nodes = [search.last.node] if search.last.node in forks else list(forks)
        branch = best_route(search, [Trail(node, forks[node]) for node in nodes], forks)
        if not branch:
            return Placement(terms, None, Proposal())
        hops = self._channel.hops + branch.hops()
        has_budgets = self._ledger.network.discipline == "priority"
        found = self._placer.admit(terms, hops, relax=has_budgets, held=self._held)
        return Placement(terms, found, Proposal())

    def _to(self, *destinations: Destination) -> Terms:
        channel = self._channel
        request = replace(channel.request, destinations=destinations, partial=False)
        return Terms(request, channel.bucket, channel.window)

    def _amended(self, amendment: Amendment) -> Terms:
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
        request = replace(old, min_rate_bps=None, wait_ns=0, partial=False, **changes)
        start_ns = channel.window.start_ns
        if amendment.start_ns is not None:
            if self._has_started:
                raise InputError(f"channel {channel.id} has started, so its start cannot be moved")
            start_ns = checked_start_ns(amendment.start_ns, now_ns)
        terms = terms_for(request, request.rate_bps, start_ns, self._ledger.network.mtu_frame_bytes)
        kept_class = channel.uplink_class if self._has_started or channel.installed else None
        terms = self._with_rest(terms._replace(uplink_class=kept_class))
        check_length(terms)
        if terms.window.end_ns <= now_ns:
            raise InputError(f"channel {channel.id} has run longer than that already; release it")
        return terms

    def _with_rest(self, terms: Terms) -> Terms:
        """Of a transfer that is under way, what is left goes at the new rate."""
        channel, now_ns = self._channel, self._ledger.now_ns
        if not (terms.request.size_bytes and self._has_started):
            return terms
        start_ns, end_ns = channel.window
        left_ns = ceil_div((end_ns - now_ns) * channel.bucket.rate_bps, terms.bucket.rate_bps)
        return terms._replace(window=Window(start_ns, min(FOREVER, now_ns + left_ns)))

    def _rival(self, terms: Terms) -> Channel | None:
        return next(self._book.rivals(terms.request, self._channel.group, terms.window), None)

    def _fits(self, terms: Terms) -> bool:
        terms, old = self._with_rest(terms), self._channel.request
        if (deadline_ns := terms.request.deadline_ns) != old.deadline_ns:
            destinations = _within(old, deadline_ns)
            terms = terms._replace(request=replace(terms.request, destinations=destinations))
        return not self._rival(terms) and self._place(terms).reservation is not None

    def _place(self, terms: Terms) -> Placement:
        """Where it is, if that still fits; else wherever the router finds."""
        placer = self._placer
        self._blocked = None
        held = self._held if self._takes_no_more(terms) else ()
        staying = placer.admit(terms, self._channel.hops, held=held)
        if self._handed_over(staying):
            return Placement(terms, staying, Proposal())
        placement = placer.place(terms)
        if not (placement.reservation and self._running):
            return placement
        if self._handed_over(placement.reservation):
            return placement
        # Look for a place that can also take the old meter's last burst.
        burst_bytes = terms.bucket.burst_bytes + self._running.meter.burst_bytes
        roomy = terms._replace(bucket=terms.bucket._replace(burst_bytes=burst_bytes))
        hops = placer.place(roomy).proposal.hops
        found = self._handed_over(placer.admit(terms, hops)) or self._handed_over(
            eased(placer, terms, self._running, staying or placement.reservation)
        )
        return placement._replace(reservation=found)

    def _takes_no_more(self, terms: Terms) -> bool:
        bucket, window, old = terms.bucket, terms.window, self._channel
        return (
            bucket.rate_bps <= old.bucket.rate_bps
            and bucket.burst_bytes <= old.bucket.burst_bytes
            and old.window.start_ns <= window.start_ns
            and window.end_ns <= old.window.end_ns
        )

    def _handed_over(self, new: Reservation | None) -> Reservation | None:
        if not (new and self._running):
            return new
        if not self._keeps_jitter(new):
            return None
        if obstacle := handover_obstacle(self._ledger, self._running, new):
            self._blocked = self._ledger.explained(obstacle)
            return None
        return new

    def _keeps_jitter(self, new: Reservation | None) -> bool:
        """On two routes at once, its delays would spread further."""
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
