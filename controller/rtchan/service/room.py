"""Making room: moving the channels that are in a request's way, within their promises."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from rtchan.admission.discipline import Share
from rtchan.admission.handover import handover_obstacle
from rtchan.admission.pricing import K
from rtchan.admission.reservation import Reservation
from rtchan.model.window import FOREVER
from rtchan.routing.search import Attempt, Search
from rtchan.service.book import Book
from rtchan.service.placer import Placement, Placer
from rtchan.service.terms import promise_of

K.update(TRIES=3, LIFTS=3, PORTS=2, LOOK=4, WORK=600)
_CROWD = 16
_SCANNED = 300
_NEWCOMER = ""


class Move(NamedTuple):
    channel_id: str
    reservation: Reservation


class Room:
    """One attempt to make room. It leaves the ledger as it found it."""

    def __init__(self, book: Book, placer: Placer, pinned: Reservation | None = None) -> None:
        """`pinned` is the old reservation of a channel being modified: it stays during moves."""
        self._book = book
        self._placer = placer
        self._ledger = book.ledger
        self._pinned = pinned
        self._stuck: set[str] = set()
        self._tries = int(K["TRIES"])

    def make(self, refused: Placement) -> tuple[list[Move], Placement] | None:
        if self._ledger.network.discipline != "priority":
            return None
        while self._tries > 0:
            lifted: dict[str, Reservation] = {}
            try:
                placement = self._lift_until_it_fits(refused, lifted)
                if not placement.reservation:
                    return None
                moves = self._rehouse(placement.reservation, lifted)
            finally:
                for channel_id, reservation in lifted.items():
                    self._ledger.reserve(channel_id, reservation)
            if moves is not None and self._can_be_made(moves, placement.reservation):
                return moves, placement
        return None

    def _lift_until_it_fits(self, refused: Placement, lifted: dict[str, Reservation]) -> Placement:
        placement = refused
        while not placement.reservation and self._tries > 0 and len(lifted) < K["LIFTS"]:
            self._tries -= 1
            victim = next(self._in_the_way(placement), None)
            if victim is None:
                break
            lifted[victim] = self._ledger.release(victim)
            placement = self._placer.place(refused.terms)
        return placement

    def _in_the_way(self, refused: Placement) -> Iterator[str]:
        """Channels without which a port that stopped the search would let it pass."""
        search = refused.proposal.failed or self._failed_search(refused)
        if not search:
            return
        attempts = [
            attempt
            for attempt in search.attempts
            if (attempt.delay_ns is None or search.ran_late) and not attempt.port.is_uplink
        ]
        attempts.sort(key=lambda attempt: (attempt.delay_ns is not None, search.rank(attempt)))
        first_at_port = {attempt.port: attempt for attempt in reversed(attempts)}
        attempts = [attempt for attempt in attempts if first_at_port[attempt.port] is attempt]
        demand = search.demand
        rate_bps = demand.bucket.rate_bps
        if self._ledger.reserved_bps(search.last, demand.window) + rate_bps > search.last.rate_bps:
            return  # no channel can leave a host's own link
        for attempt in attempts[: int(K["PORTS"])]:
            latest = islice(reversed(self._ledger.holders(attempt.port).items()), _SCANNED)
            candidates = [
                (channel_id, share)
                for channel_id, share in latest
                if channel_id not in self._stuck
                and not self._book.channels[channel_id].request.jitter_ns
                and share.demand.window.overlaps(demand.window)
            ]
            immovable = self._book.immovable
            if len(candidates) > _CROWD:
                candidates = [
                    it for it in candidates if immovable.get(it[0], FOREVER) > 2 * rate_bps
                ]
            lacking_bps = (
                rate_bps
                - attempt.port.rate_bps
                + self._ledger.reserved_bps(attempt.port, demand.window)
            )
            candidates.sort(
                key=lambda it: (
                    it[1].arrival.rate_bps < lacking_bps,
                    it[1].demand.is_large(attempt.port) != demand.is_large(attempt.port),
                    -it[1].arrival.burst_nanobits,
                )
            )
            for channel_id, share in candidates[: int(K["LOOK"])]:
                immovable[channel_id] = rate_bps
                if self._would_help(search, attempt, share):
                    yield channel_id
            if (
                lacking_bps > 0
                and not attempt.port.is_last
                and candidates
                and candidates[0][1].arrival.rate_bps < lacking_bps
            ):
                yield max(candidates, key=lambda it: it[1].arrival.rate_bps)[0]

    def _would_help(self, search: Search, attempt: Attempt, share: Share) -> bool:
        ledger, demand = self._ledger, search.demand
        trail, port, offered_ns = attempt
        span = ledger.span_if(port, demand.window, gone=[share])
        options = ledger.discipline.options(port, span, demand, trail.arrival, True)
        if not options or options[0][1].delay_ns >= (offered_ns or FOREVER):
            return False
        if not port.is_last:
            return True
        # It cannot avoid a host's own link, so it needs another class or inlet there.
        span = ledger.span_if(
            port, demand.window, [Share(port, options[0][1], trail.arrival, demand)], [share]
        )
        inlets = [share.arrival.inlet]
        if share.arrival.inlet and not share.arrival.inlet.is_uplink:
            inlets = [ledger.network.reverse(it) for it in self._placer.distances.trunks(port.node)]
        for inlet in inlets:
            options = ledger.discipline.options(
                port, span, share.demand, share.arrival._replace(inlet=inlet), True
            )
            if options and options[0][1].delay_ns <= share.hop.delay_ns:
                return True
        return False

    def _failed_search(self, refused: Placement) -> Search | None:
        for host, _ in refused.terms.request.destinations:
            search, start = self._placer.search(refused.terms, host)
            if not search.shortest([start]):
                return search
        return None

    def _rehouse(self, newcomer: Reservation, lifted: dict[str, Reservation]) -> list[Move] | None:
        """Find each lifted channel a place beside the newcomer; its old one, if that still fits."""
        ledger = self._ledger
        ledger.reserve(_NEWCOMER, newcomer)
        placed, moves = [_NEWCOMER], []
        try:
            for channel_id, old in lifted.items():
                new: Reservation | None = old
                if ledger.obstacle(old.shares):
                    new = self._placer.place(promise_of(self._book.get(channel_id))).reservation
                if not new:
                    self._stuck.add(channel_id)
                    return None
                ledger.reserve(channel_id, new)
                placed.append(channel_id)
                if new is not old:
                    moves.append(Move(channel_id, new))
            return moves
        finally:
            for channel_id in placed:
                ledger.release(channel_id)

    def _can_be_made(self, moves: Sequence[Move], newcomer: Reservation) -> bool:
        """Rehearse the moves one by one, as the switches will make them."""
        ledger = self._ledger
        before: dict[str, Reservation] = {}
        if self._pinned:
            ledger.reserve(_NEWCOMER, self._pinned)
        try:
            for channel_id, new in moves:
                old = before[channel_id] = ledger.release(channel_id)
                blocked = ledger.obstacle(new.shares) or (
                    self._book.get(channel_id).installed and handover_obstacle(ledger, old, new)
                )
                ledger.reserve(channel_id, new)
                if blocked:
                    self._stuck.add(channel_id)
                    return False
            if self._pinned:
                ledger.release(_NEWCOMER)
                if handover_obstacle(ledger, self._pinned, newcomer):
                    return False
            return not ledger.obstacle(newcomer.shares)
        finally:
            if _NEWCOMER in ledger.reservations:
                ledger.release(_NEWCOMER)
            for channel_id, old in before.items():
                ledger.release(channel_id)
                ledger.reserve(channel_id, old)
