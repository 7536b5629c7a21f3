"""A probe's packets, and the sockets that send and receive them.

They are made by hand, so that they can suit any match and need no port at the destination. Their
checksum is wrong on purpose: the destination's kernel drops them in silence once the probe has
seen them, so a program that listens on the same port is not disturbed. Hosts share the machine's
clock and arrivals carry the kernel's time stamp, so a slow reader adds nothing to a delay.
"""

import contextlib
import ctypes
import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

from rtchan.lab.kernel import force_buffers, socket_in
from rtchan.model.quantity import SECOND

LEAST_FRAME_BYTES = 64

_ETHERNET_BYTES, _IP_BYTES, _TRANSPORT_BYTES = 14, 20, 20
_MARK = struct.Struct("!IHI")  # the probe's token, the stream's number, the packet's number
_MARK_AT = _IP_BYTES + _TRANSPORT_BYTES
_TIME = struct.Struct("@ll")
_ETH_P_IP = 0x0800
_SO_ATTACH_FILTER, _SO_TIMESTAMPNS = 26, 35
_LOAD_WORD, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06  # classic BPF
_BUFFER_BYTES = 256 << 20
_WRONG_CHECKSUM = 0xBAD
_TCP_RESET = 0x5004  # with the header's length


class Flow(NamedTuple):
    """The header fields that put a packet into one channel, or into none."""

    source_ip: str
    address: str
    protocol: int
    port: int = 0
    source_port: int = 0


class Outlet:
    """Sends one stream from the host that `pid` is on."""

    def __init__(self, pid: int, flow: Flow, token: int, stream: int) -> None:
        self._flow, self._token, self._stream = flow, token, stream
        self._socket = socket_in(pid, kind=socket.SOCK_RAW, protocol=flow.protocol)
        _attach(self._socket, [(_RETURN, 0, 0, 0)])  # or it would get a copy of all that arrives
        force_buffers(self._socket, _BUFFER_BYTES, 0)
        self._socket.bind((flow.source_ip, 0))

    def packet(self, number: int, frame_bytes: int) -> bytes:
        """The IP payload of the packet with this number, padded to make a frame of this size."""
        length = frame_bytes - _ETHERNET_BYTES - _IP_BYTES
        ports = self._flow.source_port, self._flow.port
        header = b""  # as ICMP, an echo reply
        if self._flow.protocol == socket.IPPROTO_UDP:
            header = struct.pack("!4H", *ports, length, _WRONG_CHECKSUM)
        elif self._flow.protocol == socket.IPPROTO_TCP:
            header = struct.pack("!2H8xH", *ports, _TCP_RESET)
        mark = _MARK.pack(self._token, self._stream, number)
        return (header.ljust(_TRANSPORT_BYTES, b"\0") + mark).ljust(length, b"\0")

    def send(self, packet: bytes) -> None:
        with contextlib.suppress(OSError):  # a full queue or a dead link: the packet is lost
            self._socket.sendto(packet, socket.MSG_DONTWAIT, (self._flow.address, 0))

    def close(self) -> None:
        self._socket.close()


class Tap:
    """Sees one probe's packets as they arrive at the host that `pid` is on."""

    def __init__(self, pid: int, token: int) -> None:
        self._socket = socket_in(pid, socket.AF_PACKET, protocol=socket.htons(_ETH_P_IP))
        only_ours = [
            (_LOAD_WORD, 0, 0, _MARK_AT),
            (_JUMP_IF_EQUAL, 0, 1, token),
            (_RETURN, 0, 0, _MARK_AT + _MARK.size),
            (_RETURN, 0, 0, 0),
        ]
        _attach(self._socket, only_ours)
        force_buffers(self._socket, 0, _BUFFER_BYTES)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self._socket.setblocking(False)
        for _ in self.arrivals():  # what came before the filter
            pass

    def arrivals(self) -> Iterator[tuple[int, int, int]]:
        """The stream, the number and the time of arrival of each packet that waits."""
        size = _MARK_AT + _MARK.size
        with contextlib.suppress(BlockingIOError):
            while True:
                packet, stamps, *_ = self._socket.recvmsg(size, socket.CMSG_SPACE(_TIME.size))
                if len(packet) == size and stamps:
                    seconds, nanoseconds = _TIME.unpack(stamps[0][2])
                    _, stream, number = _MARK.unpack_from(packet, _MARK_AT)
                    yield stream, number, seconds * SECOND + nanoseconds

    def close(self) -> None:
        self._socket.close()


def _attach(endpoint: socket.socket, program: list[tuple[int, int, int, int]]) -> None:
    """Give a socket a classic BPF filter."""
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    pointer = struct.pack("HP", len(program), ctypes.addressof(code))
    endpoint.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, pointer)
