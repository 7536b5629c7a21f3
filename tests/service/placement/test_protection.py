"""Backups: what they cover, what they hold, and how they go with the other options."""

from dataclasses import replace

import networkx as nx
import pytest

from rtchan.model.channel import Channel
from rtchan.model.errors import InputError
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS, SECOND
from rtchan.model.request import Amendment
from rtchan.model.window import Window
from rtchan.protocol.to_json import offline_channel_json
from rtchan.routing.registry import UNICAST_ROUTERS
from rtchan.service.service import Service
from rtchan.store import codec
from tests.networks import MBPS, network_of, random_network, random_requests, request_of
from tests.service.backups import Judge, way_round

ONE_CLASS = {"classes": (PriorityClass(10 * MS),), "host_classes": (PriorityClass(10 * MS),)}


def linked(text, **fields):
    return network_of([pair.split("-") for pair in text.split()], **ONE_CLASS | fields)


def ring(**fields):
    return linked("h1-s1 h2-s2 h3-s3 h4-s4 h5-s5 s1-s2 s2-s3 s3-s4 s4-s5 s5-s1", **fields)


def ask(service, ends="h1 h3", rate_bps=10 * MBPS, deadline_ns=SECOND, now_ns=0, **fields):
    request = request_of(*ends.split(), rate_bps, deadline_ns, **{"protect": True} | fields)
    return service.request(request, now_ns).outcome


def link(network, one, other):
    return [port.id for port in network.ports.values() if {port.node, port.peer} == {one, other}]


def nodes(hops):
    return " ".join(hop.peer for hop in hops)


def bare(channel):
    return [f"{it['from']}-{it['to']}" for it in offline_channel_json(channel)["unprotected"]]


def moves(service, until_ns):
    steps = []
    while (due_ns := service.next_move_ns()) is not None and due_ns <= until_ns:
        steps += service.move(due_ns)
    return steps


def test_a_cut_in_mid_route_sends_packets_back_and_every_port_holds_the_rate_once():
    service = Service(ring())
    channel = ask(service)
    assert nodes(way_round(channel.hops, channel.backup.hops, 2)) == "s1 s2 s1 s5 s4 s3 h3"
    assert (channel.bound_ns, channel.backup.bound_ns) == (40 * MS, 70 * MS)
    assert bare(channel) == ["h1-s1", "s3-h3"]
    ports = service.network.ports.values()
    held = {(p.node, p.peer): service.ledger.reserved_bps(p, Window(0)) for p in ports}
    used = "h1-s1 s1-s2 s2-s3 s3-h3 s2-s1 s1-s5 s5-s4 s4-s3"
    assert {"-".join(ends) for ends, bps in held.items() if bps} == set(used.split())
    assert set(held.values()) == {0, 10 * MBPS}
    assert codec.decode(codec.encode(channel)) == channel


def test_the_last_port_holds_a_burst_for_the_packets_of_the_slowest_and_the_quickest_way():
    """10 Mb/s for the uplink's 10 ms and five hops of 10 ms is 75 kB, beside the 1 kB declared."""
    for buffer_bytes, fits in ((76_100, True), (75_900, False)):
        network = ring(classes=(PriorityClass(10 * MS, buffer_bytes),), max_frame_bytes=1)
        outcome = ask(Service(network), burst_bytes=1000)
        assert isinstance(outcome, Channel) == fits
    assert "with a backup, port s3 → h3 would overflow" in outcome.message


def test_a_link_that_both_ways_need_is_counted_once_and_named():
    service = Service(linked("h1-a a-b a-c c-b b-d d-e d-f f-e e-h3"))
    channel = ask(service, rate_bps=600 * MBPS, burst_bytes=1500)
    assert not isinstance(channel, Channel)  # its burst is too much for the budget
    channel = ask(service, rate_bps=50 * MBPS)
    assert bare(channel) == ["h1-a", "b-d", "e-h3"]
    shared = service.network.ports[channel.hops[2].port]
    assert service.ledger.reserved_bps(shared, Window(0)) == 50 * MBPS


