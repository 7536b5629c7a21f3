"""The ladder of a port whose budgets rtchan finds: one rung of time for each class.

A channel with a short budget in a low class would shut out the classes above it, because their
traffic lengthens its queue. So no channel gets less than its class's rung. Only the top class has
no such floor: its rung is what a channel gets there if its deadline allows.
"""

from functools import lru_cache
from typing import NamedTuple

from rtchan.model import defaults
from rtchan.model.network import Port, PriorityClass
from rtchan.model.quantity import rounded_down, rounded_up, sending_time_ns

MARGIN = 1.35
"""Where its deadline allows, a channel's budget is at least this many times the worst case that it
finds, so that later channels still fit beside it."""

_FIRST_RUNG_FRAMES = 3.2
_LAST_RUNG_BUFFERS = 2.2
"""The ladder reaches from so many frame times to so many times what the port's buffers hold."""
_HEIGHTS = {
    1: (0.6,),
    2: (0.4, 0.7),
    3: (0.12, 0.55, 0.9),
    4: (0.07, 0.565, 0.83, 1),
    5: (0.08, 0.3, 0.43, 0.68, 1),
    6: (0, 0.16, 0.3, 0.43, 0.68, 1),
}
"""For each number of classes, where their rungs lie in that reach, on a logarithmic scale."""


class Ladder(NamedTuple):
    """The usual and the least budget of each class of a port, from the top class down."""

    rungs_ns: tuple[int, ...]
    """The usual budget of each class. For a class with a stated budget, it is that budget."""
    floors_ns: tuple[int, ...]
    """The least budget of each class."""
    longest_ns: int
    """No budget is made longer than this merely because a deadline would allow it."""


def ladder_of(port: Port, frame_bytes: int) -> Ladder:
    return _ladder(port.rate_bps, port.classes, frame_bytes)


@lru_cache(maxsize=1024)
def _ladder(rate_bps: int, classes: tuple[PriorityClass, ...], frame_bytes: int) -> Ladder:
    frame_ns = sending_time_ns(frame_bytes, rate_bps)
    low_ns = _FIRST_RUNG_FRAMES * frame_ns
    high_ns = longest_ns = defaults.queue_time_ns(rate_bps, frame_bytes)
    if all(each.buffer_bytes for each in classes):
        held_ns = sending_time_ns(sum(each.buffer_bytes or 0 for each in classes), rate_bps)
        high_ns = min(high_ns, round(_LAST_RUNG_BUFFERS * held_ns))
    reach = max(1.0, high_ns / low_ns)
    rungs_ns, floors_ns = [], []
    for index, (each, height) in enumerate(zip(classes, _HEIGHTS[len(classes)], strict=True)):
        stated_below_ns = (lower.budget_ns for lower in classes[index:] if lower.budget_ns)
        rung_ns = min((rounded_down(round(low_ns * reach**height)), *stated_below_ns))
        rungs_ns.append(each.budget_ns or rung_ns)
        floors_ns.append(each.budget_ns or (rung_ns if index else rounded_up(frame_ns)))
    return Ladder(tuple(rungs_ns), tuple(floors_ns), longest_ns)
