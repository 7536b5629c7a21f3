"""Token buckets: the source that empties one, and the meter that enforces one.

Packet-level time is in whole picoseconds, so that rounding cannot add up to a late packet.
"""

from collections.abc import Iterator

from rtchan.model.channel import Bucket

PS_PER_NS = 1000
BYTE = 8 * 10**12
"""One byte, in the unit of a rate in b/s times a time in ps."""

SMALLEST_FRAME_BYTES = 60


def greedy(
    bucket: Bucket, start_ps: int, stop_ps: int, largest_bytes: int, later_bytes: int
) -> Iterator[tuple[int, int]]:
    """The time and size of each frame from a source that sends all that its bucket allows.

    It sends the whole burst at once, and then frames of `later_bytes`, each as soon as it may.
    """
    whole, rest = divmod(bucket.burst_bytes, largest_bytes)
    sent = rest if rest >= SMALLEST_FRAME_BYTES else 0
    if sent:
        yield start_ps, sent
    for _ in range(whole):
        yield start_ps, largest_bytes
    owed = (sent + whole * largest_bytes - bucket.burst_bytes) * BYTE
    while True:
        owed += later_bytes * BYTE
        time_ps = start_ps + max(0, -(-owed // bucket.rate_bps))
        if time_ps >= stop_ps:
            return
        yield time_ps, later_bytes


def spaced(
    bucket: Bucket, start_ps: int, stop_ps: int, largest_bytes: int, message: tuple[int, int]
) -> Iterator[tuple[int, int]]:
    """Like `greedy`, for a source that sends whole messages and keeps them apart.

    `message` is their size in bytes, and their least spacing in picoseconds.
    """
    message_bytes, spacing_ps = message
    earliest_ps = start_ps
    for allowed_ps, _ in greedy(
        bucket._replace(burst_bytes=bucket.burst_bytes - bucket.burst_bytes % message_bytes),
        start_ps,
        stop_ps,
        message_bytes,
        message_bytes,
    ):
        time_ps = max(allowed_ps, earliest_ps)
        if time_ps >= stop_ps:
            return
        earliest_ps = time_ps + spacing_ps
        for sent in range(0, message_bytes, largest_bytes):
            yield time_ps, min(largest_bytes, message_bytes - sent)


class Meter:
    """The token bucket that polices a channel at its first switch.

    It starts full, and is refilled in whole ticks, as Open vSwitch's meters are.
    """

    __slots__ = ("_depth", "_filled_ps", "_phase_ps", "_rate_bps", "_tick_ps", "_tokens")

    def __init__(self, bucket: Bucket, tick_ps: int, phase_ps: int) -> None:
        self._rate_bps = bucket.rate_bps
        self._depth = self._tokens = bucket.burst_bytes * BYTE
        self._tick_ps = tick_ps or 1
        self._phase_ps = phase_ps
        self._filled_ps: int | None = None

    def passes(self, now_ps: int, size_bytes: int) -> bool:
        """Take a frame's tokens if there are enough, and say whether there were."""
        now_ps -= (now_ps - self._phase_ps) % self._tick_ps
        if self._filled_ps is not None:
            earned = (now_ps - self._filled_ps) * self._rate_bps
            self._tokens = min(self._depth, self._tokens + earned)
        self._filled_ps = now_ps
        if self._tokens < size_bytes * BYTE:
            return False
        self._tokens -= size_bytes * BYTE
        return True
