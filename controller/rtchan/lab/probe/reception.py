"""What one destination received of a stream of numbered packets."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from rtchan.model.quantity import SECOND


@dataclass
class Reception:
    """What one destination got. Read it once the stream has ended."""

    frame_bytes: int
    sent: int = 0
    duplicates: int = 0
    reordered: int = 0
    delays_ns: dict[int, int] = field(default_factory=dict)
    """By packet number, in order of arrival."""
    arrivals_ns: list[int] = field(default_factory=list)

    @property
    def received(self) -> int:
        return len(self.delays_ns)

    @property
    def lost(self) -> int:
        return self.sent - self.received

    @property
    def rate_bps(self) -> int:
        span_ns = self.arrivals_ns[-1] - self.arrivals_ns[0] if self.arrivals_ns else 0
        return (self.received - 1) * self.frame_bytes * 8 * SECOND // span_ns if span_ns else 0

    @property
    def p50_ns(self) -> int:
        return self.percentile_ns(50)

    @property
    def p99_ns(self) -> int:
        return self.percentile_ns(99)

    @property
    def max_ns(self) -> int:
        return self.percentile_ns(100)

    @property
    def jitter_ns(self) -> int:
        """The spread between the least delay and the greatest, as in a channel's promise."""
        return self.max_ns - self.percentile_ns(0)

    def percentile_ns(self, percent: int) -> int:
        """A percentile of the delays, by nearest rank. At least one packet must have arrived."""
        return self._sorted_ns[max(math.ceil(self.received * percent / 100), 1) - 1]

    def later_than(self, bound_ns: int) -> int:
        """How many packets took longer than the bound."""
        return sum(delay_ns > bound_ns for delay_ns in self.delays_ns.values())

    def note(self, number: int, sent_ns: int, arrival_ns: int) -> None:
        """Record the arrival of one packet."""
        if number in self.delays_ns:
            self.duplicates += 1
            return
        self.reordered += number < next(reversed(self.delays_ns), 0)
        self.delays_ns[number] = arrival_ns - sent_ns
        self.arrivals_ns.append(arrival_ns)

    @cached_property
    def _sorted_ns(self) -> list[int]:
        return sorted(self.delays_ns.values())
