"""A cheap tree within every limit: grown a branch at a time, then improved by exchanging them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from heapq import heappop, heappush
from itertools import count
from math import fsum, inf

from rtchan.routing.trees.graph import (
    COMPARISONS_A_STEP,
    Edge,
    Effort,
    Graph,
    Path,
    Tree,
    cost_of,
    pruned,
    timings,
)

_Chain = tuple[Edge, "_Chain"] | None
"""A path as a linked list: its first edge, and the rest."""
_Times = Mapping[str, tuple[int, int]]
"""The delay and the jitter at each node that a tree joins to the source."""

_GAIN = 1 - 1e-9
"""A new cost must be below this share of the old one, so that rounding never counts as a gain."""


class Steiner:
    """A heuristic search for the cheapest tree that reaches each destination within its limits.

    `earliest_ns` prunes the search: no path may reach a node sooner.
    """

    def __init__(self, graph: Graph, earliest_ns: Mapping[str, int], effort: Effort) -> None:
        self._graph = graph
        self._earliest_ns = earliest_ns
        self._effort = effort
        self._enough = 0

    def best(self, hosts: Sequence[str], polish: int) -> Tree:
        """Grow trees in several orders. Return the cheapest of those that reach most `hosts`.

        After the first tree, `polish` more steps are spent on finding a better one.
        """
        best: Tree = {}
        best_rank = 0, 0.0
        for attempt, order in enumerate(self._orders(hosts)):
            tree = self._grow(order)
            if not attempt:
                self._enough = min(self._effort.steps + polish, self._effort.limit)
            members = [host for host in hosts if host in tree]
            tree = self._improve(tree, members)
            rank = -len(members), cost_of(tree)
            if rank < best_rank:
                best, best_rank = tree, rank
            if self._effort.steps > self._enough:
                break
        return best

    def _orders(self, hosts: Sequence[str]) -> Iterator[Sequence[str]]:
        """The orders in which to add the hosts.

        The first has the least slack first, which among equal deadlines is the furthest first. Then
        come the nearest first, and rotations of the first order.
        """
        deadlines_ns, earliest_ns = self._graph.deadlines_ns, self._earliest_ns
        known = [host for host in hosts if host in earliest_ns]
        tightest = sorted(known, key=lambda host: deadlines_ns[host] - earliest_ns[host])
        nearest = sorted(known, key=earliest_ns.__getitem__)
        yield tightest
        if nearest != tightest:
            yield nearest
        if len(known) > 2:
            for first in range(1, len(known)):
                yield tightest[first:] + tightest[:first]

    def _grow(self, order: Sequence[str]) -> Tree:
        """Build a tree by joining each host in turn with its cheapest branch, if it has one."""
        graph = self._graph
        tree: Tree = {}
        times = timings(tree, graph.source)
        members = []
        for host in order:
            limits = graph.deadlines_ns[host], graph.jitter_ns
            if branch := self._branch(host, limits, tree, times, inf):
                members.append(host)
                if any(edge.peer in tree for edge in branch):
                    tree = pruned(tree | {edge.peer: edge for edge in branch}, members)
                    times = timings(tree, graph.source)
                    continue
                for edge in branch:
                    delay_ns, wait_ns = times[edge.node]
                    times[edge.peer] = delay_ns + edge.delay_ns, wait_ns + edge.wait_ns
                    tree[edge.peer] = edge
        return tree

    def _improve(self, tree: Tree, members: Sequence[str]) -> Tree:
        """Exchange the stretch above each fork or leaf for a cheaper one, while any is cheaper."""
        tried: set[str] = set()
        while len(members) > 1 and self._effort.steps <= self._enough:
            fans = Counter(edge.node for edge in tree.values())
            for node in tree:
                if fans[node] == 1 or node in tried or self._effort.steps > self._enough:
                    continue
                tried.add(node)
                if better := self._exchange(tree, members, node, fans):
                    tree, tried = better, {node}
                    break
            else:
                break
        return tree

    def _exchange(
        self, tree: Tree, members: Sequence[str], root: str, fans: Mapping[str, int]
    ) -> Tree | None:
        """A cheaper tree in which `root` is joined by another branch, if there is one.

        `fans` counts the edges that leave each node.
        """
        graph = self._graph
        stretch = [tree[root]]
        while stretch[-1].node in tree and fans[stretch[-1].node] == 1:
            stretch.append(tree[stretch[-1].node])
        if len(stretch) == 1 and root in graph.deadlines_ns:
            return None
        self._effort.spend(len(tree) // COMPARISONS_A_STEP)
        rest = dict(tree)
        for edge in stretch:
            del rest[edge.peer]
        below = timings(rest, root)
        behind = [(host, below[host]) for host in members if host in below]
        limits = (
            min(graph.deadlines_ns[host] - delay_ns for host, (delay_ns, _) in behind),
            min(graph.jitter_ns - wait_ns for _, (_, wait_ns) in behind),
        )
        saved = fsum(edge.cost for edge in stretch) * _GAIN
        branch = self._branch(root, limits, rest, timings(rest, graph.source), saved)
        if not branch:
            return None
        other = pruned(rest | {edge.peer: edge for edge in branch}, members)
        return other if cost_of(other) < cost_of(tree) * _GAIN else None

    def _branch(
        self, end: str, limits: tuple[int, int], tree: Tree, times: _Times, ceiling: float
    ) -> Path | None:
        """The cheapest way, under `ceiling`, from a node in `times` to `end` within `limits`.

        The search runs backwards, and stops at the first node of the tree that is early enough.
        It may pass through others, which the branch then takes over: those in `times` on terms no
        worse than they had, and those behind `end` by turning their edges round.
        """
        into, earliest_ns, effort = self._graph.into, self._earliest_ns, self._effort
        seen: dict[str, list[tuple[int, int]]] = {}
        order = count()
        queue: list[tuple[float, int, int, int, str, _Chain]]
        deadline_ns, jitter_ns = limits
        queue = [(0.0, -deadline_ns, next(order), jitter_ns, end, None)]
        while queue and not effort.spent:
            cost, latest_ns, _, wait_ns, node, chain = heappop(queue)
            latest_ns = -latest_ns
            if in_tree := times.get(node):
                reached_ns, waited_ns = in_tree
                if reached_ns <= latest_ns and waited_ns <= wait_ns:
                    return _unchained(chain)
                latest_ns, wait_ns = min(latest_ns, reached_ns), min(wait_ns, waited_ns)
            marks = seen.setdefault(node, [])
            if marks and _beaten(marks, latest_ns, wait_ns):
                continue
            marks.append((latest_ns, wait_ns))
            effort.spend(1 + len(marks) // COMPARISONS_A_STEP)
            inlet = tree.get(node)
            for edge in into[node]:
                start = edge.node
                before_ns, left_ns = latest_ns - edge.delay_ns, wait_ns - edge.wait_ns
                if before_ns < earliest_ns[start] or left_ns < 0:
                    continue
                if start in seen and _beaten(seen[start], before_ns, left_ns):
                    continue
                total = cost if edge is inlet else cost + edge.cost
                if start in tree and start not in times and tree[start].node == node:
                    total = max(cost, total - tree[start].cost)
                if total < ceiling:
                    heappush(queue, (total, -before_ns, next(order), left_ns, start, (edge, chain)))
        return None


def _beaten(marks: list[tuple[int, int]], latest_ns: int, wait_ns: int) -> bool:
    """Whether the node was already reached with at least as much time and jitter to spare."""
    for other_latest_ns, other_wait_ns in reversed(marks):
        if other_latest_ns >= latest_ns and other_wait_ns >= wait_ns:
            return True
    return False


def _unchained(chain: _Chain) -> Path:
    path = []
    while chain:
        edge, chain = chain
        path.append(edge)
    return path
