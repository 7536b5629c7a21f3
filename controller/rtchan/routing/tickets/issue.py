"""How many tickets a source issues, and how a node splits them (Chen and Nahrstedt, section 4)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rtchan.model.quantity import ceil_div
from rtchan.routing.settings import TicketSettings


class Advert(NamedTuple):
    """What a node has advertised about its way to one destination."""

    delay_ns: int
    """The paper's D: the delay of the fastest route."""
    variation_ns: int
    """The paper's ΔD: how far that delay may be off by now."""
    cost: float
    """The paper's C: the cost of the cheapest route."""


def tickets_for(settings: TicketSettings, deadline_ns: int, advert: Advert) -> tuple[int, int]:
    """How many yellow and how many green tickets the source issues, as in the paper's Figure 2.

    Yellow tickets seek the fastest route, and green ones the cheapest.

    >>> [tickets_for(TicketSettings(), ns, Advert(100, 20, 0)) for ns in (79, 80, 100, 180)]
    [(0, 0), (4, 0), (2, 6), (1, 2)]
    """
    delay_ns, variation_ns, _ = advert
    best_ns, worst_ns = delay_ns - variation_ns, delay_ns + variation_ns
    if deadline_ns < best_ns:
        return 0, 0
    yellow = 1
    if deadline_ns < worst_ns:
        yellow = ceil_div((worst_ns - deadline_ns) * settings.yellow, 2 * variation_ns)
    ample_ns, low, high = settings.theta * worst_ns, settings.green_low, settings.green_high
    if deadline_ns >= ample_ns:
        return yellow, low
    if deadline_ns < delay_ns:
        return yellow, ceil_div((deadline_ns - best_ns) * high, variation_ns)
    tightness = (ample_ns - deadline_ns) / (ample_ns - delay_ns)
    return yellow, low + math.ceil(tightness * (high - low))


def split(tickets: int, lengths: Sequence[float]) -> list[int]:
    """Divide `tickets` among several ways, in inverse proportion to their `lengths`.

    The largest parts are rounded up, and the rest down.

    >>> split(4, [10, 20, 40]), split(1, [30, 20])
    ([3, 1, 0], [0, 1])
    """
    weights = [1 / max(length, 1e-9) for length in lengths]
    total = math.fsum(weights)
    parts = [tickets * weight / total for weight in weights]
    counts = [int(part) for part in parts]
    order = sorted(range(len(parts)), key=lambda at: (parts[at] == counts[at], -parts[at]))
    for at in order[: tickets - sum(counts)]:
        counts[at] += 1
    return counts
