"""Sends many streams from one thread, each within its token bucket, and collects what arrives."""

import contextlib
import gc
import heapq
import os
import time
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rtchan.lab.probe.packets import LEAST_FRAME_BYTES, Outlet, Tap
from rtchan.lab.probe.reception import Reception
from rtchan.lab.processes import wait_until
from rtchan.model.channel import Bucket
from rtchan.model.quantity import MS, SECOND, sending_time_ns

_GREETING = 2**32 - 1
"""The number of a stream's first packet, which finds the way and is not measured."""
_IDLE_NS = 2 * MS
"""Arrivals are read only when nothing is due for this long, or when many are waiting."""
_MOST_UNREAD = 20_000


class Stream:
    """Numbered packets of one size, from one source to its destinations."""

    def __init__(
        self, outlet: Outlet, destinations: Iterable[str], bucket: Bucket, frame_bytes: int
    ) -> None:
        self.outlet, self.bucket, self.frame_bytes = outlet, bucket, frame_bytes
        self.results = {host: Reception(frame_bytes) for host in destinations}
        self.sent_at_ns = array("q")
        self.greeted: set[str] = set()
        self.full_ns = 0
        """When the bucket will be full again."""

    def allowed_ns(self) -> int:
        """When the bucket next holds a packet."""
        spare_bytes = self.bucket.burst_bytes - self.frame_bytes
        return self.full_ns - spare_bytes * 8 * SECOND // self.bucket.rate_bps

    def send(self) -> None:
        packet = self.outlet.packet(len(self.sent_at_ns), self.frame_bytes)
        self.charge(self.frame_bytes)
        self.sent_at_ns.append(time.time_ns())
        self.outlet.send(packet)

    def greet(self) -> None:
        """Send a first packet, which finds the way and is not measured."""
        self.charge(LEAST_FRAME_BYTES)
        self.outlet.send(self.outlet.packet(_GREETING, LEAST_FRAME_BYTES))

    def charge(self, frame_bytes: int) -> None:
        """Take a frame's tokens out of the bucket."""
        sending_ns = sending_time_ns(frame_bytes, self.bucket.rate_bps)
        self.full_ns = max(self.full_ns, time.monotonic_ns()) + sending_ns


class Spell(NamedTuple):
    """A time in which a stream sends as much as its bucket allows, up to a number of packets."""

    stream: int
    start_ns: int
    end_ns: int
    most_packets: int = 2**31


class Sender:
    """Sends all streams on time, and credits what the taps see to each stream's results."""

    def __init__(self, streams: Sequence[Stream], taps: Mapping[str, Tap]) -> None:
        self._streams, self._taps = streams, taps
        self.longest_stall_ns = 0
        """How much too late the sender was woken, at worst."""
        self._unread = 0

    def greet(self, patience_s: float) -> None:
        """Have each source find its destination's address, so that no measured packet waits."""
        for stream in self._streams:
            stream.greet()

        def all_greeted() -> bool:
            self._collect()
            return all(len(each.greeted) == len(each.results) for each in self._streams)

        wait_until(all_greeted, patience_s)

    def send(self, spells: Sequence[Spell], until_ns: int = 0) -> None:
        """Send the spells, and return no sooner than `until_ns`. All times count from now.

        Of two packets that are due together, that of the earlier spell goes first.
        """
        origin_ns = time.monotonic_ns()
        due = [(origin_ns + spell.start_ns, rank, 0) for rank, spell in enumerate(spells)]
        heapq.heapify(due)
        with _undisturbed():
            while due:
                due_ns, rank, sent = heapq.heappop(due)
                spell = spells[rank]
                stream = self._streams[spell.stream]
                if stream.allowed_ns() <= due_ns:
                    self._wait(due_ns)
                    stream.send()
                    self._unread += len(stream.results)
                    sent += 1
                due_ns = max(due_ns, stream.allowed_ns())
                if sent < spell.most_packets and due_ns < origin_ns + spell.end_ns:
                    heapq.heappush(due, (due_ns, rank, sent))
            self._wait(origin_ns + until_ns)

    def finish(self, patience_s: float) -> None:
        """Wait for the packets that are still on their way."""
        for stream in self._streams:
            for reception in stream.results.values():
                reception.sent = len(stream.sent_at_ns)

        def all_arrived() -> bool:
            self._collect()
            return not any(got.lost for each in self._streams for got in each.results.values())

        wait_until(all_arrived, patience_s)

    def _wait(self, due_ns: int) -> None:
        if due_ns - time.monotonic_ns() > _IDLE_NS or self._unread > _MOST_UNREAD:
            self._collect()
        while (left_ns := due_ns - time.monotonic_ns()) > 0:
            nap_ns = min(left_ns, 2 * _IDLE_NS)  # short, so that no stall goes unnoticed
            waking_ns = time.monotonic_ns() + nap_ns
            time.sleep(nap_ns / SECOND)
            self.longest_stall_ns = max(self.longest_stall_ns, time.monotonic_ns() - waking_ns)

    def _collect(self) -> None:
        self._unread = 0
        for host, tap in self._taps.items():
            for index, number, arrival_ns in tap.arrivals():
                stream = self._streams[index]
                if host not in stream.results:  # a frame that a switch flooded
                    continue
                if number == _GREETING:
                    stream.greeted.add(host)
                else:
                    stream.results[host].note(number, stream.sent_at_ns[number], arrival_ns)


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """Run at real-time priority with no garbage collection, so no stamped packet is held up."""
    gc.disable()
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    try:
        yield
    finally:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        gc.enable()
