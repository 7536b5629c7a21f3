"""Widyono's eight algorithms: two ways to find paths, by four orders in which to add them."""

from collections.abc import Callable, Collection, Container, Sequence
from itertools import count
from math import inf
from typing import Literal, NamedTuple

from rtchan.admission.ledger import Ledger
from rtchan.model.window import FOREVER
from rtchan.routing.distances import Distances
from rtchan.routing.router import Proposal, Query, Router
from rtchan.routing.settings import TreeSettings
from rtchan.routing.trees import clusters, cost
from rtchan.routing.trees.establish import settle
from rtchan.routing.trees.graph import Edge, Effort, Graph, Path, Tree
from rtchan.routing.trees.merge import merge
from rtchan.routing.trees.paths import Label, constrained_bellman_ford, dijkstra
from rtchan.routing.trees.proposal import explain, propose
from rtchan.routing.trees.survey import survey

Finder = Callable[[Graph, Collection[str], Container[Edge], Effort], dict[str, Label]]
"""Finds a path to each destination, given the edges that the tree has already and that are free."""


class Algorithm(NamedTuple):
    """One of the eight: how it finds paths, and in which order it adds the destinations."""

    find: Finder
    order: Literal["independent", "given", "adaptive", "hierarchical"]


ALGORITHMS = {
    "uip": Algorithm(dijkstra, "independent"),
    "umic": Algorithm(dijkstra, "given"),
    "uao": Algorithm(dijkstra, "adaptive"),
    "uhao": Algorithm(dijkstra, "hierarchical"),
    "cip": Algorithm(constrained_bellman_ford, "independent"),
    "cmic": Algorithm(constrained_bellman_ford, "given"),
    "cao": Algorithm(constrained_bellman_ford, "adaptive"),
    "chao": Algorithm(constrained_bellman_ford, "hierarchical"),
}


def make(name: str, ledger: Ledger, settings: TreeSettings) -> Router:
    """Make the router that `ALGORITHMS` lists under `name`."""
    find, order = ALGORITHMS[name]
    distances = Distances(ledger)
    switch_of = {host: ledger.network.uplink(host).peer for host in ledger.network.hosts}
    asked = count()

    def links_between(one: str, other: str) -> float:
        ledger.work.spend(next(asked) % 32 == 0)
        # Clustering varies `other` fastest, and `distances` may not keep every host's table.
        return distances.towards(switch_of[one]).hops.get(switch_of[other], inf)

    def phases_of(hosts: list[str]) -> list[list[str]]:
        if order == "given":
            return [[host] for host in hosts]
        if order != "hierarchical":
            return [hosts]
        found = clusters.clusters(
            hosts, links_between, settings.cluster_gap, settings.cluster_width
        )
        return clusters.phases(found, links_between)

    def route(query: Query) -> Proposal:
        horizon_ns = FOREVER if find is dijkstra else max(query.deadlines_ns.values())
        found = survey(ledger, query, cost.offers(ledger, query.demand, settings), horizon_ns)
        graph, effort = found.graph, Effort(settings.work, ledger.work)
        phases = phases_of(list(query.deadlines_ns))

        def build() -> Tree:
            paths = gather(graph, find, phases, effort, order != "independent", query.partial)
            explain(query, (_path_line(host, path) for host, path in paths.items()))
            return merge(graph, paths)

        reach = settle(ledger, query, found, build, sees_full=bool(settings.k1))
        return propose(ledger, query, reach, effort)

    return route


def gather(
    graph: Graph,
    find: Finder,
    phases: Sequence[Sequence[str]],
    effort: Effort,
    incremental: bool = True,
    partial: bool = True,
) -> dict[str, Path]:
    """A path for each destination that has one, in the order in which they were chosen.

    Within a phase the destination that adds the least cost goes first, and its path is free for
    those after it. Unless `incremental`, or once `effort` is spent, one search serves all.
    """
    paths: dict[str, Path] = {}
    free: set[Edge] = set()
    waiting = [host for phase in phases for host in phase]
    while waiting:
        labels = find(graph, waiting, free, effort)
        if len(labels) < len(waiting) and not partial:
            return {}
        if not labels or not incremental or effort.spent:
            return paths | {host: label.path() for host, label in labels.items()}
        phase = next(found for each in phases if (found := [h for h in each if h in labels]))
        chosen = min(phase, key=lambda host: labels[host].cost)
        paths[chosen] = labels[chosen].path()
        free.update(paths[chosen])
        waiting = [host for host in labels if host != chosen]
    return paths


def _path_line(host: str, path: Path) -> str:
    nodes = " → ".join([path[0].node, *(edge.peer for edge in path)])
    return f"path to {host}: {nodes}, at a cost of {sum(edge.cost for edge in path):.4g}"
