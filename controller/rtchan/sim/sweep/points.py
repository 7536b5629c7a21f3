"""From the runs of one router at one load to estimates, with 95 % confidence intervals.

Successive requests of a run meet the same full links, so their fates are not independent, and an
interval from their number would be too narrow. The runs are independent. So an interval is
Student's, over the runs' means.

Where refusals are rare, few runs have any, and their spread says too little: with none at all it
is zero. So the interval for blocking is never narrower than Clopper and Pearson's for the total.
And refusals come in bursts, of up to about the square root of the load, since the number of
channels swings by that much. So the interval also reaches up for a few bursts that no run met.
What is not blocked is admitted, so the interval for the admitted load is at least as wide.
"""

from collections import Counter
from collections.abc import Sequence
from math import inf, sqrt
from statistics import fmean, stdev
from typing import Any, NamedTuple, get_args

from scipy.special import betaincinv, stdtrit

from rtchan.model.channel import Reason
from rtchan.sim.sweep.replication import Tally

CONFIDENCE = 0.95
REASONS = tuple(each for each in get_args(Reason) if each not in ("switch", "quota", "denied"))
"""The reasons for which a request can be refused offline."""

_TAIL = (1 - CONFIDENCE) / 2
_MISSED_BURSTS = 3
"""If three rare events are to be expected, the chance of seeing none is 5 %."""


class Point(NamedTuple):
    """How one router did at one load. The fields are the keys of --json."""

    router: str
    load: float
    """In Erlangs: the mean number of channels that there would be if none were refused."""
    blocking: float
    """The share of the requests that were refused."""
    blocking_low: float
    blocking_high: float
    admitted_load: float
    """In Erlangs: the mean number of channels."""
    admitted_load_low: float
    admitted_load_high: float
    admitted_bps: int
    """The mean of the channels' total rate."""
    messages: float
    """For each request."""
    messages_low: float
    messages_high: float
    requests: int
    refused: int
    refusals: dict[str, int]
    """How many were refused for each of REASONS."""

    def cells(self) -> dict[str, Any]:
        """The point as a row of --csv, with a column for each reason."""
        cells = self._asdict()
        return cells | {f"refused_{reason}": n for reason, n in cells.pop("refusals").items()}


def point(router: str, load: float, arrivals: int, tallies: Sequence[Tally]) -> Point:
    """The estimates from two runs or more, each of which counted `arrivals` requests."""
    refusals = sum((tally.refusals for tally in tallies), Counter[str]())
    requests, refused = arrivals * len(tallies), refusals.total()
    _, low, high = _estimate([tally.refusals.total() / arrivals for tally in tallies], 1)
    least = betaincinv(refused, requests - refused + 1, _TAIL) if refused else 0
    most = betaincinv(refused + 1, requests - refused, 1 - _TAIL) if refused < requests else 1
    erlangs = [load * (tally.holding_ns / tally.offered_holding_ns) for tally in tallies]
    blocking, low = refused / requests, min(low, float(least))
    high = min(1.0, max(high, float(most), (refused + _MISSED_BURSTS * sqrt(load)) / requests))
    admitted, admitted_low, admitted_high = _estimate(erlangs, load)
    return Point(
        router,
        load,
        blocking,
        low,
        high,
        admitted,
        max(0.0, min(admitted_low, admitted - load * (high - blocking))),
        min(float(load), max(admitted_high, admitted + load * (blocking - low))),
        round(fmean(load * tally.bit_ns / tally.offered_holding_ns for tally in tallies)),
        *_estimate([tally.messages / arrivals for tally in tallies], inf),
        requests,
        refused,
        {reason: refusals[reason] for reason in REASONS},
    )


def _estimate(values: Sequence[float], most: float) -> tuple[float, float, float]:
    """The mean and the ends of its interval, for a quantity that lies between 0 and `most`."""
    mean, count = fmean(values), len(values)
    margin = float(stdtrit(count - 1, 1 - _TAIL)) * stdev(values) / sqrt(count)
    return mean, max(0.0, mean - margin), min(float(most), mean + margin)
