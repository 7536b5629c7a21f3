"""Numbered UDP packets from one emulated host to others, and what became of each.

The hosts share the machine's clock, so one-way delay needs no synchronisation. Arrivals carry the
kernel's time stamp, so a receiver that is slow to read adds nothing to the delay.
"""

import contextlib
import os
import secrets
import socket
import struct
import threading
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from rtchan.lab.kernel import force_buffers, socket_in
from rtchan.lab.probe.reception import Reception
from rtchan.lab.processes import wait_until
from rtchan.lab.record import Node
from rtchan.model.errors import RtchanError
from rtchan.model.quantity import SECOND

_HEADER = struct.Struct("!IIQ")  # the stream, the packet's number, when it was sent
_STAMP = struct.Struct("@ll")
_SO_TIMESTAMPNS = 35
_ENCAPSULATION_BYTES = 14 + 20 + 8
_BUFFER_BYTES = 64 << 20


@dataclass(frozen=True)
class Pattern:
    port: int
    per_second: float
    frame_bytes: int
    count: int
    dscp: int = 0
    group: str | None = None
    catch_up: int = 1
    """How many packets a sender that was kept waiting may send at once, beside the one due."""


class Stream:
    """Sends while its `with` block runs. Leaving the block stops it and awaits stragglers."""

    def __init__(
        self, source: Node, destinations: Mapping[str, Node], pattern: Pattern, linger_s: float = 1
    ) -> None:
        self.sent = 0
        self.longest_stall_ns = 0
        """How late the sender was woken, at worst."""
        self.results = {name: Reception(pattern.frame_bytes) for name in destinations}
        self._source, self._destinations, self._pattern = source, destinations, pattern
        self._linger_s = linger_s
        self._id = secrets.randbits(32)
        self._sockets = contextlib.ExitStack()
        self._receivers: dict[str, socket.socket] = {}
        self._stop = threading.Event()
        self._sender = threading.Thread(target=self._send, daemon=True)

    def __enter__(self) -> "Stream":
        with contextlib.ExitStack() as sockets:
            for name, node in self._destinations.items():
                self._receivers[name] = sockets.enter_context(socket_in(node.pid))
                self._listen(name, node)
            self._out = sockets.enter_context(socket_in(self._source.pid))
            force_buffers(self._out, _BUFFER_BYTES, 0)
            self._out.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, self._pattern.dscp << 2)
            self._sockets = sockets.pop_all()
        self._sender.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._sender.join()
        with self._sockets:
            wait_until(self._collect, self._linger_s)
        for reception in self.results.values():
            reception.sent = self.sent

    def wait_for(self, count: int) -> None:
        """Until that many packets have been sent, or all of them."""
        while self.sent < count and self._sender.is_alive():
            self._sender.join(0.01)

    def _listen(self, name: str, node: Node) -> None:
        receiver, pattern = self._receivers[name], self._pattern
        force_buffers(receiver, 0, _BUFFER_BYTES)
        receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        receiver.setblocking(False)
        try:
            receiver.bind((pattern.group or "", pattern.port))
        except OSError as error:
            raise RtchanError(
                f"cannot listen on udp/{pattern.port} at {name}: {error.strerror}"
            ) from None
        if pattern.group:
            membership = socket.inet_aton(pattern.group) + socket.inet_aton(str(node.ip))
            receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)

    def _send(self) -> None:
        with contextlib.suppress(OSError):  # so that a busy machine does not slow the stream
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        pattern = self._pattern
        address = pattern.group or next(iter(self._destinations.values())).ip, pattern.port
        padding = bytes(pattern.frame_bytes - _ENCAPSULATION_BYTES - _HEADER.size)
        spacing_s, due = 1 / pattern.per_second, time.monotonic()
        while self.sent < pattern.count:
            if self._stop.wait(max(due - time.monotonic(), 0)):
                return
            stall_ns = int((time.monotonic() - due) * SECOND)
            self.longest_stall_ns = max(self.longest_stall_ns, stall_ns)
            packet = _HEADER.pack(self._id, self.sent, time.time_ns()) + padding
            with contextlib.suppress(OSError):  # a full queue or a dead link: the packet is lost
                self._out.sendto(packet, socket.MSG_DONTWAIT, address)
            self.sent += 1
            due = max(due + spacing_s, time.monotonic() - (pattern.catch_up - 1) * spacing_s)
            if self.sent % 16 == 0:
                self._collect()

    def _collect(self) -> bool:
        """Whether all that was sent has arrived everywhere."""
        for name, receiver in self._receivers.items():
            for payload, arrival_ns in _waiting(receiver):
                stream, number, sent_ns = _HEADER.unpack(payload.ljust(_HEADER.size))
                if stream == self._id:
                    self.results[name].note(number, sent_ns, arrival_ns)
        return all(reception.received == self.sent for reception in self.results.values())


def _waiting(receiver: socket.socket) -> Iterable[tuple[bytes, int]]:
    with contextlib.suppress(BlockingIOError):
        while True:
            payload, [(_, _, stamp)], *_ = receiver.recvmsg(_HEADER.size, socket.CMSG_SPACE(16))
            seconds, nanoseconds = _STAMP.unpack(stamp)
            yield payload, seconds * SECOND + nanoseconds
