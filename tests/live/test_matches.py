"""Ranges and source ports on a model of the switches."""

from itertools import product
from random import Random
from unittest.mock import patch

import pytest

from rtchan.formats.network.files import load_network
from rtchan.model.channel import Refusal
from rtchan.model.match import Match, parse_match
from rtchan.model.quantity import SECOND
from rtchan.openflow.channel_rules import meter_id
from tests.live.rig import Rig
from tests.model.test_match import packets_of, random_match, takes


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path, load_network("line:2"))


@pytest.mark.parametrize("seed", range(6))
def test_each_packet_passes_the_meter_of_the_narrowest_match_that_takes_it(rig, seed):
    random, held = Random(seed), {}
    for _ in range(40):
        if len(held) > 5:
            rig.release(held.pop(random.choice(list(held))))
        match = random_match(random)
        mine = packets_of(match)
        sets = {channel.id: packets_of(other) for other, channel in held.items()}
        rivals = [it for it, its in sets.items() if mine & its and not (mine < its or its < mine)]
        outcome = rig.request("h1", "h2", match=match)
        if isinstance(outcome, Refusal):
            assert outcome.reason == "conflict"
            assert outcome.message.split()[1] in rivals
            continue
        assert not rivals
        held[match] = outcome
        for port, source_port in product(range(1, 8), repeat=2):
            takers = [it for it in held if takes(it, "udp", port, source_port)]
            narrowest = sorted(takers, key=lambda it: len(packets_of(it)))[:1]
            [delivery] = rig.fabric.udp("h1", "h2", port, udp_src=source_port)
            assert list(delivery.meters) == [meter_id(held[it].id) for it in narrowest]


def test_matches_that_cross_may_follow_one_another(rig):
    one, other = parse_match("udp/5000-5099"), parse_match("udp/5050-5150")
    first = rig.request("h1", "h2", match=one, duration_ns=5 * SECOND)
    refusal = rig.request("h1", "h2", match=other)
    assert refusal.message.startswith(
        "channel c1 already takes udp/5000-5099 from h1 to h2; udp/5050-5150 shares packets with"
        " that and neither lies inside the other"
    )
    assert rig.request("h2", "h1", match=other).status == "active"
    second = rig.request("h1", "h2", match=other, wait_ns=9 * SECOND)
    assert second.window.start_ns == first.window.end_ns
    rig.run(6 * SECOND)
    changes = rig.changes()
    rig.start()
    assert (rig.shown(second).status, rig.changes()) == ("active", changes)


def test_an_upgrade_raises_the_priority_of_one_port_and_no_packet_misses_its_meter(rig):
    def as_released(match):
        return (match.protocol != "ip") + (match.port is not None)

    with patch.object(Match, "narrowness", property(as_released)):
        rig.request("h1", "h2", match=Match("udp"))
        channel = rig.request("h1", "h2", port=5001)
    meters, before = set(), rig.tables()
    rig.fabric.after_each_change = lambda: meters.add(rig.fabric.udp("h1", "h2", 5001)[0].meters)
    rig.start()
    assert rig.tables() != before
    assert meters == {(meter_id(channel.id),)}
