"""The default router to one host: the cheapest classes on the shortest routes, else any route."""

from collections.abc import Collection, Mapping, Sequence
from operator import itemgetter

from rtchan.admission.demand import onward
from rtchan.admission.ledger import Ledger
from rtchan.admission.pricing import K
from rtchan.model.channel import Hop
from rtchan.model.network import Port
from rtchan.model.quantity import format_duration
from rtchan.routing.distances import Distances
from rtchan.routing.router import Proposal, Query, Router
from rtchan.routing.search import Search, Trail, start_at

K["WIDTH"] = 3
"""How many trails go on from each switch."""

_Offer = tuple[float, int, Trail, Port, Hop]


def make(ledger: Ledger, settings: Mapping[str, str]) -> Router:
    distances = Distances(ledger)

    def route(query: Query) -> Proposal:
        ((destination, deadline_ns),) = query.deadlines_ns.items()
        search = Search(ledger, distances, query.demand, destination, deadline_ns, query.jitter_ns)
        found = best_route(search, [start_at(query.source, query.demand)])
        if query.explanation is not None:
            query.explanation += _explained(search, found)
        return Proposal(found.hops()) if found else Proposal(failed=search)

    return route


def best_route(
    search: Search, starts: Sequence[Trail], avoid: Collection[str] = ()
) -> Trail | None:
    """A cheap way on from one of `starts`. None only if no route and classes fit at all."""
    ledger = search.ledger
    if len(starts) == 1 and not avoid and search.last.id not in ledger.down:
        if found := _cheapest(search, starts[0], search.towards.closer):
            return found
    found = search.shortest(starts, avoid)
    if not found:
        return None
    route: dict[str, tuple[Port, ...]] = {}
    start = found
    while start.before and start.arrival.inlet and not any(start is given for given in starts):
        route[start.before.node] = (start.arrival.inlet,)
        start = start.before
    return _cheapest(search, start, route) or found


def _cheapest(search: Search, start: Trail, exits: Mapping[str, tuple[Port, ...]]) -> Trail | None:
    """Go along `exits` a hop at a time, keeping a few trails that trade price against delay."""
    ledger, demand, last = search.ledger, search.demand, search.last
    least_ns = search.towards.delay_ns
    trails = [start]
    while trails and trails[0].node != last.peer:
        offers: dict[str, list[_Offer]] = {}
        for trail in trails:
            node, arrival, _, _, price = trail
            ports = (
                (last,)
                if node == last.node
                else exits.get(node)
                if arrival.inlet
                else ledger.working[node]
            )
            for port in ports or ():
                if port is last:
                    left_ns = 0
                elif port.peer in least_ns:
                    left_ns = least_ns[port.peer] + search.last_ns
                else:
                    continue
                before_ns = arrival.elapsed_ns + port.latency_ns + port.delay_ns
                most_ns = min(
                    search.deadline_ns - left_ns - before_ns, search.jitter_ns - arrival.waited_ns
                )
                found = offers.setdefault(port.peer, [])
                for hop_price, hop in ledger.options(port, demand, arrival):
                    if hop.delay_ns <= most_ns:
                        found.append(
                            (price + hop_price, before_ns + hop.delay_ns, trail, port, hop)
                        )
        trails = [
            Trail(
                node,
                onward(ledger.network, trail.arrival, port, hop),
                trail,
                trail.length + 1,
                price,
            )
            for node, found in offers.items()
            for price, _, trail, port, hop in _front(found)
        ]
    return trails[0] if trails else None


def _front(offers: list[_Offer]) -> list[_Offer]:
    """The cheapest offer, the fastest, and some between that no other beats in both."""
    offers.sort(key=itemgetter(0, 1))
    front = offers[:1]
    for offer in offers:
        if offer[1] < front[-1][1]:
            front.append(offer)
    W = int(K["WIDTH"])
    if len(front) <= W:
        return front
    return (
        [front[index * (len(front) - 1) // (W - 1)] for index in range(W)] if W > 1 else front[:1]
    )


def _explained(search: Search, found: Trail | None) -> list[str]:
    full = dict.fromkeys(str(port) for _, port, offered in search.attempts if offered is None)
    lines = [f"{port}: no room in any class" for port in full]
    taken = []
    while found and found.before and (hop := found.arrival.previous):
        taken.append(
            f"{hop.node} → {hop.peer}: class {hop.class_index},"
            f" {format_duration(found.arrival.elapsed_ns)} so far, price {found.price:.3g}"
        )
        found = found.before
    return lines + taken[::-1]
