from collections import Counter
from random import Random

import pytest

from rtchan.admission.demand import Demand
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import reservation_for
from rtchan.formats.network.files import load_network
from rtchan.model.channel import Bucket
from rtchan.model.quantity import MS, SECOND, US
from rtchan.model.window import Window
from rtchan.routing import flooding as router
from rtchan.routing.explanation import MOST_LINES
from rtchan.routing.flooding.protocol import Flooding
from rtchan.routing.path_query import PathQuery
from tests.routing.unicast.cases import DISCIPLINES, admit, filling, is_feasible, router_query

SMALL = Demand(Bucket(1_000_000, 1500), Window(0), 1500)


def any_order(seed):
    random = Random(seed)
    return lambda port, hop: random.randint(1, 100 * US)


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("seed", range(4))
def test_alone_it_finds_a_route_whenever_brute_force_does(seed, discipline):
    ledger, queries = filling(seed, discipline, timed=seed == 3)
    route, outcomes = router.make(ledger, {}), Counter()
    for name, query in queries:
        feasible = is_feasible(ledger, query)
        outcomes[feasible] += 1
        for order in range(2):
            setup, _ = router.flood(ledger, query, transit=any_order(order), timeout_ns=SECOND)
            assert (setup.status == "established") == feasible
        hops = route(router_query(query)).hops
        assert bool(hops) == feasible
        if hops:
            admit(ledger, name, query, hops)
    assert len(outcomes) == 2


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("seed", range(6))
def test_simultaneous_requests_overbook_nothing_and_leave_nothing_pending(seed, discipline):
    ledger, queries = filling(seed, discipline, 40)
    random = Random(seed)
    flooding = Flooding(ledger, transit=any_order(seed), accepts=lambda _: random.random() < 0.9)
    setups = [
        flooding.request(
            query, after_ns=random.randint(0, 4 * MS), timeout_ns=random.randint(100 * US, MS)
        )
        for _, query in queries
    ]
    flooding.event_loop.run()
    assert not any(node.pending or node.answered for node in flooding.nodes.values())
    established = [setup for setup in setups if setup.status == "established"]
    assert established
    assert "pending" not in {setup.status for setup in setups}
    assert len(ledger.reservations) == sum(len(setup.path.hops) for setup in established)
    fresh = Ledger(ledger.network)
    for setup in sorted(established, key=lambda setup: setup.settled_ns):
        whole = reservation_for(ledger.network, setup.query.demand, setup.path.hops)
        assert whole.bounds_ns[setup.query.destination] <= setup.query.deadline_ns
        assert fresh.obstacle(whole.shares) is None
        fresh.reserve(setup.id, whole)
    for setup in established:
        flooding.disconnect(setup)
    flooding.event_loop.run()
    assert not ledger.reservations
    assert not any(node.established for node in flooding.nodes.values())


def test_a_rejection_reaches_the_source_and_frees_the_route():
    ledger = Ledger(load_network("ring:5"))
    flooding = Flooding(ledger, accepts=lambda query: False)
    setup = flooding.request(PathQuery("h1", "h3", SMALL, 50 * MS))
    flooding.event_loop.run()
    assert (setup.status, setup.path, ledger.reservations) == ("rejected", None, {})
    assert setup.settled_ns < setup.expires_ns


def test_copies_that_arrive_in_order_cross_each_link_once_each_way():
    ledger = Ledger(load_network("torus:5x5"))
    proposal = router.make(ledger, {})(router_query(PathQuery("h1", "h13", SMALL, SECOND)))
    assert len(proposal.hops) == 2 + 4
    assert 50 < proposal.messages <= 2 * 50 + 2 + len(proposal.hops)


@pytest.mark.parametrize(
    ("name", "enough", "short"), [("flooding.hops", "5", "4"), ("flooding.timeout", "1s", "1ms")]
)
def test_a_limit_that_cost_the_route_is_named(name, enough, short):
    ledger, query = (
        Ledger(load_network("line:4")),
        router_query(PathQuery("h1", "h4", SMALL, SECOND)),
    )
    assert router.make(ledger, {name: enough})(query).hops
    proposal = router.make(ledger, {name: short})(query)
    assert not proposal.hops
    assert name in proposal.notes[0]


def test_a_long_explanation_is_cut_but_keeps_its_outcome():
    ledger, lines = Ledger(load_network("torus:9x9")), []
    router.make(ledger, {})(router_query(PathQuery("h1", "h41", SMALL, SECOND), lines))
    assert len(lines) == MOST_LINES + 2
    assert "h1 → s1: request" in lines[0]
    assert lines[-1].startswith("the route is h1 → s1")
