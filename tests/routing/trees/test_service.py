"""Trees through the service, and then packet by packet."""

from dataclasses import replace
from random import Random

import pytest

from rtchan.formats.network.files import load_network
from rtchan.model.channel import Channel, Refusal
from rtchan.model.network import Link
from rtchan.model.quantity import MS, SECOND
from rtchan.model.request import Amendment, Destination
from rtchan.routing.registry import TREE_ROUTERS
from rtchan.routing.router import Query
from rtchan.service.plan import Row, plan
from rtchan.service.service import Service
from rtchan.sim import packets
from tests.networks import GBPS, MBPS, network_of, random_network, request_of
from tests.routing.trees.judge import tree_requests, validate

DISCIPLINES = ("priority", "edd", "rate")


def admitted(decision):
    assert isinstance(decision.outcome, Channel), decision.outcome
    return decision.outcome


def check(service):
    """Each channel would pass the validator if it were asked for now, beside all the others."""
    ledger = service.ledger
    for channel in service.channels.values():
        if channel.status in ("scheduled", "active"):
            held, request = ledger.release(channel.id), channel.request
            query = Query(request.source, request.deadlines_ns, held.demand)
            query = replace(query, jitter_ns=request.jitter_ns or query.jitter_ns)
            assert validate(ledger, query, channel.hops) == set(channel.bounds_ns)
            ledger.reserve(channel.id, held)


def on(name, discipline):
    return Service(replace(load_network(name), discipline=discipline))


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_no_simulated_packet_of_any_routers_tree_is_late(discipline):
    network, random = random_network(3, 8, 7, discipline=discipline), Random(3)
    rows = [
        Row(replace(request, router=random.choice(("default", *TREE_ROUTERS))))
        for request in tree_requests(3, network, 60, 15 * MBPS, (5, 60), 5)
    ]
    planned = plan(network, rows)
    refused = sum(isinstance(outcome, Refusal) for outcome in planned.outcomes)
    assert 5 <= refused <= 50
    result = packets.simulate(network, packets.replay(planned.timeline), work=40_000)
    assert result.packets > 2000
    assert not result.broken


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_trees_share_a_link_in_turn(discipline):
    service = on("line:3", discipline)
    asked = request_of("h1", "h2 h3", 600 * MBPS, 200 * MS, duration_ns=10 * SECOND)
    first = admitted(service.request(asked, 0))
    refusal = service.request(asked, 0).outcome
    assert refusal.reason == "rate"
    assert refusal.would_fit.start_ns >= first.window.end_ns
    assert admitted(
        service.request(replace(asked, rate_bps=refusal.would_fit.rate_bps), 0, dry_run=True)
    )
    second = admitted(service.request(replace(asked, wait_ns=60 * SECOND), 0))
    assert first.window.end_ns <= second.window.start_ns < first.window.end_ns + SECOND
    check(service)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_a_tree_that_outgrows_a_link_is_moved_by_modify(discipline):
    pairs = [("h1", "s1"), ("s2", "h2"), ("s2", "h3"), ("s1", "s3"), ("s3", "s4"), ("s4", "s2")]
    network = network_of([*pairs, Link(("s1", "s2"), 400 * MBPS)], discipline=discipline)
    service = Service(network)
    before = admitted(service.request(request_of("h1", "h2 h3", 10 * MBPS, 100 * MS), 0))
    after = admitted(service.modify(before.id, Amendment(rate_bps=450 * MBPS), SECOND))
    assert (len(before.hops), len(after.hops), after.group) == (4, 6, before.group)
    assert service.modify(before.id, Amendment(rate_bps=2 * GBPS), SECOND).outcome.reason == "rate"
    check(service)


