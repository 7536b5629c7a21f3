"""Worst-case response times at one port, by Kandlur, Shin and Ferrari's priority insertion.

The priorities exist only in this arithmetic. If some order meets every link deadline then so does
earliest due date, which is what the port runs. Work is in nanobits and time in ns.
"""

from collections.abc import Sequence
from typing import NamedTuple

from rtchan.model.quantity import ceil_div

_MOST_ROUNDS = 200
"""Past this many rounds of the exact analysis, the looser bound for token buckets stands."""


class Flow(NamedTuple):
    """A channel's traffic: `burst` once every `period_ns`, or a token bucket if that is 0."""

    burst: int
    rate_bps: int
    period_ns: int = 0

    def within(self, duration_ns: int) -> int:
        """The most nanobits that arrive in `duration_ns`, counting only one end of that time."""
        if self.period_ns:
            return self.burst * ceil_div(duration_ns, self.period_ns)
        return self.burst + self.rate_bps * duration_ns


class Server(NamedTuple):
    """What a port gives to channels: `rate_bps`, once it has sent `owed` nanobits for others."""

    rate_bps: int
    owed: int


Entry = tuple[int, Flow]
"""A link deadline, and the flow that has it."""


def least_response_ns(server: Server, entries: Sequence[Entry], new: Flow) -> int:
    """The least link deadline that `new` can have: its minimum worst-case response time (MWRT).

    That is the response time of `new` at the highest priority that makes no entry late.

    `entries` are in order of deadline, and all rates together must fit the server.
    The link 1 → 3 of Shin's example 2, in kilobits and ms:

    >>> table = [(5, Flow(100, 10, 10)), (8, Flow(50, 3, 20)), (16, Flow(30, 2, 20))]
    >>> least_response_ns(Server(50, 0), table, Flow(200, 10, 20))
    6
    """
    above = [new, *(flow for _, flow in entries)]
    burst, rate_bps = sum(flow.burst for flow in above), sum(flow.rate_bps for flow in above)
    for deadline_ns, flow in reversed(entries):
        above.pop()
        rate_bps -= flow.rate_bps
        surely_in_time = server.owed + burst <= (server.rate_bps - rate_bps) * deadline_ns
        burst -= flow.burst
        if not surely_in_time and (
            not flow.period_ns or response_ns(server, above, flow) > deadline_ns
        ):
            return response_ns(server, [*above[1:], flow], new)
    return response_ns(server, (), new)


def response_ns(server: Server, above: Sequence[Flow], own: Flow) -> int:
    """The longest that a message of `own` takes to wait and be sent, if `above` go first."""
    fluid_ns = ceil_div(
        server.owed + own.burst + sum(flow.burst for flow in above),
        server.rate_bps - sum(flow.rate_bps for flow in above),
    )
    if not own.period_ns:
        return fluid_ns
    periodic = [flow for flow in above if flow.period_ns]
    owed = server.owed + sum(flow.burst for flow in above if not flow.period_ns)
    left_bps = server.rate_bps - sum(flow.rate_bps for flow in above if not flow.period_ns)
    worst_ns, done_ns, messages = 0, 1, 1
    for _ in range(_MOST_ROUNDS):
        work = owed + messages * own.burst + sum(flow.within(done_ns) for flow in periodic)
        if work > left_bps * done_ns:
            done_ns = ceil_div(work, left_bps)
            continue
        worst_ns = max(worst_ns, done_ns - (messages - 1) * own.period_ns)
        if done_ns <= messages * own.period_ns:
            return worst_ns
        messages += 1  # it came while the port was still busy, and may fare worse
    return fluid_ns
