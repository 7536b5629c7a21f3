"""What a strict-priority port carries throughout a window, and the test at each of its instants."""

from collections.abc import Sequence
from itertools import pairwise
from operator import ge
from typing import NamedTuple

from rtchan.admission.demand import Arrival
from rtchan.admission.priority.load import Breach, PriorityLoad
from rtchan.model.network import Port


class PrioritySpan(NamedTuple):
    """The loads that a port has during a window. A channel must fit beside each of them."""

    peak: PriorityLoad
    """A load as heavy as the heaviest in every respect. What fits beside it needs no other test."""
    loads: Sequence[PriorityLoad]
    """The loads that may decide a test, the one with the highest rate first."""

    @classmethod
    def of(cls, loads: Sequence[PriorityLoad]) -> "PrioritySpan":
        """The span of `loads`, which must be in order of time."""
        if len(loads) > 1:
            loads = sorted(_summits(loads), key=lambda load: -load.rate_bps)
        return cls(envelope(loads) if len(loads) > 1 else loads[0], loads)

    def admits(self, index: int, arrival: Arrival, fill: float) -> bool:
        """Whether every limit and buffer holds with `arrival` in class `index`."""
        peak, loads = self
        if len(loads) == 1:
            return peak.admits(index, arrival, fill)
        if arrival.rate_bps <= peak.spare_bps(fill) and peak.admits(index, arrival, fill):
            return True
        return all(load.admits(index, arrival, fill) for load in loads)

    def breach(self, index: int, arrival: Arrival, fill: float, budget_ns: int) -> Breach | None:
        """A limit or buffer that would not hold at some instant. It recalls no earlier answers."""
        peak, loads = self
        if len(loads) > 1 and arrival.rate_bps <= peak.spare_bps(fill):  # noqa: SIM102
            if not peak.breach(index, arrival, fill, budget_ns=budget_ns):
                return None
        for load in loads:
            if breach := load.breach(index, arrival, fill, budget_ns=budget_ns):
                return breach
        return None

    def least_budget_ns(self, index: int, arrival: Arrival, floor_ns: int, fill: float) -> int:
        """The least budget, from `floor_ns` up, that covers the worst case at every instant."""
        for load in self.loads:
            floor_ns = load.least_budget_ns(index, arrival, floor_ns, fill)
        return floor_ns


def _summits(loads: Sequence[PriorityLoad]) -> list[PriorityLoad]:
    """Drop each load that is a part of the one before or after it in time, as it needs no test."""
    found = [loads[0]]
    for before, load in pairwise(loads):
        if load.rate_bps <= before.rate_bps:
            if not _is_part(load, before):
                found.append(load)
        elif found[-1] is before and _is_part(before, load):
            found[-1] = load
        else:
            found.append(load)
    return found


def _is_part(part: PriorityLoad, whole: PriorityLoad) -> bool:
    """Whether `whole` has all the traffic of `part`, and limits that are no looser."""
    for some, inflow in zip(part.inflows, whole.inflows, strict=True):
        if some != inflow:
            for inlet, (burst, rate) in some.items():
                most_burst, most_rate = inflow.get(inlet, (0, 0))
                if burst > most_burst or rate > most_rate:
                    return False
    return part.limits_ns is whole.limits_ns or all(map(ge, part.limits_ns, whole.limits_ns))


def envelope(loads: Sequence[PriorityLoad]) -> PriorityLoad:
    """One load that is, class by class and inlet by inlet, as heavy as the heaviest of `loads`."""
    inflows = []
    for versions in zip(*(load.inflows for load in loads), strict=True):
        most: dict[Port | None, tuple[int, int]] = {}
        last = None
        for inflow in versions:
            if inflow is last:
                continue
            last = inflow
            for inlet, (burst, rate) in inflow.items():
                most_burst, most_rate = most.get(inlet, (0, 0))
                if burst > most_burst or rate > most_rate:
                    most[inlet] = max(burst, most_burst), max(rate, most_rate)
        inflows.append(most)
    rate_bps = sum(rate for inflow in inflows for _, rate in inflow.values())
    limits_ns = list(map(min, zip(*(load.limits_ns for load in loads), strict=True)))
    return PriorityLoad(loads[0].port, loads[0].frame, inflows, rate_bps, limits_ns, ())
