"""The least-cost paths from the source: within each destination's limits, or regardless of them."""

from collections.abc import Collection, Container
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from rtchan.routing.trees.graph import COMPARISONS_A_STEP, Edge, Effort, Graph, Path


class Label(NamedTuple):
    """A path from the source, as its last edge and the path before that."""

    cost: float
    delay_ns: int
    wait_ns: int
    edge: Edge | None = None
    before: "Label | None" = None

    def path(self) -> Path:
        edges, label = [], self
        while label.edge and label.before:
            edges.append(label.edge)
            label = label.before
        return edges[::-1]


def constrained_bellman_ford(
    graph: Graph, destinations: Collection[str], free: Container[Edge], effort: Effort
) -> dict[str, Label]:
    """The cheapest path to each destination that keeps its limits. `free` edges cost nothing.

    Widyono's section 5.2.1: paths are taken up in order of delay, and a node keeps each that is
    cheaper than those before it. A node can keep exponentially many, so once `effort` is spent it
    keeps no more than it needs to be reached in time, and costs are no longer the least.
    """
    deadlines_ns, jitter_ns = graph.deadlines_ns, graph.jitter_ns
    longest_ns = max((deadlines_ns[host] for host in destinations), default=0)
    kept: dict[str, list[Label]] = {}
    order = count()
    queue: list[tuple[int, float, int, int, Edge | None, Label | None]]
    queue = [(0, 0.0, 0, next(order), None, None)]
    while queue:
        delay_ns, cost, wait_ns, _, edge, before = heappop(queue)
        node = edge.peer if edge else graph.source
        labels = kept.setdefault(node, [])
        if labels and (effort.spent or _beaten(labels, cost, wait_ns)):
            continue
        effort.spend(1 + (len(labels) // COMPARISONS_A_STEP if wait_ns else 0))
        label = Label(cost, delay_ns, wait_ns, edge, before)
        labels.append(label)
        for edge in graph.out_of[node]:
            later_ns, waited_ns = delay_ns + edge.delay_ns, wait_ns + edge.wait_ns
            if later_ns <= longest_ns and waited_ns <= jitter_ns:
                total = cost if edge in free else cost + edge.cost
                rivals = kept.get(edge.peer)
                if not rivals or rivals[-1].cost > total or rivals[-1].wait_ns > waited_ns:
                    heappush(queue, (later_ns, total, waited_ns, next(order), edge, label))
    found = {}
    for host in destinations:
        if timely := [each for each in kept.get(host, ()) if each.delay_ns <= deadlines_ns[host]]:
            found[host] = min(timely, key=lambda label: label.cost)
    return found


def _beaten(labels: list[Label], cost: float, wait_ns: int) -> bool:
    """Whether one of a node's labels, which are all no slower, is as cheap and has waited no more.

    Without a limit on jitter the newest label is the cheapest, and decides alone.
    """
    if not wait_ns:
        return labels[-1].cost <= cost and not labels[-1].wait_ns
    return any(label.cost <= cost and label.wait_ns <= wait_ns for label in labels)


def dijkstra(
    graph: Graph, destinations: Collection[str], free: Container[Edge], effort: Effort
) -> dict[str, Label]:
    """The cheapest path to each destination, however slow. `free` edges cost nothing."""
    kept: dict[str, Label] = {}
    order = count()
    queue: list[tuple[float, int, Edge | None, Label | None]] = [(0.0, next(order), None, None)]
    while queue:
        cost, _, edge, before = heappop(queue)
        node = edge.peer if edge else graph.source
        if node in kept:
            continue
        effort.spend(1)
        label = kept[node] = (
            Label(
                cost, before.delay_ns + edge.delay_ns, before.wait_ns + edge.wait_ns, edge, before
            )
            if edge and before
            else Label(0.0, 0, 0)
        )
        for edge in graph.out_of[node]:
            if edge.peer not in kept:
                total = cost if edge in free else cost + edge.cost
                heappush(queue, (total, next(order), edge, label))
    return {host: kept[host] for host in destinations if host in kept}
