"""What a hop in a class with a stated budget costs. Prices steer the router; they never admit.

A port has a cost that grows with how full each budget, each buffer and the link are, and a hop's
price is the rise in that cost. The weights were tuned on generated workloads
(docs/architecture.md); what they say is this:

- A buffer costs little until it is nearly full, and then a lot: a full class shuts out every
  class above it too, since their traffic lengthens its queue.
- For the same reason lower classes weigh more.
- Traffic from one inlet cannot queue behind itself, so joining other inlets' traffic costs more.
- A long budget hands a larger burst to every later hop, which is charged here.
- A burst that is large for a short budget fits only until other traffic comes. That is charged as
  far as the buffers are deep enough for the long budgets to be of use.
"""

from collections.abc import Sequence
from typing import NamedTuple

from rtchan.admission.demand import Arrival
from rtchan.admission.priority.load import PriorityLoad, Strain
from rtchan.model.network import Port

NO_MARGIN_PRICE = 1e6
"""The price of a budget that leaves no room for the next channel, which makes it a last resort."""

_CLASS_WEIGHT = 6.5
"""How much more each class weighs than the one above."""
_BUFFER_POWER = 21
_BUFFER_LINEAR = 0.031
_LAST_BUFFER_WEIGHT = 0.52
_BUDGET_WEIGHT = 0.077
_BUDGET_CLASS_WEIGHT = 3
"""How much of `_CLASS_WEIGHT` budgets take back: the short ones are the scarce ones."""
_BUDGET_POWER = 10
_LINK_POWER = 10
_SMALL_CLASS_WEIGHT = 0.014
"""Keeps small channels a little towards the top, where their bursts wait least."""


class _Weights(NamedTuple):
    """The weights of the charges for the link's rate, `_merging`, `_exposure` and `_growth`."""

    link: float
    merging: float
    exposure: float
    growth: float


_LARGE = _Weights(link=0.16, merging=3.2, exposure=0.5, growth=4.2)
_SMALL = _Weights(link=0.65, merging=100, exposure=0.63, growth=10)


def price(
    load: PriorityLoad,
    index: int,
    arrival: Arrival,
    after: Sequence[tuple[int, Strain]],
) -> float:
    """The price of class `index` for a large channel: the exact rise in the port's cost.

    `after` has the strains that the channel would leave in that class and in those below.
    """
    port, (inlet, rate, burst, *_) = load.port, arrival
    used, wanted = load.rate_bps / port.rate_bps, rate / port.rate_bps
    total: float = _LARGE.link * ((used + wanted) ** _LINK_POWER - used**_LINK_POWER)
    total += rate * (_LARGE.growth * _growth(load, index) + _LARGE.merging * _merging(load, inlet))
    before = load.strains()
    total += burst * _LARGE.exposure * _exposure(load, index)
    for tested, strain in after:
        budget_weight, buffer_weight = _weights(port, tested)
        late, queued = _fills(before[tested])
        later, longer = _fills(strain)
        total += budget_weight * (later**_BUDGET_POWER - late**_BUDGET_POWER)
        total += buffer_weight * (
            longer**_BUFFER_POWER - queued**_BUFFER_POWER + _BUFFER_LINEAR * (longer - queued)
        )
    return total


def tariff(load: PriorityLoad, inlet: Port | None) -> list[tuple[float, float]]:
    """Each class's price for a nanobit of burst and for a b/s of rate that come by `inlet`.

    These are the slopes of the port's cost, which are close enough for small channels.
    """
    port = load.port
    per_link = _SMALL.link * _LINK_POWER * (load.rate_bps / port.rate_bps) ** (_LINK_POWER - 1)
    per_link = per_link / port.rate_bps + _SMALL.merging * _merging(load, inlet)
    below: list[tuple[float, float]] = []  # the cost's slope at each peak, and the peak's time
    rows = []
    for index, strain in reversed(list(enumerate(load.strains()))):
        budget_weight, buffer_weight = _weights(port, index)
        late, queued = _fills(strain)
        per_late = budget_weight * _BUDGET_POWER * late ** (_BUDGET_POWER - 1) / strain.budget
        per_queued = _BUFFER_POWER * queued ** (_BUFFER_POWER - 1) + _BUFFER_LINEAR
        per_queued *= buffer_weight / strain.buffer
        _, late_ns, _, _ = strain.late
        _, queued_ns, _, shown = strain.queued
        knee_ns = load.knee_ns(index, inlet)
        per_burst = _SMALL_CLASS_WEIGHT * index / _depth(load)
        per_burst += _SMALL.exposure * _exposure(load, index)
        per_rate = per_link + _SMALL.growth * _growth(load, index)
        for slope, peak_ns in (*below, (per_late, late_ns), (per_queued, queued_ns)):
            if peak_ns > knee_ns - 1:  # until its knee an inlet sends at its link's rate anyway
                share = slope if peak_ns > knee_ns + 1 else slope / 2
                per_burst += share
                per_rate += share * peak_ns
        rows.append((per_burst, per_rate))
        if load.inflows[index]:
            below.append((per_late, late_ns + load.limits_ns[index]))
            below.append((per_queued * shown, queued_ns))
    return rows[::-1]


def _weights(port: Port, index: int) -> tuple[float, float]:
    """How much the budget and the buffer of class `index` weigh in the port's cost."""
    height = len(port.classes) - 1 - index
    buffer_weight = _CLASS_WEIGHT ** (3 - height)
    budget_weight = buffer_weight * _BUDGET_WEIGHT * _BUDGET_CLASS_WEIGHT**height
    return budget_weight, buffer_weight * (_LAST_BUFFER_WEIGHT if port.is_last else 1)


def _fills(strain: Strain) -> tuple[float, float]:
    """How full a class's budget and its buffer are, where 1 is just full."""
    (unserved, _, _, _), budget, (held, _, _, _), buffer = strain
    return min(2.0, max(0.0, 1 + unserved / budget)), min(2.0, held / buffer)


def _merging(load: PriorityLoad, inlet: Port | None) -> float:
    """The share of the port that other inlets use, divided by the port's rate."""
    own_bps = 0
    for inflow in load.inflows:
        if inlet in inflow:
            _, rate_bps = inflow[inlet]
            own_bps += rate_bps
    return (load.rate_bps - own_bps) / load.port.rate_bps**2


def _exposure(load: PriorityLoad, index: int) -> float:
    """How much a nanobit of burst weighs against the class's budget. Deep buffers add to it."""
    strains = load.strains()
    return _depth(load) / strains[-1].budget / strains[index].budget


def _growth(load: PriorityLoad, index: int) -> float:
    """The burst that a b/s hands on from this class, as a share of the port's depth."""
    return 0.0 if load.port.is_last else load.limits_ns[index] / _depth(load)


def _depth(load: PriorityLoad) -> float:
    """The nanobits that the lowest class can hold, within both its buffer and its budget."""
    lowest = load.strains()[-1]
    return min(lowest.buffer, lowest.budget)
