"""The network calculus of a strict-priority port, on concave piecewise-linear curves.

Times are in ns, slopes in b/s and values in nanobits. Slopes are always integers. Times and values
are floats, or fractions where a verdict is too close for floats; the code is the same for both.

Curves, peaks and waits are plain tuples, because building named ones would slow every search.
"""

from collections.abc import Callable, Mapping
from math import inf
from operator import truediv
from typing import Any

from rtchan.model.network import Port

Curve = tuple[float, int, list[tuple[float, int]]]
"""A curve's value at 0, its slope at 0, and its knees in order of time.

A knee is the time at which the slope drops, and by how much it drops.
"""

Peak = tuple[float, float, int, float]
"""The highest point of a curve, in four parts:

- its value;
- its time;
- how steeply the curve falls after it, in b/s;
- what share of any traffic that is added to a higher class shows in the value.
"""

Wait = tuple[float, float, int, int]
"""The worst case of a class, in four parts:

- the longest delay;
- when the traffic that meets this delay arrives;
- the rate at which that traffic is served;
- by how many b/s service outruns arrivals from then on.
"""

Inflow = Mapping[Port | None, tuple[int, int]]
"""One class's summed bursts and rates by inlet. Traffic under None is not limited by a link."""

Divide = Callable[[Any, Any], Any]
"""`truediv` to compute in floats, or `Fraction` to compute exactly."""


def arrivals(inflow: Inflow, frame: int, divide: Divide = truediv) -> Curve:
    """The most that a class can receive in any time t. `frame` is the largest frame, L.

    α(t) = Σ over inlets of min(B + R·t, L + C_in·t), since no inlet is faster than its link.
    """
    start = slope = 0
    knees = []
    for inlet, (burst, rate) in inflow.items():
        if inlet is None or burst <= frame:
            start += burst
            slope += rate
        else:
            start += frame
            slope += inlet.rate_bps
            drop = inlet.rate_bps - rate
            if drop > 0:
                knees.append((divide(burst - frame, drop), drop))
    knees.sort()
    return start, slope, knees


def plus(one: Curve, other: Curve) -> Curve:
    start, slope, knees = one
    other_start, other_slope, other_knees = other
    return start + other_start, slope + other_slope, sorted(knees + other_knees)


def lateness(own: Curve, deficit: Curve, budget_ns: int) -> Peak:
    """The peak of α(t) + deficit(t + budget): work that is unserved when its budget runs out.

    `deficit` is the service curve β with its sign turned and without its floor at zero: a frame
    in the way, plus all higher arrivals, minus C·t. The budget holds just if the peak is ≤ 0.
    """
    own_start, own_slope, own_knees = own
    value, slope, knees = deficit
    value += own_start + slope * budget_ns
    slope += own_slope
    ahead = own_knees[:]
    for time, drop in knees:
        if time > budget_ns:
            ahead.append((time - budget_ns, drop))
        else:
            value -= drop * (budget_ns - time)
            slope -= drop
    return _climb(value, slope, 0, ahead)


def longest_wait(own: Curve, deficit: Curve) -> Wait:
    """The longest delay of a class whose arrivals are `own`. `deficit` is as in `lateness`.

    It is the widest horizontal gap between α and β, which widens for as long as α is the steeper.
    """
    own_start, arrival_bps, own_knees = own
    deficit_start, deficit_slope, ahead = deficit
    owed, service_bps, served_ns = own_start + deficit_start, -deficit_slope, 0.0
    passed = 0
    for time, drop in ahead:
        left = owed - service_bps * (time - served_ns)
        if left <= 0:
            break
        owed, served_ns = left, time
        service_bps += drop
        passed += 1
    if service_bps <= 0:
        return inf, 0.0, 1, 0
    served_ns += owed / service_bps
    arrived_ns, served_bps, own_passed = 0.0, service_bps, 0
    while arrival_bps > service_bps:  # climb both curves to the next knee of either
        to_own = to_other = inf
        if own_passed < len(own_knees):
            time, own_drop = own_knees[own_passed]
            to_own = (time - arrived_ns) * arrival_bps
        if passed < len(ahead):
            time, drop = ahead[passed]
            to_other = (time - served_ns) * service_bps
        rise = min(to_own, to_other)
        if rise == inf:
            return inf, 0.0, 1, 0
        arrived_ns += rise / arrival_bps
        served_ns += rise / service_bps
        served_bps = service_bps
        if to_own <= to_other:
            arrival_bps -= own_drop
            own_passed += 1
        else:
            service_bps += drop
            passed += 1
    return served_ns - arrived_ns, arrived_ns, served_bps, service_bps - arrival_bps


def backlog(own: Curve, deficit: Curve, divide: Divide = truediv) -> Peak:
    """The most that a class has in its buffer. `deficit` is as in `lateness`.

    It is the peak of α(t) − β(t), which comes no sooner than service starts.
    """
    owed, owed_slope, knees = deficit
    now: float = 0
    passed = 0
    for time, drop in knees:
        then = owed + owed_slope * (time - now)
        if then <= 0:
            break
        owed, now = then, time
        owed_slope -= drop
        passed += 1
    if owed_slope >= 0:
        return inf, now, 0, 1.0
    now += divide(owed, -owed_slope)
    own_start, own_slope, own_knees = own
    value = own_start + own_slope * now
    slope = own_slope + owed_slope
    ahead = knees[passed:]
    for knee in own_knees:
        time, drop = knee
        if time > now:
            ahead.append(knee)
        else:
            value -= drop * (now - time)
            slope -= drop
    if slope <= 0:
        return value, now, -slope, 1 - slope / owed_slope
    return _climb(value, slope, now, ahead)


def _climb(value: float, slope: int, now: float, ahead: list[tuple[float, int]]) -> Peak:
    """Find the peak: go on from `now`, past the knees ahead, until the curve stops rising."""
    ahead.sort()
    for time, drop in ahead:
        if slope <= 0:
            break
        value += slope * (time - now)
        now = time
        slope -= drop
    return value if slope <= 0 else inf, now, -slope, 1.0
