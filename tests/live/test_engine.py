"""Decide, store, apply, confirm, reply: and what happens when a part of that fails."""

from dataclasses import replace
from itertools import count

import pytest

from rtchan.formats.network.files import load_network
from rtchan.model.channel import Channel
from rtchan.model.network import Host, Link, PriorityClass
from rtchan.model.quantity import MS, SECOND
from rtchan.model.request import Amendment, Destination
from rtchan.store.interface import StoreError
from tests.live.rig import Rig, wish
from tests.networks import MBPS, network_of

DETOUR = network_of(
    [
        *(("h1", "s1"), ("h2", "s2"), ("h3", "s3"), ("h4", "s1"), ("h5", "s2")),
        *(Link(ends, 100 * MBPS) for ends in (("s1", "s2"), ("s1", "s3"), ("s3", "s2"))),
    ],
    control_rate_bps=100_000,
    classes=(PriorityClass(10 * MS),),
    host_classes=(PriorityClass(MS),),
)
CROWDING = wish("h4", "h3", 90 * MBPS, 21 * MS)
"""Only the link s1–s3 is fast enough, and it has no room for this beside another 12 Mb/s."""


def on_the_detour(rig):
    """A channel that crosses s1–s3, and could now go straight to s2."""
    blocker = rig.request("h4", "h5", 90 * MBPS, 21 * MS)
    channel = rig.request("h1", "h2", 12 * MBPS)
    rig.release(blocker)
    rig.run(SECOND)
    return channel


class Watch:
    """After every message to a switch, sends a new packet, and lets each earlier one go on from
    every point of its way, for as long as the bound allows it to be there."""

    def __init__(self, rig, channel, to, members):
        self.rig, self.channel, self.to, self.members = rig, channel, to, members
        self.on_the_way = []
        self.routes = set()
        rig.fabric.after_each_change = self.look
        self.look()

    def look(self):
        rig, now_ns = self.rig, self.rig.elapsed_ns
        deliveries = rig.fabric.udp(self.channel.request.source, self.to)
        kept = [got for got in deliveries if got.to in self.members]
        assert sorted(got.to for got in kept) == self.members
        for got in kept:
            assert len(got.meters) == 1
            assert all(leg.queue for leg in got.legs)
            self.routes.add(tuple(rig.route(got)))
        for sent_ns, got in self.on_the_way:
            for place in range(len(got.legs)) if now_ns - sent_ns <= self.channel.bound_ns else ():
                [rest] = (each for each in rig.fabric.follow(got.legs[place]) if each.to == got.to)
                assert all(leg.queue for leg in rest.legs)
        self.on_the_way += [(now_ns, got) for got in kept]


def test_a_move_loses_no_packet_and_the_newcomer_waits_for_the_drain(rig_of):
    rig = rig_of(DETOUR)
    moved = on_the_detour(rig)
    watch = Watch(rig, moved, "h2", ["h2"])
    times_ns = {}

    def look():
        watch.look()
        if rig.route(rig.fabric.udp("h1", "h2")[0]) == ["s1", "s2"]:
            times_ns.setdefault("moved", rig.elapsed_ns)
        if rig.fabric.udp("h4", "h3")[0].meters:
            times_ns.setdefault("let in", rig.elapsed_ns)

    rig.fabric.after_each_change = look
    meters = dict(rig.switch("s1").meters)
    assert isinstance(rig.change(lambda it, now: it.request(CROWDING, now)), Channel)
    rig.run(SECOND)
    assert watch.routes == {("s1", "s2"), ("s1", "s3", "s2")}
    assert times_ns["let in"] - times_ns["moved"] >= moved.bound_ns
    assert meters.items() <= rig.switch("s1").meters.items()


