"""How many tickets a source issues, and how a node splits them (Chen and Nahrstedt, section 4)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rtchan.model.quantity import ceil_div


class Estimate(NamedTuple):
    """What a node has advertised about its way to one destination."""

    delay_ns: int
    """D: that of the fastest route."""
    variation_ns: int
    """ΔD: how far that may be off by now."""
    cost: float
    """C: that of the cheapest route."""


class Curves(NamedTuple):
    """The paper's Φ, θ, Ω_l and Ω_h, with the values of its Table 1."""

    yellow: int = 4
    theta: float = 1.5
    green_low: int = 2
    green_high: int = 6

    def tickets(self, deadline_ns: int, estimate: Estimate) -> tuple[int, int]:
        """Yellow tickets seek the fastest route, and green ones the cheapest.

        >>> [Curves().tickets(deadline, Estimate(100, 20, 0)) for deadline in (79, 80, 100, 180)]
        [(0, 0), (4, 0), (2, 6), (1, 2)]
        """
        delay_ns, variation_ns, _ = estimate
        best_ns, worst_ns = delay_ns - variation_ns, delay_ns + variation_ns
        if deadline_ns < best_ns:
            return 0, 0
        yellow = 1
        if deadline_ns < worst_ns:
            yellow = ceil_div((worst_ns - deadline_ns) * self.yellow, 2 * variation_ns)
        ample_ns = self.theta * worst_ns
        if deadline_ns >= ample_ns:
            return yellow, self.green_low
        if deadline_ns < delay_ns:
            return yellow, ceil_div((deadline_ns - best_ns) * self.green_high, variation_ns)
        tightness = (ample_ns - deadline_ns) / (ample_ns - delay_ns)
        return yellow, self.green_low + math.ceil(tightness * (self.green_high - self.green_low))


def split(tickets: int, lengths: Sequence[float]) -> list[int]:
    """In inverse proportion to `lengths`. The largest parts are rounded up, and the rest down.

    >>> split(4, [10, 20, 40]), split(1, [30, 20])
    ([3, 1, 0], [0, 1])
    """
    weights = [1 / max(length, 1e-9) for length in lengths]
    total = sum(weights)
    parts = [tickets * weight / total for weight in weights]
    counts = [int(part) for part in parts]
    order = sorted(range(len(parts)), key=lambda at: (parts[at] == counts[at], -parts[at]))
    for at in order[: tickets - sum(counts)]:
        counts[at] += 1
    return counts