def test_a_route_with_no_way_round_is_admitted_and_says_that_it_has_no_backup():
    channel = ask(Service(linked("h1-a a-b b-h3")))
    assert (channel.backup, bare(channel)) == (None, ["h1-a", "a-b", "b-h3"])


def test_a_shortest_route_that_blocks_every_disjoint_one_is_still_protected():
    channel = ask(Service(linked("h1-s s-a a-b b-t t-h3 s-c c-d d-b a-e e-f f-t")))
    assert (nodes(channel.hops), bare(channel)) == ("s a b t h3", ["h1-s", "t-h3"])


@pytest.mark.parametrize("seed", range(12))
def test_just_the_links_that_have_a_way_round_are_protected_and_no_port_is_overbooked(seed):
    network = random_network(seed, switches=8, extra_links=seed % 6, meter_tick_ns=seed % 2 * MS)
    service = Service(network)
    for number, request in enumerate(random_requests(seed, network, 30, 30 * MBPS)):
        request = replace(request, protect=number % 3 > 0, deadline_ns=3 * request.deadline_ns)
        service.request(request, 0)
    Judge(network).assert_sound(service.channels.values())
    protected = [each for each in service.channels.values() if each.request.protect]
    assert protected
    for channel in protected:
        exits = channel.backup.hops if channel.backup else ()
        for place, hop in enumerate(channel.hops):
            graph = nx.MultiGraph([each.ends for each in network.links])
            graph.remove_edge(hop.node, hop.peer)
            has_way = nx.has_path(graph, hop.node, hop.peer)
            assert bool(way_round(channel.hops, exits, place)) == has_way


def test_a_refusal_blames_the_backup_and_its_advice_is_admitted():
    for deadline_ns in (30 * MS, 50 * MS):
        refusal = ask(Service(ring()), deadline_ns=deadline_ns)
        assert "the backup takes 70ms" in refusal.message
        assert refusal.would_fit.deadline_ns == 70 * MS
    service = Service(ring())
    ask(service, "h5 h4", 900 * MBPS, 30 * MS, protect=False, burst_bytes=1500)
    refusal = ask(service, rate_bps=200 * MBPS)
    assert refusal.message == "no backup round s1–s2 has room for 200Mbps"
    assert ask(service, rate_bps=refusal.would_fit.rate_bps).backup


def test_after_a_failover_the_backup_is_the_route_until_a_link_gives_a_new_backup():
    absent = set()
    service = Service(ring(), is_connected=lambda switch: switch not in absent)
    channel = ask(service)
    assert service.set_down(link(service.network, "s2", "s3"), 0) == []
    absent.add("s4")
    assert service.move(0) == []
    absent.clear()
    [step] = moves(service, 10 * SECOND)
    assert (step.event, nodes(step.after.hops)) == ("failed_over", "s1 s5 s4 s3 h3")
    assert step.emptying_ns >= channel.backup.bound_ns
    service.set_down([], 20 * SECOND)
    [step] = moves(service, 30 * SECOND)
    assert (step.event, bare(step.after)) == ("protected", ["h1-s1", "s3-h3"])


def test_a_backup_that_is_cut_is_no_longer_claimed_and_a_second_cut_breaks_the_channel():
    service = Service(ring())
    channel = ask(service)
    down = link(service.network, "s4", "s5")
    service.set_down(down, 0)
    [step] = moves(service, 10 * SECOND)
    assert (step.event, step.after.hops, step.after.backup) == ("unprotected", channel.hops, None)
    service.set_down(down + link(service.network, "s1", "s2"), 20 * SECOND)
    assert service.channel(channel.id).status == "broken"
    [step] = service.set_down([], 30 * SECOND)
    assert (step.event, bare(step.after)) == ("repaired", ["h1-s1", "s3-h3"])


def test_a_restart_leaves_a_channel_on_the_backup_that_carries_it():
    channel = ask(Service(ring()))
    service = Service(ring())
    service.set_down(link(service.network, "s2", "s3"), 0)
    assert service.restore([channel], 2, 0) == []


