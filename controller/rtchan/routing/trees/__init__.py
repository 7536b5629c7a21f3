"""Routers to several hosts."""

from collections.abc import Mapping

from rtchan.admission.ledger import Ledger
from rtchan.routing.default import best_route
from rtchan.routing.distances import Distances
from rtchan.routing.router import Proposal, Query, Router
from rtchan.routing.search import Search, start_at


def make(name: str, ledger: Ledger, settings: Mapping[str, str]) -> Router:
    distances = Distances(ledger)

    def route(query: Query) -> Proposal:
        tree = {query.source: start_at(query.source, query.demand)}
        for host, deadline_ns in sorted(query.deadlines_ns.items(), key=lambda item: item[1]):
            search = Search(ledger, distances, query.demand, host, deadline_ns, query.jitter_ns)
            starts = [trail for node, trail in tree.items() if node in ledger.network.switches]
            trail = (
                best_route(search, starts, tree) if starts else best_route(search, [*tree.values()])
            )
            if not trail and not query.partial:
                return Proposal()
            branch = []
            while trail and trail.node not in tree:
                branch.append(trail)
                trail = trail.before
            tree.update((step.node, step) for step in reversed(branch))
        return Proposal(tuple(t.arrival.previous for t in tree.values() if t.arrival.previous))

    return route
