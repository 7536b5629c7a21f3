"""What a class and a budget cost at a port whose budgets rtchan finds.

Prices only choose among hops that fit. As in `stated_prices`, a port has a cost that is nearly flat
until a limit or a buffer is almost used up, and a price is the rise in that cost. The weights were
fitted in the same way.
"""

from math import inf, log

from rtchan.admission.demand import NANOBITS, Arrival
from rtchan.admission.priority.ladder import Ladder
from rtchan.admission.priority.load import PriorityLoad
from rtchan.model.network import Port

_LIMIT_WEIGHT = 2.0
_LIMIT_POWER = 11
_BUFFER_WEIGHT = 2.5
_BUFFER_CLASS_WEIGHT = 1.35
"""How much more each class's buffer weighs than that of the class above."""
_BUFFER_POWER = 32
_BUFFER_LINEAR = 1.1
_TIGHTNESS_WEIGHT = 0.22
"""The charge for bringing the top class's limit below its rung."""
_URGENCY_WEIGHT = 0.035
"""The charge for rate in a high class, which slows every class below."""
_GROWTH_WEIGHT = 6.4
"""The charge for the burst that a budget hands on to later hops."""
_LINK_WEIGHT = 0.14
_LINK_POWER = 4.7


def link_price(load: PriorityLoad, rate_bps: int) -> float:
    """The price of taking `rate_bps` more of the link, in whichever class."""
    used, wanted = load.rate_bps / load.port.rate_bps, rate_bps / load.port.rate_bps
    price: float = _LINK_WEIGHT * ((used + wanted) ** _LINK_POWER - used**_LINK_POWER)
    return price


def growth_price(port: Port, switch_port: Port, ladder: Ladder) -> float:
    """The price of each nanobit that a budget at `port` adds to a burst.

    The burst is measured against the buffers of `switch_port`, since an uplink's have no limit.
    """
    buffer_bytes = switch_port.classes[-1].buffer_bytes or inf
    depth = min(buffer_bytes * NANOBITS, ladder.longest_ns * port.rate_bps)
    return 0.0 if port.is_last else _GROWTH_WEIGHT / depth


def class_prices(load: PriorityLoad, ladder: Ladder, arrival: Arrival) -> list[float]:
    """For each class, the part of the price that does not depend on the budget."""
    _, rate_bps, burst, _, _, _ = arrival
    if load.slopes is None:
        load.slopes = _slopes(load, ladder)
    prices = []
    below = 0.0
    for per_burst, per_rate, weight, queued, cost, buffer, time_ns, shown in load.slopes:
        price = below + per_burst * burst + per_rate * rate_bps
        if buffer < inf:
            added = (burst + rate_bps * time_ns) / buffer
            price += weight * (_buffer_cost(queued + added) - cost)
            if shown:
                below += weight * (_buffer_cost(queued + added * shown) - cost)
        prices.append(price)
    return prices[::-1]


def limit_price(
    load: PriorityLoad, ladder: Ladder, index: int, wait_ns: float, budget_ns: int
) -> float:
    """The price of bringing class `index` to a worst case of `wait_ns`, with this budget in it."""
    limit_ns = load.limits_ns[index]
    before = min(1.0, load.worst_wait_ns(index) / limit_ns)
    after = min(1.0, wait_ns / min(limit_ns, budget_ns))
    price: float = _LIMIT_WEIGHT * (after**_LIMIT_POWER - before**_LIMIT_POWER)
    usual_ns = min(limit_ns, ladder.rungs_ns[index])
    return price + _TIGHTNESS_WEIGHT * log(usual_ns / budget_ns) if budget_ns < usual_ns else price


def _buffer_cost(fill: float) -> float:
    cost: float = (fill if fill < 2 else 2.0) ** _BUFFER_POWER + _BUFFER_LINEAR * fill
    return cost


def _slopes(load: PriorityLoad, ladder: Ladder) -> list[tuple[float, ...]]:
    """What `class_prices` needs of each class, from the lowest up. Each row has:

    - the price of a nanobit of burst, and of a b/s of rate;
    - the buffer's weight, how full it is, what that costs, and its size;
    - when the backlog peaks, and what share of a higher class's traffic shows in that peak.
    """
    rows: list[tuple[float, ...]] = []
    per_burst = per_rate = 0.0
    weight, rungs_ns = _BUFFER_WEIGHT, ladder.rungs_ns
    for index in reversed(range(len(rungs_ns))):
        _, _, (queued, time_ns, _, shown), buffer = load.strains()[index]
        fill = min(2.0, queued / buffer) if buffer < inf else 0.0
        urgency = _URGENCY_WEIGHT * log(rungs_ns[-1] / rungs_ns[index]) / load.port.rate_bps
        is_used = bool(load.inflows[index])
        buffer_row = weight, fill, _buffer_cost(fill), buffer, time_ns, shown * is_used
        rows.append((per_burst, per_rate + urgency, *buffer_row))
        weight /= _BUFFER_CLASS_WEIGHT
        if is_used:  # traffic in the classes above brings this one nearer to its limit
            (wait_ns, time_ns, served_bps, _), limit_ns = load.waits()[index], load.limits_ns[index]
            steepness = _LIMIT_POWER * min(1.0, wait_ns / limit_ns) ** (_LIMIT_POWER - 1)
            slope = _LIMIT_WEIGHT * steepness / (served_bps * limit_ns)
            per_burst += slope
            per_rate += slope * (time_ns + wait_ns)
    return rows
