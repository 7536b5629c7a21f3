"""Admission's promises, checked by packets; and proof that the packets can tell."""

import ast
from bisect import bisect_left
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from rtchan.model.channel import Bucket, Channel
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS, SECOND, US
from rtchan.model.request import Amendment
from rtchan.model.window import Window
from rtchan.routing.registry import TREE_ROUTERS, UNICAST_ROUTERS
from rtchan.service.plan import Row, plan
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from rtchan.sim import packets
from rtchan.sim.packets import Stint, replay, simulate
from tests.networks import GBPS, MBPS, network_of, request_of
from tests.sim.packets.workloads import churn, varied_network

DISCIPLINES = ("priority", "edd", "rate")


def stints_of(channels):
    """For channels that never change: each sends throughout its window."""
    return [Stint(channel, *channel.window) for channel in channels]


def assert_kept(network, timeline, work):
    result = simulate(network, replay(timeline), work=work)
    assert result.packets
    assert result.broken == []
    assert [wait for wait in result.waits if wait.share > 1] == []


def test_nothing_is_late_or_dropped_as_channels_come_move_change_and_go():
    events = Counter()
    for seed in range(6):
        network = varied_network(seed)
        timeline = churn(seed, network, 120)
        events.update(step.event for _, step in timeline)
        assert_kept(network, timeline, 60_000)
    assert all(events[event] for event in ("moved", "modified", "started", "ended"))


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("router", ["default", *UNICAST_ROUTERS])
def test_no_packet_is_late_under_any_router_and_discipline(router, discipline):
    network = varied_network(router, discipline)
    assert_kept(network, churn(router, network, 60, router=router), 25_000)


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("router", ["default", *TREE_ROUTERS])
def test_no_packet_of_a_tree_is_late(router, discipline):
    network = varied_network(router, discipline)
    assert_kept(network, churn(router, network, 30, 3, router=router), 15_000)


def funnel(classes, **fields):
    """Four fast hosts send through one slow port."""
    links = [Link((f"h{n}", "s1"), GBPS) for n in (1, 2, 3, 4)] + [Link(("h5", "s1"), 100 * MBPS)]
    return network_of(links, classes=classes, host_classes=(PriorityClass(200 * US),), **fields)


def admitted(network, deadlines_ns=(SECOND,) * 4, rate_bps=5 * MBPS):
    requests = [
        request_of(f"h{n}", "h5", rate_bps, deadline_ns, 15_140)
        for n, deadline_ns in enumerate(deadlines_ns, 1)
    ]
    outcomes = plan(network, map(Row, requests), Policy(moves=False, advice=False)).outcomes
    return [outcome for outcome in outcomes if isinstance(outcome, Channel)]


def least(make_network, step, **terms):
    """The smallest limit under which admission takes all four: its computed worst case."""
    limits = range(step, 2000 * step, step)
    fits = lambda limit: len(admitted(make_network(limit), **terms)) == 4  # noqa: E731
    return limits[bisect_left(limits, True, key=fits)]


@pytest.mark.parametrize(
    "fields", [{}, {"control_rate_bps": 5 * MBPS}, {"meter_tick_ns": MS}], ids=str
)
def test_packets_come_within_a_tenth_of_the_computed_delay(fields):
    def network(budget_ns):
        return funnel((PriorityClass(budget_ns),), **fields)

    tight = network(least(network, 10 * US))
    result = simulate(tight, stints_of(admitted(tight)), work=50_000)
    (wait,) = (wait for wait in result.waits if not wait.port.is_uplink)
    assert 0.9 <= wait.share <= 1
    assert not result.broken


def test_packets_come_within_a_tenth_of_a_lower_classs_delay():
    def network(budget_ns):
        return funnel((PriorityClass(3 * MS), PriorityClass(budget_ns)))

    terms = {"deadlines_ns": (3200 * US, 3200 * US, SECOND, SECOND), "rate_bps": 15 * MBPS}
    tight = network(least(network, 10 * US, **terms))
    result = simulate(tight, stints_of(admitted(tight, **terms)), work=50_000)
    (wait,) = (wait for wait in result.waits if wait.class_index == 1)
    assert 0.9 <= wait.share <= 1


def test_a_buffer_a_tenth_below_the_computed_backlog_overflows():
    def network(buffer_bytes):
        return funnel((PriorityClass(20 * MS, buffer_bytes),))

    needed = least(network, 100)
    stints = stints_of(admitted(network(needed)))
    assert not simulate(network(needed), stints, work=20_000).dropped
    short = simulate(network(int(needed * 0.9)), stints, work=20_000)
    assert list(short.drops) == ["the buffer of s1 → h5, class 0"]
    assert short.dropped == short.drops.total() > 0


def overbooked(network, **terms):
    """Each channel is admitted as if the others were not there."""
    (first,) = admitted(network, (20 * MS,), **terms)
    return [
        replace(first, id=f"c{n}", hops=(first.hops[0]._replace(port=(f"h{n}", 1)), first.hops[1]))
        for n in (1, 2, 3, 4)
    ]


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_a_port_whose_rate_is_overbooked_by_a_few_per_cent_makes_packets_late(discipline):
    network = funnel((PriorityClass(10 * MS),), discipline=discipline)
    assert simulate(network, stints_of(overbooked(network, rate_bps=26 * MBPS)), work=100_000).late


