"""What a hop on a strict-priority port costs. Prices steer the router; they never admit.

A port has a cost that grows with how full each budget, each buffer and the link are, and a hop's
price is the rise in that cost. The weights were tuned on generated workloads
(docs/architecture.md); what they say is this:

- A buffer costs little until it is nearly full, and then a lot: a full class shuts out every
  class above it too, since their traffic lengthens its queue.
- For the same reason lower classes weigh more.
- A long budget hands a larger burst to every later hop, which is charged here.
"""

from collections.abc import Sequence

from rtchan.admission.priority_load import PriorityLoad, Strain
from rtchan.model.network import Port

K = {
    "PB": 24.0,
    "PD": 3.6,
    "LATE": 0.068,
    "LIN": 0.051,
    "GROWTH": 0.94,
    "LINK": 0.15,
    "LP": 3.9,
    "W2": 5.3,
    "SG": 6.5,
    "LW": 2.8,
    "SB": 0.014,
}
_CLASS_WEIGHT = K["W2"]
"""How much more each class weighs than the one above."""
_BUFFER_POWER = K["PB"]
_BUFFER_LINEAR = K["LIN"]
_BUDGET_WEIGHT = K["LATE"]
_BUDGET_CLASS_WEIGHT = K["LW"]
"""How much of `_CLASS_WEIGHT` budgets take back: the short ones are the scarce ones."""
_BUDGET_POWER = K["PD"]
_LINK_WEIGHT = K["LINK"]
_LINK_POWER = K["LP"]
_GROWTH_WEIGHT = K["GROWTH"]
_SMALL_GROWTH_WEIGHT = K["GROWTH"] * K["SG"]
_SMALL_CLASS_WEIGHT = K["SB"]
"""Keeps small channels a little towards the top, where their bursts wait least."""


def price(load: PriorityLoad, index: int, after: Sequence[tuple[int, Strain]], rate: int) -> float:
    """For a large channel, from the strains that it would leave in class `index` and below."""
    port = load.port
    used, wanted = load.rate_bps / port.rate_bps, rate / port.rate_bps
    total: float = _LINK_WEIGHT * ((used + wanted) ** _LINK_POWER - used**_LINK_POWER)
    total += _GROWTH_WEIGHT * rate * _growth(load, index)
    before = load.strains()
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
    """For small channels: each class's price for a nanobit of burst, and for a b/s of rate."""
    port = load.port
    per_link = _LINK_WEIGHT * _LINK_POWER * (load.rate_bps / port.rate_bps) ** (_LINK_POWER - 1)
    below: list[tuple[float, float]] = []  # the cost's slope at each peak, and the peak's time
    rows = []
    for index, strain in reversed(list(enumerate(load.strains()))):
        budget_weight, buffer_weight = _weights(port, index)
        late, queued = _fills(strain)
        per_late = budget_weight * _BUDGET_POWER * late ** (_BUDGET_POWER - 1) / strain.budget
        per_queued = _BUFFER_POWER * queued ** (_BUFFER_POWER - 1) + _BUFFER_LINEAR
        per_queued *= buffer_weight / strain.buffer
        late_ns, queued_ns = strain.late[1], strain.queued[1]
        knee_ns = load.knee_ns(index, inlet)
        per_burst = _SMALL_CLASS_WEIGHT * index / _depth(load)
        per_rate = per_link / port.rate_bps + _SMALL_GROWTH_WEIGHT * _growth(load, index)
        for slope, peak_ns in (*below, (per_late, late_ns), (per_queued, queued_ns)):
            if peak_ns > knee_ns - 1:  # until its knee an inlet sends at its link's rate anyway
                share = slope if peak_ns > knee_ns + 1 else slope / 2
                per_burst += share
                per_rate += share * peak_ns
        rows.append((per_burst, per_rate))
        if load.inflows[index]:
            below.append((per_late, late_ns + port.classes[index].budget_ns))
            below.append((per_queued * strain.queued[3], queued_ns))
    return rows[::-1]


def _weights(port: Port, index: int) -> tuple[float, float]:
    height = len(port.classes) - 1 - index
    buffer_weight = _CLASS_WEIGHT ** (3 - height)
    return buffer_weight * _BUDGET_WEIGHT * _BUDGET_CLASS_WEIGHT**height, buffer_weight


def _fills(strain: Strain) -> tuple[float, float]:
    late, budget, queued, buffer = strain
    return min(2.0, max(0.0, 1 + late[0] / budget)), min(2.0, queued[0] / buffer)


def _growth(load: PriorityLoad, index: int) -> float:
    """The burst that a b/s hands on from this class, as a share of the port's depth."""
    return 0.0 if load.port.is_last else load.port.classes[index].budget_ns / _depth(load)


def _depth(load: PriorityLoad) -> float:
    """What the lowest class can hold."""
    lowest = load.strains()[-1]
    return min(lowest.buffer, lowest.budget)
