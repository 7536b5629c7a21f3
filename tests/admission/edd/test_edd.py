from dataclasses import replace
from random import Random

import pytest

from rtchan.admission.edd.response_time import Flow, Server, least_response_ns, response_ns
from rtchan.model.channel import Channel
from rtchan.model.network import Link
from rtchan.model.quantity import MS, SECOND, US
from rtchan.model.request import Destination
from rtchan.model.traffic import from_messages, from_tenet
from rtchan.service.plan import Row, plan
from rtchan.service.policy import Policy
from tests.networks import MBPS, network_of, request_of


def line(rate_bps=100 * MBPS, max_frame_bytes=1250, control_rate_bps=0, **switch):
    """h1 and h2 on one switch, and h3 on the next."""
    links = [("h1", "s1"), ("h2", "s1"), ("s1", "s2"), ("s2", "h3")]
    network = network_of(
        [Link(ends, rate_bps) for ends in links],
        discipline="edd",
        max_frame_bytes=max_frame_bytes,
        control_rate_bps=control_rate_bps,
    )
    switches = {name: replace(each, **switch) for name, each in network.switches.items()}
    return replace(network, switches=switches)


def decide(network, *requests, **policy):
    return plan(network, [Row(request) for request in requests], Policy(**policy)).outcomes


def asking(traffic, deadline_ns, destinations="h2"):
    return request_of("h1", destinations, deadline_ns=deadline_ns, **traffic._asdict())


def admitted(outcomes):
    return sum(isinstance(outcome, Channel) for outcome in outcomes)


def test_what_priority_insertion_admits_passes_the_demand_test_of_earliest_due_date():
    random, tight = Random(1), 0
    for _ in range(150):
        server, entries = Server(10, random.randint(0, 30)), []
        for _ in range(6):
            rate, period = random.randint(1, 3), random.randint(5, 40)
            flow = Flow(rate * period, rate, random.choice((0, period, period)))
            if rate + sum(each.rate_bps for _, each in entries) <= server.rate_bps:
                least = least_response_ns(server, entries, flow)
                entries = sorted([*entries, (least + random.choice((0, 0, 20)), flow)])
        for time in range(entries[0][0], 400):
            due = sum(
                size + (size * ((time - d) // p) if p else rate * (time - d))
                for d, (size, rate, p) in entries
                if d <= time
            )
            assert server.owed + due <= server.rate_bps * time
            tight += server.owed + due > server.rate_bps * (time - 1)
    assert tight > 50


def test_a_later_message_of_a_busy_period_can_be_the_worst():
    """Lehoczky's example: 26 every 70 above 62 every 100. The first takes 114, the fifth 118."""
    assert response_ns(Server(100, 0), [Flow(2600, 38, 70)], Flow(6200, 62, 100)) == 118


@pytest.mark.parametrize(
    ("control_bps", "bound_ns"), [(0, 500 * US + 500 * US), (20 * MBPS, 500 * US + 927_800)]
)
def test_a_frame_in_the_way_and_the_control_burst_count(control_bps, bound_ns):
    network = line(control_rate_bps=control_bps)
    fits, refused = (
        decide(network, request_of("h1", "h2", MBPS, ns, 5000))[0]
        for ns in (bound_ns, bound_ns - 1)
    )
    assert fits.bound_ns == bound_ns
    assert (refused.reason, refused.would_fit.deadline_ns) == ("deadline", bound_ns)


def test_a_link_deadline_is_no_longer_than_the_period():
    (channel,) = decide(line(), asking(from_messages(1000, 5 * MS), SECOND))
    assert [hop.delay_ns for hop in channel.hops] == [5 * MS, 5 * MS]
    (refusal,) = decide(line(), asking(from_messages(1000, 150 * US), SECOND))
    assert "longer than the 150us period" in refusal.message


def test_a_burst_of_messages_is_counted_whole():
    (refusal,) = decide(line(), asking(from_messages(2500, 5 * MS, 4), MS))
    assert refusal.would_fit.deadline_ns == 2 * (100 + 4 * 200) * US


def test_a_tree_shares_slack_evenly_on_the_way_to_each_destination():
    destinations = (Destination("h2", 2 * MS), Destination("h3", 7 * MS))
    request = replace(request_of("h1", "h2", MBPS, SECOND, 1250), destinations=destinations)
    (channel,) = decide(line(), request)
    delays_ms = {hop.peer: hop.delay_ns / MS for hop in channel.hops}
    assert delays_ms == {"s1": 1, "h2": 1, "s2": 3, "h3": 3}


def test_a_t1_takes_22_of_widyonos_channels():
    request = asking(from_tenet(6_250_000, 12_500_000, 100 * MS, 53), 100 * MS)
    outcomes = decide(line(1_544_000, 53), *[request] * 23)
    assert admitted(outcomes) == 22
    assert outcomes[-1].reason == "rate"


def test_node_saturation():
    """Widyono's example: beside half of every millisecond, no more than the other half fits."""
    network = line(1000 * MBPS, packet_time_ns=500 * US)
    often, more = (
        asking(from_tenet(ns, 2 * MS, 10 * MS, 100), SECOND) for ns in (MS, MS - 10 * US)
    )
    assert admitted(decide(network, often, often)) == 2
    assert "processor time" in decide(network, often, more)[1].message


def test_scheduler_saturation():
    """Widyono's example: packets of 40 and 50 µs cannot both be sent within 80 µs."""
    first, second = Flow(40 * US * 100, 4, MS), Flow(50 * US * 100, 5, MS)
    assert least_response_ns(Server(100, 0), [(80 * US, first)], second) == 90 * US


def test_buffer_saturation():
    request = asking(from_messages(1000, 5 * MS), 10 * MS)
    outcomes = decide(line(buffer_bytes=6000), *[request] * 4)
    assert admitted(outcomes) == 3  # two messages each: one that is due, and one that came early
    assert outcomes[-1].reason == "buffer"


def test_slack_is_taken_only_as_far_as_the_buffer_allows():
    (channel,) = decide(line(buffer_bytes=11_000), request_of("h1", "h2", 8 * MBPS, SECOND, 1000))
    assert channel.bound_ns == 10 * MS


def test_headroom_is_kept_from_large_channels():
    large, small = (request_of("h1", "h2", mbps * MBPS, SECOND) for mbps in (40, 4))
    outcomes = decide(line(), large, large, small, headroom=0.25)
    assert [getattr(each, "reason", None) for each in outcomes] == [None, "headroom", None]