def test_overbooked_bursts_are_found_in_a_short_window_hours_away():
    network = funnel((PriorityClass(3 * MS),))
    hour_ns, channels = 3600 * SECOND, overbooked(network)

    def late(*starts_ns):
        windows = [Window(start_ns, start_ns + hour_ns) for start_ns in starts_ns]
        booked = [replace(c, window=w) for c, w in zip(channels, windows, strict=True)]
        return simulate(network, stints_of(booked), work=20_000).late

    assert not late(0, 2 * hour_ns, 4 * hour_ns, 6 * hour_ns)
    assert late(hour_ns + 10 * MS, hour_ns + 20 * MS, 2 * hour_ns, 9 * hour_ns)


def test_a_handover_without_a_guard_time_is_found():
    network = funnel((PriorityClass(3 * MS),))
    *early, third, fourth = overbooked(network)

    def late(guard_ns):
        stints = [Stint(each, 0, SECOND) for each in early]
        stints += [Stint(each, SECOND + guard_ns) for each in (third, fourth)]
        return simulate(network, stints, work=20_000).late

    assert late(0)
    assert not late(10 * MS)


def test_released_room_is_safe_to_use_only_after_the_wait():
    network = funnel((PriorityClass(3 * MS),))
    service, timeline = Service(network), []
    for n in (1, 2, 3):
        if n == 3:
            timeline += [(SECOND, step) for step in service.release("c1", SECOND).steps]
        request, now_ns = request_of(f"h{n}", "h5", MBPS, SECOND, 15_140), SECOND * (n == 3)
        timeline += [(now_ns, step) for step in service.request(request, now_ns).steps]
    assert_kept(network, timeline, 20_000)
    hasty = [(now_ns, step._replace(wait_ns=0)) for now_ns, step in timeline]
    assert simulate(network, replay(hasty), work=20_000).late


@pytest.mark.parametrize(("burst_bytes", "fits"), [(10_000, True), (15_140, False)])
def test_a_change_refills_the_sources_bucket_so_its_uplink_must_take_two_bursts(burst_bytes, fits):
    network = funnel((PriorityClass(20 * MS),))  # an uplink sends 25 kB within its budget
    service = Service(network)
    first = service.request(request_of("h1", "h5", MBPS, SECOND, burst_bytes), 0)
    second = service.modify("c1", Amendment(rate_bps=2 * MBPS), SECOND)
    assert isinstance(second.outcome, Channel) == fits
    timeline = [(0, step) for step in first.steps] + [(SECOND, step) for step in second.steps]
    assert_kept(network, timeline, 20_000)


def test_a_meter_without_slack_for_its_tick_drops_an_honest_sources_packets():
    network = funnel((PriorityClass(10 * MS),), meter_tick_ns=MS)
    channel = plan(network, [Row(request_of("h1", "h5", 50 * MBPS, SECOND, 3028))]).outcomes[0]
    result = simulate(network, stints_of([replace(channel, meter=channel.bucket)]), work=5000)
    assert list(result.drops) == ["the meter of channel c1 at switch s1"]


def test_a_loose_meter_lets_a_cheating_host_hurt_the_others():
    network = funnel((PriorityClass(6 * MS),))
    loose = [replace(each, meter=Bucket(5 * MBPS, 60_000)) for each in admitted(network)]
    assert len(loose) == 4
    assert simulate(network, stints_of(loose), work=20_000).late


def test_jitter_over_its_bound_breaks_the_promise():
    network = funnel((PriorityClass(6 * MS),))
    steady = [replace(each, jitter_ns=MS) for each in admitted(network)]
    result = simulate(network, stints_of(steady), work=5000)
    assert (len(result.broken), result.late, result.dropped) == (4, 0, 0)


def test_the_simulator_takes_nothing_from_admission():
    imported = {
        node.module
        for path in Path(packets.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("rtchan")
    }
    outside = {name for name in imported if name.split(".")[1] not in ("model", "sim")}
    assert outside == {"rtchan.service.steps"}


def test_making_room_keeps_the_jitter_that_was_asked_for():
    links = [("h1", "s1"), ("h2", "s2"), ("h3", "s1"), ("h4", "s2")]
    links += [Link(("s1", "s2"), 100 * MBPS, 5 * MS), Link(("s1", "s2"), 60 * MBPS)]
    network = network_of(links, classes=(PriorityClass(MS),), host_classes=(PriorityClass(MS),))
    steady = request_of("h1", "h2", 30 * MBPS, 20 * MS, 1514, jitter_ns=3 * MS)
    wide = request_of("h3", "h4", 72 * MBPS, 20 * MS, 1514)
    assert_kept(network, plan(network, [Row(steady), Row(wide, 50 * MS)]).timeline, 20_000)
