"""Classes and budgets for a route or a tree whose nodes somebody else has chosen.

They are picked as the default router picks them, on every discipline. Where parallel links join two
of the nodes, any of them may be taken.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from rtchan.admission.ledger import Ledger
from rtchan.model.network import Port
from rtchan.model.window import FOREVER
from rtchan.routing.default.router import proposal_from
from rtchan.routing.default.search import Search
from rtchan.routing.distances import Distances
from rtchan.routing.router import Proposal, Query
from rtchan.routing.trees.establish import Reach, at_source, follow, trimmed
from rtchan.routing.trees.graph import Effort
from rtchan.routing.trees.proposal import propose


class RouteSearch(Search):
    """The default router's search, kept to one route. It finds classes whenever some fit there.

    After a failure its `attempts` name only ports of that route, so they explain a refusal.
    """

    def keep_to(self, nodes: Sequence[str]) -> "RouteSearch":
        """Allow only `nodes`, which go from the source to the destination and repeat no node."""
        self._next = dict(pairwise(nodes))
        self.patience = FOREVER  # the lookahead would ask ports that are not on the route
        return self

    def closer(self, switch: str) -> list[Port]:
        return list(self._exits(switch))

    def _exits(self, node: str) -> Iterator[Port]:
        return (port for port in super()._exits(node) if port.peer == self._next.get(node))


def along_route(
    ledger: Ledger, distances: Distances, query: Query, nodes: Sequence[str]
) -> Proposal:
    """Hops along `nodes`, from the query's source to its one destination, both included.

    There are none if no classes fit in time, or if a link of the route is missing or down.
    """
    ((destination, deadline_ns),) = query.deadlines_ns.items()
    search = RouteSearch(ledger, distances, query.demand, destination, deadline_ns, query.jitter_ns)
    return proposal_from(search.keep_to(nodes), query)


def along_tree(ledger: Ledger, query: Query, routes: Iterable[Sequence[str]]) -> Proposal:
    """Hops along `routes`, which lead from the source to destinations.

    There are none if a destination is not reached in time, unless the query allows a partial tree.
    """
    reach = trimmed(query, fastest_reach(ledger, query, routes))
    return propose(ledger, query, reach, Effort(FOREVER))


def fastest_reach(ledger: Ledger, query: Query, routes: Iterable[Sequence[str]]) -> Reach:
    """How far the traffic gets along `routes`, in the fastest hops that have room.

    Where two routes come to one node by different links, the earlier carries both from there on.
    """
    reach = at_source(query)
    for node, peer in dict.fromkeys(link for route in routes for link in pairwise(route)):
        if node in reach and peer not in reach:
            ports = (port for port in ledger.working[node] if port.peer == peer)
            tried = (follow(ledger, query, {node: reach[node]}, [port]) for port in ports)
            if arrivals := [each[peer] for each in tried if peer in each]:
                reach[peer] = min(arrivals, key=lambda arrival: arrival.elapsed_ns)
    return reach
