"""A request that is admitted carries the traffic that it describes, and a change changes it."""

from dataclasses import replace

import pytest

from rtchan.model.match import Match
from rtchan.model.network import PriorityClass
from rtchan.model.quantity import MS
from rtchan.model.request import Amendment, Destination
from rtchan.service.service import Service
from tests.networks import MBPS, network_of, request_of

LINKS = [("h1", "s1"), ("h2", "s2"), ("h3", "s3"), ("s1", "s2"), ("s2", "s3"), ("s3", "s1")]


@pytest.mark.parametrize(
    ("match", "message_bytes", "frame_bytes", "is_warned"),
    [
        (Match("udp", 5001), 1515, 1514, True),
        (Match("udp", 5001), 4000, 32_768, True),
        (Match("udp", 5001), 1514, 1514, False),
        (Match("udp", 5001), 4000, 9014, False),
        (Match("udp"), 4000, 1514, False),
        (Match("tcp", 5001), 4000, 1514, False),
    ],
)
def test_a_port_match_warns_of_fragments(match, message_bytes, frame_bytes, is_warned):
    service = Service(network_of(LINKS, max_frame_bytes=frame_bytes))
    asked = request_of("h1", "h2", MBPS, 50 * MS, match=match, packet_bytes=message_bytes)
    notes = service.request(asked, 0).outcome.notes
    assert any("at most 1472 bytes" in note for note in notes) == is_warned


@pytest.mark.parametrize(
    ("frame_bytes", "burst_bytes"), [(600, 3028), (1514, 3028), (9014, 18_028), (32_768, 3028)]
)
def test_the_default_burst_holds_two_frames_of_the_mtu(frame_bytes, burst_bytes):
    service = Service(network_of(LINKS, max_frame_bytes=frame_bytes))
    channel = service.request(request_of("h1", "h2", MBPS, 50 * MS), 0).outcome
    assert channel.bucket.burst_bytes == burst_bytes


@pytest.mark.parametrize(
    ("own_ms", "new_ms", "expected_ms"),
    [((40, 30), 20, (20, 20)), ((40, 30), 60, (60, 60)), ((40, None), 20, (20, 20)),
     ((10, None), 20, (10, 20))],
)  # fmt: skip
def test_a_new_deadline_reaches_destinations_that_had_their_own(own_ms, new_ms, expected_ms):
    service = Service(network_of(LINKS))
    hosts = ("h2", "h3")
    own = tuple(Destination(host, ms and ms * MS) for host, ms in zip(hosts, own_ms, strict=True))
    tree = service.request(replace(request_of("h1", "h2", MBPS, 50 * MS), destinations=own), 0)
    after = service.modify(tree.outcome.id, Amendment(deadline_ns=new_ms * MS), 0).outcome
    for host, ms in zip(hosts, expected_ms, strict=True):
        assert after.bounds_ns[host] <= after.request.deadlines_ns[host] == ms * MS


@pytest.mark.parametrize("paced_class", [0, 1])
def test_a_repair_keeps_the_class_in_which_the_source_paces_also_after_a_restart(paced_class):
    network = network_of(LINKS, host_classes=(PriorityClass(MS), PriorityClass(3 * MS)))
    service = Service(network)
    channel = service.request(request_of("h1", "h3", MBPS, 50 * MS), 0).outcome
    service.set_down([network.uplink("h3").peer_id], 0)
    broken = service.channel(channel.id)
    assert (broken.hops, broken.uplink_class) == ((), channel.hops[0].class_index)
    restarted = Service(network)
    restarted.restore([replace(broken, kept_class=paced_class)], 2, MS)
    assert restarted.channel(channel.id).hops[0].class_index == paced_class
