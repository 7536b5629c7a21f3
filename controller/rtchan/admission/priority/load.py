"""What a strict-priority port carries, and the test of whether more fits.

Theory of operation
-------------------

A port has a few classes, and always sends from the highest one that has a frame. Class 0 is the
highest. Each class has a buffer, and a limit on how long its packets may wait. The test asks
whether every buffer and every limit would still hold with one more channel, if all channels sent
the most that their token buckets allow at the worst possible moment.

For that the port need not know its channels one by one. It sums their bursts and their rates for
each class and each inlet, which is the link by which they reach the switch. Two curves follow from
those sums (see `curves`). The arrival curve is the most that a class can receive in any length of
time; no inlet delivers faster than its link. The service curve is the least that the class gets to
send in that time, after one frame that is already being sent and after all that the classes above
it receive. The widest horizontal gap between the two is the class's longest wait, and the widest
vertical gap is its largest backlog.

A new channel adds to the arrivals of its own class, takes service from the classes below it, and
changes nothing for those above. So `PriorityLoad.breach` tests the channel's class and each lower
one that is in use, and returns the first limit or buffer that would not hold. It computes in
floats, and starts again in exact fractions if a result is too close to call. The caller has checked
before that the port has the rate to spare.

A search asks one port many such questions, so `PriorityLoad.admits` gives the same verdict more
quickly. It passes a small channel that is within the class's leeway, recalls what earlier answers
imply, and calls `breach` only when neither settles the question. The route that a router proposes
is tested with `breach` itself.

Throughout, `index` is the number of a class, and `fill` is the share of the port's rate, limits and
buffers that may be used: less than 1 when a large channel must leave headroom. Amounts of traffic
are in nanobits. docs/guarantees.md has the formulas.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from math import ceil, inf
from operator import truediv
from typing import Literal, NamedTuple

from rtchan.admission.demand import NANOBITS, Arrival
from rtchan.admission.priority.curves import (
    Curve,
    Divide,
    Inflow,
    Peak,
    Wait,
    arrivals,
    backlog,
    lateness,
    longest_wait,
    plus,
)
from rtchan.model.channel import Hop
from rtchan.model.network import Port
from rtchan.model.quantity import rounded_up
from rtchan.model.request import MAX_DEADLINE_NS

NO_LIMIT_NS = MAX_DEADLINE_NS
"""The limit of a class that has neither a stated budget nor a channel."""

_TOO_CLOSE = 1e-7
"""Floats decide a test only if it is further from its limit than this share of the limit."""

_Known = tuple[int, int, float, float]
"""What earlier tests have shown, as (burst, rate, time, room).

A bucket with that burst and that rate fitted. None fits that sends more than `room` in `time`.
"""
_NOTHING_KNOWN: _Known = (0, 0, 0, inf)


class Strain(NamedTuple):
    """How near one class is to its limit and to its buffer's size. Amounts are in nanobits."""

    late: Peak
    """The peak of the work that is unserved when the limit runs out. It must not exceed 0."""
    budget: int
    """What the port sends within the class's budget."""
    queued: Peak
    """The peak of the backlog."""
    buffer: float


class Leeway(NamedTuple):
    """How much a class can surely take, without a full test.

    A bucket fits if its rate is at most `rate_bps`, and burst + rate × `horizon_ns` ≤ `room`.
    """

    room: float
    horizon_ns: float
    rate_bps: int


class Breach(NamedTuple):
    """The limit or the buffer of a class that added traffic would overrun."""

    class_index: int
    reason: Literal["deadline", "buffer"]
    limit_ns: int
    excess: float
    """By how many nanobits it would be overrun."""
    time_ns: float
    """The point on the added traffic's curve at which the limit is passed by `excess`."""


