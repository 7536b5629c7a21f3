"""The forward pass: a tree of estimates is tested hop by hop with the traffic that really comes."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from rtchan.admission.demand import Arrival, departure, onward
from rtchan.admission.ledger import Ledger
from rtchan.model.network import Port
from rtchan.model.window import FOREVER
from rtchan.routing.router import Query
from rtchan.routing.trees.graph import Graph, Tree, pruned, served
from rtchan.routing.trees.survey import Survey

Reach = dict[str, Arrival]
"""The traffic at each node of a tree whose every hop fits, from the source on, parents first."""

_ROUNDS = 4


class _Round(NamedTuple):
    """A tree of estimates, and the part of it that really serves destinations in time."""

    tree: Tree
    reach: Reach


def at_source(query: Query) -> Reach:
    """The reach of a tree that has no hops yet."""
    return {query.source: departure(query.demand.bucket)}


def follow(ledger: Ledger, query: Query, start: Reach, ports: Iterable[Port]) -> Reach:
    """Extend `start` along `ports`, parents first, in the fastest hops, as far as there is room."""
    reach = dict(start)
    for port in ports:
        arrival = reach.get(port.node)
        if arrival and (options := ledger.options(port, query.demand, arrival, True)):
            _, hop = options[0]
            reach[port.peer] = onward(ledger.network, arrival, port, hop)
    return reach


def in_time(query: Query, reach: Reach) -> list[str]:
    """The destinations that are reached within their deadlines and the limit on jitter."""
    return [
        host
        for host, deadline_ns in query.deadlines_ns.items()
        if (arrival := reach.get(host))
        and arrival.elapsed_ns <= deadline_ns
        and arrival.waited_ns <= query.jitter_ns
    ]


def trimmed(query: Query, reach: Reach) -> Reach:
    """`reach` without the branches that serve no destination in time."""
    needed = {query.source}
    for node in in_time(query, reach):
        while node not in needed and (inlet := reach[node].inlet):
            needed.add(node)
            node = inlet.node
    return {node: arrival for node, arrival in reach.items() if node in needed}


def establish(ledger: Ledger, query: Query, tree: Tree) -> Reach:
    """Send the real traffic down a tree of estimates, and return how far it gets."""
    return follow(ledger, query, at_source(query), (edge.port for edge in tree.values()))


def settle(
    ledger: Ledger, query: Query, found: Survey, build: Callable[[], Tree], sees_full: bool = True
) -> Reach:
    """Build a tree and establish it. While it keeps less than it promised, learn and try again.

    A port may refuse only because of the way that the traffic came. So in the end whoever is
    still lost gets the route on which the estimates were made, and the tree is tested once more.

    Without `sees_full`, a full port is not taken out of the graph, and that last step is left out.
    """
    graph = found.graph
    promised: dict[str, None] = {}
    tried: list[_Round] = []
    for _ in range(_ROUNDS):
        tree = build()
        hoped = served(graph, tree)
        promised |= dict.fromkeys(hoped)
        reach = establish(ledger, query, tree)
        useful = trimmed(query, reach)
        tried.append(_Round(tree, useful))
        if useful.keys() >= set(hoped) or not _correct(graph, tree, reach, sees_full):
            break
    tree, reach = max(tried, key=lambda attempt: len(in_time(query, attempt.reach)))
    lost = [host for host in promised if host not in reach]
    if not lost or not sees_full:
        return reach
    hastened = pruned(tree | pruned(found.fastest, lost), promised)
    again = trimmed(query, establish(ledger, query, hastened))
    return max(reach, again, key=lambda each: len(in_time(query, each)))


def _correct(graph: Graph, tree: Tree, reach: Reach, sees_full: bool) -> bool:
    """Put right the edges that promised too much, and tell whether there were any."""
    corrected = False
    for node, edge in tree.items():
        if node in reach:
            delay_ns = reach[node].elapsed_ns - reach[edge.node].elapsed_ns
            if delay_ns > edge.delay_ns:
                if graph.jitter_ns != FOREVER:
                    edge.wait_ns += delay_ns - edge.delay_ns
                edge.delay_ns = delay_ns
                corrected = True
        elif edge.node in reach and sees_full:
            graph.remove(edge)
            corrected = True
    return corrected
