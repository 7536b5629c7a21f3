"""Where packets go, asked of a model of the switches."""

from itertools import permutations
from random import Random

import networkx as nx
import pytest

from rtchan.formats.network.files import load_network
from rtchan.model import marking
from rtchan.model.channel import Channel
from rtchan.model.match import Match
from rtchan.model.quantity import MS, SECOND
from tests.networks import MBPS, random_network

BROADCAST = {"eth_dst": "ff:ff:ff:ff:ff:ff", "ipv4_dst": "10.255.255.255"}
MARKS = (*marking.CLASS_DSCPS, marking.CONTROL_DSCP)


@pytest.mark.parametrize("seed", range(4))
def test_best_effort_takes_shortest_paths_and_a_broadcast_reaches_each_host_once(rig_of, seed):
    network = random_network(seed, switches=7, extra_links=6)
    rig = rig_of(network)
    graph = nx.Graph(link.ends for link in network.links)
    for _ in range(2):
        for source, to in permutations(network.hosts, 2):
            [got] = rig.fabric.udp(source, to)
            assert (got.to, got.meters) == (to, ())
            assert len(got.legs) == nx.shortest_path_length(graph, source, to) - 1
            assert {leg.queue for leg in got.legs} == {0}
        for source in network.hosts:
            reached = sorted(got.to for got in rig.fabric.udp(source, source, **BROADCAST))
            assert reached == sorted(set(network.hosts) - {source})
        cut = nx.find_cycle(graph)[0]
        graph.remove_edge(*cut)
        rig.set_carrier(rig.ends(*cut), up=False)


def test_a_switch_left_with_an_old_broadcast_tree_makes_no_loop(rig_of):
    rig = rig_of(load_network("torus:3x3"))
    rig.disconnect("s5")
    rig.set_carrier(rig.ends("s1", "s2"), up=False)
    for source in rig.fabric.hosts:
        reached = [got.to for got in rig.fabric.udp(source, source, **BROADCAST)]
        assert len(reached) == len(set(reached))


@pytest.mark.parametrize("seed", range(4))
def test_channels_and_trees_follow_their_hops_in_their_classes(rig_of, seed):
    network = random_network(seed, meter_tick_ns=MS)
    rig, random = rig_of(network), Random(seed)
    empty, channels = rig.tables(), []
    for port in range(1, 25):
        source, *others = random.sample(list(network.hosts), random.choice((2, 2, 3, 5)))
        deadline_ns = random.choice((10, 20, 100)) * MS
        channels.append(rig.request(source, " ".join(others), 3 * MBPS, deadline_ns, port))
    channels = [rig.shown(channel) for channel in channels if isinstance(channel, Channel)]
    assert len({hop.class_index for channel in channels for hop in channel.hops}) > 1
    for channel in channels:
        source, to = channel.request.source, channel.group or next(iter(channel.bounds_ns))
        deliveries = rig.fabric.udp(source, to, channel.request.match.port)
        assert sorted(got.to for got in deliveries) == sorted(channel.bounds_ns)
        assert {
            ((rig.names[leg.end[0]], leg.end[1]), leg.queue, leg.fields["ip_dscp"])
            for got in deliveries
            for leg in got.legs
        } == {
            (hop.port, marking.CLASS_QUEUES[hop.class_index], marking.CLASS_DSCPS[hop.class_index])
            for hop in channel.hops[1:]
        }
        for got in deliveries:
            assert got.fields["eth_src"] == network.hosts[source].mac
            [meter] = got.meters
            band = rig.switch(channel.hops[0].peer).band(meter)
            assert (band.rate * 1000, band.burst_size * 125) == channel.meter
    for channel in channels:
        rig.release(channel)
    rig.run(SECOND)
    assert rig.tables() == empty


def test_a_group_gets_the_mac_address_of_rfc_1112_and_only_its_source_reaches_it(rig_of):
    rig = rig_of(load_network("ring:5"))
    rig.request("h1", "h2 h3", group="239.200.2.3")
    assert {got.fields["eth_dst"] for got in rig.fabric.udp("h1", "239.200.2.3")} == {
        "01:00:5e:48:02:03"
    }
    for outsider in ("h2", "h4", "h5"):
        for frame in ({}, {"eth_dst": rig.fabric.hosts["h3"].mac}):
            reached = {got.to for got in rig.fabric.udp(outsider, "239.200.2.3", **frame)}
            assert not reached & {"h2", "h3"}


def test_the_narrowest_match_wins_and_no_packet_strays_onto_the_other_channel(rig_of):
    rig = rig_of(load_network("ring:4"))
    rig.request("h1", "h3", match=Match("ip"))
    [wide] = rig.fabric.udp("h1", "h3")

    def on_one_channel():
        [got] = rig.fabric.udp("h1", "h3")
        assert got.meters != wide.meters or got.legs == wide.legs

    rig.fabric.after_each_change = on_one_channel
    narrow = rig.request("h1", "h3", 900 * MBPS)
    assert rig.fabric.udp("h1", "h3")[0].meters != wide.meters
    assert rig.fabric.udp("h1", "h3", port=5002)[0].meters == wide.meters
    rig.release(narrow)
    assert rig.fabric.udp("h1", "h3") == [wide]


def test_a_host_cannot_mark_itself_into_a_class(rig_of):
    rig = rig_of(load_network("line:3"))
    rig.request("h1", "h3")
    for dscp in range(64):
        [got] = rig.fabric.udp("h1", "h3", port=9, ip_dscp=dscp)
        assert {leg.fields["ip_dscp"] for leg in got.legs} == {0 if dscp in MARKS else dscp}
        flooded = rig.fabric.udp("h1", "h3", port=9, ip_dscp=dscp, **BROADCAST)
        assert not any(got.fields["ip_dscp"] in MARKS for got in flooded)


def test_forged_addresses_labels_and_control_frames_get_no_further_than_a_meter(rig_of):
    rig = rig_of(load_network("line:3"))
    rig.request("h1", "h3")
    victim, labelled = rig.fabric.hosts["h1"], rig.fabric.udp("h1", "h3")[0].legs[0].fields
    for forgery in (
        {"ipv4_src": victim.ip},
        {"eth_src": victim.mac},
        {"eth_src": victim.mac, "ipv4_src": victim.ip},
        {"eth_src": victim.mac, "eth_type": 0x86DD},
        labelled,
        *({"eth_type": ethertype} for ethertype in marking.CONTROL_ETHERTYPES),
    ):
        [got] = rig.fabric.udp("h2", "h3", **forgery)
        assert (got.to, len(got.meters)) == ("controller", 1)
    assert [got.to for got in rig.fabric.udp("h2", "h3", eth_type=0x86DD)] == ["h3"]


def test_arp_for_a_declared_host_is_answered_in_the_control_queue_and_reaches_no_other(rig_of):
    rig = rig_of(load_network("ring:4"))
    h3 = rig.fabric.hosts["h3"]
    for ip in (h3.ip, marking.CONTROLLER_IP):
        rig.fabric.ask_arp("h1", ip)
    rig.settle()
    told = {h3.ip: h3.mac, marking.CONTROLLER_IP: marking.CONTROLLER_MAC}
    assert rig.fabric.arp_replies("h1") == told
    assert {(to, queue) for to, _, queue in rig.fabric.received} == {("h1", marking.CONTROL_QUEUE)}
