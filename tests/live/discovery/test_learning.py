"""Stations that are not hosts of the network, on a model of the switches."""

from dataclasses import replace
from itertools import permutations
from random import Random

import pytest

from rtchan.formats.network.files import load_network
from rtchan.live.discovery.stations import MAX_STATIONS
from rtchan.model.errors import InputError
from rtchan.model.network import Host
from rtchan.model.quantity import MS, SECOND
from rtchan.openflow import frames
from tests.networks import network_of, random_network
from tests.openflow.fabric import arp_frame, udp_frame

RING = load_network("ring:4")
H1, H2, H3, H4 = RING.hosts.values()
EITHER = pytest.mark.parametrize("described", [True, False])


def station(number, ip=None):
    mac = f"aa:00:00:00:{number >> 8:02x}:{number & 255:02x}"
    return Host(f"m{number}", ip or f"10.1.{number >> 8}.{number & 255}", mac)


def send(rig, at, sender, to, ip=None, **header):
    """The hosts' ports at which a packet of `sender` comes out, which is behind `at`'s port."""
    frame = udp_frame(sender, ip or to.ip, 9, b"text", **header)
    frame = bytes.fromhex(to.mac.replace(":", "")) + frame[6:]
    rig.fabric.received.clear()
    rig.fabric.from_host(at, frame)
    rig.settle()
    return sorted(name for name, got, _ in rig.fabric.received if got == frame)


def ready(rig_of, described, network=RING):
    rig = rig_of(network, described=described)
    for name in network.hosts:
        rig.fabric.ask_arp(name, frames.CONTROLLER.ip)
    rig.settle()
    return rig


def channel(rig, source, destination):
    names = (it.ip if rig.topology.is_discovered else it.name for it in (source, destination))
    granted = rig.request(*names)
    rig.settle()
    return granted


@EITHER
@pytest.mark.parametrize("seed", range(3))
def test_every_frame_of_every_station_arrives_once_from_the_first_on(rig_of, described, seed):
    network, random = random_network(seed, switches=6, extra_links=5), Random(seed)
    rig = ready(rig_of, described, network)
    places = {station(number): random.choice(list(network.hosts)) for number in range(6)}
    pairs, heard = list(permutations(places, 2)), set()
    random.shuffle(pairs)
    for sender, to in pairs:
        reached = {places[to]} if to in heard else network.hosts.keys()
        assert send(rig, places[sender], sender, to) == sorted(reached - {places[sender]})
        heard.add(sender)
    rig.run(2 * SECOND)
    changes = rig.changes()
    rig.start()
    assert rig.changes() == changes


def test_a_port_has_room_for_so_many_stations_and_other_ports_do_not_suffer(rig_of):
    rig = ready(rig_of, True, load_network("line:2"))
    for number in range(MAX_STATIONS + 20):
        rig.fabric.from_host("h1", udp_frame(station(number), H2.ip, 9, b""))
        if number % 30 == 0:
            rig.settle()
    rig.settle()
    assert len(rig.topology.stations.at(rig.fabric.end_of("h1"))) == MAX_STATIONS
    assert any("over 256 MAC addresses" in warning for warning in rig.warnings)
    assert send(rig, "h1", station(999), H2) == []
    assert (send(rig, "h1", H1, H2), send(rig, "h2", station(998), H1)) == (["h2"], ["h1"])
    rig.elapsed_ns += 60 * SECOND
    assert send(rig, "h1", station(999), H2) == ["h2"]


@EITHER
def test_a_station_moves_once_probes_have_shown_that_there_is_no_loop(rig_of, described):
    rig, mover = ready(rig_of, described), station(1)
    send(rig, "h1", mover, H3)
    assert send(rig, "h2", mover, H3) == []
    rig.run(600 * MS)
    assert [to for to, frame, _ in rig.fabric.received if b"text" in frame] == ["h3"]
    assert send(rig, "h3", H3, mover) == ["h2"]
    rig.set_carrier([rig.fabric.end_of("h2")], up=False)
    assert send(rig, "h3", H3, mover) == ["h1", "h4"]


@EITHER
@pytest.mark.parametrize("far", ["s1", "s3"])
def test_a_cable_that_is_plugged_in_later_makes_no_loop(rig_of, described, far):
    """The model fails on any frame that goes round."""
    rig = ready(rig_of, described)
    ends = (rig.dpids["s1"], 8), (rig.dpids[far], 9)
    rig.fabric.peers.update([ends, ends[::-1]])
    rig.set_carrier(ends, up=True)
    everybody = replace(H4, mac=frames.BROADCAST_MAC)
    for number in range(40):
        assert send(rig, "h2", station(number % 3), everybody) == ["h1", "h3", "h4"]
        rig.run(250 * MS)
    assert not any(map(rig.topology.stations.at, ends))


