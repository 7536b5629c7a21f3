"""Deciding a change to a channel: new terms, or a member more or less."""

from dataclasses import replace

from rtchan.admission.discipline import Obstacle
from rtchan.admission.handover import handover_obstacle
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Channel, Hop, Refusal
from rtchan.model.errors import InputError
from rtchan.model.request import Amendment, Destination
from rtchan.model.window import FOREVER, Window
from rtchan.routing.default import best_route
from rtchan.routing.router import Proposal
from rtchan.routing.search import Trail
from rtchan.service import refusals
from rtchan.service.admitting import check_length, checked_start_ns
from rtchan.service.book import Book
from rtchan.service.placer import Placement, Placer
from rtchan.service.protecting import diagnose
from rtchan.service.room import Move, Room
from rtchan.service.terms import Terms, terms_for


class Amending:
    """Decides on the ledger without the channel, and leaves the ledger as it found it."""

    def __init__(self, book: Book, placer: Placer, channel: Channel) -> None:
        self._book = book
        self._placer = placer
        self._ledger = book.ledger
        self._channel = channel
        self._old = book.ledger.reservations[channel.id]
        self._blocked: Obstacle | None = None
        self.moves: list[Move] = []

    def __enter__(self) -> "Amending":
        self._ledger.release(self._channel.id)
        return self

    def __exit__(self, *_: object) -> None:
        self._ledger.reserve(self._channel.id, self._old)

    def modify(self, amendment: Amendment) -> Placement | Refusal:
        book, placer, channel = self._book, self._placer, self._channel
        terms = self._amended(amendment)
        if rival := self._rival(terms):
            return refusals.conflict(rival)
        placement = self._place(terms)
        if placement.reservation:
            return placement
        if blocked := self._blocked:
            message = f"while the old and the new traffic are both on their way, {blocked}"
            refusal = Refusal(blocked.reason, message)
        else:
            room = Room(book, placer, self._old if channel.installed else None)
            may_move = placer.policy.moves and not terms.request.protect
            if may_move and (made := room.make(placement)):
                self.moves, placement = made
                return placement
            refusal = diagnose(placer, placement)
        return refusals.advise(book, placer, terms, refusal, self._fits, channel.status != "active")

    def join(self, destination: Destination) -> Placement | Refusal:
        """A branch from the tree as it is, so that no member notices."""
        placer, channel = self._placer, self._channel
        terms = self._to(*channel.request.destinations, destination)
        search, _ = placer.search(terms, destination.host)
        forks = {share.port.node: share.arrival for share in self._old.shares[1:]}
        if search.last.node in forks:
            starts = [Trail(search.last.node, forks[search.last.node])]
        else:
            starts = [Trail(node, arrival) for node, arrival in forks.items()]
        branch = best_route(search, starts, forks)
        reservation = branch and placer.admit(terms, channel.hops + branch.hops())
        if reservation:
            return Placement(terms, reservation, Proposal())
        alone = refusals.diagnose_alone(placer, terms, destination.host)
        return Refusal(
            alone.reason if alone else "router",
            alone.message if alone else f"no branch of the running tree fits {destination.host}",
        )

    def leave(self, host: str) -> Placement:
        channel = self._channel
        terms = self._to(*(each for each in channel.request.destinations if each.host != host))
        needed = set(terms.request.deadlines_ns)
        hops: list[Hop] = []
        for hop in reversed(channel.hops):
            if hop.peer in needed:
                needed.add(hop.node)
                hops.append(hop)
        bound_ns = max(channel.bounds_ns[member] for member in terms.request.deadlines_ns)
        pruned = replace(channel, hops=tuple(reversed(hops)), bounds_ns={host: bound_ns})
        return Placement(terms, self._book.reservation_of(pruned), Proposal())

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
        changes.setdefault("rate_bps", channel.bucket.rate_bps)
        request = replace(old, min_rate_bps=None, wait_ns=0, partial=False, **changes)
        start_ns, end_ns = channel.window
        if amendment.start_ns is not None:
            if channel.status != "scheduled":
                raise InputError(f"channel {channel.id} has started, so its start cannot be moved")
            start_ns = checked_start_ns(amendment.start_ns, now_ns)
        terms = terms_for(request, request.rate_bps, start_ns)
        if request.size_bytes and start_ns < now_ns:  # what is left goes at the new rate
            left_ns = -((now_ns - end_ns) * channel.bucket.rate_bps // request.rate_bps)
            request = replace(request, size_bytes=None, duration_ns=now_ns + left_ns - start_ns)
            terms = Terms(request, terms.bucket, Window(start_ns, min(FOREVER, now_ns + left_ns)))
        check_length(terms)
        if terms.window.end_ns <= now_ns:
            raise InputError(f"channel {channel.id} has run longer than that already; release it")
        return terms

    def _rival(self, terms: Terms) -> Channel | None:
        rivals = self._book.rivals(terms.request, self._channel.group, terms.window)
        return next((rival for rival in rivals if rival.id != self._channel.id), None)

    def _fits(self, terms: Terms) -> bool:
        return not self._rival(terms) and self._place(terms).reservation is not None

    def _place(self, terms: Terms) -> Placement:
        """Where it is, if that still fits; else wherever the router finds."""
        placer = self._placer
        self._blocked = None
        if staying := self._handed_over(placer.admit(terms, self._channel.hops)):
            return Placement(terms, staying, Proposal())
        placement = placer.place(terms)
        if not placement.reservation or self._handed_over(placement.reservation):
            return placement
        # Look for a place that can also take the old meter's last burst.
        burst_bytes = terms.bucket.burst_bytes + self._old.meter.burst_bytes
        roomy = terms._replace(bucket=terms.bucket._replace(burst_bytes=burst_bytes))
        hops = placer.place(roomy).proposal.hops
        return placement._replace(reservation=self._handed_over(placer.admit(terms, hops)))

    def _handed_over(self, new: Reservation | None) -> Reservation | None:
        if new and self._channel.installed:
            changed = {share.port for share in new.shares} - {it.port for it in self._old.shares}
            if changed and self._channel.request.jitter_ns:
                port = min(changed, key=str)
                self._blocked = Obstacle(port, "jitter", "would put the jitter bound at risk")
                return None
            if obstacle := handover_obstacle(self._ledger, self._old, new):
                self._blocked = obstacle
                return None
        return new
