import pytest

from rtchan.routing.default import router, search
from tests.routing.unicast.cases import check_against_brute_force, filling


@pytest.mark.parametrize("discipline", ["edd", "rate"])
@pytest.mark.parametrize("seed", range(4))
def test_it_finds_a_route_whenever_brute_force_does(seed, discipline):
    ledger, queries = filling(seed, discipline, timed=seed == 3)
    check_against_brute_force(ledger, router.make(ledger, {}), queries)


@pytest.mark.parametrize("discipline", ["priority", "edd", "rate"])
@pytest.mark.parametrize("seed", range(3))
def test_a_search_that_turns_to_the_fastest_order_midway_misses_no_route(
    monkeypatch, seed, discipline
):
    monkeypatch.setattr(search, "_HEADING_WORK", 2 + seed)
    ledger, queries = filling(seed, discipline)
    check_against_brute_force(ledger, router.make(ledger, {}), queries)