class PriorityLoad:
    """A port's channels at one instant. A load never changes, so it caches what it works out.

    No packet may wait longer than its class's limit. That is the class's stated budget, or else the
    least budget among its channels.
    """

    __slots__ = (
        "_curves",
        "_known",
        "_leeways",
        "_strains",
        "_sum",
        "_waits",
        "budgets",
        "frame",
        "inflows",
        "limits_ns",
        "port",
        "rate_bps",
        "slopes",
        "tariffs",
    )

    def __init__(
        self,
        port: Port,
        frame: int,
        inflows: Sequence[Inflow],
        rate_bps: int,
        limits_ns: Sequence[int],
        budgets: Sequence[Mapping[int, int]],
    ) -> None:
        self.port = port
        self.frame = frame
        """The largest frame, in nanobits."""
        self.inflows = inflows
        self.rate_bps = rate_bps
        self.limits_ns = limits_ns
        self.budgets = budgets
        """For each class without a stated budget, how many of its channels have each budget."""
        self.tariffs: dict[Port | None, list[tuple[float, float]]] = {}
        """A cache for `stated_prices.tariff`, by inlet."""
        self.slopes: list[tuple[float, ...]] | None = None
        """A cache for `found_prices.class_prices`."""
        self._curves: list[tuple[Curve, Curve]] | None = None
        self._strains: list[Strain] | None = None
        self._leeways: list[Leeway] | None = None
        self._waits: list[Wait] | None = None
        self._sum: tuple[PriorityLoad, PriorityLoad] | None = None
        self._known: dict[tuple[int, Port | None, float], _Known] = {}

    @classmethod
    def empty(cls, port: Port, frame: int) -> "PriorityLoad":
        limits_ns = [each.budget_ns or NO_LIMIT_NS for each in port.classes]
        return cls(port, frame, [{}] * len(limits_ns), 0, limits_ns, [{}] * len(limits_ns))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, PriorityLoad)
            and self.inflows == other.inflows
            and self.budgets == other.budgets
        )

    def spare_bps(self, fill: float = 1.0) -> int:
        """The rate that channels can still take, after what is kept for control frames."""
        usable_bps = self.port.rate_bps - self.port.control_rate_bps
        return (usable_bps if fill == 1 else round(usable_bps * fill)) - self.rate_bps

    def plus(self, hop: Hop, arrival: Arrival, count: int = 1) -> "PriorityLoad":
        """This load with a channel added, or taken away if `count` is -1."""
        index, rate_bps = hop.class_index, count * arrival.rate_bps
        inflows, limits_ns, budgets = list(self.inflows), self.limits_ns, self.budgets
        burst = count * arrival.burst_nanobits
        inflows[index] = _added(inflows[index], arrival.inlet, burst, rate_bps)
        if not self.port.classes[index].budget_ns:
            counts = dict(budgets[index])
            if left := counts.pop(hop.delay_ns, 0) + count:
                counts[hop.delay_ns] = left
            limits_ns, budgets = list(limits_ns), list(budgets)
            limits_ns[index], budgets[index] = min(counts, default=NO_LIMIT_NS), counts
        rate_bps += self.rate_bps
        return PriorityLoad(self.port, self.frame, inflows, rate_bps, limits_ns, budgets)

    def together_with(self, other: "PriorityLoad") -> "PriorityLoad":
        """The load that has the channels of both.

        The latest answer is kept, so that what it has cached is not lost when it is asked for
        again.
        """
        if not (self.rate_bps and other.rate_bps):
            return self if self.rate_bps else other
        if self._sum:
            latest_other, both = self._sum
            if latest_other is other:
                return both
        inflows, budgets = list(other.inflows), list(other.budgets)
        for index, inflow in enumerate(self.inflows):
            for inlet, (burst, rate) in inflow.items():
                inflows[index] = _added(inflows[index], inlet, burst, rate)
            if inflow and self.budgets:
                budgets[index] = counts = dict(budgets[index])
                for budget_ns, count in self.budgets[index].items():
                    counts[budget_ns] = counts.get(budget_ns, 0) + count
        limits_ns = list(map(min, self.limits_ns, other.limits_ns))
        rate_bps = self.rate_bps + other.rate_bps
        both = PriorityLoad(self.port, self.frame, inflows, rate_bps, limits_ns, budgets)
        self._sum = other, both
        return both

    def waits(self) -> list[Wait]:
        """Each class's worst case."""
        if self._waits is None:
            self._waits = [longest_wait(*curves) for curves in self._curves_by(truediv)]
        return self._waits

    def worst_wait_ns(self, index: int) -> float:
        """The worst case of class `index` at this load."""
        wait_ns, _, _, _ = (self._waits or self.waits())[index]
        return wait_ns

    def busy_ns(self) -> float:
        """For how long the classes together can keep the port from serving anything else."""
        own, deficit = self._curves_by(truediv)[-1]
        wait_ns, _, _, _ = longest_wait((0, 0, []), plus(deficit, own))
        return wait_ns

    def wait_ns(self, index: int, arrival: Arrival) -> float:
        """The worst case of class `index` if it also had `arrival`."""
        inlet, rate, burst, _, _, _ = arrival
        own = arrivals(_added(self.inflows[index], inlet, burst, rate), self.frame)
        _, deficit = self._curves_by(truediv)[index]
        wait_ns, _, _, _ = longest_wait(own, deficit)
        return wait_ns

    def most_wait_ns(self, index: int, arrival: Arrival) -> float:
        """An upper bound on `wait_ns` that is far quicker, and close to it for a small channel."""
        wait_ns, time_ns, served_bps, spare_bps = (self._waits or self.waits())[index]
        if arrival.rate_bps > spare_bps:
            return inf
        return wait_ns + (arrival.burst_nanobits + arrival.rate_bps * time_ns) / served_bps

    def least_budget_ns(self, index: int, arrival: Arrival, floor_ns: int, fill: float) -> int:
        """The least budget, from `floor_ns` up, that `arrival` can have in class `index`.

        The budget has two significant digits, and the share `fill` of it covers `wait_ns`. The
        class must be known to admit `arrival`.
        """
        if floor_ns >= self.limits_ns[index]:
            return floor_ns
        if self.most_wait_ns(index, arrival) * (1 + _TOO_CLOSE) <= floor_ns * fill:
            return floor_ns
        wait_ns = self.wait_ns(index, arrival) / fill
        budget_ns = max(floor_ns, rounded_up(ceil(wait_ns * (1 - _TOO_CLOSE))))
        is_close = budget_ns < wait_ns * (1 + _TOO_CLOSE) + 1
        if is_close and self.breach(index, arrival, fill, budget_ns=budget_ns):
            return rounded_up(budget_ns + 1)
        return budget_ns

    def knee_ns(self, index: int, inlet: Port | None) -> float:
        """For how long `inlet` can send in this class at its link's rate; -inf if it cannot."""
        burst, rate_bps = self.inflows[index].get(inlet, (0, 0))
        if not inlet or burst <= self.frame:
            return -inf
        return (burst - self.frame) / max(1, inlet.rate_bps - rate_bps)

    def strains(self) -> list[Strain]:
        """How near each class is to its limit and to its buffer's size."""
        if self._strains is None:
            self._strains = [
                Strain(
                    lateness(own, deficit, budget_ns),
                    budget_ns * self.port.rate_bps,
                    backlog(own, deficit),
                    inf if buffer_bytes is None else buffer_bytes * NANOBITS,
                )
                for (own, deficit), budget_ns, (_, buffer_bytes) in zip(
                    self._curves_by(truediv), self.limits_ns, self.port.classes, strict=True
                )
            ]
        return self._strains

    def leeways(self) -> list[Leeway]:
        """What each class can surely take without harm to itself or to a class below.

        Adding a bucket b + r·t raises a peak at time t by at most b + r·t, provided that the curve
        falls by at least r after the peak.
        """
        if self._leeways is None:
            room, horizon_ns, rate_bps = inf, 0.0, self.spare_bps()
            self._leeways = []
            for index, (late, budget, queued, buffer) in reversed(list(enumerate(self.strains()))):
                unserved, late_ns, late_fall_bps, _ = late
                held, queued_ns, queued_fall_bps, _ = queued
                own = Leeway(
                    min(room, -unserved - _TOO_CLOSE * budget, buffer * (1 - _TOO_CLOSE) - held),
                    max(horizon_ns, late_ns, queued_ns),
                    min(rate_bps, late_fall_bps, queued_fall_bps),
                )
                self._leeways.insert(0, own)
                if self.inflows[index]:
                    room, _, rate_bps = own
                    horizon_ns = max(own.horizon_ns, late_ns + self.limits_ns[index])
        return self._leeways

    def admits(
        self,
        index: int,
        arrival: Arrival,
        fill: float,
        strains: list[tuple[int, Strain]] | None = None,
    ) -> bool:
        """Whether `breach` would find nothing. Earlier answers are used where they settle it.

        If a bucket fitted, so does every smaller one. If a bucket was too large at some time on its
        curve, so is every bucket that is over the room there. `strains` is as in `breach`.
        """
        inlet, rate, burst, _, _, _ = arrival
        if fill == 1 and strains is None:
            room, horizon_ns, most_bps = (self._leeways or self.leeways())[index]
            if rate <= most_bps and burst + rate * horizon_ns <= room:
                return True
        question = index, inlet, fill
        fitted_burst, fitted_rate, time_ns, room = self._known.get(question, _NOTHING_KNOWN)
        if burst + rate * time_ns > room:
            return False
        if burst <= fitted_burst and rate <= fitted_rate and strains is None:
            return True
        breach = self.breach(index, arrival, fill, strains)
        if not breach:
            self._known[question] = burst, rate, time_ns, room
        elif breach.excess < inf:
            time_ns = breach.time_ns
            added = burst + rate * time_ns
            if inlet:
                held_burst, held_rate = self.inflows[index].get(inlet, (0, 0))
                added = min(added, self.frame - held_burst + (inlet.rate_bps - held_rate) * time_ns)
            margin = _TOO_CLOSE * (self.frame + self.port.rate_bps * time_ns)
            room = added - breach.excess + margin
            self._known[question] = fitted_burst, fitted_rate, time_ns, room
        return not breach

    def breach(
        self,
        index: int,
        arrival: Arrival,
        fill: float,
        strains: list[tuple[int, Strain]] | None = None,
        divide: Divide = truediv,
        budget_ns: int = NO_LIMIT_NS,
    ) -> Breach | None:
        """The first limit or buffer that this traffic would break. Its rate must be spare.

        `budget_ns` is the traffic's own, which may lower the limit of its class.
        `strains` is filled with what the traffic would make of each class that it weighs on.
        """
        port, inflows = self.port, self.inflows
        inlet, rate, burst, _, _, _ = arrival
        curves = self._curves_by(divide)
        own = arrivals(_added(inflows[index], inlet, burst, rate), self.frame, divide)
        _, deficit = curves[index]
        for tested in range(index, len(curves)):
            limit_ns, buffer_bytes = self.limits_ns[tested], port.classes[tested].buffer_bytes
            if tested > index:
                if not inflows[tested]:
                    continue
                deficit = plus(deficit, own)
                own, _ = curves[tested]
            elif budget_ns < limit_ns:
                limit_ns = budget_ns
            buffer = inf if buffer_bytes is None else buffer_bytes * NANOBITS
            queued = backlog(own, deficit, divide)
            held, queued_ns, _, _ = queued
            overflow = held - (buffer if fill == 1 else buffer * fill)
            if overflow > _TOO_CLOSE * buffer:
                return Breach(tested, "buffer", limit_ns, overflow, queued_ns)
            budget = limit_ns * port.rate_bps
            allowed_ns = limit_ns if fill == 1 else int(limit_ns * fill)
            late = lateness(own, deficit, allowed_ns)
            unserved, late_ns, _, _ = late
            close = abs(overflow) < _TOO_CLOSE * buffer or abs(unserved) < _TOO_CLOSE * budget
            if close and divide is truediv:
                if strains:
                    strains.clear()
                return self.breach(index, arrival, fill, strains, Fraction, budget_ns)
            if overflow > 0:
                return Breach(tested, "buffer", limit_ns, overflow, queued_ns)
            if unserved > 0:
                time_ns = late_ns + allowed_ns * (tested > index)
                return Breach(tested, "deadline", limit_ns, unserved, time_ns)
            if strains is not None:
                late = late if fill == 1 else lateness(own, deficit, limit_ns)
                strains.append((tested, Strain(late, budget, queued, buffer)))
        return None

    def _curves_by(self, divide: Divide) -> list[tuple[Curve, Curve]]:
        """Each class's arrival curve and its deficit, which is its service curve negated."""
        if self._curves and divide is truediv:
            return self._curves
        deficit: Curve = (self.frame, -self.port.rate_bps, [])
        curves = []
        for inflow in self.inflows:
            own = arrivals(inflow, self.frame, divide)
            curves.append((own, deficit))
            if inflow:
                deficit = plus(deficit, own)
        if divide is truediv:
            self._curves = curves
        return curves


def _added(inflow: Inflow, inlet: Port | None, burst: int, rate: int) -> Inflow:
    """A copy of `inflow` with this burst and rate added at `inlet`. Both may be negative."""
    changed = dict(inflow)
    held_burst, held_rate = changed.pop(inlet, (0, 0))
    if held_burst + burst:
        changed[inlet] = held_burst + burst, held_rate + rate
    return changed
