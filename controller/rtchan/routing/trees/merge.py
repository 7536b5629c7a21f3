"""Merging one path for each destination into a tree."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from heapq import heappop, heappush
from itertools import count

from rtchan.routing.trees.graph import Edge, Graph, Path, Tree, pruned, served


def merge(graph: Graph, paths: Mapping[str, Path]) -> Tree:
    """A tree of the paths' edges that reaches no destination later than its own path did.

    Where paths meet, the one with the least delay from the source goes on for all, as in
    Widyono's section 5.2.2. He decides from the destinations back, and two decisions can wait
    for each other for ever. Deciding from the source out, in order of delay, none has to wait.

    The faster path may have more jitter. If that costs a destination, jitter decides instead.
    """
    tree = _least(graph.source, paths, lambda edge: edge.delay_ns)
    if len(served(graph, tree)) == len(paths) or not any(edge.wait_ns for edge in tree.values()):
        return tree
    steadiest = _least(graph.source, paths, lambda edge: edge.wait_ns)
    return max(tree, steadiest, key=lambda each: len(served(graph, each)))


def _least(source: str, paths: Mapping[str, Path], length_ns: Callable[[Edge], int]) -> Tree:
    """The tree of shortest paths by `length_ns`, using only the edges of `paths`."""
    exits: defaultdict[str, list[Edge]] = defaultdict(list)
    for edge in dict.fromkeys(edge for path in paths.values() for edge in path):
        exits[edge.node].append(edge)
    tree: Tree = {}
    order = count()
    queue = sorted((length_ns(edge), edge.cost, next(order), edge) for edge in exits[source])
    while queue:
        total_ns, cost, _, edge = heappop(queue)
        if edge.peer not in tree:
            tree[edge.peer] = edge
            for step in exits[edge.peer]:
                heappush(queue, (total_ns + length_ns(step), cost + step.cost, next(order), step))
    return pruned(tree, paths)
