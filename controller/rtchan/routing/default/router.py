"""The default router to one host: the cheapest classes on the shortest routes, else any route."""

from collections.abc import Callable, Collection, Mapping, Sequence
from operator import itemgetter

from rtchan.admission.demand import onward
from rtchan.admission.ledger import Ledger
from rtchan.model.channel import Hop
from rtchan.model.network import Port
from rtchan.model.quantity import format_duration
from rtchan.model.window import FOREVER
from rtchan.routing.default.least_rate import thriftier
from rtchan.routing.default.search import Search, Trail, start_at
from rtchan.routing.distances import Distances
from rtchan.routing.router import Proposal, Query, Router

_Offer = tuple[float, int, Trail, Port, Hop]
"""A way to a node: its price and its bound so far, the trail that it extends, and its last step."""
_BY_PRICE = itemgetter(0, 1)
_BY_DELAY = itemgetter(1, 0)


def make(ledger: Ledger, settings: Mapping[str, str]) -> Router:
    """Make the default router to one host. It has no settings."""
    distances = Distances(ledger)

    def route(query: Query) -> Proposal:
        ((destination, deadline_ns),) = query.deadlines_ns.items()
        search = Search(ledger, distances, query.demand, destination, deadline_ns, query.jitter_ns)
        return proposal_from(search, query)

    return route


def proposal_from(search: Search, query: Query) -> Proposal:
    """Run a search that was made for `query`, and propose the cheapest hops that it allows."""
    start = start_at(query.source, query.demand)
    found = best_route(search, [start])
    if found and search.ledger.network.discipline == "rate":
        found = thriftier(search, start, found)
    if query.explanation is not None:
        query.explanation.extend(_explained(search, found))
    return Proposal(found.hops()) if found else Proposal(failed=search)


def best_route(
    search: Search, starts: Sequence[Trail], avoid: Collection[str] = ()
) -> Trail | None:
    """A cheap route that goes on from one of `starts`, and enters no node in `avoid`.

    The search first finds some route, so the answer is None only if no route and classes fit at
    all. Then cheaper classes are sought, on all routes with the fewest hops or else on the one
    found.
    """
    found = search.shortest(starts, avoid)
    if not found:
        return None
    is_unconstrained = len(starts) == 1 and not avoid
    if is_unconstrained and (cheapest := _cheapest(search, starts[0], search.closer)):
        return cheapest
    route: dict[str, tuple[Port, ...]] = {}
    start = found
    while start.before and start.arrival.inlet and not any(start is given for given in starts):
        route[start.before.node] = (start.arrival.inlet,)
        start = start.before
    return _cheapest(search, start, route.__getitem__) or found


def _cheapest(search: Search, start: Trail, exits: Callable[[str], Sequence[Port]]) -> Trail | None:
    """Go along `exits` a hop at a time, keeping the cheapest and the fastest trail at each node."""
    ledger, demand, last = search.ledger, search.demand, search.last
    least_ns = search.towards.delay_ns
    trails = [start]
    while trails and trails[0].node != last.peer:
        offers: dict[str, list[_Offer]] = {}
        for trail in trails:
            node, arrival, _, _, price = trail
            ports: Sequence[Port] = (last,)
            if node != last.node:
                ports = exits(node) if arrival.inlet else ledger.working[node]
            for port in ports:
                left_ns = 0 if port is last else least_ns.get(port.peer, FOREVER) + search.last_ns
                before_ns = arrival.elapsed_ns + port.latency_ns + port.delay_ns
                most_ns = min(
                    search.deadline_ns - left_ns - before_ns, search.jitter_ns - arrival.waited_ns
                )
                for cost, hop in ledger.options(port, demand, arrival):
                    if hop.delay_ns <= most_ns:
                        offer = price + cost, before_ns + hop.delay_ns, trail, port, hop
                        offers.setdefault(port.peer, []).append(offer)
        trails = []
        for node, found in offers.items():
            cheapest, fastest = min(found, key=_BY_PRICE), min(found, key=_BY_DELAY)
            for price, _, trail, port, hop in (cheapest, fastest)[: 1 + (fastest is not cheapest)]:
                arrival = onward(ledger.network, trail.arrival, port, hop)
                trails.append(Trail(node, arrival, trail, trail.length + 1, price))
    return trails[0] if trails else None


def _explained(search: Search, found: Trail | None) -> list[str]:
    """The lines for `--explain`: the ports that had no room, and then the hops that were taken."""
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
