from dataclasses import replace
from random import Random

import pytest

from rtchan.model.channel import Channel, Refusal
from rtchan.model.errors import InputError
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS, SECOND
from rtchan.model.request import Amendment
from rtchan.model.window import Window
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from tests import oracle
from tests.networks import (
    MBPS,
    SHALLOW,
    STATED,
    network_of,
    random_network,
    random_requests,
    request_of,
)

HOSTS = [("h1", "s1"), ("h2", "s2"), ("h3", "s1")]
DIRECT = ("s1", 3)
TWO_WAYS = network_of(
    [*HOSTS, Link(("s1", "s2"), 100 * MBPS), Link(("s1", "s2"), 50 * MBPS)],
    classes=(PriorityClass(20 * MS),),
)
TRIANGLE = network_of(
    [*HOSTS, ("s1", "s2"), Link(("s1", "s3"), 100 * MBPS), ("s3", "s2")], **STATED
)


def ask(service, rate_mbps, source="h1", deadline_ms=100):
    return service.request(request_of(source, "h2", rate_mbps * MBPS, deadline_ms * MS), 0)


def snapshot(service):
    ports = service.network.ports.values()
    return dict(service.channels), [list(service.ledger.loads(port, Window(0))) for port in ports]


def test_a_channel_in_the_way_is_moved_first_and_keeps_its_bound():
    service = Service(TWO_WAYS)
    small = ask(service, 40).outcome
    assert small.hops[1].port == DIRECT
    move, admission = ask(service, 80, "h3").steps
    assert (move.event, move.before, admission.event) == ("moved", small, "admitted")
    assert move.after.hops[1].port != DIRECT
    assert (move.after.bound_ns, move.after.version) == (small.bound_ns, small.version + 1)
    assert move.emptying_ns >= small.bound_ns


def test_nothing_moves_when_moves_are_off():
    service = Service(TWO_WAYS, Policy(moves=False))
    ask(service, 40)
    assert ask(service, 80, "h3").outcome.reason == "rate"


def test_no_channel_is_moved_past_its_bound_though_its_deadline_would_allow_it():
    slower = replace(TWO_WAYS.links[-1], delay_ns=1)
    service = Service(replace(TWO_WAYS, links=(*TWO_WAYS.links[:-1], slower)))
    assert ask(service, 40).outcome.hops[1].port == DIRECT
    assert ask(service, 80, "h3").outcome.reason == "rate"


def test_a_move_counts_the_rate_once_on_the_ports_that_both_routes_share():
    links = [Link(("h1", "s1"), 45 * MBPS), ("h3", "s1"), ("h4", "s2"), *TWO_WAYS.links[3:]]
    network = network_of([*links, Link(("h2", "s2"), 45 * MBPS)], classes=TWO_WAYS.classes)
    network = replace(network, classes=(PriorityClass(100 * MS),))
    service = Service(network)
    assert ask(service, 40, deadline_ms=900).outcome.hops[1].port == DIRECT
    steps = service.request(request_of("h3", "h4", 80 * MBPS, 900 * MS), 0).steps
    assert [step.event for step in steps] == ["moved", "admitted"]


def test_modify_stays_in_place_if_it_can_and_else_moves():
    service = Service(TRIANGLE)
    channel = ask(service, 10).outcome
    (step,) = service.modify("c1", Amendment(rate_bps=20 * MBPS), 0).steps
    assert (step.after.bucket.rate_bps, step.after.hops) == (20 * MBPS, channel.hops)
    assert step.after.version == channel.version
    tighter = service.modify("c1", Amendment(deadline_ns=4 * MS), 0).outcome
    assert tighter.bound_ns == 4 * MS


def test_a_refused_modify_changes_nothing_and_says_what_would_fit():
    service = Service(TWO_WAYS)
    ask(service, 60)
    before = snapshot(service)
    refusal = service.modify("c1", Amendment(rate_bps=200 * MBPS), 0).outcome
    assert snapshot(service) == before
    assert refusal.would_fit.rate_bps == 100 * MBPS
    assert service.modify("c1", Amendment(rate_bps=100 * MBPS), 0).steps
    with pytest.raises(InputError, match="nothing to change"):
        service.modify("c1", Amendment(), 0)


def test_a_modify_allows_for_the_old_burst_and_the_new_one_together():
    service = Service(TRIANGLE)  # its uplink holds 250 kB
    service.request(request_of("h1", "h2", MBPS, 100 * MS, 150_000), 0)
    refusal = service.modify("c1", Amendment(burst_bytes=140_000), 0).outcome
    assert "old and the new traffic" in refusal.message
    assert service.modify("c1", Amendment(burst_bytes=90_000), 0).steps


def test_a_cut_reroutes_the_tightest_first_and_the_rest_when_room_returns():
    service = Service(TRIANGLE)
    ask(service, 60, deadline_ms=200)
    ask(service, 60, deadline_ms=100)
    steps = service.set_down([DIRECT], 0)
    assert [(step.after.id, step.event) for step in steps[:3]] == [
        ("c1", "broken"),
        ("c2", "broken"),
        ("c2", "repaired"),
    ]
    assert "s1 → s2 is down; no route has room" in service.channel("c1").cause
    service.release("c2", SECOND)
    assert service.next_due_ns() == SECOND
    assert [step.event for step in service.advance(SECOND)] == ["repaired"]


def test_a_broken_channel_is_repaired_when_its_link_returns():
    service = Service(TRIANGLE)
    ask(service, 500)
    service.set_down([DIRECT], 0)
    assert service.channel("c1").status == "broken"
    assert service.next_due_ns() is None
    service.set_down([], SECOND)
    assert service.channel("c1").status == "active"


def test_a_changed_network_keeps_what_still_fits_and_breaks_the_rest():
    network = replace(TRIANGLE, classes=(PriorityClass(20 * MS),))
    service = Service(network)
    kept = ask(service, 150).outcome
    ask(service, 150)
    slower = [
        replace(it, rate_bps=200 * MBPS) if it.ends == ("s1", "s2") else it for it in TRIANGLE.links
    ]
    service.set_network(replace(network, links=tuple(slower)), 0)
    assert service.channel("c1") == kept
    assert service.channel("c2").status == "broken"


def test_through_random_changes_no_port_is_overbooked_and_no_bound_grows():
    assert sum(map(moves_in_a_random_history, range(8))) >= 8


def moves_in_a_random_history(seed):
    random = Random(seed)
    network = random_network(seed, 6, 6, rates=(1000 * MBPS,), delays=(0,), **SHALLOW)
    service = Service(network, Policy(advice=False))
    moves = 0
    for number, request in enumerate(random_requests(seed, network, 260, most_bps=250 * MBPS)):
        before = snapshot(service)
        live = [it.id for it in service.channels.values() if it.status == "active"]
        if number % 11 == 10:
            decision = service.release(random.choice(live), 0)
        elif number % 11 == 9:
            decision = service.modify(random.choice(live), Amendment(request.rate_bps), 0)
        else:
            decision = service.request(request, 0)
        if isinstance(decision.outcome, Refusal):
            assert snapshot(service) == before
        for step in decision.steps[:-1]:
            assert step.after.bound_ns <= step.before.bound_ns
            assert step.after.meter == step.before.meter
            moves += 1
        if len(decision.steps) > 1 and isinstance(decision.outcome, Channel) and moves % 3 == 0:
            service.undo(decision.steps, 0)
            assert snapshot(service) == before
        elif number % 65 == 64:
            oracle.assert_sound(network, service.channels.values())
    return moves
