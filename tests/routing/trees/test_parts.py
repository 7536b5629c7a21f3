"""The algorithms' parts, on plain graphs."""

from itertools import pairwise
from math import exp, inf
from random import Random

import networkx as nx
import pytest

from rtchan.model.quantity import MS
from rtchan.model.window import FOREVER
from rtchan.routing.settings import TreeSettings
from rtchan.routing.trees.clusters import clusters, phases
from rtchan.routing.trees.cost import cost
from rtchan.routing.trees.graph import Edge, Effort, Graph, cost_of
from rtchan.routing.trees.merge import merge
from rtchan.routing.trees.paths import constrained_bellman_ford, dijkstra
from rtchan.routing.trees.steiner import Steiner
from rtchan.routing.trees.widyono import gather

PLENTY = 10**9


def graph_of(links, deadlines_ns, jitter_ns=FOREVER, both_ways=True):
    """A link is (node, node, cost, delay), and perhaps its jitter. The source is S."""
    graph = Graph("S", deadlines_ns, jitter_ns)
    for one, other, price, delay, *wait in links:
        for ends in [(one, other), (other, one)][: 1 + both_ways]:
            graph.add(Edge(*ends, price, delay, sum(wait), None))
    return graph


def random_graph(seed, with_jitter=False):
    random = Random(seed)
    nodes = ["S", *"abcdefg"]
    links = []
    for _ in range(26):
        delay = random.randint(1, 9)
        wait = random.randint(0, delay) if with_jitter else 0
        links.append((*random.sample(nodes, 2), random.randint(1, 10 - delay + 2), delay, wait))
    deadlines = {node: random.randint(4, 22) for node in random.sample(nodes[1:], 5)}
    return graph_of(links, deadlines, random.randint(3, 9) if with_jitter else FOREVER, False)


def all_paths(graph, host):
    plain = nx.MultiDiGraph()
    plain.add_nodes_from(["S", host])
    for edges in graph.out_of.values():
        plain.add_edges_from((edge.node, edge.peer, edge) for edge in edges)
    return [[edge for *_, edge in path] for path in nx.all_simple_edge_paths(plain, "S", host)]


def total(path, field):
    return sum(getattr(edge, field) for edge in path)


def is_timely(graph, path):
    in_time = total(path, "delay_ns") <= graph.deadlines_ns[path[-1].peer]
    return in_time and total(path, "wait_ns") <= graph.jitter_ns


def path_through(graph, nodes):
    steps = pairwise(nodes)
    return [next(e for e in graph.out_of[node] if e.peer == peer) for node, peer in steps]


def routes(tree, hosts):
    """Each host's path, after a check that `tree` is a proper one without dead ends."""
    plain = nx.DiGraph([(edge.node, edge.peer) for edge in tree.values()])
    assert nx.is_arborescence(plain)
    assert {node for node, fan in plain.out_degree if not fan} <= set(hosts)
    return {host: [tree[n] for n in nx.shortest_path(plain, "S", host)[1:]] for host in hosts}


@pytest.mark.parametrize("with_jitter", [False, True])
def test_constrained_bellman_ford_equals_brute_force(with_jitter):
    limit_decided = 0
    for seed in range(150):
        graph = random_graph(seed, with_jitter)
        free = set(graph.out_of["a"]) if seed % 2 else set()
        found = constrained_bellman_ford(graph, graph.deadlines_ns, free, Effort(PLENTY))
        unconstrained = dijkstra(graph, graph.deadlines_ns, free, Effort(PLENTY))
        for host in graph.deadlines_ns:
            paths = all_paths(graph, host)
            costs = [sum(edge.cost for edge in path if edge not in free) for path in paths]
            timely = [c for c, path in zip(costs, paths, strict=True) if is_timely(graph, path)]
            assert (host in found, host in unconstrained) == (bool(timely), bool(paths))
            if timely:
                assert found[host].cost == min(timely) == costs[paths.index(found[host].path())]
                assert is_timely(graph, found[host].path())
                assert unconstrained[host].cost == min(costs)
                limit_decided += min(timely) > min(costs)
    assert limit_decided > 30


def test_an_exponential_search_stops_at_its_limit_with_a_path_in_time():
    stages = ["S", *range(1, 41)]
    links = []
    for stage, (node, peer) in enumerate(pairwise(stages)):
        links += [(node, peer, 1 + 2**stage, 1), (node, peer, 1, 1 + 2**stage)]
    graph, effort = graph_of(links, {40: 2**39}, both_ways=False), Effort(2000)
    found = constrained_bellman_ford(graph, [40], (), effort)
    assert effort.spent
    assert effort.steps <= 2000 + len(stages)
    assert is_timely(graph, found[40].path())


def test_figure_3_shares_the_faster_way_to_the_fork():
    links = [("S", "N2", 1, 1), ("N2", "N1", 1, 1), ("S", "N1", 3, 1)]
    graph = graph_of([*links, ("N1", "D1", 1, 1), ("N1", "D2", 1, 2)], {"D1": 3, "D2": 3})
    paths = gather(graph, constrained_bellman_ford, [["D1", "D2"]], Effort(PLENTY), False)
    assert {host: total(path, "cost") for host, path in paths.items()} == {"D1": 3, "D2": 4}
    assert {node: edge.node for node, edge in merge(graph, paths).items()} == {
        "N1": "S",
        "D1": "N1",
        "D2": "N1",
    }


