"""Link state, readiness, and discovery with and without a file."""

import json
from dataclasses import replace

import pytest

from rtchan.formats.network.files import load_network
from rtchan.live.network_files import read_queues
from rtchan.model.errors import InputError
from rtchan.model.network import Host, Link
from rtchan.model.quantity import MS, SECOND
from rtchan.openflow import frames
from rtchan.openflow.connection import Connection
from rtchan.openflow.switches import Connected
from tests.networks import MBPS, network_of, random_network
from tests.openflow.fabric import Fabric

RING = load_network("ring:4")


def down(rig):
    return {
        "".join(sorted((at[0], rig.topology.network.ports[at].peer)))
        for at in rig.engine.layout.down
    }


def speak(rig, *hosts):
    for host in hosts or rig.fabric.hosts:
        rig.fabric.ask_arp(host, frames.CONTROLLER.ip)
    rig.settle()


@pytest.mark.parametrize("directions", [1, 2])
def test_a_silent_link_is_down_within_four_seconds_and_back_when_it_carries(rig_of, directions):
    rig = rig_of(RING)
    channel = rig.request("h1", "h2")
    rig.fabric.silent.update(rig.ends("s1", "s2")[:directions])
    rig.run(2 * SECOND)
    assert not down(rig)
    rig.run(2 * SECOND)
    for _ in range(10):
        assert down(rig) == {"s1s2"}
        rig.run(300 * MS)
    assert len(rig.shown(channel).hops) == 5
    rig.fabric.silent.clear()
    rig.run(SECOND)
    assert not down(rig)