@pytest.mark.parametrize("moved", ["h2", "h2 h3"])
def test_room_is_made_for_a_tree_and_by_moving_one(moved):
    """Of the two links, only the one that the first channel prefers can carry the second."""
    hosts = [("h1", "s1"), ("h4", "s1"), ("s2", "h2"), ("s2", "h3"), ("s2", "h5"), ("s2", "h6")]
    service = Service(network_of([*hosts, ("s1", "s2"), Link(("s1", "s2"), 600 * MBPS)]))
    early = admitted(service.request(request_of("h1", moved, 300 * MBPS, 50 * MS, 3000), 0))
    decision = service.request(request_of("h4", "h5 h6", 750 * MBPS, 50 * MS, 3000), SECOND)
    assert [step.event for step in decision.steps] == ["moved", "admitted"]
    assert service.channel(early.id).bound_ns <= early.bound_ns
    check(service)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_partial_names_each_destination_left_out_with_its_reason(discipline):
    links = [("h1", "s1"), ("s1", "h2"), Link(("s1", "h3"), MBPS), Link(("s1", "h4"), GBPS, 9 * MS)]
    service = Service(network_of(links, discipline=discipline))
    asked = request_of("h1", "h2 h3 h4", 5 * MBPS, 8 * MS)
    asked = replace(asked, destinations=(Destination("h3", SECOND), *asked.destinations[::2]))
    assert isinstance(service.request(asked, 0).outcome, Refusal)
    channel = admitted(service.request(replace(asked, partial=True), 0))
    assert list(channel.bounds_ns) == ["h2"]
    assert {host: why.reason for host, why in channel.omitted} == {"h3": "rate", "h4": "deadline"}


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_jitter_holds_after_relaxing_and_is_named_when_it_cannot(discipline):
    service = on("mesh:3x3", discipline)
    asked = request_of("h1", "h3 h9", 5 * MBPS, 300 * MS, jitter_ns=9 * MS)
    assert admitted(service.request(asked, 0)).jitter_ns <= 9 * MS
    assert service.request(replace(asked, jitter_ns=MS // 10), 0).outcome.reason == "jitter"
    check(service)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_the_deadline_that_a_refusal_offers_is_admitted(discipline):
    service = on("mesh:3x3", discipline)
    asked = request_of("h1", "h3 h5 h9", 5 * MBPS, MS)
    deadline_ns = service.request(asked, 0).outcome.would_fit.deadline_ns
    assert isinstance(
        service.request(replace(asked, deadline_ns=deadline_ns - 1), 0).outcome, Refusal
    )
    assert admitted(service.request(replace(asked, deadline_ns=deadline_ns), 0))


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("seed", range(3))
def test_trees_stay_valid_through_joins_leaves_changes_failures_and_a_restart(discipline, seed):
    network, random = random_network(seed, 8, 8, discipline=discipline), Random(seed)
    service, events, now_ns = Service(network), set(), 0
    trunks = [port.id for port in network.ports.values() if not (port.is_uplink or port.is_last)]
    for request in tree_requests(seed, network, 40, 15 * MBPS, (8, 80), 4):
        now_ns += SECOND
        steps = service.advance(now_ns)
        timed = replace(request, start_ns=now_ns + 2 * SECOND, duration_ns=9 * SECOND)
        steps += service.request(random.choice((request, timed)), now_ns).steps
        active = [each for each in service.channels.values() if each.status == "active"]
        running = [each for each in active if each.window.end_ns > now_ns]
        if running:
            before = random.choice(running)
            host = random.choice([name for name in network.hosts if name != before.request.source])
            if host in before.bounds_ns:
                steps += service.leave(before.id, host, now_ns).steps
            else:
                steps += service.join(before.id, Destination(host), now_ns).steps
            after = service.channel(before.id)
            if after.status == "active":
                assert set(after.hops) <= set(before.hops) or set(after.hops) >= set(before.hops)
                assert after.version == before.version
                rate_bps = int(after.bucket.rate_bps * random.uniform(0.5, 2))
                steps += service.modify(after.id, Amendment(rate_bps=rate_bps), now_ns).steps
        if random.random() < 0.4:
            steps += service.set_down(random.sample(trunks, 2), now_ns)
        events |= {step.event for step in steps}
        check(service)
    assert {"admitted", "joined", "left", "modified", "repaired", "started", "ended"} <= events
    service.set_down((), now_ns)
    restarted = Service(network)
    restarted.restore(service.channels.values(), service.next_number, now_ns)
    for channel in service.channels.values():
        if channel.status != "broken":
            assert restarted.channel(channel.id) == channel
    check(restarted)