def test_only_a_request_on_the_same_ports_waits_for_a_drain(rig_of):
    rig = rig_of(load_network("line:4"))
    channel = rig.request("h1", "h2", 10 * MBPS)
    rig.change(lambda it, now: it.modify(channel.id, Amendment(rate_bps=MBPS), now))
    before_ns = rig.elapsed_ns
    rig.request("h3", "h4")
    assert rig.elapsed_ns == before_ns
    rig.request("h1", "h2", port=2)
    assert rig.elapsed_ns >= before_ns + channel.bound_ns


def test_a_request_that_waits_for_a_long_drain_holds_up_no_other(rig_of):
    rig = rig_of(replace(DETOUR, classes=(PriorityClass(SECOND),)))
    slow = rig.request("h1", "h2", 4000, 9 * SECOND)
    rig.change(lambda it, now: it.modify(slow.id, Amendment(rate_bps=2000), now))
    before_ns = rig.elapsed_ns
    waiting = rig.submit(lambda it, now: it.request(wish("h1", "h2", 4000, 9 * SECOND, 2), now))
    assert rig.request("h3", "h4", 4000, 9 * SECOND).status == "active"
    assert (rig.elapsed_ns, waiting.done()) == (before_ns, False)
    rig.run(7 * SECOND)
    assert rig.shown(waiting.result(0).outcome).status == "active"
    assert rig.fabric.udp("h1", "h2", port=2)[0].meters


def test_modifying_joining_and_leaving_lose_no_packet(rig_of):
    rig = rig_of(load_network("ring:6"))
    empty = rig.tables()
    tree = rig.request("h1", "h2 h4")
    watch = Watch(rig, tree, tree.group, ["h2", "h4"])
    for decide, members in (
        (lambda it, now: it.join(tree.id, Destination("h3"), now), "h2 h3 h4"),
        (lambda it, now: it.join(tree.id, Destination("h6"), now), "h2 h3 h4 h6"),
        (lambda it, now: it.modify(tree.id, Amendment(deadline_ns=14 * MS), now), "h2 h3 h4 h6"),
        (lambda it, now: it.leave(tree.id, "h3", now), "h2 h4 h6"),
        (lambda it, now: it.leave(tree.id, "h6", now), "h2 h4"),
        (lambda it, now: it.join(tree.id, Destination("h5"), now), "h2 h4 h5"),
    ):
        assert isinstance(rig.change(decide), Channel)
        assert sorted(got.to for got in rig.fabric.udp("h1", tree.group)) == members.split()
    rig.run(SECOND)
    watch.look()
    rig.fabric.after_each_change = lambda: None
    rig.release(tree)
    rig.run(SECOND)
    assert rig.tables() == empty


def test_a_released_channel_lets_nothing_in_and_delivers_what_is_on_its_way(rig_of):
    rig = rig_of(load_network("line:3"))
    channel = rig.request("h1", "h3")
    [got] = rig.fabric.udp("h1", "h3")
    rig.release(channel)
    assert not rig.fabric.udp("h1", "h3")[0].meters
    rig.run(channel.bound_ns - 1)
    assert rig.fabric.follow(got.legs[0])[0].legs == got.legs


def test_bookings_of_one_match_take_turns_and_survive_a_restart_across_their_edges(rig_of):
    rig = rig_of(load_network("line:2"))
    empty, now_ns = rig.tables(), rig.clock.now_ns()
    for turn in (1, 2, 3):
        start_ns = now_ns + 10 * turn * SECOND
        rig.request("h1", "h2", turn * MBPS, start_ns=start_ns, duration_ns=10 * SECOND)

    def metered_bps():
        return [rig.switch("s1").band(m).rate * 1000 for m in rig.fabric.udp("h1", "h2")[0].meters]

    rig.run(9 * SECOND)
    assert rig.tables() == empty
    rig.run(SECOND - 1)
    assert metered_bps() == [MBPS]
    rig.run(10 * SECOND + 50 * MS)
    assert metered_bps() == [2 * MBPS]
    rig.elapsed_ns += 12 * SECOND
    rig.start()
    assert metered_bps() == [3 * MBPS]
    rig.elapsed_ns += 12 * SECOND
    rig.start()
    assert rig.tables() == empty


