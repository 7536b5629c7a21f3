"""What a strict-priority port carries, and the test of whether more fits."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from math import inf
from operator import truediv
from typing import Literal, NamedTuple

from rtchan.admission.curve import Curve, Divide, Inflow, Peak, arrivals, backlog, lateness, plus
from rtchan.admission.demand import NANOBITS
from rtchan.model.defaults import CONTROL_BURST_BYTES
from rtchan.model.network import Port

_TOO_CLOSE = 1e-7
"""Floats decide a test only if it is further from its limit than this share of the limit."""


class Strain(NamedTuple):
    """One class's worst cases, beside what they are measured against. All in nanobits."""

    late: Peak
    budget: int
    """What the port sends within the class's budget."""
    queued: Peak
    buffer: float


class Leeway(NamedTuple):
    """A class surely takes a bucket with burst + rate × `horizon_ns` ≤ `room`, up to a rate."""

    room: float
    horizon_ns: float
    rate_bps: int


class Breach(NamedTuple):
    class_index: int
    reason: Literal["deadline", "buffer"]
    excess: float
    time_ns: float
    """The point on the added traffic's curve at which the limit is passed by `excess`."""


class PriorityLoad:
    """Each class's inflow at one instant. It never changes, so what follows from it is kept."""

    __slots__ = (
        "_curves",
        "_known",
        "_leeways",
        "_strains",
        "frame",
        "inflows",
        "port",
        "rate_bps",
        "tariffs",
    )

    def __init__(self, port: Port, frame: int, inflows: Sequence[Inflow], rate_bps: int) -> None:
        self.port = port
        self.frame = frame
        self.inflows = inflows
        self.rate_bps = rate_bps
        self.tariffs: dict[Port | None, list[tuple[float, float]]] = {}
        self._curves: list[tuple[Curve, Curve]] | None = None
        self._strains: list[Strain] | None = None
        self._leeways: list[Leeway] | None = None
        self._known: dict[tuple[int, Port | None, float], list[float]] = {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PriorityLoad) and self.inflows == other.inflows

    def spare_bps(self, fill: float = 1.0) -> int:
        usable_bps = self.port.rate_bps - self.port.control_rate_bps
        return (usable_bps if fill == 1 else round(usable_bps * fill)) - self.rate_bps

    def plus(self, index: int, inlet: Port | None, burst: int, rate_bps: int) -> "PriorityLoad":
        """This load with traffic added to class `index`, or taken away if negative."""
        inflows = list(self.inflows)
        inflows[index] = _added(inflows[index], inlet, burst, rate_bps)
        return PriorityLoad(self.port, self.frame, inflows, self.rate_bps + rate_bps)

    def knee_ns(self, index: int, inlet: Port | None) -> float:
        """For how long `inlet` can send in this class at its link's rate, if at all."""
        burst, rate_bps = self.inflows[index].get(inlet, (0, 0))
        if not inlet or burst <= self.frame:
            return -inf
        return (burst - self.frame) / max(1, inlet.rate_bps - rate_bps)

    def strains(self) -> list[Strain]:
        if self._strains is None:
            self._strains = [
                Strain(
                    lateness(own, deficit, budget_ns),
                    budget_ns * self.port.rate_bps,
                    backlog(own, deficit),
                    inf if buffer_bytes is None else buffer_bytes * NANOBITS,
                )
                for (own, deficit), (budget_ns, buffer_bytes) in zip(
                    self._curves_by(truediv), self.port.classes, strict=True
                )
            ]
        return self._strains

    def leeways(self) -> list[Leeway]:
        """Adding b + r·t raises a peak at t by at most that, if the curve falls by r after it."""
        if self._leeways is None:
            room, horizon_ns, rate_bps = inf, 0.0, self.spare_bps()
            self._leeways = []
            for index, (late, budget, queued, buffer) in reversed(list(enumerate(self.strains()))):
                own = Leeway(
                    min(
                        room, -late[0] - _TOO_CLOSE * budget, buffer * (1 - _TOO_CLOSE) - queued[0]
                    ),
                    max(horizon_ns, late[1], queued[1]),
                    min(rate_bps, late[2], queued[2]),
                )
                self._leeways.insert(0, own)
                if self.inflows[index]:
                    room, _, rate_bps = own
                    horizon_ns = max(own.horizon_ns, late[1] + self.port.classes[index].budget_ns)
        return self._leeways

    def admits(
        self,
        index: int,
        inlet: Port | None,
        burst: int,
        rate: int,
        fill: float,
        strains: list[tuple[int, Strain]] | None = None,
    ) -> bool:
        """Whether `breach` finds none, answered from earlier questions where they settle it.

        A bucket that fitted vouches for all smaller ones, and a breach rules out a half-plane.
        """
        known = self._known.setdefault((index, inlet, fill), [0, 0, 0, inf])
        fitted_burst, fitted_rate, time_ns, room = known
        if burst + rate * time_ns > room:
            return False
        if burst <= fitted_burst and rate <= fitted_rate and strains is None:
            return True
        breach = self.breach(index, inlet, burst, rate, fill, strains)
        if not breach:
            known[:2] = burst, rate
        elif breach.excess < inf:
            time_ns = breach.time_ns
            added = burst + rate * time_ns
            if inlet:
                held_burst, held_rate = self.inflows[index].get(inlet, (0, 0))
                added = min(added, self.frame - held_burst + (inlet.rate_bps - held_rate) * time_ns)
            margin = _TOO_CLOSE * (self.frame + self.port.rate_bps * time_ns)
            known[2:] = time_ns, added - breach.excess + margin
        return not breach

    def breach(
        self,
        index: int,
        inlet: Port | None,
        burst: int,
        rate: int,
        fill: float,
        strains: list[tuple[int, Strain]] | None = None,
        divide: Divide = truediv,
    ) -> Breach | None:
        """The first budget or buffer that this traffic would break. Its rate must be spare.

        `strains` is filled with what the traffic would make of each class that it weighs on.
        """
        port, inflows = self.port, self.inflows
        curves = self._curves_by(divide)
        own = arrivals(_added(inflows[index], inlet, burst, rate), self.frame, divide)
        deficit = curves[index][1]
        for tested in range(index, len(curves)):
            if tested > index:
                if not inflows[tested]:
                    continue
                deficit, own = plus(deficit, own), curves[tested][0]
            budget_ns, buffer_bytes = port.classes[tested]
            buffer = inf if buffer_bytes is None else buffer_bytes * NANOBITS
            queued = backlog(own, deficit, divide)
            overflow = queued[0] - (buffer if fill == 1 else buffer * fill)
            if overflow > _TOO_CLOSE * buffer:
                return Breach(tested, "buffer", overflow, queued[1])
            budget = budget_ns * port.rate_bps
            allowed_ns = budget_ns if fill == 1 else int(budget_ns * fill)
            late = lateness(own, deficit, allowed_ns)
            close = abs(overflow) < _TOO_CLOSE * buffer or abs(late[0]) < _TOO_CLOSE * budget
            if close and divide is truediv:
                if strains:
                    strains.clear()
                return self.breach(index, inlet, burst, rate, fill, strains, Fraction)
            if overflow > 0:
                return Breach(tested, "buffer", overflow, queued[1])
            if late[0] > 0:
                return Breach(tested, "deadline", late[0], late[1] + allowed_ns * (tested > index))
            if strains is not None:
                late = late if fill == 1 else lateness(own, deficit, budget_ns)
                strains.append((tested, Strain(late, budget, queued, buffer)))
        return None

    def _curves_by(self, divide: Divide) -> list[tuple[Curve, Curve]]:
        """Each class's arrivals and deficit."""
        if self._curves and divide is truediv:
            return self._curves
        port = self.port
        control = CONTROL_BURST_BYTES * NANOBITS if port.control_rate_bps else 0
        deficit: Curve = (self.frame + control, port.control_rate_bps - port.rate_bps, [])
        curves = []
        for inflow in self.inflows:
            own = arrivals(inflow, self.frame, divide)
            curves.append((own, deficit))
            if inflow:
                deficit = plus(deficit, own)
        if divide is truediv:
            self._curves = curves
        return curves


def summits(loads: Sequence[PriorityLoad]) -> list[PriorityLoad]:
    """Of loads in order of time, those that are not a part of the one before or after."""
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
    for some, inflow in zip(part.inflows, whole.inflows, strict=True):
        if some != inflow:
            for inlet, (burst, rate) in some.items():
                most_burst, most_rate = inflow.get(inlet, (0, 0))
                if burst > most_burst or rate > most_rate:
                    return False
    return True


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
    return PriorityLoad(loads[0].port, loads[0].frame, inflows, rate_bps)


def _added(inflow: Inflow, inlet: Port | None, burst: int, rate: int) -> Inflow:
    changed = dict(inflow)
    held_burst, held_rate = changed.pop(inlet, (0, 0))
    if held_burst + burst:
        changed[inlet] = held_burst + burst, held_rate + rate
    return changed
