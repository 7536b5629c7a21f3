from collections import Counter
from fractions import Fraction
from random import Random

import pytest

from rtchan.model.quantity import SECOND
from rtchan.routing import planes
from rtchan.routing.explanation import Explanation
from rtchan.routing.planes import selection
from rtchan.routing.planes.candidates import Candidates
from rtchan.routing.planes.search import full_search
from tests.routing.unicast.cases import DISCIPLINES, admit, filling, router_query, simple_routes


def widest_by_corollary_1(ledger, query):
    """The paper's conditions (7) to (9) in exact fractions, on every route."""
    network, (rate, burst) = ledger.network, query.demand.bucket
    widest = None
    for route in simple_routes(ledger, query):
        spans = [ledger.span(port, query.demand.window) for port in route]
        spare = min(
            port.rate_bps - port.control_rate_bps - span.rate_bps
            for port, span in zip(route, spans, strict=True)
        )
        if spare < rate:
            continue
        lags, fits = Fraction(0), True
        for port, span in zip(route, spans, strict=True):
            switch = network.switches.get(port.node)
            c = max(query.demand.packet_bytes, (switch and switch.lag_bytes) or 0)
            d = Fraction(8 * network.max_frame_bytes, port.rate_bps)
            d = max(d, Fraction((switch and switch.lag_ns) or 0, SECOND))
            lags += Fraction(8 * c, spare) + d + Fraction(port.fixed_ns, SECOND)
            if switch and switch.buffer_bytes:
                left = 8 * switch.buffer_bytes - Fraction(span.buffer, SECOND)
                fits &= 8 * burst + rate * lags <= left
        bound_ns = (Fraction(8 * burst, spare) + lags) * SECOND
        fixed_ns = sum(port.fixed_ns for port in route)
        if fits and bound_ns <= query.deadline_ns and bound_ns - fixed_ns <= query.jitter_ns:
            widest = max(spare, widest or 0)
    return widest


@pytest.mark.parametrize("seed", range(8))
def test_on_rate_it_finds_the_widest_path_exactly_when_brute_force_does(seed):
    ledger, queries = filling(seed, "rate", 60, timed=seed % 4 == 3)
    route, outcomes = planes.make(ledger, {}), Counter()
    for name, query in queries:
        widest = widest_by_corollary_1(ledger, query)
        hops, full = route(router_query(query)).hops, full_search(ledger, query)
        assert {hop.rate_bps for hop in hops} == ({widest} if widest else set())
        assert (full and full[0]) == widest
        outcomes[bool(hops)] += 1
        if hops:
            admit(ledger, name, query, hops)
    assert len(outcomes) == 2


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("seed", range(3))
def test_after_any_changes_the_cache_equals_a_fresh_computation(seed, discipline):
    ledger, queries = filling(seed, discipline, 60, timed=seed == 2)
    cache, random, compared = Candidates(ledger), Random(seed), 0
    for name, query in queries:
        if random.random() < 0.2:
            query = query._replace(demand=query.demand._replace(headroom=0.2))
        choice = selection.select(ledger, cache, query, Explanation())
        fresh = Candidates(ledger)
        fresh.refresh(query.demand)
        ledger.watchers.pop()
        assert (cache.residuals_bps, cache.levels_bps) == (fresh.residuals_bps, fresh.levels_bps)
        for plane_bps, plane in cache.planes.items():
            assert plane == {ends: fresh.get(plane_bps, ends) for ends in plane}
            compared += len(plane)
        if discipline != "priority":
            assert choice.plane_bps == (full_search(ledger, query) or [0])[0]
        if choice.path:
            admit(ledger, name, query, choice.path.hops)
        if ledger.reservations and random.random() < 0.3:
            ledger.release(random.choice(list(ledger.reservations)))
        if random.random() < 0.1:
            ledger.set_down(random.sample(list(ledger.network.ports), 2))
    assert compared > cache.computed  # so candidates outlived changes


def test_a_change_spares_the_planes_that_it_does_not_cross():
    ledger, queries = filling(1, "rate")
    cache = Candidates(ledger)
    for _, query in queries:
        selection.select(ledger, cache, query, Explanation())
    before = {plane_bps: dict(plane) for plane_bps, plane in cache.planes.items()}
    name, query = next(each for each in queries if full_search(ledger, each[1]))
    admit(ledger, name, query, full_search(ledger, query)[1].hops)
    cache.refresh(query.demand)
    lowest_bps = min(cache.residuals_bps[it.port] for it in ledger.reservations[name].shares[1:-1])
    assert cache.planes != before
    assert all(cache.planes[each] == before[each] for each in before if each <= lowest_bps)


def test_the_explanation_gives_the_planes_the_rate_and_each_buffer():
    ledger, queries = filling(1, "rate")
    query, lines = next(query for _, query in queries if full_search(ledger, query)), []
    hops = planes.make(ledger, {})(router_query(query, lines)).hops
    assert lines[0].startswith("plane ")
    assert sum("least sufficient rate" in line for line in lines) == 1
    assert sum("a buffer of" in line for line in lines) == len(hops) - 1
