"""What a strict-priority port carries, and the test of whether more fits."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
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


class Breach(NamedTuple):
    class_index: int
    reason: Literal["deadline", "buffer"]
    excess: float
    time_ns: float
    """The point on the added traffic's curve at which the limit is passed by `excess`."""


class PriorityLoad:
    """Each class's inflow at one instant. Never changed; what follows from it is kept."""

    __slots__ = ("_curves", "_cuts", "_strains", "frame", "inflows", "port", "rate_bps", "tariff")

    def __init__(self, port: Port, frame: int, inflows: Sequence[Inflow], rate_bps: int) -> None:
        self.port = port
        self.frame = frame
        self.inflows = inflows
        self.rate_bps = rate_bps
        self.tariff: list[tuple[float, ...]] | None = None
        self._curves: list[tuple[Curve, Curve]] | None = None
        self._strains: list[Strain] | None = None
        self._cuts: dict[tuple[int, Port | None, float], tuple[float, float]] | None = None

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

    def strains(self) -> list[Strain]:
        if self._strains is None:
            self._strains = [
                self._strain(index, own, deficit)
                for index, (own, deficit) in enumerate(self.curves)
            ]
        return self._strains

    def strains_with(self, index: int, inlet: Port | None, burst: int, rate: int) -> list[Strain]:
        """Those of class `index` and below, were this traffic added."""
        return [
            self._strain(*entry) for entry in self._curves_with(index, inlet, burst, rate, truediv)
        ]

    def admits(self, index: int, inlet: Port | None, burst: int, rate: int, fill: float) -> bool:
        """Whether `breach` finds none. Each one found rules out a half-plane of later questions."""
        if self._cuts is None:
            self._cuts = {}
        cut = self._cuts.get((index, inlet, fill))
        if cut and burst + rate * cut[0] > cut[1]:
            return False
        breach = self.breach(index, inlet, burst, rate, fill)
        if breach and breach.excess < inf:
            time_ns = breach.time_ns
            held_burst, held_rate = self.inflows[index].get(inlet, (0, 0))
            added = burst + rate * time_ns
            if inlet:
                by_link = self.frame - held_burst + (inlet.rate_bps - held_rate) * time_ns
                added = min(added, by_link)
            margin = _TOO_CLOSE * (self.frame + self.port.rate_bps * time_ns)
            self._cuts[index, inlet, fill] = time_ns, added - breach.excess + margin
        return not breach

    def breach(
        self,
        index: int,
        inlet: Port | None,
        burst: int,
        rate: int,
        fill: float,
        divide: Divide = truediv,
    ) -> Breach | None:
        """The first budget or buffer that this traffic would break. Its rate must be spare."""
        for tested, own, deficit in self._curves_with(index, inlet, burst, rate, divide):
            if tested > index and not self.inflows[tested]:
                continue
            budget_ns, buffer_bytes = self.port.classes[tested]
            if fill != 1:
                budget_ns = int(budget_ns * fill)
                buffer_bytes = buffer_bytes and int(buffer_bytes * fill)
            if buffer_bytes is not None:
                buffer = buffer_bytes * NANOBITS
                queued, time_ns, _ = backlog(own, deficit, divide)
                if divide is truediv and abs(queued - buffer) < _TOO_CLOSE * buffer:
                    return self.breach(index, inlet, burst, rate, fill, Fraction)
                if queued > buffer:
                    return Breach(tested, "buffer", queued - buffer, time_ns)
            late, time_ns, _ = lateness(own, deficit, budget_ns)
            if divide is truediv and abs(late) < _TOO_CLOSE * budget_ns * self.port.rate_bps:
                return self.breach(index, inlet, burst, rate, fill, Fraction)
            if late > 0:
                return Breach(tested, "deadline", late, time_ns + budget_ns * (tested > index))
        return None

    @property
    def curves(self) -> list[tuple[Curve, Curve]]:
        """Each class's arrivals and deficit."""
        if self._curves is None:
            self._curves = self._build_curves(truediv)
        return self._curves

    def _build_curves(self, divide: Divide) -> list[tuple[Curve, Curve]]:
        port = self.port
        control = CONTROL_BURST_BYTES * NANOBITS if port.control_rate_bps else 0
        deficit: Curve = (self.frame + control, port.control_rate_bps - port.rate_bps, [])
        curves = []
        for inflow in self.inflows:
            own = arrivals(inflow, self.frame, divide)
            curves.append((own, deficit))
            if inflow:
                deficit = plus(deficit, own)
        return curves

    def _curves_with(
        self, index: int, inlet: Port | None, burst: int, rate: int, divide: Divide
    ) -> Iterator[tuple[int, Curve, Curve]]:
        curves = self.curves if divide is truediv else self._build_curves(divide)
        own = arrivals(_added(self.inflows[index], inlet, burst, rate), self.frame, divide)
        deficit = curves[index][1]
        yield index, own, deficit
        for lower in range(index + 1, len(curves)):
            if own[0]:
                deficit = plus(deficit, own)
            own = curves[lower][0]
            yield lower, own, deficit

    def _strain(self, index: int, own: Curve, deficit: Curve) -> Strain:
        budget_ns, buffer_bytes = self.port.classes[index]
        return Strain(
            lateness(own, deficit, budget_ns),
            budget_ns * self.port.rate_bps,
            backlog(own, deficit),
            inf if buffer_bytes is None else buffer_bytes * NANOBITS,
        )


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
