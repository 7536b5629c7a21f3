"""The reverse pass: spend each destination's slack on the cheapest classes along a tree."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from math import fsum, inf
from operator import itemgetter

from rtchan.admission.demand import Arrival, onward
from rtchan.admission.discipline import Option
from rtchan.admission.ledger import Ledger
from rtchan.model.channel import Hop
from rtchan.model.network import Port
from rtchan.routing.router import Query
from rtchan.routing.trees.establish import Reach, follow, in_time

_Front = list[tuple[int, float]]
"""What a subtree costs, as pairs (spare_ns, price) in which both rise.

A price holds if the subtree is reached at most `spare_ns` later than by the fastest hops.
"""

_FRONT_POINTS = 16
_BY_PRICE = itemgetter(0)


def cheapest_hops(ledger: Ledger, query: Query, reach: Reach) -> tuple[Hop, ...]:
    """Cheap hops on the ports of `reach`. Like its own hops, they fit and keep every limit."""
    chooser = _Chooser(ledger, query, reach)
    return chooser.choose(careful=False) or chooser.choose(careful=True)


class _Chooser:
    """Chooses classes by dynamic programming from the leaves up, priced for the fastest traffic.

    A slower class hands on a larger burst, so the way down asks each port again.
    """

    def __init__(self, ledger: Ledger, query: Query, reach: Reach) -> None:
        self._ledger, self._query, self._reach = ledger, query, reach
        self._ports = [arrival.inlet for arrival in reach.values() if arrival.inlet]
        self._exits: dict[str, list[Port]] = {node: [] for node in reach}
        self._options: dict[Port, list[Option]] = {}
        self._fronts: dict[str, _Front] = {}
        for port in self._ports:
            self._exits[port.node].append(port)
            self._options[port] = ledger.options(port, query.demand, reach[port.node])
        for port in reversed(self._ports):
            self._fronts[port.peer] = self._front_at(port.peer)

    def choose(self, careful: bool) -> tuple[Hop, ...]:
        """Take the cheapest hop at each port, from the source down.

        The result is empty if a choice left no room further on. With `careful`, a hop is taken only
        if the subtree behind it is found to fit.
        """
        source = self._query.source
        chosen = {source: self._reach[source]}
        for port in self._ports:
            for price, arrival in self._ranked(port, chosen[port.node]):
                if self._leaves_room(port.peer, arrival) if careful else price < inf:
                    chosen[port.peer] = arrival
                    break
            else:
                return ()
        return tuple(arrival.previous for arrival in chosen.values() if arrival.previous)

    def _ranked(self, port: Port, arrival: Arrival) -> Iterator[tuple[float, Arrival]]:
        """What each hop at `port` costs with the subtree behind it, the cheapest first."""
        options = self._options[port]
        if arrival != self._reach[port.node]:
            options = self._ledger.options(port, self._query.demand, arrival)
        front = self._fronts[port.peer]
        late_ns = arrival.elapsed_ns + port.fixed_ns - self._reach[port.peer].elapsed_ns
        totals = [(price + _price(front, late_ns + hop.delay_ns), hop) for price, hop in options]
        for total, hop in sorted(totals, key=_BY_PRICE):
            yield total, onward(self._ledger.network, arrival, port, hop)

    def _leaves_room(self, node: str, arrival: Arrival) -> bool:
        """Whether every destination behind `node` can still be reached in time by this traffic."""
        ports = list(self._exits[node])
        for port in ports:
            ports += self._exits[port.peer]
        reach = follow(self._ledger, self._query, {node: arrival}, ports)
        hosts = sum(port.is_last for port in ports) or 1
        return len(in_time(self._query, reach)) == hosts

    def _front_at(self, node: str) -> _Front:
        query, arrival = self._query, self._reach[node]
        if not self._exits[node]:
            spare_ns = query.deadlines_ns[node] - arrival.elapsed_ns
            return [(min(spare_ns, query.jitter_ns - arrival.waited_ns), 0.0)]
        fronts = [self._front_through(port) for port in self._exits[node]]
        if len(fronts) == 1:
            return fronts[0]
        steps = {spare_ns for front in fronts for spare_ns, _ in front}
        return _thinned([(ns, fsum(_price(front, ns) for front in fronts)) for ns in steps])

    def _front_through(self, port: Port) -> _Front:
        fastest_ns = self._reach[port.peer].waited_ns - self._reach[port.node].waited_ns
        return _thinned(
            [
                (spare_ns + fastest_ns - hop.delay_ns, behind + price)
                for price, hop in self._options[port]
                for spare_ns, behind in self._fronts[port.peer]
            ]
        )


def _price(front: _Front, late_ns: int) -> float:
    """What a subtree costs if it is reached `late_ns` later; infinite if that is too late."""
    place = bisect_left(front, (late_ns, -inf))
    if place == len(front):
        return inf
    _, price = front[place]
    return price


def _thinned(points: Sequence[tuple[int, float]]) -> _Front:
    """The points that no other beats in both time and price. Of many, only a sample is kept.

    The sample has the two ends, and points evenly spaced between them.
    """
    front: _Front = []
    least, latest_spare_ns = inf, None
    for spare_ns, price in sorted(points, reverse=True):
        if spare_ns >= 0 and price < least:
            if spare_ns == latest_spare_ns:
                front.pop()
            front.append((spare_ns, price))
            least, latest_spare_ns = price, spare_ns
    front.reverse()
    if len(front) <= _FRONT_POINTS:
        return front
    last = len(front) - 1
    return [front[index * last // (_FRONT_POINTS - 1)] for index in range(_FRONT_POINTS)]
