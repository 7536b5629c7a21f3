"""Where OpenFlow 1.3 runs out of bits, and what a switch may leave unsupported."""

import struct
from dataclasses import replace

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp

from rtchan.formats.network.files import load_network
from rtchan.model.channel import Bucket, Channel, Hop
from rtchan.model.errors import InputError
from rtchan.model.network import Link
from rtchan.model.window import Window
from rtchan.openflow import encoding, inventory
from rtchan.openflow.channel_rules import channel_rules
from rtchan.openflow.reconciler import Reconciler
from tests.live.rig import Rig, wish
from tests.networks import network_of
from tests.openflow.fabric import Fabric

ALL_ONES = 2**64 - 1


def star_tree(members):
    """A network of one switch, and the rules of a tree from h0 to all its other hosts."""
    names = [f"h{number}" for number in range(1, members + 1)]
    network = network_of([(name, "s1") for name in ("h0", *names)])
    network = replace(network, switches={"s1": replace(network.switches["s1"], queues=(2,))})
    ports = [network.uplink("h0"), *(network.reverse(network.uplink(name)) for name in names)]
    hops = tuple(Hop(port.id, port.peer, 0, 0) for port in ports)
    request, bucket = wish("h0", " ".join(names)), Bucket(1000, 1000)
    tree = Channel(
        "c1", request, "active", bucket, bucket, Window(0), hops, {}, 0, "239.1.1.1", True
    )
    return network, channel_rules(tree, network).rules


@pytest.mark.parametrize(("members", "fits"), [(909, True), (910, False)])
def test_a_fork_must_fit_one_message_also_when_it_is_read_back(members, fits):
    """A bucket is 72 bytes, and a description of a group has 24 before them: 65,472 or 65,544."""
    network, rules = star_tree(members)
    fabric, reconciler = Fabric(network), Reconciler()
    connection = fabric.switches[1].connect()
    reconciler.claim("c1", rules)
    reconciler.audit(connection, fix=True)
    assert connection.is_open
    if fits:
        assert (reconciler.failures, reconciler.audit(connection, fix=False)) == ({}, [])
    else:
        assert "more outputs than one OpenFlow message" in min(reconciler.failures.items())[1]


def test_a_meter_holds_the_rate_of_the_fastest_link_that_is_allowed(tmp_path):
    def star(rate_bps):
        return network_of([Link((name, "s1"), rate_bps) for name in ("h1", "h2")])

    with pytest.raises(InputError, match="h1–s1 is faster than the 4Tbps"):
        Rig(tmp_path, star(2**32 * 1000))
    (folder := tmp_path / "slower").mkdir()
    rig = Rig(folder, star(4 * 10**12))
    channel = rig.request("h1", "h2", 3 * 10**12, burst_bytes=10**6)
    [delivery] = rig.fabric.udp("h1", "h2")
    assert (channel.status, rig.switch("s1").band(*delivery.meters).rate) == ("active", 3 * 10**9)
    rig.store.close()


def test_a_counter_that_a_switch_does_not_keep_reads_as_nothing():
    meter = struct.pack(ofp.OFP_METER_STATS_PACK_STR, 7, 56, 1, 5, ALL_ONES, 0, 0)
    meter += struct.pack(ofp.OFP_METER_BAND_STATS_PACK_STR, ALL_ONES, 3)
    assert list(encoding.meter_counters_in(meter)) == [(7, 5, 0, 0, 3)]
    port = struct.pack(ofp.OFP_PORT_STATS_PACK_STR, 2, 1, 8, 1, 9, *[ALL_ONES] * 8, 0, 0)
    assert list(encoding.port_counters_in(port)) == [(2, 8, 9, 0)]


@pytest.mark.parametrize(
    ("kind", "code", "words"),
    [
        (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE, "master"),
        (ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_OUT_PORT, "no such port"),
        (ofp.OFPET_BAD_ACTION, ofp.OFPBAC_TOO_MANY, "so many actions"),
        (ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_QUEUE, "no such queue"),
        (ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_SET_TYPE, "set a field"),
        (ofp.OFPET_BAD_MATCH, ofp.OFPBMC_BAD_FIELD, "match a field"),
        (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_BAD_TABLE_ID, "three flow tables"),
        (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_INVALID_GROUP, "group's id"),
        (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_BUCKETS, "another group bucket"),
        (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_BAD_TYPE, "groups of that type"),
        (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_INVALID_METER, "take the meter's id"),
        (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_BAD_BURST, "that burst"),
        (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_OUT_OF_METERS, "another meter"),
        (ofp.OFPET_EXPERIMENTER, 3, "type 65535, code 3"),
    ],
)
def test_errors_are_put_into_words(kind, code, words):
    assert words in encoding.error_in(struct.pack("!HH", kind, code))


def test_answers_are_found_when_transaction_ids_start_again():
    connection = Fabric(load_network("ring:3")).switches[1].connect()
    connection._next_xid = 2**32 - 2**24 - 2
    exchanges = [connection.send([inventory.READ_METER_FEATURES] * 3) for _ in range(2)]
    assert [exchange.xids.start >> 24 for exchange in exchanges] == [0xFE, 0x80]
    assert all(
        each.confirmed and inventory.meter_features_in(each.reply(2))[0] for each in exchanges
    )


def test_what_an_upgrade_finds_on_a_switch_keeps_its_numbers(tmp_path):
    """Other values would strand the rules of a release before, and the packets on their way."""
    rig = Rig(tmp_path, load_network("ring:4"))
    rig.engine.service.next_number = 0x1234
    rig.request("h1", "h2 h3 h4")
    delivery = next(each for each in rig.fabric.udp("h1", "239.192.18.52") if each.to == "h2")
    first = rig.switch("s1")
    assert {flow.message.cookie for flow in first.flows.values()} == {
        0x7274636800000000,
        0x7274636800001234,
    }
    assert delivery.legs[0].fields["eth_src"] == "72:00:00:12:34:00"
    assert delivery.meters == (0x40001234,)
    assert {number for it in rig.fabric.switches.values() for number in it.groups} == {0x400091A0}
    rig.store.close()


def test_when_meter_ids_come_round_again_those_in_use_are_skipped(tmp_path):
    rig = Rig(tmp_path, load_network("ring:4"))
    rig.request("h1", "h2", 10**6)
    rig.request("h1", "h3", start_ns=rig.clock.now_ns() + 10**12, duration_ns=10**9)
    rig.engine.service.next_number = 2**28 + 1
    assert rig.request("h1", "h4", 2 * 10**6).id == f"c{2**28 + 3}"
    meters = [rig.fabric.udp("h1", host)[0].meters[0] for host in ("h2", "h4")]
    assert [rig.switch("s1").band(meter).rate for meter in meters] == [1000, 2000]
    rig.store.close()
