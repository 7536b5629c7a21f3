"""The controller's own frames, against os-ken's packet library, and their rate."""

import threading
import time
from random import Random

from os_ken.lib.packet import ipv4, packet, packet_utils, udp

from rtchan.model import defaults, marking
from rtchan.model.network import Host
from rtchan.openflow import frames
from rtchan.openflow.connection import Connection
from rtchan.openflow.switches import MAX_WAITING_FRAMES, Connected, Switches
from tests.openflow.fabric import arp_frame, udp_frame

HOST = Host("h1", "10.0.0.1", "00:00:00:00:00:01")
SENDER = frames.Sender(HOST.ip, HOST.mac)
TO_CONTROLLER = marking.CONTROLLER_IP, marking.CONTROLLER_PORT


def test_a_datagram_is_read_without_its_padding_and_a_fragment_is_not():
    whole = frames.read(udp_frame(HOST, *TO_CONTROLLER, b"hi"))
    assert (whole.sender, whole.reply_port, whole.payload) == (SENDER, 40000, b"hi")
    for other in (
        udp_frame(HOST, *TO_CONTROLLER, b"hi", flags=1),
        udp_frame(HOST, *TO_CONTROLLER, b"hi", offset=8),
        udp_frame(HOST, marking.CONTROLLER_IP, 53, b"hi"),
        udp_frame(HOST, *TO_CONTROLLER, bytes(100))[:-1],
    ):
        assert frames.read(other).reply_port is None


def test_a_reply_is_a_sound_datagram_in_the_control_class():
    for size in range(20, 1400, 7):
        frame = frames.datagram(SENDER, 40000, b"x" * size)
        layers = packet.Packet(frame)
        header = layers.get_protocol(ipv4.ipv4)
        assert packet_utils.checksum(frame[14:34]) == 0
        assert (header.dst, header.tos >> 2) == (HOST.ip, marking.CONTROL_DSCP)
        assert (layers.get_protocol(udp.udp).dst_port, layers[-1]) == (40000, b"x" * size)


def test_no_frame_makes_the_reader_fail():
    random, kinds = Random(1), set()
    samples = udp_frame(HOST, *TO_CONTROLLER, bytes(30)), arp_frame(HOST, "10.0.0.2", 1)
    for _ in range(20_000):
        frame = bytearray(random.choice(samples))
        for _ in range(3):
            frame[random.randrange(len(frame))] = random.randrange(256)
        kinds.add(type(frames.read(bytes(frame[: random.randrange(90)]))))
    assert kinds >= {frames.Arp, frames.Packet, type(None)}


def test_each_port_is_held_to_the_control_bucket_and_its_queue_is_bounded():
    sent, drained = {1: [], 2: []}, threading.Event()

    def write(message):
        sent[int.from_bytes(message[28:32], "big")].append(time.monotonic())
        if len(sent[1]) == 2 + MAX_WAITING_FRAMES:
            drained.set()

    switches = Switches(time.monotonic_ns)
    switches.control_rate_bps = 4_000_000
    switches.connected[7] = Connected(Connection(7, write, lambda: None), "s", {})
    started_s = time.monotonic()
    for _ in range(1000):
        switches.send((7, 1), bytes(1000))
    switches.send((7, 2), bytes(1000))
    assert len(sent[2]) == 1
    assert drained.wait(30)
    assert len(sent[1]) < 1000
    for count, at_s in enumerate(list(sent[1]), 1):
        assert 1000 * count + 750 <= defaults.CONTROL_BURST_BYTES + (at_s - started_s) * 499_000
