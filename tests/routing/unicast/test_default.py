from collections import Counter

import pytest

from rtchan.routing import default
from tests.routing.unicast.cases import admit, filling, is_feasible, query_of


@pytest.mark.parametrize("discipline", ["edd", "rate"])
@pytest.mark.parametrize("seed", range(4))
def test_it_finds_a_route_whenever_brute_force_does(seed, discipline):
    ledger, calls = filling(seed, discipline, timed=seed == 3)
    route, outcomes = default.make(ledger, {}), Counter()
    for name, call in calls:
        hops = route(query_of(call)).hops
        assert bool(hops) == is_feasible(ledger, call)
        outcomes[bool(hops)] += 1
        if hops:
            admit(ledger, name, call, hops)
    assert len(outcomes) == 2