def test_a_detour_goes_round_the_next_switch_too_where_it_can():
    service = Service(linked("h1-a a-b b-c c-h3 a-x x-b a-p p-q q-r r-c"))
    channel = ask(service)
    dead = [end for port in service.network.ports_of["b"] for end in (port.id, port.peer_id)]
    assert service.set_down(dead, 0) == []
    assert service.channel(channel.id).status == "active"


@pytest.mark.parametrize("router", UNICAST_ROUTERS)
def test_any_router_to_one_host_can_choose_the_route(router):
    assert bare(ask(Service(ring()), router=router)) == ["h1-s1", "s3-h3"]


def test_a_booking_holds_its_backup_only_in_its_window_and_can_wait_for_one():
    service = Service(ring())
    ask(service, "h5 h4", 950 * MBPS, 30 * MS, protect=False, burst_bytes=1500, duration_ns=SECOND)
    channel = ask(service, rate_bps=60 * MBPS, duration_ns=SECOND, wait_ns=60 * SECOND)
    assert channel.backup
    assert SECOND < channel.window.start_ns < 2 * SECOND
    spare = service.network.ports[channel.backup.hops[0].port]
    last_ns = channel.window.end_ns + channel.backup.bound_ns
    assert service.ledger.reserved_bps(spare, Window(last_ns)) == 60 * MBPS
    assert service.ledger.reserved_bps(spare, Window(4 * SECOND)) == 0


def test_a_change_keeps_the_backup_or_is_refused():
    service = Service(ring())
    channel = ask(service)
    faster = service.modify(channel.id, Amendment(rate_bps=20 * MBPS), 0).outcome
    assert faster.backup == channel.backup
    refusal = service.modify(channel.id, Amendment(deadline_ns=50 * MS), 0).outcome
    assert "the backup takes 70ms" in refusal.message
    assert service.channel(channel.id) == faster


def test_a_protected_channel_is_not_moved_to_make_room():
    links = [Link(ends) for ends in (("h1", "a"), ("h2", "a"), ("h3", "b"), ("h4", "b"))]
    links += [Link(("a", "b"), rate * MBPS) for rate in (100, 60, 20)]
    for protect in (False, True):
        service = Service(network_of(links, **ONE_CLASS))
        wide = link(service.network, "a", "b")[:2]
        service.set_down(link(service.network, "a", "b")[2:4], 0)
        first = ask(service, rate_bps=15 * MBPS, protect=protect, burst_bytes=1500)
        service.set_down([], 0)
        assert wide[0] in [hop.port for hop in first.all_hops]
        second = ask(service, "h2 h4", 90 * MBPS, protect=False, burst_bytes=1500)
        assert isinstance(second, Channel) != protect
        assert (service.channel(first.id) == first) == protect


def test_a_transfer_slows_down_to_what_its_backup_can_carry():
    service = Service(ring())
    ask(service, "h5 h4", 950 * MBPS, 30 * MS, protect=False, burst_bytes=1500)
    terms = {"min_rate_bps": MBPS, "size_bytes": 10**9, "lease_ns": SECOND}
    channel = ask(service, rate_bps=100 * MBPS, **terms)
    assert channel.backup
    assert 40 * MBPS < channel.bucket.rate_bps <= 50 * MBPS
    service.advance(SECOND)
    assert channel.id not in service.ledger.reservations


def test_a_jitter_bound_covers_the_quickest_way_and_the_slowest():
    assert ask(Service(ring()), jitter_ns=70 * MS).backup.jitter_ns == 70 * MS
    assert ask(Service(ring()), jitter_ns=69 * MS).reason == "jitter"


def test_trees_and_other_disciplines_are_refused_with_the_reason():
    with pytest.raises(InputError, match="only a channel to one host can be protected"):
        request_of("h1", "h2 h3", MBPS, SECOND, protect=True)
    for discipline in ("edd", "rate"):
        with pytest.raises(InputError, match=f"priority discipline.*is {discipline}"):
            ask(Service(ring(discipline=discipline)))
