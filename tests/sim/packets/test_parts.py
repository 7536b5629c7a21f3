"""Sources, meters and ports, against values worked out by hand."""

from dataclasses import replace
from itertools import combinations_with_replacement
from random import Random

import pytest

from rtchan.model.channel import Bucket, Channel, Hop
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS, US
from rtchan.model.window import FOREVER, Window
from rtchan.service.steps import Step
from rtchan.sim.packets import replay
from rtchan.sim.packets.buckets import Meter, greedy, spaced
from rtchan.sim.packets.engine import Engine
from tests.networks import MBPS, network_of, request_of

PS_PER_US = 10**6
WIDE = Bucket(10**12, 10**9)


def star(buffer_bytes=None, **fields):
    """At 8 Mb/s a byte takes a microsecond."""
    links = [Link((host, "s1"), 8 * MBPS) for host in ("h1", "h2", "h3", "h4")]
    classes = (PriorityClass(MS, buffer_bytes), PriorityClass(MS, buffer_bytes))
    return network_of(links, max_frame_bytes=1000, classes=classes, **fields)


def channel(source, class_index=0, delay_ns=MS, rate_bps=0, to=("h4",), **fields):
    hops = (
        Hop((source, 1), "s1", 0, 1000 * US, rate_bps and 8 * MBPS),
        *(Hop(("s1", int(host[1])), host, class_index, delay_ns, rate_bps) for host in to),
    )
    request = request_of(source, " ".join(to), MBPS, 100 * MS)
    bounds_ns = dict.fromkeys(to, 100 * MS)
    made = Channel(source, request, "active", WIDE, WIDE, Window(0), hops, bounds_ns, MS)
    return replace(made, **fields)


def run(network, frames, flood="none", control_from_ps=None):
    """`frames` pairs a channel with its frames' times in µs and sizes. Returns the last stages."""
    engine = Engine(network, [each for each, _ in frames], flood, control_from_ps)
    routes = [engine.lay(each, Meter(each.meter, 0, 0)) for each, _ in frames]
    for route, (_, sends) in zip(routes, frames, strict=True):
        for time_us, size_bytes in sends:
            engine.send(route[0], time_us * PS_PER_US, size_bytes)
    engine.run()
    return [stage for route in routes for stage in route if stage.tally]


def worst_us(stages):
    return [round(stage.tally.worst_ps / PS_PER_US) for stage in stages]


@pytest.mark.parametrize("seed", range(20))
def test_sources_keep_to_their_bucket_and_leave_nothing_unused(seed):
    random = Random(seed)
    bucket = Bucket(random.randint(10**5, 10**8), random.randint(1500, 9000))
    largest, stop_ps = random.randint(200, 1500), 20_000 * 8 * 10**12 // bucket.rate_bps
    eager = list(greedy(bucket, 0, stop_ps, largest, largest // random.choice((1, 2))))
    spacing_ps = stop_ps // 30
    messages = list(spaced(bucket, 0, stop_ps, largest, (1500, spacing_ps)))
    for frames in (eager, messages):
        for first, last in combinations_with_replacement(range(len(frames)), 2):
            extra = sum(size for _, size in frames[first : last + 1]) - bucket.burst_bytes
            elapsed_ps = frames[last][0] - frames[first][0] + 1
            assert extra * 8 * 10**12 <= bucket.rate_bps * elapsed_ps
    assert sum(size for _, size in eager) >= bucket.burst_bytes + 20_000 - largest - 1
    times = sorted({time_ps for time_ps, _ in messages})
    assert times[1] >= spacing_ps


def test_a_meter_refills_only_at_its_ticks():
    meter = Meter(Bucket(8 * MBPS, 1500), 1000 * PS_PER_US, 0)
    offered = [(0, 1500), (999, 1), (1000, 1000), (1001, 1), (9000, 1501), (9000, 1500)]
    passed = [meter.passes(time_us * PS_PER_US, size) for time_us, size in offered]
    assert passed == [True, False, True, False, False, True]


def test_delays_and_latencies_add_up():
    links = [Link(("h1", "s1"), 8 * MBPS, 30 * US), Link(("h2", "s1"), 80 * MBPS, 7 * US)]
    network = network_of(links, latency_ns=500 * US)
    assert worst_us(run(network, [(channel("h1", to=["h2"]), [(0, 100)])])) == [647]


def test_priority_overtakes_the_queue_but_not_the_frame_being_sent():
    low, high = (channel("h1", 1), [(0, 1000)]), (channel("h2", 0), [(1000, 100)])
    waiting = channel("h3", 1), [(850, 200)]
    assert worst_us(run(star(), [low, high, waiting])) == [2000, 1100, 1450]


def test_a_frame_leaves_the_buffer_when_its_sending_starts():
    frames = [(channel(f"h{n}"), [(n, 1000)]) for n in (1, 2, 3)]
    assert [stage.overflowed for stage in run(star(1000), frames)] == [0, 0, 1]


def test_one_frame_of_best_effort_goes_first_and_none_of_the_controllers():
    frames = [(channel("h1"), [(0, 100)])]
    assert worst_us(run(star(), frames, "ambush")) == [2 * 1100]
    controlled = star(control_rate_bps=1000)
    assert worst_us(run(controlled, frames, "ambush", 0)) == [2 * 1100]


def test_a_tree_sends_a_copy_to_each_member():
    tree, rival = (channel("h1", to=["h3", "h4"]), [(1, 500)]), (channel("h2"), [(0, 500)])
    assert worst_us(run(star(), [tree, rival])) == [1000, 1499, 1000]


def test_edd_holds_frames_until_their_logical_arrival_then_sends_the_earliest_due():
    lax, urgent = channel("h1", delay_ns=5 * MS), channel("h2", delay_ns=MS)
    first = channel("h3"), [(0, 200)]  # held until 1000, and in the others' way until 1200
    frames = [first, (lax, [(10, 100)]), (urgent, [(20, 300)])]
    assert worst_us(run(star(discipline="edd"), frames)) == [1200, 1590, 1480]


def test_fair_queueing_shares_a_busy_port_by_weight():
    heavy = channel("h1", rate_bps=6 * MBPS), [(0, 100)] * 30
    light = channel("h2", rate_bps=2 * MBPS), [(0, 100)] * 30
    first, second = worst_us(run(star(discipline="rate"), [heavy, light]))
    assert first == pytest.approx(100 + 3000 * 8 / 6, abs=100)
    assert second == 100 + 6000


def test_under_a_flood_fair_queueing_gives_only_the_reserved_rate():
    frames = [(channel("h1", rate_bps=2 * MBPS), [(0, 1000)] * 10)]
    (found,) = worst_us(run(star(discipline="rate"), frames, "ambush"))
    assert 40_000 <= found <= 40_000 + 3000


def test_a_step_waits_for_draining_only_on_the_ports_that_it_shares():
    first, moved = channel("h1"), channel("h1", 1)
    beside, elsewhere = channel("h2"), channel("h3", to=["h2"], window=Window(0, 20 * MS))
    timeline = [
        (0, Step(None, first, "admitted")),
        (MS, Step(first, moved, "moved", emptying_ns=5 * MS)),
        (MS, Step(None, elsewhere, "admitted")),
        (MS, Step(None, beside, "admitted")),
        (9 * MS, Step(beside, replace(beside, status="ended"), "ended")),
    ]
    assert sorted((s.channel.id, s.start_ns, s.end_ns) for s in replay(timeline)) == [
        ("h1", 0, MS),
        ("h1", MS, FOREVER),
        ("h2", 6 * MS, 14 * MS),
        ("h3", MS, 25 * MS),
    ]