def test_a_batch_shares_one_commit_and_only_the_request_that_a_switch_refused_fails(rig_of):
    rig = rig_of(load_network("line:4"))
    commits, commit = [], rig.store.commit
    rig.store.commit = lambda *parts: commits.append(commit(*parts))

    def ask(*wishes):
        replies = [rig.submit(lambda it, now, w=each: it.request(w, now)) for each in wishes]
        rig.settle()
        return [reply.result(0).outcome for reply in replies]

    ask(*(wish("h1", "h4", port=port) for port in range(1, 21)))
    assert len(commits) == 1

    rig.switch("s4").flow_limit = len(rig.switch("s4").flows)
    first, refused, last = ask(wish("h1", "h2"), wish("h1", "h4"), wish("h1", "h3"))
    assert (first.status, refused.reason, last.status) == ("active", "switch", "active")
    assert refused.message == "the switch s4 could not take the rules: its flow table is full"
    assert [len(rig.fabric.udp("h1", to)[0].meters) for to in ("h2", "h4", "h3")] == [1, 0, 1]
    tables, changes = rig.tables(), rig.changes()
    rig.start()
    assert (rig.tables(), rig.changes(), len(rig.engine.confirmed)) == (tables, changes, 22)


@pytest.mark.parametrize("full", ["s1", "s2", "s3"])
def test_a_refusal_by_a_switch_leaves_nothing_of_the_request_and_loses_no_packet(rig_of, full):
    rig = rig_of(DETOUR)
    moved = on_the_detour(rig)
    Watch(rig, moved, "h2", ["h2"])
    rig.switch(full).flow_limit = len(rig.switch(full).flows)
    assert rig.change(lambda it, now: it.request(CROWDING, now)).reason == "switch"
    rig.run(SECOND)
    [kept] = rig.store.load().channels
    assert (kept, kept.bound_ns <= moved.bound_ns) == (rig.shown(moved), True)
    assert (kept == moved) == (full == "s2")  # a move that the switches have confirmed stays
    tables = rig.tables()
    rig.start()
    assert rig.tables() == tables


def test_a_store_that_fails_refuses_changes_but_does_not_stop_a_repair(rig_of):
    rig = rig_of(load_network("ring:4"))
    channel = rig.request("h1", "h2")
    tables, commit = rig.tables(), rig.store.commit

    def full(*_):
        raise StoreError("the disk is full")

    rig.store.commit = full
    for change in (lambda: rig.request("h1", "h3"), lambda: rig.release(channel)):
        with pytest.raises(StoreError):
            change()
    assert (rig.tables(), list(rig.engine.service.channels.values())) == (tables, [channel])
    assert rig.warnings == ["the disk is full"]
    rig.set_carrier(rig.ends("s1", "s2"), up=False)
    assert rig.route(rig.fabric.udp("h1", "h2")[0]) == ["s1", "s4", "s3", "s2"]
    rig.store.commit = commit
    rig.settle()
    assert (rig.store.load().channels, rig.warnings) == ([rig.shown(channel)], [])


class Crash(BaseException):
    pass


def test_after_a_crash_at_any_message_every_channel_is_whole(tmp_path):
    for last in count(1):
        (folder := tmp_path / str(last)).mkdir()
        rig = Rig(folder, DETOUR)
        moved = on_the_detour(rig)
        messages = count(1)

        def crash(messages=messages, last=last):
            if next(messages) == last:
                raise Crash

        rig.fabric.after_each_change = crash
        try:
            rig.change(lambda it, now: it.request(CROWDING, now))
        except Crash:
            rig.start()
        else:
            rig.store.close()
            break
        assert rig.shown(moved).status == "active"
        for channel in rig.engine.confirmed.all():
            [got] = rig.fabric.udp(channel.request.source, *channel.bounds_ns)
            assert got.meters
            assert rig.route(got) == [hop.node for hop in channel.hops[1:]]
        rig.store.close()
    assert last > 5


