"""The tree problem as a plain graph: one cost and one delay for each port."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import fsum

from rtchan.admission.work import Work
from rtchan.model.network import Port
from rtchan.model.window import FOREVER

COMPARISONS_A_STEP = 8
"""How many entries of a list can be looked at in the time of one step of a search."""


@dataclass(slots=True, eq=False)
class Edge:
    """A working port, with the cost and the delay that it is estimated to have for the channel."""

    node: str
    peer: str
    cost: float
    delay_ns: int
    """What the port adds to a bound."""
    wait_ns: int
    """The part of `delay_ns` that counts as jitter; 0 if jitter has no limit."""
    port: Port


Tree = dict[str, Edge]
"""The edge into each node but the source."""

Path = list[Edge]
"""The edges of a route, from the source on."""


class Graph:
    """The edges that a tree may use, and the limits within which it must reach each destination."""

    def __init__(self, source: str, deadlines_ns: Mapping[str, int], jitter_ns: int = FOREVER):
        self.source = source
        self.deadlines_ns = deadlines_ns
        self.jitter_ns = jitter_ns
        self.out_of: defaultdict[str, list[Edge]] = defaultdict(list)
        self.into: defaultdict[str, list[Edge]] = defaultdict(list)

    def add(self, edge: Edge) -> None:
        self.out_of[edge.node].append(edge)
        self.into[edge.peer].append(edge)

    def remove(self, edge: Edge) -> None:
        self.out_of[edge.node].remove(edge)
        self.into[edge.peer].remove(edge)


class Effort:
    """Counts a search's steps against a limit. Past it the search must settle for what it has."""

    def __init__(self, limit: int, work: Work | None = None) -> None:
        """The steps also count as `work` of the decision that the search is part of."""
        self.limit = limit
        self.steps = 0
        self.work = work or Work()

    def spend(self, steps: int) -> None:
        self.steps += steps
        self.work.spend(steps)

    @property
    def spent(self) -> bool:
        """Whether the search has reached its own limit, or the decision's work is running out."""
        return self.steps > self.limit or self.work.is_running_out


def pruned(tree: Mapping[str, Edge], destinations: Iterable[str]) -> Tree:
    """The edges that lead to `destinations`, parents first."""
    kept: Tree = {}
    for node in destinations:
        branch = []
        while node in tree and node not in kept:
            branch.append(tree[node])
            node = tree[node].node
        for edge in reversed(branch):
            kept[edge.peer] = edge
    return kept


def cost_of(tree: Tree) -> float:
    """The sum of the edges' costs. It is exact, so ties fall alike in any order and any Python."""
    return fsum(edge.cost for edge in tree.values())


def timings(tree: Tree, source: str) -> dict[str, tuple[int, int]]:
    """The delay and the jitter at each node that `tree`, parents first, joins to the source."""
    found = {source: (0, 0)}
    for node, edge in tree.items():
        if before := found.get(edge.node):
            delay_ns, wait_ns = before
            found[node] = delay_ns + edge.delay_ns, wait_ns + edge.wait_ns
    return found


def served(graph: Graph, tree: Tree) -> list[str]:
    """The destinations that `tree`, parents first, reaches within their limits."""
    times = timings(tree, graph.source)
    hosts = []
    for host, deadline_ns in graph.deadlines_ns.items():
        if host in times:
            delay_ns, wait_ns = times[host]
            if delay_ns <= deadline_ns and wait_ns <= graph.jitter_ns:
                hosts.append(host)
    return hosts