def test_probes_that_may_be_waiting_behind_channels_do_not_make_a_link_silent(rig_of):
    """Two bursts of 200 kB take 6.4 s to clear at the 500 kb/s that the channels leave."""
    links = [("h1", "s1"), ("h3", "s1"), ("h2", "s2"), Link(("s1", "s2"), 10 * MBPS)]
    rig = rig_of(network_of(links, control_rate_bps=MBPS // 2))
    for source in ("h1", "h3"):
        channel = rig.request(source, "h2", 4_750_000, deadline_ns=SECOND, burst_bytes=200_000)
        assert channel.status == "active"
    rig.fabric.silent.update(rig.ends("s1", "s2")[:1])
    rig.run(8 * SECOND)
    assert not down(rig)
    rig.run(4 * SECOND)
    assert down(rig) == {"s1s2"}


def test_a_switch_without_a_control_connection_is_alive_until_it_stops_forwarding(rig_of):
    rig = rig_of(RING)
    rig.disconnect("s2")
    rig.run(20 * SECOND)
    assert not down(rig)
    rig.switch("s2").reboot()
    rig.run(4 * SECOND)
    assert down(rig) == {"s1s2", "s2s3"}
    rig.connect("s2")
    rig.run(SECOND)
    assert not down(rig)


def test_a_flapping_link_is_held_down_for_longer_each_time_and_then_forgiven(rig_of):
    rig = rig_of(RING)

    def flap():
        rig.set_carrier(rig.ends("s1", "s2"), up=False)
        rig.set_carrier(rig.ends("s1", "s2"), up=True)
        started_ns = rig.elapsed_ns
        while down(rig):
            rig.run(250 * MS)
        return (rig.elapsed_ns - started_ns) / SECOND

    assert [flap() for _ in range(7)] == [0, 0, 0, 1, 2, 4, 8]
    rig.run(60 * SECOND)
    assert flap() == 0


def test_requests_wait_for_every_switch_but_not_for_ever(rig_of):
    rig = rig_of(RING, connect=False)
    assert rig.topology.waiting_for(False) == "no switch is connected"
    for name in ("s1", "s2", "s3"):
        rig.connect(name)
    rig.run(5 * SECOND)
    assert rig.topology.waiting_for(False) == "switch s4 is not connected yet"
    rig.run(5 * SECOND)
    assert rig.topology.waiting_for(False) is None
    assert down(rig) == {"s1s4", "s3s4"}


def test_a_network_that_differs_from_its_file_is_named(rig_of):
    wired = network_of([("h1", "s1"), ("h2", "s2"), ("s1", "s2"), ("s2", "s3"), ("s3", "s4")])
    described = network_of([("h1", "s1"), ("h2", "s2"), ("s1", "s3"), ("s1", "s2")])
    described = replace(described, switches={n: wired.switches[n] for n in described.switches})
    rig = rig_of(wired, described=described)
    rig.fabric.hosts["h2"] = Host("h2", "10.0.0.77", "02:00:00:00:00:77")
    speak(rig)
    rig.run(5 * SECOND)
    facts = [
        warning.removeprefix("the network differs from its file: ") for warning in rig.warnings
    ]
    assert "switch s1 has no port 3, which should lead to s2" in facts
    assert "no switch has the dpid 0x4 of s4" in facts
    assert "port 2 of s2 leads to s1 port 2, where the file has s1 port 3" in facts
    assert any(fact.startswith("port 1 of s2 has a sender 10.0.0.77") for fact in facts)
    assert down(rig) == {"s1s2", "s1s3"}


def test_a_second_switch_with_one_dpid_is_turned_away_and_a_reconnection_is_not(rig_of):
    rig = rig_of(RING)
    twin = Fabric(RING).switches[1]
    rig.listener.take_on(Connected(twin.connect(), "a1", {}))
    assert not twin.connection.is_open
    assert "s1 and a1 have the same dpid, 0x1" in rig.warnings[0]

    dead = rig.topology.switches.connected[1]
    dead.connection = Connection(1, lambda _: dead.connection.close(), lambda: None)
    rig.connect("s1")
    rig.settle()
    assert rig.request("h1", "h2").status == "active"


def test_a_switch_without_meters_still_carries_best_effort(rig_of):
    rig = rig_of(RING, connect=False)
    rig.switch("s1").has_meters = False
    rig.start()
    speak(rig, "h1")
    assert rig.fabric.arp_replies("h1")
    assert (rig.topology.network.switches["s1"].abilities.has_meters, rig.warnings) == (False, [])
    assert rig.request("h2", "h1").status == "active"


@pytest.mark.parametrize("seed", range(3))
def test_discovery_finds_every_cable_and_host_and_remembers_them(rig_of, seed):
    network = random_network(seed)
    rig = rig_of(network, described=False)
    speak(rig)
    named = {host.ip: name for name, host in network.hosts.items()}
    assert {
        tuple((named.get(node, node), number) for node, number in (port.id, port.peer_id))
        for port in rig.engine.service.network.ports.values()
    } == {(port.id, port.peer_id) for port in network.ports.values()}
    channel, changes = rig.request("10.0.0.1", "10.0.0.4"), rig.changes()
    rig.start()
    assert (rig.shown(channel), rig.changes()) == (channel, changes)


def test_a_host_that_never_spoke_is_found_before_its_address_is_told(rig_of):
    rig = rig_of(RING, described=False)
    rig.fabric.hosts["h3"] = h3 = Host("h3", "192.168.7.3", "aa:00:00:00:00:03")

    def told_only_when_reachable():
        if rig.fabric.arp_replies("h1"):
            assert [got.to for got in rig.fabric.udp("h3", "h1")] == ["h1"]

    rig.fabric.after_each_change = told_only_when_reachable
    rig.fabric.ask_arp("h1", h3.ip)
    rig.settle()
    assert rig.fabric.arp_replies("h1") == {h3.ip: h3.mac}
    assert [got.to for got in rig.fabric.udp("h1", "h3")] == ["h3"]


def test_a_host_that_moves_takes_its_channel_along(rig_of):
    rig = rig_of(RING, described=False)
    speak(rig, "h1", "h2")
    channel = rig.request("10.0.0.1", "10.0.0.2")
    old, new = rig.fabric.end_of("h2"), rig.fabric.end_of("h4")
    rig.set_carrier([old], up=False)
    assert rig.shown(channel).status == "broken"
    del rig.fabric.peers[old]
    rig.fabric.peers[new] = "h2"
    speak(rig, "h2")
    [got] = rig.fabric.udp("h1", "h2")
    assert (rig.shown(channel).status, rig.route(got), len(got.meters)) == (
        "active",
        ["s1", "s4"],
        1,
    )


def test_a_host_keeps_its_addresses_for_as_long_as_it_answers(rig_of):
    rig = rig_of(RING, described=False)
    speak(rig, "h1", "h2", "h3")
    hosts, known = rig.fabric.hosts, rig.topology.network
    hosts["h3"] = replace(hosts["h3"], ip=hosts["h2"].ip)
    hosts["h4"] = replace(hosts["h4"], mac=hosts["h2"].mac)
    for _ in range(8):
        speak(rig, "h3", "h4")
        rig.run(400 * MS)
    assert rig.topology.network == known

    hosts["h3"] = replace(hosts["h3"], ip="10.0.0.33")
    speak(rig, "h3")
    rig.run(2 * SECOND)
    assert list(rig.topology.network.hosts) == ["10.0.0.1", "10.0.0.2", "10.0.0.33"]


def test_a_host_cannot_make_up_a_link(rig_of):
    rig = rig_of(RING, described=False)
    known = rig.topology.network
    probe = next(frame for to, frame, _ in rig.fabric.received if to == "h1")
    rig.fabric.from_host("h1", probe)
    for place in range(14, 14 + 37):
        rig.fabric.from_host("h3", probe[:place] + bytes([probe[place] ^ 1]) + probe[place + 1 :])
    rig.run(6 * SECOND)
    rig.fabric.from_host("h3", probe)
    rig.settle()
    assert rig.topology.network == known


def test_a_new_network_on_the_same_dpids_replaces_the_old_one_and_its_channels(rig_of):
    rig = rig_of(RING, described=False)
    speak(rig)
    channel = rig.request("10.0.0.1", "10.0.0.4")
    for name in RING.switches:
        rig.disconnect(name)
    rig.fabric = Fabric(network_of([("h1", "s1"), ("h2", "s2"), ("s1", "s2")]))
    rig.fabric.hardware = 1
    rig.fabric.hosts["h2"] = Host("h2", "10.0.0.4", "aa:00:00:00:00:02")
    for name in ("s1", "s2"):
        rig.connect(name)
    rig.run(SECOND)
    assert (rig.shown(channel), rig.topology.waiting_for(False)) == (None, None)
    rig.fabric.ask_arp("h1", "10.0.0.4")
    rig.settle()
    assert rig.fabric.arp_replies("h1") == {"10.0.0.4": "aa:00:00:00:00:02"}
    rig.run(20 * SECOND)
    assert list(rig.topology.network.switches) == ["s1", "s2"]


def test_notes_say_what_is_not_enforced_until_the_ports_have_queues(rig_of):
    rig = rig_of(load_network("line:2"), described=False)
    speak(rig)
    channel = rig.request("10.0.0.1", "10.0.0.2")
    queues, rates = rig.worker.caveats.added_to(channel).notes
    assert "no priority queues at s1 → s2, s2 → 10.0.0.2; `rtchan prepare`" in queues
    assert "link rates are assumed (1Gbps)" in rates

    port = {"rate_bps": 100 * MBPS, "delay_ns": MS, "frame_bytes": 1514}
    ports = {rig.topology.switches.port(end).mac: port for end in rig.fabric.peers}
    rig.settings.queues_file.write_text(json.dumps({"version": 1, "ports": ports}))
    rig.run(SECOND)
    assert rig.worker.caveats.added_to(rig.shown(channel)).notes == ()
    assert rig.shown(channel).status == "active"
    assert {(link.rate_bps, link.delay_ns) for link in rig.topology.network.links} == {
        (100 * MBPS, MS)
    }


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        '{"version": 1, "ports": {"a": 1}}',
        '{"version": 1, "ports": {"a": {"rate_bps": 0, "delay_ns": 0, "frame_bytes": 1514}}}',
        '{"version": 1, "ports": {"a": {"rate_bps": "1", "delay_ns": 0, "frame_bytes": 1514}}}',
        pytest.param("[" * 100_000, id="deep"),
    ],
)
def test_a_damaged_list_of_queues_is_a_plain_error(tmp_path, text):
    (tmp_path / "queues.json").write_text(text)
    with pytest.raises(InputError, match="rtchan prepare"):
        read_queues(tmp_path / "queues.json")
