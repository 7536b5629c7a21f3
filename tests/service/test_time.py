import heapq
from dataclasses import replace
from random import Random

import pytest

from rtchan.model.channel import Channel, Refusal
from rtchan.model.errors import InputError
from rtchan.model.match import Match
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS, SECOND, US
from rtchan.model.request import Amendment
from rtchan.service.plan import Row, plan
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from tests import oracle
from tests.networks import MBPS, network_of, random_network, random_requests, request_of

BOTTLENECK = network_of(
    [("h1", "s1"), ("h2", "s2"), Link(("s1", "s2"), 100 * MBPS)],
    classes=(PriorityClass(100 * MS),),
    host_classes=(PriorityClass(2 * MS),),
)
BOUND_NS = 202 * MS
LEAD_NS = 20 * MS


def booking(rate_mbps=60, start_s=None, duration_s=None, **fields):
    return request_of(
        "h1",
        "h2",
        rate_mbps * MBPS,
        BOUND_NS,
        1250,
        start_ns=None if start_s is None else start_s * SECOND,
        duration_ns=duration_s and duration_s * SECOND,
        **fields,
    )


def events_until(service, until_ns):
    events = []
    while (due_ns := service.next_due_ns()) is not None and due_ns <= until_ns:
        events += [(due_ns, step.after.id, step.event) for step in service.advance(due_ns)]
    return events


def test_one_bottleneck_is_a_queue_with_ten_servers():
    random = Random(1)
    emptying_ns = 2 * BOUND_NS + 1 * MS  # twice the bound, and 1250 B at 10 Mb/s
    patience_ns = 30 * SECOND
    rows, expected, free_ns, at_ns = [], [], [-SECOND] * 10, 0
    for _ in range(1000):
        at_ns += int(random.expovariate(1 / 5) * SECOND)
        duration_ns = int(random.expovariate(1 / 60) * SECOND) + 1
        rows.append(Row(replace(booking(10), duration_ns=duration_ns, wait_ns=patience_ns), at_ns))
        start_ns = at_ns if free_ns[0] <= at_ns else free_ns[0] + LEAD_NS
        expected.append(start_ns if start_ns <= at_ns + patience_ns else None)
        if expected[-1] is not None:
            heapq.heapreplace(free_ns, start_ns + duration_ns + emptying_ns)
    outcomes = plan(BOTTLENECK, rows, Policy(advice=False)).outcomes
    assert [it.window.start_ns if isinstance(it, Channel) else None for it in outcomes] == expected
    assert 100 < expected.count(None) < 400


@pytest.mark.parametrize("seed", range(6))
def test_the_earliest_start_is_that_of_brute_force(seed):
    """All times lie on a grid of seconds, and each guard time is rounded up to the next one."""
    random = Random(seed)
    classes = (PriorityClass(800 * US, 12_000), PriorityClass(4 * MS, 40_000))
    network = random_network(seed, 3, 2, rates=(100 * MBPS,), classes=classes)
    service = Service(network, Policy(moves=False, advice=False))
    booked, waited = [], 0
    for request in random_requests(seed, network, 25, most_bps=90 * MBPS):
        first, length = random.randint(1, 4), random.randint(1, 3)
        request = replace(
            request,
            rate_bps=max(request.rate_bps, 20 * MBPS),
            start_ns=first * SECOND,
            duration_ns=length * SECOND - 500 * MS,
            wait_ns=6 * SECOND,
        )

        def fits(second, request=request, length=length):
            overlapping = [
                [channel for channel, seconds in booked if instant in seconds]
                for instant in range(second, second + length)
            ]
            least_ns = oracle.least_bound_ns(network, overlapping, request)
            return least_ns is not None and least_ns <= request.deadline_ns

        expected = next(filter(fits, range(first, first + 7)), None)
        outcome = service.request(request, 0, dry_run=True).outcome
        if expected is None:
            assert isinstance(outcome, Refusal)
            continue
        assert expected * SECOND - 500 * MS < outcome.window.start_ns <= expected * SECOND
        on_grid = replace(request, start_ns=expected * SECOND, wait_ns=0)
        booked.append((service.request(on_grid, 0).outcome, range(expected, expected + length)))
        waited += expected > first
    assert waited
    oracle.assert_sound(network, service.channels.values())


def test_rules_come_before_the_window_and_go_after_it_has_drained():
    service = Service(BOTTLENECK)
    assert service.request(booking(60, 10, 5), 0).outcome.status == "scheduled"
    assert events_until(service, 99 * SECOND) == [
        (10 * SECOND - LEAD_NS, "c1", "installed"),
        (10 * SECOND, "c1", "started"),
        (15 * SECOND + 2 * MS, "c1", "ended"),
        (15 * SECOND + 2 * MS + BOUND_NS, "c1", "removed"),
    ]
    assert not service.channels


