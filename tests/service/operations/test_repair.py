"""Where broken channels go, and how drained links are cleared."""

from dataclasses import replace

import pytest

from rtchan.model.channel import Refusal
from rtchan.model.match import Match
from rtchan.model.network import PriorityClass
from rtchan.model.quantity import MS, SECOND
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from tests import oracle
from tests.live.world import World
from tests.networks import MBPS, random_network, random_requests, request_of
from tests.service.backups import Judge
from tests.service.placement.test_protection import ask, link, linked, moves, nodes, ring

BY_TURNS = {"protect": False, "burst_bytes": 1500, "duration_ns": 10 * SECOND, "match": None}


def lengthened_into_a_booking(**second):
    """The first is repaired on a longer route, and its guard time then meets the second's start."""
    service = Service(ring())
    first = ask(service, "h1 h2", 400 * MBPS, 60 * MS, **BY_TURNS)
    later = ask(service, "h1 h2", 700 * MBPS, 70 * MS, **BY_TURNS | second)
    assert first.window.end_ns < later.window.start_ns < first.window.end_ns + 200 * MS
    service.set_down(link(service.network, "s1", "s2"), SECOND)
    assert service.channel(first.id).bound_ns == 60 * MS
    return service, later


def test_a_booking_that_no_longer_fits_its_start_uses_the_rest_of_its_wait():
    service, before = lengthened_into_a_booking(wait_ns=60 * SECOND, match=Match("udp", 1))
    after = service.channel(before.id)
    assert after.status == "scheduled"
    assert 0 < after.window.start_ns - before.window.start_ns < 100 * MS
    assert after.window.end_ns - after.window.start_ns == 10 * SECOND
    oracle.assert_sound(service.network, service.channels.values())


def test_past_its_wait_it_keeps_its_window_and_is_repaired_as_the_guard_time_ends():
    service, booking = lengthened_into_a_booking(wait_ns=10_110 * MS)
    assert service.channel(booking.id).status == "broken"
    while service.channel(booking.id).status == "broken":
        service.advance(now_ns := service.next_due_ns())
    assert now_ns < 10_200 * MS
    assert service.channel(booking.id).window == booking.window


def test_a_repair_keeps_the_old_bound_if_faster_classes_allow_it():
    """Left to itself, the router puts this burst in the slow class at every hop."""
    service = Service(ring(classes=(PriorityClass(MS, 60_000), PriorityClass(10 * MS, 10**7))))
    channel = ask(service, protect=False)
    assert channel.bound_ns == 40 * MS
    service.set_down(link(service.network, "s2", "s3"), 0)
    after = service.channel(channel.id)
    assert (nodes(after.hops), after.bound_ns <= channel.bound_ns) == ("s1 s5 s4 s3 h3", True)


def test_many_that_stay_broken_are_not_all_tried_at_each_release_but_are_when_a_link_returns():
    service = Service(ring())
    stranded = [ask(service, rate_bps=MBPS, protect=False) for _ in range(100)]
    other = ask(service, "h1 h2", protect=False)
    service.set_down(link(service.network, "s3", "h3"), 0)
    service.release(other.id, MS)
    service.advance(100 * MS)
    assert 100 * MS < service.next_due_ns() < SECOND
    assert len(service.set_down([], 100 * MS)) == len(stranded)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("change", ["nothing", "rates", "buffers", "classes"])
def test_a_restart_keeps_all_that_still_fits_and_overbooks_no_port(seed, change):
    classes = PriorityClass(2 * MS, 100_000), PriorityClass(20 * MS, 200_000)
    network = random_network(seed, classes=classes, host_classes=classes[:1])
    old = Service(network, Policy(advice=False))
    for number, request in enumerate(random_requests(seed, network, 50)):
        booked = {"start_ns": number * SECOND, "duration_ns": 20 * SECOND} if number % 2 else {}
        old.request(replace(request, protect=number % 5 == 0, **booked), 0)
    fields = {
        "nothing": {},
        "rates": {"links": tuple(replace(it, rate_bps=it.rate_bps // 3) for it in network.links)},
        "buffers": {"classes": tuple(each._replace(buffer_bytes=20_000) for each in classes)},
        "classes": {"classes": classes[:1]},
    }
    new = Service(replace(network, **fields[change]))
    steps = new.restore(old.channels.values(), old.next_number, 0)
    assert bool(steps) == (change != "nothing")
    Judge(new.network).assert_sound(new.channels.values())


def test_a_drain_moves_trees_bookings_and_backups_and_names_those_that_must_stay():
    service = Service(linked("h1-a h2-b h3-c h4-b a-b b-c a-c a-d d-b"))
    tight = ask(service, "h1 h2", deadline_ns=30 * MS, protect=False)
    ask(service, "h1 h2", protect=False, start_ns=60 * SECOND)
    ask(service, "h1 h2")
    ask(service, "h1 h3")
    service.request(request_of("h1", "h2 h4", MBPS, SECOND), 0)
    service.set_drained([("a", "b")])
    assert len(service.stragglers(("a", "b"))) == 5
    assert [step.event for step in moves(service, 10 * SECOND)] == 4 * ["moved"]
    [(channel_id, why)] = service.stragglers(("a", "b")).items()
    assert channel_id == tight.id
    assert "takes 40ms, over the 30ms deadline" in why
    assert all(service.channel(name).backup for name in ("c3", "c4"))
    refusal = ask(service, "h1 h2", deadline_ns=30 * MS, now_ns=10 * SECOND, protect=False)
    assert isinstance(refusal, Refusal)
    assert refusal.message.endswith("(a–b is drained)")


def test_a_channel_that_had_to_stay_moves_once_there_is_room():
    service = Service(ring())
    stayer = ask(service, "h1 h2", 100 * MBPS, protect=False, burst_bytes=1500)
    hog = ask(service, "h5 h4", 950 * MBPS, 30 * MS, protect=False, burst_bytes=1500)
    service.set_drained([("s1", "s2")])
    assert moves(service, 10 * SECOND) == []
    service.release(hog.id, 20 * SECOND)
    assert [step.after.id for step in moves(service, 30 * SECOND)] == [stayer.id]


def world_with(count, **fields):
    world = World(ring())
    for port in range(1, count + 1):
        request = request_of("h1", "h3", MBPS, SECOND, match=Match("udp", port), **fields)
        world.change(lambda service, now_ns, request=request: service.request(request, now_ns))
    return world, list(world.service.channels.values())


def test_a_drain_moves_many_at_once_and_no_rule_change_takes_a_packet_off_its_channel():
    world, channels = world_with(20)

    def deliver():
        assert "h3" in world.send(channels[0])
        assert "h3" in world.send(channels[-1])

    world.fabric.after_each_change = deliver
    world.service.set_drained([("s2",)])
    started_ns = world.now_ns
    world.run(0)
    assert (world.service.stragglers(("s2",)), world.now_ns) == ({}, started_ns)
    world.run(SECOND)


def test_a_move_that_a_switch_refuses_leaves_the_channel_working_and_is_tried_again():
    world, [channel] = world_with(1)
    way = world.send(channel)
    world.switches["s4"].flow_limit = 0
    world.service.set_drained([("s2",)])
    world.run(5 * SECOND)
    assert world.send(channel) == way
    assert "flow table is full" in world.service.stragglers(("s2",))[channel.id]
    world.switches["s4"].flow_limit = float("inf")
    world.run(10 * SECOND)
    assert nodes(world.engine.confirmed.get(channel.id).hops) == "s1 s5 s4 s3 h3"
    assert len(world.send(channel)["h3"]) == 4