@EITHER
def test_a_protected_address_passes_a_router_and_cannot_be_forged(rig_of, described):
    rig, router, far = ready(rig_of, described), station(1), station(2, "192.168.0.2")
    send(rig, "h4", far, H2)
    channel(rig, H1, H3)
    as_h1 = replace(router, ip=H1.ip)
    assert send(rig, "h2", replace(router, ip="8.8.8.8"), H1) == ["h1"]
    assert send(rig, "h2", as_h1, far, ttl=64) == []
    assert send(rig, "h2", as_h1, far, ttl=63) == ["h4"]
    for to in (H3, replace(H3, mac=frames.BROADCAST_MAC), replace(H3, mac="01:00:5e:00:00:01")):
        assert send(rig, "h2", as_h1, to, ttl=63) == []
    assert send(rig, "h2", replace(H2, ip=H1.ip), H3, ttl=63) == []

    rig.fabric.from_host("h4", arp_frame(far, H1.ip, 1))  # so it needs no router to reach h1
    rig.settle()
    assert send(rig, "h2", as_h1, far, ttl=63) == []


@EITHER
def test_nobody_takes_the_addresses_of_a_channels_end_even_while_it_is_unplugged(rig_of, described):
    rig = ready(rig_of, described)
    granted, hosts = channel(rig, H1, H3), rig.topology.network.hosts
    rig.set_carrier([rig.fabric.end_of("h1")], up=False)
    thief = rig.fabric.hosts["h2"] = replace(H2, ip=H1.ip)
    rig.fabric.received.clear()
    for _ in range(8):
        rig.fabric.from_host("h2", arp_frame(thief, H3.ip, 1))
        rig.fabric.from_host("h2", udp_frame(thief, frames.CONTROLLER.ip, 8470, b"?", ttl=64))
        rig.run(400 * MS)
    assert not [to for to, frame, _ in rig.fabric.received if frame[12:14] == b"\x08\x06"]
    assert (rig.topology.network.hosts, rig.shown(granted).status) == (hosts, "broken")
    assert not any(datagram.host for datagram in rig.datagrams)


def test_one_address_of_a_port_has_channels_at_a_time(rig_of):
    rig, second = ready(rig_of, False), replace(H1, ip="10.0.0.11")
    rig.fabric.from_host("h1", arp_frame(second, H3.ip, 1))
    rig.run(2 * SECOND)
    hosts, first = rig.worker.hosts, channel(rig, H1, H3)
    hosts.promote(second.ip)
    assert "shares s1 port 1 with 10.0.0.1" in hosts.why_not_a_host(second.ip)
    rig.release(first)
    hosts.promote(second.ip)
    rig.settle()
    assert channel(rig, second, H3).status == "active"
    assert len(rig.fabric.udp("h1", "h3", ipv4_src=second.ip)[0].meters) == 1
    assert send(rig, "h1", H1, H3) == ["h3"]


def test_a_station_that_the_file_does_not_have_is_told_that_it_cannot_ask(rig_of):
    rig = ready(rig_of, True)
    rig.fabric.from_host("h1", udp_frame(station(1), frames.CONTROLLER.ip, 8470, b"?"))
    rig.settle()
    with pytest.raises(InputError, match="not a host of the network file"):
        rig.listener.asker(*rig.datagrams)
    [note] = rig.worker.caveats.added_to(channel(rig, H1, H3)).notes[-1:]
    assert "other machines share the switch port of h1" in note


def test_a_channel_takes_no_tagged_frame_and_none_that_is_sent_to_a_router(rig_of):
    rig = ready(rig_of, True)
    channel(rig, H1, H3)
    for other, to in (({"vlan_vid": 0x1064}, "h3"), ({"eth_dst": H2.mac}, "h2")):
        [got] = rig.fabric.udp("h1", "h3", **other)
        assert (got.to, got.meters) == (to, ())


def test_arp_stays_among_the_switches_that_are_joined(rig_of):
    rig = ready(rig_of, False, network_of([("h1", "s1"), ("h2", "s1"), ("h3", "s2")]))
    rig.fabric.received.clear()
    rig.fabric.ask_arp("h1", "10.9.9.9")
    rig.settle()
    assert [to for to, _, _ in rig.fabric.received] == ["h2"]


def test_a_link_that_loses_its_probes_is_up_for_as_long_as_other_frames_cross_it(rig_of):
    rig = ready(rig_of, False)
    near, far = rig.ends("s1", "s2")
    rig.fabric.silent.update([near, *rig.ends("s3", "s4")])  # one socket serves every port
    for _ in range(80):
        rig.fabric.switches[far[0]].arrivals[far[1]] += 40
        rig.run(250 * MS)
        assert not rig.engine.layout.down
    rig.run(8 * SECOND)
    assert len(rig.engine.layout.down) == 4


def test_a_trunk_is_taken_for_a_hosts_port_only_once_its_cable_was_pulled(rig_of):
    rig = ready(rig_of, False)
    ends = rig.ends("s1", "s2")
    rig.fabric.silent.update(ends)
    rig.run(5 * SECOND)

    def speak():
        frame = arp_frame(station(1), frames.CONTROLLER.ip, 1)
        rig.fabric.packet_ins.append((*ends[0], frame))
        rig.run(SECOND)
        return rig.topology.host_at(ends[0])

    assert speak() is None
    rig.set_carrier(ends, up=False)
    rig.fabric.peers[ends[0]], rig.fabric.hosts["m1"] = "m1", station(1)
    rig.set_carrier(ends[:1], up=True)
    assert speak().ip == station(1).ip
