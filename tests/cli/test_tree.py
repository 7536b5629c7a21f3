from itertools import pairwise

from rtchan.cli.tree import tree_lines
from rtchan.model.quantity import MS


def channel_of(pairs, destinations, **fields):
    hops = [{"from": node, "to": peer, "class": 1, "delay_ns": 2 * MS} for node, peer in pairs]
    channel = {"source": "h1", "destinations": destinations, "hops": hops}
    return channel | {"bound_ns": 6 * MS, "deadline_ns": 9 * MS} | fields


def test_each_destination_stands_under_its_switch_with_its_own_figures():
    pairs = [("h1", "s1"), ("s1", "s2"), ("s1", "s3"), ("s2", "h2"), ("s3", "h3"), ("s1", "h4")]
    channel = channel_of(
        pairs,
        ["h2", "h3", "h4"],
        bounds_ns={"h2": 6 * MS, "h3": 6 * MS, "h4": 4 * MS},
        deadlines_ns={"h2": 7 * MS, "h3": 15 * MS, "h4": 5 * MS},
    )
    assert tree_lines(channel) == [
        "TREE         CLASS  DELAY  BOUND  DEADLINE",
        "h1",
        "└─ s1            1    2ms",
        "   ├─ h4         1    2ms    4ms       5ms",
        "   ├─ s2         1    2ms",
        "   │  └─ h2      1    2ms    6ms       7ms",
        "   └─ s3         1    2ms",
        "      └─ h3      1    2ms    6ms      15ms",
    ]


def test_a_very_long_route_stays_narrow():
    nodes = ["h1", *(f"s{number}" for number in range(3000)), "h2"]
    lines = tree_lines(channel_of(pairwise(nodes), ["h2"]))
    assert len(lines) == 1 + len(nodes)
    assert max(map(len, lines)) < 50
    assert lines[-1].split() == ["↓", "h2", "1", "2ms", "6ms", "9ms"]


def test_a_broken_channel_has_no_tree():
    assert tree_lines(channel_of([], ["h2", "h3"])) == []
