from random import Random

import pytest

from rtchan.reproduce.ervc import summarise
from rtchan.sim.ervc.bottleneck import Scheme, blocking, measure

SCHEMES = [Scheme(1, 0), Scheme(1, 0.5), Scheme(1, 1), Scheme(0.5, 0, 1), Scheme(1, 0, 1)]
# Worked out separately: an M/M/10 queue that refuses a wait over τ, and Erlang's loss formula.
TABLE = {
    0.3: (0.0431, 0.0055, 0.0007, 0.1680, 0.3019),
    0.4: (0.1217, 0.0342, 0.0116, 0.3019, 0.4406),
    0.5: (0.2146, 0.1035, 0.0682, 0.4103, 0.5380),
    0.6: (0.3019, 0.1996, 0.1774, 0.4935, 0.6079),
}
CASES = [(s, load, p) for load, row in TABLE.items() for s, p in zip(SCHEMES, row, strict=True)]
JOINTLY_95 = 1 - 0.05 / len(CASES)


@pytest.mark.parametrize(("scheme", "load", "expected"), CASES)
def test_blocking_matches_the_closed_form(scheme, load, expected):
    assert blocking(scheme, load) == pytest.approx(expected, abs=5e-5)
    batches = measure(scheme, load, 2000, Random(f"{scheme}{load}"))
    found = summarise(batches, JOINTLY_95).blocking
    assert found.covers(expected)
    assert found.high - found.low < 0.2


@pytest.mark.parametrize(
    ("scheme", "expected"), [(Scheme(0.5, 0.5), 0.961), (Scheme(0.5, 0, 1), 0.608)]
)
def test_utilization_matches_the_closed_form(scheme, expected):
    found = summarise(measure(scheme, 0.6, 3000, Random(1)), JOINTLY_95).utilization
    assert found.covers(expected)
    assert found.high - found.low < 0.12


@pytest.mark.parametrize("seed", range(5))
def test_an_overloaded_link_carries_no_more_than_it_can_even_in_a_short_run(seed):
    """Each batch is shorter than a call, so data must count when it is sent."""
    used = [batch.utilization for batch in measure(Scheme(1, 1), 1.0, 200, Random(seed))]
    assert 0.9 < min(used) <= max(used) <= 1 + 1e-9
