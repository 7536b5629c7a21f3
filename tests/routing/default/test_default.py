from collections import Counter

import pytest

from rtchan.model.channel import Channel
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS, US
from rtchan.routing.default import search
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from tests import oracle
from tests.networks import (
    GBPS,
    MBPS,
    STATED,
    network_of,
    random_network,
    random_requests,
    request_of,
)

CLASSES = (PriorityClass(800 * US, 12_000), PriorityClass(4 * MS, 40_000))
BUDGETS = {
    "stated": {
        "classes": CLASSES,
        "host_classes": (PriorityClass(500 * US), PriorityClass(2 * MS)),
    },
    "found": {
        "classes": (PriorityClass(None, 12_000), PriorityClass(None, 40_000)),
        "host_classes": (PriorityClass(),) * 2,
    },
    "mixed": {
        "classes": (CLASSES[0], PriorityClass(None, 40_000)),
        "host_classes": (PriorityClass(), PriorityClass(2 * MS)),
    },
}


@pytest.mark.parametrize(("seed", "budgets"), list(enumerate([*BUDGETS] * 4)))
@pytest.mark.parametrize(("switches", "patience"), [(4, search._PATIENCE), (6, 0)])
def test_admits_just_when_brute_force_finds_a_route_and_knows_the_least_deadline(
    seed, budgets, switches, patience, monkeypatch
):
    """With no patience, every search looks ahead at the destination, as on a large network."""
    monkeypatch.setattr(search, "_PATIENCE", patience)
    network = random_network(
        seed, switches, 3, meter_tick_ns=seed % 2 * 100 * US, latency_ns=10 * US, **BUDGETS[budgets]
    )
    service = Service(network, Policy(moves=False))
    seen = Counter()
    for request in random_requests(seed, network, 45):
        least_ns = oracle.least_bound_ns(network, [service.channels.values()], request)
        outcome = service.request(request, 0).outcome
        fits = least_ns is not None and least_ns <= request.deadline_ns
        assert isinstance(outcome, Channel) == fits
        if not fits:
            assert outcome.would_fit.deadline_ns == least_ns
        seen[fits] += 1
    assert min(seen[True], seen[False]) >= 3
    oracle.assert_sound(network, service.channels.values())


def test_a_walk_that_fits_only_by_passing_a_switch_twice_is_not_taken():
    """Round s1 → s2 → s3 → s1 the burst is slowed in two steps; s1 → s4 cannot take it in one."""
    rates = {("s1", "s2"): 500, ("s2", "s3"): 250, ("s3", "s1"): 250, ("s1", "s4"): 125}
    links = [Link(ends, mbps * MBPS) for ends, mbps in rates.items()]
    network = network_of(
        [("h1", "s1"), ("s4", "h2"), *links],
        **STATED | {"classes": (PriorityClass(50 * MS, 60_000),)},
    )
    service = Service(network)
    request = request_of("h1", "h2", 10_000, 1000 * MS, 100_000)
    walk = [("h1", 1), ("s1", 2), ("s2", 2), ("s3", 2), ("s1", 4), ("s4", 1)]
    flows = oracle.flows_of(network, 10_000, 100_000, [(port, 0) for port in walk])
    assert all(oracle.holds(network, flow[0], [flow]) for flow in flows)
    assert oracle.least_bound_ns(network, [[]], request) is None
    assert service.request(request, 0).outcome.reason == "buffer"


def test_parallel_links_are_both_used():
    links = [("h1", "s1"), ("h2", "s2"), *[Link(("s1", "s2"), 100 * MBPS)] * 2]
    service = Service(network_of(links))
    outcomes = [
        service.request(request_of("h1", "h2", 60 * MBPS, 200 * MS), 0).outcome for _ in range(3)
    ]
    assert {channel.hops[1].port for channel in outcomes[:2]} == {("s1", 2), ("s1", 3)}
    assert outcomes[2].reason == "rate"


def test_a_longer_route_is_taken_when_the_short_one_is_too_slow():
    links = [("h1", "s1"), ("h2", "s2"), Link(("s1", "s2"), GBPS, 50 * MS), ("s1", "s3")]
    service = Service(network_of([*links, ("s3", "s2")]))
    channel = service.request(request_of("h1", "h2", MBPS, 10 * MS), 0).outcome
    assert [hop.peer for hop in channel.hops] == ["s1", "s3", "s2", "h2"]
