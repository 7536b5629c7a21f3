"""A socket whose sends wait for the channel's token bucket. It needs no privileges."""

from __future__ import annotations

import socket
import threading
import time
from typing import TYPE_CHECKING, Any

from rtchan.model.defaults import ETHERNET_FRAME_BYTES, TIMER_SLACK_NS
from rtchan.model.errors import InputError
from rtchan.model.quantity import SECOND, US, sending_time_ns

if TYPE_CHECKING:
    from typing_extensions import Buffer

_UDP_HEADERS_BYTES = 14 + 20 + 8
_TCP_HEADERS_BYTES = 14 + 20 + 32  # with the timestamp option
_SO_MAX_PACING_RATE = 47
_GROUP_TTL = 64
_HANDOVER_NS = 750 * US


class Pacer:
    """A token bucket, kept as the time at which it will be full again.

    A bucket of a single message lets a frame go a timer's slack early. It would otherwise lose the
    time that each sleep overshoots and each send takes, and could never make it up.
    """

    def __init__(self, rate_bps: int, burst_bytes: int) -> None:
        self.rate_bps, self.burst_bytes = rate_bps, burst_bytes
        self.turn = threading.Lock()
        self._full_ns = 0

    def wait(self, frame_bytes: int) -> None:
        """Sleep until the bucket has room for a frame of this size."""
        spare_ns = (self.burst_bytes - frame_bytes) * 8 * SECOND // self.rate_bps
        early_ns = self._full_ns - max(spare_ns, TIMER_SLACK_NS) - time.monotonic_ns()
        if early_ns > 0:
            time.sleep(early_ns / SECOND)

    def charge(self, frame_bytes: int, began_ns: int) -> None:
        """Count a frame whose send began at `began_ns` and has just returned.

        A send mostly takes long because the frame woke a process that then got the processor, so
        the frame is dated from the beginning. A longer stall may have come before the frame left.
        Then it is dated later, so that two bursts cannot be crowded together.
        """
        left_ns = max(began_ns, time.monotonic_ns() - _HANDOVER_NS)
        self._full_ns = max(self._full_ns, left_ns) + sending_time_ns(frame_bytes, self.rate_bps)


class PacedDatagramSocket(socket.socket):
    """A UDP socket that keeps to a channel's bucket, with each frame's headers counted.

    `send`, `sendall`, `sendto` and `sendmsg` block until the datagram may go.
    """

    def __init__(self, pacer: Pacer) -> None:
        super().__init__(socket.AF_INET, socket.SOCK_DGRAM)
        self.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, _GROUP_TTL)
        self._pacer = pacer

    def send(self, data: Buffer, flags: int = 0, /) -> int:
        return self._paced(memoryview(data).nbytes, super().send, data, flags)

    def sendall(self, data: Buffer, flags: int = 0, /) -> None:
        self.send(data, flags)

    def sendto(self, data: Buffer, /, *rest: Any) -> int:
        return self._paced(memoryview(data).nbytes, super().sendto, data, *rest)

    def sendmsg(self, buffers: Any, /, *rest: Any) -> int:
        parts = list(buffers)
        size_bytes = sum(memoryview(part).nbytes for part in parts)
        return self._paced(size_bytes, super().sendmsg, parts, *rest)

    def _paced(self, payload_bytes: int, send: Any, *arguments: Any) -> int:
        frame_bytes = payload_bytes + _UDP_HEADERS_BYTES
        largest = min(ETHERNET_FRAME_BYTES, self._pacer.burst_bytes) - _UDP_HEADERS_BYTES
        if payload_bytes > largest:
            raise InputError(
                f"a datagram of {payload_bytes} bytes is outside the channel's guarantee: it must"
                f" fit one frame and the burst, so send at most {largest} bytes at a time"
            )
        with self._pacer.turn:
            self._pacer.wait(frame_bytes)
            began_ns = time.monotonic_ns()
            try:
                sent: int = send(*arguments)
            except ConnectionRefusedError:  # of an earlier datagram; the receiver may yet start
                sent = send(*arguments)
            self._pacer.charge(frame_bytes, began_ns)
        return sent


def pace_stream(stream: socket.socket, rate_bps: int) -> None:
    """Have the kernel pace a TCP socket. It counts only payload, so headers are taken off."""
    payload_bytes = ETHERNET_FRAME_BYTES - _TCP_HEADERS_BYTES
    per_second = max(1, rate_bps * payload_bytes // (8 * ETHERNET_FRAME_BYTES))
    stream.setsockopt(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, min(per_second, 2**31 - 1))
