"""Switches' greetings, hosts' datagrams on their way to the API, and the replies."""

from os_ken.lib.packet import packet, udp

from rtchan.formats.network.files import load_network
from tests.openflow.fabric import udp_frame


def ask(rig, host, payload=b"?"):
    rig.fabric.from_host(host, udp_frame(rig.fabric.hosts[host], "10.255.255.254", 8470, payload))
    rig.settle()


def test_a_datagram_names_its_host_and_the_reply_goes_back_to_its_socket(rig_of):
    rig = rig_of(load_network("ring:3"))
    ask(rig, "h2", b"a question")
    [datagram] = rig.datagrams
    assert (datagram.host, datagram.payload) == ("h2", b"a question")
    with rig.listener.answering(datagram) as send:
        send(b"an answer")
    to, frame, _ = rig.fabric.received[-1]
    assert (to, packet.Packet(frame).get_protocol(udp.udp).dst_port) == ("h2", 40000)
    assert b"an answer" in frame


def test_a_host_has_32_datagrams_in_hand_at_most_and_crowds_out_no_other(rig_of):
    rig = rig_of(load_network("ring:3"))
    for host in 40 * ["h1"] + ["h2"]:
        ask(rig, host)
    assert [datagram.host for datagram in rig.datagrams] == 32 * ["h1"] + ["h2"]
    with rig.listener.answering(rig.datagrams[0]):
        ask(rig, "h1")
        assert len(rig.datagrams) == 33
    ask(rig, "h1")
    assert len(rig.datagrams) == 34


def test_switches_at_one_address_that_lack_openflow_1_3_are_named_once_for_each_cause(rig_of):
    rig = rig_of(load_network("ring:3"))
    for highest, listed in 2 * [(1, ()), (5, (3, 5)), (5, ()), (5, (4, 5))]:
        rig.listener.hello("127.0.0.1", highest, listed)
    assert [warning.split(",")[0] for warning in rig.warnings] == [
        "a switch at 127.0.0.1 speaks only OpenFlow 1.0",
        "a switch at 127.0.0.1 speaks only OpenFlow 1.2 and 1.4",
    ]