def test_a_restart_changes_no_rule_even_with_a_link_down(rig_of):
    rig = rig_of(load_network("ring:5"))
    rig.set_carrier(rig.ends("s1", "s2"), up=False)
    channels = [rig.request("h1", "h2"), rig.request("h2", "h3 h5")]
    changes = rig.changes()
    rig.start()
    assert (rig.engine.confirmed.all(), rig.changes()) == (channels, changes)
    assert rig.topology.waiting_for(has_channels=True) is None


def test_a_restart_keeps_keys_and_lets_clients_refresh_their_leases(rig_of):
    rig = rig_of(load_network("line:2"))
    leased = rig.request("h1", "h2", lease_ns=2 * SECOND)
    released = rig.release(rig.request("h2", "h1", key="k"))
    rig.run(SECOND)
    rig.elapsed_ns += 60 * SECOND
    rig.start()
    assert rig.request("h2", "h1", key="k").id == released.id
    assert rig.shown(leased).status == "active"
    rig.run(10 * SECOND)
    assert rig.shown(leased) is None


def test_a_change_sends_the_same_messages_however_many_channels_there_are(rig_of):
    rig = rig_of(load_network("line:3"))
    sent = []
    for port in range(1, 60):
        before = rig.changes()
        rig.request("h1", "h3", 1000, port=port, burst_bytes=100)
        sent.append(rig.changes() - before)
    assert set(sent[1:]) == {4}  # a meter, and a flow on each switch
    assert sent[0] == 8  # and for the first, each end's answer to ARP with its meter


def test_a_booking_that_a_switch_cannot_take_is_broken_until_it_can(rig_of):
    rig = rig_of(load_network("line:3"))
    booking = rig.request("h1", "h3", start_ns=rig.clock.now_ns() + SECOND)
    rig.switch("s2").flow_limit = len(rig.switch("s2").flows)
    rig.run(2 * SECOND)
    assert rig.shown(booking).status == "broken"
    assert "s2 could not take the rules: its flow table is full" in rig.shown(booking).cause
    rig.switch("s2").flow_limit += 1
    rig.run(30 * SECOND)
    assert rig.shown(booking).status == "active"
    assert all(leg.queue for leg in rig.fabric.udp("h1", "h3")[0].legs)


def test_a_release_while_a_switch_is_away_is_completed_on_its_return(rig_of):
    rig = rig_of(load_network("line:3"))
    empty, channel = rig.tables(), rig.request("h1", "h3")
    rig.disconnect("s2")
    assert rig.release(channel).status == "ended"
    rig.run(SECOND)
    rig.connect("s2")
    rig.settle()
    assert rig.tables() == empty


def test_a_changed_network_file_readdresses_reroutes_and_breaks(rig_of):
    network = load_network("ring:4")
    rig = rig_of(network)
    kept, rerouted, lost = (rig.request("h1", to) for to in ("h4", "h2", "h3"))
    hosts = {**network.hosts, "h4": Host("h4", "10.1.1.4", "02:00:00:00:01:04")}
    del hosts["h3"]
    links = [
        Link((port.node, port.peer), numbers=(port.number, port.peer_id[1]))
        for port in network.ports.values()
        if port.node < port.peer and {port.node, port.peer} not in ({"s1", "s2"}, {"h3", "s3"})
    ]
    rig.describe(replace(network, hosts=hosts, links=tuple(links)))
    rig.fabric.hosts.update(hosts)
    rig.run(SECOND)
    assert [rig.shown(each).status for each in (kept, rerouted, lost)] == [
        "active",
        "active",
        "broken",
    ]
    assert rig.fabric.udp("h1", "h4")[0].meters
    assert rig.route(rig.fabric.udp("h1", "h2")[0]) == ["s1", "s4", "s3", "s2"]

    rig.file.write_text("switches: [")
    rig.run(SECOND)
    assert any("network.yaml" in warning for warning in rig.warnings)
    assert rig.shown(kept).status == "active"
