"""Matches against sets of packets, counted one by one."""

from itertools import pairwise, product
from random import Random

import pytest

from rtchan.host.paced import Paced, in_tiers
from rtchan.lab.probe.flows import Claims
from rtchan.model.errors import InputError
from rtchan.model.match import Match, masked_ports, parse_match

PACKETS = list(product(("icmp", "tcp", "udp", "other"), range(1, 9), range(1, 9)))


def random_match(random, most=6):
    def ports():
        first, last = sorted(random.choices(range(1, most + 1), k=2))
        return random.choice(("", str(first), f"{first}-{last}"))

    protocol, port, source = random.choice(("ip", "icmp", "tcp", *6 * ["udp"])), ports(), ports()
    if protocol in ("ip", "icmp"):
        return parse_match(protocol)
    return parse_match(protocol + (port and f"/{port}") + (source and f"/src={source}"))


def takes(match, protocol, port, source_port):
    def has(ports, number):
        return ports in (None, number) or (type(ports) is tuple and ports[0] <= number <= ports[1])

    in_ports = has(match.port, port) and has(match.source_port, source_port)
    return match.protocol in ("ip", protocol) and in_ports


def packets_of(match):
    return {packet for packet in PACKETS if takes(match, *packet)}


@pytest.mark.parametrize(
    ("text", "match"),
    [
        ("udp/5000-5099", Match("udp", (5000, 5099))),
        ("tcp/src=5201", Match("tcp", None, 5201)),
        ("udp/5001/src=4000-4001", Match("udp", 5001, (4000, 4001))),
        ("tcp/1-65535", Match("tcp", (1, 65535))),
    ],
)
def test_a_match_is_written_as_it_is_read(text, match):
    assert (parse_match(text), str(match)) == (match, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("udp/9-8", "backwards; write 8-9"),
        ("udp/0-8", "from 1 to 65535"),
        ("udp/src=65536", "from 1 to 65535"),
        ("icmp/src=1", "not understood"),
        ("udp/5-", "not understood"),
        ("udp/1-65534/src=1-65534", "needs 900 flows on a switch, over the limit of 100"),
    ],
)
def test_a_bad_match_is_told_why(text, message):
    with pytest.raises(InputError, match=message):
        parse_match(text)


def test_masks_take_exactly_their_range():
    random = Random(1)
    for _ in range(5):
        first, last = sorted(random.sample(range(1, 65536), 2))
        masks = list(masked_ports((first, last)))
        taken = [port for value, mask in masks for port in range(65536) if port & mask == value]
        assert taken == list(range(first, last + 1))


def test_two_matches_clash_unless_they_are_apart_or_one_lies_inside_the_other():
    random = Random(2)
    for _ in range(1000):
        one, other = random_match(random), random_match(random)
        these, those = packets_of(one), packets_of(other)
        assert one.clashes_with(other) == bool(
            these & those and not (these < those or those < these)
        )
        assert one.narrowness > other.narrowness or not these < those
        assert packets_of(one.reversed()) == {(kind, back, to) for kind, to, back in these}


def test_at_every_width_the_narrower_wins_or_the_two_clash():
    matches = [Match("udp", 1), *(Match("udp", (1, last)) for last in range(2, 65536))]
    for width, (narrow, wide) in enumerate(pairwise(matches), 1):
        assert narrow.narrowness > wide.narrowness or (width >= 16384 and narrow.clashes_with(wide))
    assert all(a.narrowness > b.narrowness for a, b in zip(matches, matches[4:], strict=False))
    assert [Match().narrowness, Match("udp").narrowness, matches[-1].narrowness] == [0, 1, 2]
    assert Match("udp", 1, 1).narrowness < 58_000


def compatible_matches(random):
    matches = []
    for match in (random_match(random) for _ in range(25)):
        if not any(map(match.clashes_with, matches)):
            matches.append(match)
    return matches


@pytest.mark.parametrize("seed", range(20))
def test_a_pacer_tries_the_narrower_match_first(seed):
    matches = compatible_matches(Random(seed))
    channels = {str(it): Paced("eth0", n, "h2", it, 0, False, 0) for n, it in enumerate(matches)}
    in_order = [
        it.match for it in sorted(in_tiers(channels).values(), key=lambda it: it.preference)
    ]
    for place, match in enumerate(in_order):
        assert not any(packets_of(later) < packets_of(match) for later in in_order[place:])


@pytest.mark.parametrize("seed", range(20))
def test_a_probe_finds_a_packet_of_each_channel_that_has_one(seed):
    matches = compatible_matches(Random(seed))
    common = {"id": "c1", "status": "active", "source": "h1", "destinations": ["h2"]}
    common["addresses"] = {"h1": "10.0.0.1", "h2": "10.0.0.2"}
    claims = Claims(common | {"match": str(match)} for match in matches)
    for match in matches:
        inner = [other for other in matches if packets_of(other) < packets_of(match)]
        if not packets_of(match).difference(*map(packets_of, inner)):
            with pytest.raises(InputError, match="narrower matches take all"):
                claims.flow_into(common | {"match": str(match)})
            continue
        _, _, number, *ports = claims.flow_into(common | {"match": str(match)})
        packet = {1: "icmp", 6: "tcp", 17: "udp"}.get(number), *ports
        assert [it for it in (match, *inner) if takes(it, *packet)] == [match]