@pytest.mark.parametrize("tails", [(50, 70), (50, 55), (55, 50), (50, 50), (50, 60)])
def test_paths_that_cross_a_link_both_ways_are_merged(tails):
    """Figure 6. With tails of 50 and 55 the paper's merge ends in stalemate."""
    links = [("S", "N1", 1, tails[0]), ("S", "N2", 1, tails[1]), ("N1", "N2", 1, 10)]
    deadlines = {"D1": tails[1] + 11, "D2": tails[0] + 11}
    graph = graph_of([*links, ("N1", "D1", 1, 1), ("N2", "D2", 1, 1)], deadlines)
    paths = {
        "D1": path_through(graph, ["S", "N2", "N1", "D1"]),
        "D2": path_through(graph, ["S", "N1", "N2", "D2"]),
    }
    assert all(is_timely(graph, path) for path in routes(merge(graph, paths), paths).values())


def test_paths_that_wait_for_each_other_round_a_ring_are_merged():
    """No link is crossed both ways here, so the paper would not even see the deadlock."""
    ring = "ABC"
    links = [link for n in ring for link in (("S", n, 1, 50), (n, n.lower(), 1, 1))]
    links += [(ring[place - 1], node, 1, 10) for place, node in enumerate(ring)]
    graph = graph_of(links, dict.fromkeys("abc", 61))
    paths = {
        node.lower(): path_through(graph, ["S", ring[place - 1], node, node.lower()])
        for place, node in enumerate(ring)
    }
    assert all(is_timely(graph, path) for path in routes(merge(graph, paths), paths).values())


def test_any_paths_merge_into_a_tree_that_delays_nobody():
    for seed in range(150):
        graph, random = random_graph(seed), Random(seed)
        choices = {host: all_paths(graph, host) for host in graph.deadlines_ns}
        if paths := {host: random.choice(each) for host, each in choices.items() if each}:
            tree = merge(graph, paths)
            assert set(tree.values()) <= {edge for path in paths.values() for edge in path}
            for host, route in routes(tree, paths).items():
                assert total(route, "delay_ns") <= total(paths[host], "delay_ns")


def test_the_merge_takes_the_steadier_path_where_the_faster_has_too_much_jitter():
    links = [("S", "N", 1, 4, 4), ("S", "M", 1, 4, 1), ("M", "N", 1, 4, 1)]
    graph = graph_of([*links, ("N", "a", 1, 1, 1), ("N", "b", 1, 3, 3)], {"a": 20, "b": 20}, 5)
    paths = {"a": path_through(graph, "SNa"), "b": path_through(graph, "SMNb")}
    assert all(is_timely(graph, path) for path in routes(merge(graph, paths), paths).values())


def test_adaptive_ordering_avoids_the_anomaly_of_figure_1():
    """The figure is lost; these costs give its totals of 13 and 19."""
    links = [("S", "D1", 6, 1), ("D1", "D2", 1, 1), ("D2", "D3", 6, 1), ("S", "D3", 12, 1)]
    graph = graph_of(links, dict.fromkeys(("D1", "D2", "D3"), 9))
    for find in (dijkstra, constrained_bellman_ford):
        given = gather(graph, find, [["D3"], ["D1"], ["D2"]], Effort(PLENTY))
        adaptive = gather(graph, find, [["D3", "D1", "D2"]], Effort(PLENTY))
        assert (cost_of(merge(graph, given)), cost_of(merge(graph, adaptive))) == (19, 13)


@pytest.mark.parametrize("with_jitter", [False, True])
def test_exchanging_branches_keeps_a_proper_tree_within_every_limit(with_jitter):
    for seed in range(200):
        graph = random_graph(seed, with_jitter)
        hosts = {f"h{node}": deadline + 1 for node, deadline in graph.deadlines_ns.items()}
        graph.deadlines_ns = hosts
        for host in hosts:
            graph.add(Edge(host[1:], host, 1, 1, 0, None))
        earliest = dict.fromkeys(["S", *"abcdefg", *hosts], 0)
        tree = Steiner(graph, earliest, Effort(PLENTY)).best(list(hosts), PLENTY)
        reached = [host for host in hosts if host in tree]
        alone = [h for h in hosts if any(is_timely(graph, p) for p in all_paths(graph, h))]
        assert reached == alone or (with_jitter and reached)
        if reached:
            assert all(is_timely(graph, path) for path in routes(tree, reached).values())


def test_the_repeated_request_forms_three_clusters():
    def apart(one, other):
        return abs(one // 8 - other // 8) + abs(one % 8 - other % 8)

    settings = TreeSettings()
    hosts = (23, 30, 48, 49, 57, 61, 62, 63)
    found = clusters(hosts, apart, settings.cluster_gap, settings.cluster_width)
    assert found == [[23, 30], [48, 49, 57], [61, 62, 63]]
    assert phases(found, apart) == [[62], [23, 49], [30, 48, 57, 61, 63]]


def test_a_cluster_grows_no_wider_than_its_limit():
    assert clusters(range(7), lambda a, b: abs(a - b), 1, 2) == [[0, 1, 2], [3, 4, 5], [6]]


def test_the_cost_is_equation_1():
    settings = TreeSettings(delay=1, k1=6, k2=5, k3=8)
    assert cost(settings, 2 * MS, 500_000, 4000) == pytest.approx(2 + 6 / 0.5 + 5 * exp(8 / 4))
    assert cost(settings, 0, 10**6, inf) == 6 + 5
    assert cost(settings, 0, 0, 0) < inf


def test_a_tree_costs_the_same_in_any_order_of_its_edges():
    edges = [(str(cost), Edge("s", str(cost), cost, 1, 0, None)) for cost in (0.1, 0.2, 0.3)]
    assert cost_of(dict(edges)) == cost_of(dict(reversed(edges))) == 0.6