def test_a_channel_without_an_end_cannot_take_what_a_booking_holds():
    service = Service(BOTTLENECK)
    service.request(booking(60, 100, 10), 0)
    refusal = service.request(booking(60), 0).outcome
    assert 110 * SECOND < refusal.would_fit.start_ns < 111 * SECOND
    assert service.request(booking(60, duration_s=99), 0).outcome.status == "active"


def test_a_size_sets_the_duration_at_the_rate_granted():
    service = Service(BOTTLENECK)
    service.request(booking(60), 0)
    channel = service.request(booking(80, size_bytes=10**9, min_rate_bps=MBPS), 0).outcome
    assert (channel.bucket.rate_bps, channel.window) == (40 * MBPS, (0, 200 * SECOND))
    slower = service.modify(channel.id, Amendment(rate_bps=20 * MBPS), 100 * SECOND).outcome
    assert slower.window == (0, 300 * SECOND)


def test_a_transfer_finds_the_rate_between_too_fast_and_too_slow():
    service = Service(BOTTLENECK)
    service.request(booking(50, 0, 100), 0)
    service.request(booking(100, 101, 100), 0)
    channel = service.request(booking(90, size_bytes=500 * 10**6, min_rate_bps=MBPS), 0).outcome
    assert channel.bucket.rate_bps == 50 * MBPS


def test_with_both_wait_and_min_rate_the_earliest_start_wins():
    service = Service(BOTTLENECK)
    service.request(booking(40, 0, 10), 0)
    service.request(booking(60, 0, 50), 0)
    flexible = booking(90, duration_s=5, min_rate_bps=20 * MBPS, wait_ns=99 * SECOND)
    channel = service.request(flexible, 0).outcome
    assert (channel.bucket.rate_bps, channel.window.start_ns // SECOND) == (40 * MBPS, 10)


def test_a_match_passes_from_one_booking_to_the_next_without_two_rules_for_it():
    service = Service(BOTTLENECK)
    service.request(booking(1, 10, 10, match=Match()), 0)
    assert service.request(booking(1, 19, 10, match=Match()), 0).outcome.reason == "conflict"
    service.request(booking(1, 20, 10, match=Match()), 0)
    order = [event[1:] for event in events_until(service, 25 * SECOND)]
    assert order.index(("c1", "ended")) < order.index(("c2", "installed"))


def test_a_booking_is_moved_and_extended_and_a_refused_change_leaves_it():
    service = Service(BOTTLENECK)
    service.request(booking(60, 10, 10), 0)
    service.request(booking(60, 50, 10), 0)
    moved = service.modify("c1", Amendment(start_ns=20 * SECOND), 0).outcome
    assert moved.window == (20 * SECOND, 30 * SECOND)
    assert service.modify("c1", Amendment(duration_ns=35 * SECOND), 0).outcome.reason == "rate"
    assert service.channel("c1") == moved
    assert service.request(booking(60, 25, 1), 0).outcome.reason == "rate"
    assert isinstance(service.request(booking(60, 10, 9), 0).outcome, Channel)
    longer = service.modify("c1", Amendment(duration_ns=25 * SECOND), 0).outcome
    assert longer.window == (20 * SECOND, 45 * SECOND)


def test_a_lease_ends_unless_it_is_refreshed():
    service = Service(BOTTLENECK)
    service.request(booking(lease_ns=10 * SECOND), 0)
    service.refresh("c1", 8 * SECOND)
    assert events_until(service, 18 * SECOND) == [(18 * SECOND, "c1", "ended")]
    assert service.channel("c1").cause == "its lease ran out"
    assert isinstance(service.request(booking(), 18 * SECOND).outcome, Channel)
    with pytest.raises(InputError, match="has ended"):
        service.refresh("c1", 19 * SECOND)


def test_a_restart_that_spans_a_start_and_an_end():
    before = Service(BOTTLENECK)
    for start_s in (10, 30, 50):
        before.request(booking(60, start_s, 10), 0)
    after = Service(BOTTLENECK)
    after.restore(before.channels.values(), before.next_number, 35 * SECOND)
    assert [after.channel(f"c{n}").status for n in (1, 2, 3)] == ["ended", "active", "scheduled"]
    assert after.request(booking(60, 55, 1), 35 * SECOND).outcome.reason == "rate"
    assert after.request(booking(1), 35 * SECOND).outcome.id == "c4"


def test_a_past_start_is_bad_input():
    with pytest.raises(InputError, match="lies 50s in the past"):
        Service(BOTTLENECK).request(booking(start_s=10), 60 * SECOND)
