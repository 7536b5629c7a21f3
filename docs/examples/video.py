"""A video stream to several hosts.

    sudo scripts/isolated python docs/examples/video.py

A camera on h1 sends 25 pictures a second, once, into a tree. h2, h3 and h4 each get a copy, while
h2 floods h3. The burst is one picture, so that the camera can send each as soon as it has it.
"""

import socket
import struct
import time
from collections import defaultdict
from contextlib import ExitStack

import emulated
from emulated import MS

import rtchan

VIEWERS = ["h2", "h3", "h4"]
GROUP, PORT = "239.1.2.3", 5004
PICTURES = 50
PICTURES_PER_SECOND = 25
PACKETS_PER_PICTURE = 8
PACKET = struct.Struct("!Q1200x")
"""When the picture was taken, and a part of it. With its headers it makes a frame of 1,250 B."""


def camera() -> None:
    with rtchan.channel(
        VIEWERS, rate="2.2Mbps", burst="10kB", deadline="100ms", match=f"udp/{PORT}", group=GROUP
    ) as channel:
        stream = channel.socket()
        emulated.ready()
        for viewer, bound_ns in channel.details["bounds_ns"].items():
            print(f"{channel.id}: h1 → {viewer} within {bound_ns / MS:g} ms")
        began_s = time.monotonic()
        for picture in range(1, PICTURES + 1):
            packet = PACKET.pack(time.monotonic_ns())
            for _ in range(PACKETS_PER_PICTURE):
                stream.send(packet)
            time.sleep(max(0, began_s + picture / PICTURES_PER_SECOND - time.monotonic()))
        time.sleep(channel.bound_ns / 1e9)  # the last picture is still on its way


def viewer(name: str) -> None:
    """An ordinary multicast receiver. It can tell delays since emulated hosts share a clock."""
    arrivals_ns = defaultdict(list)
    with emulated.listen(PORT) as listener:
        membership = socket.inet_aton(GROUP) + socket.inet_aton("0.0.0.0")
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        emulated.ready()
        for _, packet in emulated.datagrams(listener):
            (taken_ns,) = PACKET.unpack(packet)
            arrivals_ns[taken_ns].append(time.monotonic_ns())

    delays_ms = [
        (times_ns[-1] - taken_ns) / MS
        for taken_ns, times_ns in arrivals_ns.items()
        if len(times_ns) == PACKETS_PER_PICTURE
    ]
    slowest = f", the slowest after {max(delays_ms):.1f} ms" if delays_ms else ""
    print(f"{name}: {len(delays_ms)} of {PICTURES} pictures whole{slowest}")


if __name__ == "__main__":
    with emulated.lab(), ExitStack() as running:
        for host in reversed(VIEWERS):
            running.enter_context(emulated.on(host, viewer, host))
        running.enter_context(emulated.on("h2", emulated.flood, "h3"))
        emulated.run("h1", camera)
