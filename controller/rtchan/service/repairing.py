"""Finding broken channels a new place, again and again until there is one."""

from collections.abc import Hashable
from dataclasses import replace

from rtchan.model.channel import Channel, Hop
from rtchan.model.network import Network
from rtchan.model.quantity import MS, format_duration
from rtchan.routing.router import Proposal
from rtchan.service.book import Book
from rtchan.service.change import Step
from rtchan.service.lifecycle import Lifecycle, summary
from rtchan.service.moving import wishes_of
from rtchan.service.negotiation import earliest_start
from rtchan.service.placer import Placement, Placer
from rtchan.service.protecting import Placers, diagnose
from rtchan.service.refusals import with_drains
from rtchan.service.terms import Terms, terms_of
from rtchan.service.trials import Trials

_AT_ONCE = 200
"""More than these wait for the next turn, so that the caller can do other work between."""
_START_WORK = 5_000
_FEW = 20
_REST_NS = 5 * MS
"""For each past a few that stay broken: else every release would have them all tried again."""


class Repairing:
    def __init__(self, book: Book, life: Lifecycle, placers: Placers) -> None:
        self._book, self._life, self._placers = book, life, placers
        self._waiting: list[str] = []
        self._gains_seen = -1
        self._rests_until_ns = 0
        self._routes: dict[Hashable, tuple[Hop, ...]] = {}
        """Where channels went in this turn. The next of the same kind tries that first."""

    def next_due_ns(self) -> int | None:
        if not self._book.broken:
            return None
        if self._waiting or self._gains_seen != self._life.room_gains:
            return max(self._book.ledger.now_ns, self._rests_until_ns)
        return self._life.next_gain_ns()

    def repair(self) -> list[Step]:
        """Tightest deadline first, since those have the fewest routes to choose from.

        A round is finished before the next begins, or those at its end might never have a turn.
        """
        book, now_ns = self._book, self._book.ledger.now_ns
        if now_ns < self._rests_until_ns:
            return []
        if not self._waiting and self._gains_seen != self._life.room_gains:
            self._gains_seen = self._life.room_gains
            self._waiting = sorted(
                book.broken, key=lambda it: min(book.get(it).request.deadlines_ns.values())
            )
        turn = self._waiting[:_AT_ONCE]
        del self._waiting[:_AT_ONCE]
        self._routes.clear()
        mended = (self.mend(book.get(it)) for it in turn if it in book.broken)
        steps = [step for step in mended if step]
        if turn and not self._waiting:
            self._rests_until_ns = now_ns + (len(book.broken) - _FEW) * _REST_NS
        return steps

    def begin_again(self) -> None:
        """Links have failed or returned, so those that were tried are worth trying at once."""
        self._waiting, self._gains_seen, self._rests_until_ns = [], -1, 0

    def mend(self, channel: Channel) -> Step | None:
        """Its repair, or a new cause for staying broken; None if nothing has changed."""
        if gone := missing_host(self._book.ledger.network, channel):
            why_not = f"the host {gone} is not in the network"
        elif channel.window.end_ns <= self._book.ledger.now_ns:
            return None
        else:
            placer = self._placers.for_change(channel)
            placement = self._place(placer, channel)
            if reservation := placement.reservation:
                window = placement.terms.window
                after = self._life.housed(replace(channel, window=window), reservation)
                detail = summary(after)
                if late_ns := window.start_ns - channel.window.start_ns:
                    detail += f"; it starts {format_duration(late_ns)} later"
                return self._life.house(channel, after, reservation, "repaired", detail)
            why_not = with_drains(self._book, diagnose(placer, placement)).message
        cause = f"{(channel.cause or '').partition('; ')[0]}; {why_not}"
        if cause == channel.cause:
            return None
        self._book.put(after := replace(channel, cause=cause))
        return Step(channel, after, "broken", cause)

    def _place(self, placer: Placer, channel: Channel) -> Placement:
        """Within the old bounds if it can be: a longer bound also holds its ports for longer."""
        request = channel.request
        kind = request.source, request.destinations, channel.bucket, *channel.bounds_ns.values()
        if hops := self._routes.get(kind):
            terms = terms_of(channel)
            if reservation := placer.admit(terms, hops):
                return Placement(terms, reservation, Proposal())
        for terms in wishes_of(channel):
            placement = placer.place(terms)
            if placement.reservation:
                self._routes[kind] = placement.reservation.hops
                return placement
        later = self._later(channel, placement.terms)
        second = later and placer.place(later)
        return second if second and second.reservation else placement

    def _later(self, channel: Channel, terms: Terms) -> Terms | None:
        """A booking that has not started may use what is left of its wait."""
        start_ns, latest_ns = channel.window.start_ns, channel.latest_start_ns
        if not (channel.request.wait_ns and latest_ns):
            return None
        if not self._book.ledger.now_ns < start_ns < latest_ns:
            return None
        with self._book.lifted(channel):
            trials = Trials(self._book, self._placers.plain, _START_WORK)
            return earliest_start(trials, terms, latest_ns)


def missing_host(network: Network, channel: Channel) -> str | None:
    hosts = (channel.request.source, *channel.request.deadlines_ns)
    return next((host for host in hosts if host not in network.hosts), None)
