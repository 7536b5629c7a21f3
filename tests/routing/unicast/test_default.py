import pytest

from rtchan.routing.default import router
from tests.routing.unicast.cases import check_against_brute_force, filling


@pytest.mark.parametrize("discipline", ["edd", "rate"])
@pytest.mark.parametrize("seed", range(4))
def test_it_finds_a_route_whenever_brute_force_does(seed, discipline):
    ledger, queries = filling(seed, discipline, timed=seed == 3)
    check_against_brute_force(ledger, router.make(ledger, {}), queries)
