"""From the ledger to a graph: what each port offers the channel that is being routed."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from rtchan.admission.demand import Arrival, departure, onward
from rtchan.admission.discipline import Option
from rtchan.admission.ledger import Ledger
from rtchan.model.network import Port
from rtchan.model.window import FOREVER
from rtchan.routing.router import Query
from rtchan.routing.trees.graph import Edge, Graph, Tree

Offer = Callable[[Port, Arrival], Option | None]
"""A port's cost and its fastest hop, or None to leave the port out."""


class Survey(NamedTuple):
    """The graph for one query, and the fastest routes that were found while it was made."""

    graph: Graph
    fastest: Tree
    """The least-delay route to every node."""
    earliest_ns: dict[str, int]
    """The delay of that route to each node."""


def survey(ledger: Ledger, query: Query, offer: Offer, horizon_ns: int = FOREVER) -> Survey:
    """Ask each port within `horizon_ns` once, for traffic that came by the fastest route.

    Traffic that comes another way has another inlet and a larger burst, and may be offered
    something else. So an edge is an estimate, and a tree of edges has yet to be established.
    """
    network = ledger.network
    graph = Graph(query.source, query.deadlines_ns, query.jitter_ns)
    found = Survey(graph, {}, {query.source: 0})
    has_jitter = query.jitter_ns != FOREVER
    soonest_ns: dict[str, int] = {}
    queue: list[tuple[int, int, Edge, Arrival, Option]] = []
    order = count()

    def ask(node: str, arrival: Arrival) -> None:
        for port in ledger.working[node]:
            peer = port.peer
            if port.is_last and peer not in query.deadlines_ns:
                continue
            if option := offer(port, arrival):
                cost, hop = option
                wait_ns = hop.delay_ns
                delay_ns = wait_ns + port.latency_ns + port.delay_ns
                edge = Edge(node, peer, cost, delay_ns, wait_ns * has_jitter, port)
                graph.add(edge)
                elapsed_ns = arrival.elapsed_ns + delay_ns
                if elapsed_ns < soonest_ns.get(peer, horizon_ns + 1):
                    soonest_ns[peer] = elapsed_ns
                    heappush(queue, (elapsed_ns, next(order), edge, arrival, option))

    ask(query.source, departure(query.demand.bucket))
    while queue:
        elapsed_ns, _, edge, arrival, (_, hop) = heappop(queue)
        if edge.peer not in found.fastest:
            found.fastest[edge.peer] = edge
            found.earliest_ns[edge.peer] = elapsed_ns
            if not edge.port.is_last:
                ask(edge.peer, onward(network, arrival, edge.port, hop))
    return found
