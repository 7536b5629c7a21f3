"""The checker of clients' histories finds each kind of fault."""

import pytest

from tests.lab.history import Entry, violations


def confirmed(number, at_s, rate_bps=6, **more):
    channel = {"id": f"c{number}", "hops": [{"from": "a", "to": "b"}]}
    return Entry(f"udp/{number}", rate_bps, "confirmed", channel, answered_s=at_s, **more)


GONE = confirmed(1, 1, releasing_s=2, is_released=True)
ONE, TWO = ("c1", "udp/1"), ("c2", "udp/2")


@pytest.mark.parametrize(
    ("history", "there", "complaint"),
    [
        ([GONE, confirmed(2, 3), Entry("udp/3", 1)], [TWO, ("c3", "udp/3")], None),
        ([confirmed(1, 1)], [], "was confirmed, and here has it as []"),
        ([confirmed(1, 1)], [ONE, ("c2", "udp/1")], "has it as ['c1', 'c2']"),
        ([GONE], [ONE], "was released"),
        ([Entry("udp/1", 1, "refused")], [ONE], "was refused"),
        ([GONE, confirmed(2, 1.5)], [TWO], "c2 overbooks"),
    ],
)
def test_violations(history, there, complaint):
    found = violations(history, {"here": there}, {("a", "b"): 10})
    assert [complaint in line for line in found] == [True] * bool(complaint)
