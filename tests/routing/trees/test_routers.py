"""All nine routers, on a ledger."""

from dataclasses import replace
from math import inf
from random import Random
from statistics import fmean

import pytest

from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import reservation_for
from rtchan.formats.network.files import load_network
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS
from rtchan.routing import trees
from rtchan.routing.registry import TREE_ROUTERS
from rtchan.routing.trees.establish import at_source, follow
from tests.networks import GBPS, MBPS, STATED, network_of
from tests.routing.trees.judge import (
    cheapest_tree,
    link_costs,
    loaded_ledger,
    query_of,
    random_query,
    validate,
)

ROUTERS = ("default", *TREE_ROUTERS)
CONSTRAINED = ("default", "cip", "cmic", "cao", "chao")
DISCIPLINES = ("priority", "edd", "rate")


def route(name, ledger, query, **settings):
    texts = {f"trees.{key}": str(value) for key, value in settings.items()}
    return trees.make(name, ledger, texts)(query)


def switches_on(proposal):
    return {hop.node for hop in proposal.hops[1:]}


def two_ways(long_ns=5 * MS, **fields):
    """From s1 to s2 directly over a slow link, or quickly by way of s3."""
    pairs = [("h1", "s1"), ("s1", "s3"), ("s3", "s2"), ("s2", "h2"), ("s2", "h3")]
    return Ledger(network_of([*pairs, Link(("s1", "s2"), delay_ns=long_ns)], **fields))


def hold(ledger, source, destination, rate_bps, burst_bytes=1500):
    query = query_of(source, {destination: 500 * MS}, rate_bps, burst_bytes)
    reservation = reservation_for(ledger.network, query.demand, route("uip", ledger, query).hops)
    ledger.reserve(f"c{len(ledger.reservations)}", reservation)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_every_tree_of_every_router_is_valid(discipline):
    found = dict.fromkeys(ROUTERS, 0)
    for seed in range(10):
        ledger, random = loaded_ledger(seed, discipline), Random(seed)
        if seed % 3 == 0:
            ledger.set_down(random.sample(list(ledger.network.ports), 3))
        for _ in range(6):
            query = random_query(random, ledger.network, partial=random.random() < 0.3)
            if random.random() < 0.3:
                query = replace(query, jitter_ns=random.randint(4, 12) * MS)
            reached = {}
            for name in ROUTERS:
                hops = route(name, ledger, query).hops
                reached[name] = len(validate(ledger, query, hops)) if hops else 0
                found[name] += bool(hops)
            assert reached["default"] == max(reached.values())
    assert min(found.values()) >= 30


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("channels", [0, 40])
def test_default_is_within_5_percent_of_the_cheapest_tree(discipline, channels):
    ratios = []
    for seed in range(10):
        ledger, random = loaded_ledger(seed, discipline, channels=channels), Random(seed)
        for _ in range(5):
            query = random_query(random, ledger.network)
            costs = link_costs(ledger, query)
            least = cheapest_tree(ledger, query, costs)
            hops = route("default", ledger, query).hops
            assert bool(hops) == (least < inf)
            if hops:
                ratios.append(sum(costs.get(hop.port, 0) for hop in hops) / least)
    assert len(ratios) >= 30
    assert min(ratios) > 1 - 1e-9
    assert fmean(ratios) <= 1.05


@pytest.mark.parametrize("name", ROUTERS)
@pytest.mark.parametrize("hosts", [["h2"], ["h2", "h3"]])
def test_only_the_constrained_routers_pay_for_a_faster_route(name, hosts):
    ledger = two_ways()
    loose = query_of("h1", dict.fromkeys(hosts, 9 * MS))
    assert switches_on(route(name, ledger, loose)) == {"s1", "s2"}
    tight = route(name, ledger, query_of("h1", dict.fromkeys(hosts, 9 * MS) | {"h2": 5 * MS}))
    assert switches_on(tight) == ({"s1", "s2", "s3"} if name in CONSTRAINED else set())


@pytest.mark.parametrize("name", ROUTERS)
def test_jitter_limits_the_queueing_and_not_the_links_delay(name):
    query = query_of("h1", {"h2": 200 * MS, "h3": 200 * MS}, jitter_ns=4 * MS)
    ledger = two_ways(long_ns=50 * MS, **STATED)
    assert [hop.delay_ns for hop in route(name, ledger, query).hops] == [2 * MS, MS, MS, MS]
    assert not route(name, ledger, replace(query, jitter_ns=4 * MS - 1)).hops


