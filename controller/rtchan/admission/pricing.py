"""What a hop on a strict-priority port costs. Prices steer the router; they never admit."""

from collections.abc import Sequence

from rtchan.admission.priority_load import PriorityLoad, Strain

K = dict(
    POWER=4.0,
    GROWTH=0.05,
    LINK=0.0,
    EMPTY=0.0,
    SMALL=0.03,
    EXACT=1.0,
    LIN=0.0,
    SG=1.0,
    W0=1.0,
    W1=1.0,
    W2=1.0,
    W3=1.0,
    BASE=0.0,
    LATE=1.0,
)
_MARGIN = 1 - 1e-6


def _w(load, index, own):
    return K[f"W{min(index, 3)}"] * (1 if own or load.inflows[index] else K["EMPTY"])


def tariff(load: PriorityLoad) -> list[tuple[float, ...]]:
    rows = []
    room, horizon, most_rate, per_burst, per_rate = 1e30, 0.0, float(load.spare_bps()), 0.0, 0.0
    P = K["POWER"]
    link = K["LINK"] * P * (load.rate_bps / load.port.rate_bps) ** (P - 1) / load.port.rate_bps
    for index in reversed(range(len(load.inflows))):
        (late, late_ns, late_fall), budget, (queued, queued_ns, queued_fall), buffer = (
            load.strains()[index]
        )
        budget_ns = load.port.classes[index].budget_ns
        ud, ub = min(2.0, 1 + late / budget), min(2.0, queued / buffer)
        gd = K["LATE"] * (P * ud ** (P - 1) + K["LIN"]) / budget
        gb = (P * ub ** (P - 1) + K["LIN"]) / buffer
        own_room = min(
            room,
            -late * _MARGIN - 1e-7 * budget,
            buffer * _MARGIN - queued,
            K["SMALL"] * min(budget, buffer) * 1e9,
        )
        own_rate = min(most_rate, late_fall, queued_fall)
        w = _w(load, index, True)
        rows.append(
            (
                own_room,
                max(horizon, late_ns, queued_ns),
                own_rate,
                per_burst + w * (gd + gb),
                per_rate
                + link
                + w * (gd * late_ns + gb * queued_ns)
                + K["SG"] * growth(load, index),
            )
        )
        if load.inflows[index]:
            room, most_rate = own_room, own_rate
            horizon = max(horizon, late_ns + budget_ns, queued_ns)
        w = _w(load, index, False)
        per_burst += w * (gd + gb)
        per_rate += w * (gd * (late_ns + budget_ns) + gb * queued_ns)
    return rows[::-1]


def growth(load, index):
    port = load.port
    if port.is_last:
        return 0.0
    s = load.strains()
    return K["GROWTH"] * port.classes[index].budget_ns / min(s[-1].buffer, s[-1].budget)


def price(load: PriorityLoad, index: int, after: Sequence[Strain], rate_bps: int) -> float:
    P = K["POWER"]
    total = growth(load, index) * rate_bps
    c = load.port.rate_bps
    total += K["LINK"] * (((load.rate_bps + rate_bps) / c) ** P - (load.rate_bps / c) ** P)
    for k, (old, new) in enumerate(zip(load.strains()[index:], after), index):
        w = _w(load, k, k == index)
        if w:
            total += w * (_cost(new) - _cost(old))
    return total


def _cost(s: Strain) -> float:
    ud, ub = min(2.0, 1 + s.late[0] / s.budget), min(2.0, s.queued[0] / s.buffer)
    return K["LATE"] * (ud ** K["POWER"] + K["LIN"] * ud) + ub ** K["POWER"] + K["LIN"] * ub
