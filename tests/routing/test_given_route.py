"""Classes along a given route, against brute force and against the default router."""

from random import Random

import pytest

from rtchan.admission.demand import departure, onward
from rtchan.admission.ledger import Ledger
from rtchan.routing import make_router
from rtchan.routing.distances import Distances
from rtchan.routing.given_route import along_route, along_tree
from tests.networks import network_of
from tests.routing.unicast import cases


def fits(ledger, query, arrival, ports):
    if arrival.elapsed_ns > query.deadline_ns or arrival.waited_ns > query.jitter_ns:
        return False
    return not ports or any(
        fits(ledger, query, onward(ledger.network, arrival, ports[0], hop), ports[1:])
        for _, hop in ledger.options(ports[0], query.demand, arrival)
    )


@pytest.mark.parametrize("discipline", cases.DISCIPLINES)
def test_classes_are_found_just_when_some_fit_on_that_route(discipline):
    ledger, queries = cases.filling(3, discipline, count=80)
    distances, random, outcomes = Distances(ledger), Random(1), set()
    for name, query in queries:
        by_nodes = {}
        for ports in cases.simple_routes(ledger, query):
            by_nodes.setdefault((query.source, *(port.peer for port in ports)), []).append(ports)
        nodes = random.choice(list(by_nodes))
        start = departure(query.demand.bucket)
        hops = along_route(ledger, distances, cases.router_query(query), nodes).hops
        assert bool(hops) == any(fits(ledger, query, start, ports) for ports in by_nodes[nodes])
        outcomes.add(bool(hops))
        if hops:
            assert tuple(hop.peer for hop in hops) == nodes[1:]
            cases.admit(ledger, name, query, hops)
    assert outcomes == {True, False}


@pytest.mark.parametrize("discipline", cases.DISCIPLINES)
def test_where_there_is_one_route_the_hops_are_the_default_routers(discipline):
    links = [("h1", "s1"), ("s1", "s2"), ("s2", "s3"), ("h2", "s3"), ("h3", "s2")]
    ledger = Ledger(network_of(links, discipline=discipline))
    routes = {"h2": ("h1", "s1", "s2", "s3", "h2"), "h3": ("h1", "s1", "s2", "h3")}
    random, admitted = Random(2), 0
    for number in range(30):
        query = cases.random_query(random, ledger.network)._replace(source="h1", destination="h2")
        asked = cases.router_query(query)
        tree = type(asked)("h1", dict.fromkeys(routes, query.deadline_ns), query.demand)
        expected = make_router("default", True, ledger, {})(tree).hops
        assert set(along_tree(ledger, tree, routes.values()).hops) == set(expected)
        hops = along_route(ledger, Distances(ledger), asked, routes["h2"]).hops
        assert hops == make_router("default", False, ledger, {})(asked).hops
        if hops:
            cases.admit(ledger, str(number), query, hops)
            admitted += 1
    assert admitted > 10