@pytest.mark.parametrize("name", ROUTERS)
def test_a_partial_tree_leaves_out_those_that_cannot_be_reached(name):
    ledger = Ledger(load_network("line:4"))
    ledger.set_down([next(p.id for p in ledger.network.ports_of["s3"] if p.peer == "s4")])
    query = query_of("h1", {"h2": 50 * MS, "h3": MS, "h4": 50 * MS}, explanation=[])
    assert not route(name, ledger, query).hops
    query = replace(query, partial=True, explanation=[])
    assert validate(ledger, query, route(name, ledger, query).hops) == {"h2"}
    assert "h3 is left out: no branch reaches it in time" in query.explanation
    assert not route(name, ledger, replace(query, deadlines_ns={"h3": MS, "h4": MS})).hops


@pytest.mark.parametrize("name", ROUTERS)
def test_each_branch_gets_classes_for_its_own_deadline(name):
    ledger = Ledger(replace(load_network("ring:5"), **STATED))
    fastest_ns = 2 * MS + 2 * (MS + MS // 2)
    query = query_of("h1", {"h2": fastest_ns, "h4": 400 * MS})
    classes = {hop.peer: hop.class_index for hop in route(name, ledger, query).hops}
    assert (classes["s2"], classes["h2"]) == (0, 0)
    assert classes["h4"] > 0


@pytest.mark.parametrize("name", CONSTRAINED)
def test_a_hop_is_tested_with_the_burst_of_the_route_that_is_taken(name):
    """s2 → h2 holds the burst that comes by the fast way, but not what the cheap way adds to it."""
    slow, detour = 10 * GBPS, [("s1", "s3"), ("s3", "s4"), ("s4", "s5"), ("s5", "s2")]
    links = [Link(pair, slow) for pair in (("h1", "s1"), ("s1", "h3"), *detour)]
    links += [Link(("s1", "s2"), GBPS), Link(("s2", "h2"), 100 * MBPS)]
    ledger = Ledger(network_of(links, **STATED | {"classes": (PriorityClass(MS, 8000),)}))
    query = query_of("h1", {"h2": 50 * MS, "h3": 50 * MS}, 10 * MBPS, 1500)
    by_name = {(port.node, port.peer): port for port in ledger.network.ports.values()}
    cheap = [by_name[pair] for pair in (("h1", "s1"), *detour, ("s2", "h2"))]
    assert list(follow(ledger, query, at_source(query), cheap))[-1] == "s2"
    proposal = route(name, ledger, query)
    assert validate(ledger, query, proposal.hops) == {"h2", "h3"}
    assert switches_on(proposal) == {"s1", "s2"}


def test_the_weights_decide_between_few_hops_and_little_delay():
    ledger, query = two_ways(), query_of("h1", {"h2": 50 * MS})
    assert switches_on(route("cao", ledger, query, k1=0, hop=1)) == {"s1", "s2"}
    assert switches_on(route("cao", ledger, query, k1=0, delay=1)) == {"s1", "s2", "s3"}


def test_only_the_bandwidth_term_sees_that_a_link_is_full():
    links = [Link(pair, 10 * GBPS) for pair in (("h1", "s1"), ("s2", "h2"))]
    ledger = Ledger(
        network_of([*links, ("s1", "s2"), ("s1", "s3"), ("s3", "s2")], discipline="edd")
    )
    hold(ledger, "h1", "h2", 900 * MBPS)
    query = query_of("h1", {"h2": 50 * MS}, 200 * MBPS)
    assert "s3" in switches_on(route("cao", ledger, query))
    assert not route("cao", ledger, query, k1=0, hop=1).hops


def test_the_buffer_term_avoids_a_port_whose_buffer_is_nearly_taken():
    ledger = two_ways(long_ns=0, classes=(PriorityClass(MS, 50_000),))
    hold(ledger, "h1", "h3", MBPS, 45_000)
    query = query_of("h1", {"h2": 50 * MS})
    assert "s3" not in switches_on(route("cao", ledger, query))
    assert "s3" in switches_on(route("cao", ledger, query, k2=1, k3=10))


@pytest.mark.parametrize("name", CONSTRAINED)
def test_a_search_that_is_cut_short_says_so_and_still_gives_a_tree(name):
    ledger = Ledger(load_network("mesh:4x4"))
    query = query_of("h1", dict.fromkeys(("h4", "h11", "h13", "h16"), 15 * MS))
    assert not route(name, ledger, query).notes
    hurried = route(name, ledger, query, work=5)
    validate(ledger, query, hurried.hops)
    assert "stopped at its limit of 5 paths" in hurried.notes[0]
