"""How long packets can take at the load that the ledger has. It is worked out when asked for."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from functools import cache
from math import ceil

from rtchan.admission.ledger import Ledger
from rtchan.model.channel import Hop
from rtchan.model.network import Port
from rtchan.model.window import FOREVER, Window

_ROUNDING = 1 + 1e-9


LongestWait = Callable[[Port, int, Window], float]
"""The worst case of a class at a port, at the busiest instant of a window."""


def tabulated_waits(ledger: Ledger) -> LongestWait:
    """A quick `LongestWait`, for asking many questions of a ledger that no longer changes."""

    @cache
    def table(port: Port) -> tuple[list[int], list[tuple[float, ...]]]:
        steps = list(ledger.loads(port, Window(ledger.now_ns)))
        waits_ns = ([wait_ns for wait_ns, _, _, _ in load.waits()] for _, load in steps)
        return [stretch.start_ns for stretch, _ in steps], list(zip(*waits_ns, strict=True))

    def longest_ns(port: Port, index: int, window: Window) -> float:
        starts_ns, by_class = table(port)
        first = bisect_right(starts_ns, window.start_ns) - 1
        return max(by_class[index][first : max(first + 1, bisect_left(starts_ns, window.end_ns))])

    return longest_ns


def worst_case_ns(
    ledger: Ledger, hops: Sequence[Hop], window: Window, longest_wait: LongestWait | None = None
) -> int:
    """The longest that a packet can take to the farthest destination of `hops`, at this load.

    Each port is taken at the busiest instant of `window`. Disciplines other than `priority` reserve
    a channel's delay outright, so there the answer is the bound.
    """
    network, reached_ns = ledger.network, {hops[0].node: 0}
    for hop in hops:
        port, delay_ns = network.ports[hop.port], hop.delay_ns
        if network.discipline == "priority":
            if longest_wait:
                wait_ns = longest_wait(port, hop.class_index, window)
            else:
                loads = ledger.loads(port, window)
                wait_ns = max(load.worst_wait_ns(hop.class_index) for _, load in loads)
            delay_ns = ceil(min(delay_ns, wait_ns * _ROUNDING))
        reached_ns[hop.peer] = reached_ns[hop.node] + delay_ns + port.fixed_ns
    return max(reached_ns.values())


def control_wait_ns(ledger: Ledger, port: Port) -> int:
    """How long the channels at a switch's port can now keep the controller's frames waiting."""
    _, load = next(ledger.loads(port, Window(ledger.now_ns)))
    return ceil(min(load.busy_ns(), FOREVER))
