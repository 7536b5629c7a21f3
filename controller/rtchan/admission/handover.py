"""The test for the moment at which a running channel goes from one reservation to another."""

from collections.abc import Sequence

from rtchan.admission.demand import NANOBITS, Arrival
from rtchan.admission.discipline import Obstacle, Share
from rtchan.admission.guard_times import LEAD_NS, emptying_ns
from rtchan.admission.ledger import Ledger
from rtchan.admission.priority.load import NO_LIMIT_NS
from rtchan.admission.priority.span import PrioritySpan
from rtchan.admission.reservation import Reservation
from rtchan.model.quantity import format_duration
from rtchan.model.window import Window


def handover_obstacle(ledger: Ledger, old: Reservation, new: Reservation) -> Obstacle | None:
    """Why packets of the old and the new route cannot be under way together, or None if they can.

    The ledger must hold neither, and `new` alone is known to fit. Both are one stream from one
    meter, so a port that they share counts the rate once. Only `priority` ever runs live.
    """
    if ledger.network.discipline != "priority":
        return None
    if old.shares[0].hop.class_index != new.shares[0].hop.class_index:
        return Obstacle(old.shares[0].port, "deadline", "cannot change a running channel's class")
    window, uplink = _window(ledger, old), new.shares[0]
    if old.demand.bucket != new.demand.bucket:
        both = uplink._replace(arrival=_both_bursts(old, new))
        if obstacle := _obstacle(ledger, window, both):
            return obstacle
    old_shares = {share.port: share for share in old.shares}
    in_order = {uplink.port}  # the ports at which no new packet can be ahead of an old one
    for share in new.shares[1:]:
        before = old_shares.get(share.port)
        if before and share.arrival.inlet in in_order and _is_same_queue(before, share):
            in_order.add(share.port)
        if old.meter == new.meter and (not before or _is_unchanged(before, share)):
            continue
        merged = _merged(ledger, old, new, before, share)
        # Packets that are ahead in the same queue are not delayed, so their budget needs no test.
        overtaken = None if share.port in in_order else before
        obstacle = _as_one(ledger, window, overtaken or share, share, merged)
        if obstacle and before:  # as two, each is at least limited by its own inlet
            refilled = share._replace(arrival=_merged(ledger, old, new, None, share))
            apart = _obstacle(ledger, window, refilled, [before])
            if not apart or apart.reason != "rate":  # to count the rate twice explains nothing
                obstacle = apart
        if obstacle:
            return _reworded(obstacle, before or share, share)
    return None


def least_budget_ns(
    ledger: Ledger, old: Reservation, new: Reservation, index: int, floor_ns: int
) -> int:
    """The least budget, from `floor_ns` up, with which hop `index` of `new` passes the handover.

    `new` must have the ports and classes of `old`. If no budget would do, it returns `floor_ns`.
    """
    share = new.shares[index]
    [before] = (each for each in old.shares if each.port is share.port)
    arrival = _merged(ledger, old, new, before, share) if index else _both_bursts(old, new)
    span: PrioritySpan = ledger.span_if(share.port, _window(ledger, old))
    class_index = share.hop.class_index
    if arrival.rate_bps > span.loads[0].spare_bps() or not span.admits(class_index, arrival, 1.0):
        return floor_ns
    return span.least_budget_ns(class_index, arrival, floor_ns, 1.0)


def handover_shares(ledger: Ledger, old: Reservation | None, new: Reservation) -> list[Share]:
    """Shares that cover a channel's traffic, during its change from `old` to `new` and after it.

    Another channel that fits beside these can change at the same moment.
    """
    if not old or ledger.network.discipline != "priority":
        return list(new.shares)
    shares, left = [new.shares[0]], {share.port: share for share in old.shares[1:]}
    for share in new.shares[1:]:
        before = left.get(share.port, share)
        if before.hop.class_index != share.hop.class_index:
            before = share  # the old packets are in another class, and keep a share of their own
        else:
            left.pop(share.port, None)
        if old.meter != new.meter or not _is_unchanged(before, share):
            merged = _merged(ledger, old, new, None if before is share else before, share)
            tighter = min(before.hop, share.hop, key=lambda hop: hop.delay_ns)
            share = share._replace(hop=tighter, arrival=merged)
        if before.demand.window.end_ns > share.demand.window.end_ns:
            share = share._replace(demand=before.demand)
        shares.append(share)
    return [*shares, *left.values()]


def _window(ledger: Ledger, old: Reservation) -> Window:
    """The time from now until the old packets, and the backlog that they caused, are gone."""
    lasts_ns = LEAD_NS + emptying_ns(old.demand.bucket, old.longest_ns)
    return Window(ledger.now_ns, ledger.now_ns + lasts_ns)


def _both_bursts(old: Reservation, new: Reservation) -> Arrival:
    """What the source can hand to its uplink. A pacer that is changed fills up, as a meter does."""
    one, other = old.shares[0].arrival, new.shares[0].arrival
    rate_bps = max(one.rate_bps, other.rate_bps)
    return Arrival(None, rate_bps, one.burst_nanobits + other.burst_nanobits)


def _reworded(obstacle: Obstacle, *own: Share) -> Obstacle:
    """The obstacle, with no blame on another channel if the budget in the way is this one's."""
    hop = obstacle.tightest
    if not hop or all(hop != share.hop for share in own):
        return obstacle
    budget = format_duration(hop.delay_ns)
    return obstacle._replace(detail=f"would overrun this channel's budget of {budget}")


def _is_unchanged(before: Share, share: Share) -> bool:
    return (before.port, before.hop, before.arrival) == (share.port, share.hop, share.arrival)


def _is_same_queue(before: Share, share: Share) -> bool:
    """Whether the old and the new packets come over one link, and wait in one class."""
    return (
        before.arrival.inlet is share.arrival.inlet
        and before.hop.class_index == share.hop.class_index
    )


def _merged(
    ledger: Ledger, old: Reservation, new: Reservation, before: Share | None, share: Share
) -> Arrival:
    """One bucket that bounds all that the meter passes, where it reaches the port of `share`.

    If the old route has a share `before` at that port, the packets can take either way to it.
    """
    ways = [(new, share.arrival), *([(old, before.arrival)] if before else [])]
    least_ns = min(arrival.elapsed_ns - arrival.waited_ns for _, arrival in ways)
    most_ns = max(arrival.elapsed_ns - way.shares[0].hop.delay_ns for way, arrival in ways)
    tick_ns = ledger.network.switches[new.shares[0].port.peer].meter_tick_ns
    rate_bps = max(old.meter.rate_bps, new.meter.rate_bps)
    burst = new.meter.burst_bytes * NANOBITS + rate_bps * (tick_ns + most_ns - least_ns)
    if old.meter != new.meter:  # changing a meter fills it up
        burst += old.meter.burst_bytes * NANOBITS
    inlet = share.arrival.inlet
    return Arrival(inlet if all(it.inlet is inlet for _, it in ways) else None, rate_bps, burst)


def _as_one(
    ledger: Ledger, window: Window, before: Share, share: Share, merged: Arrival
) -> Obstacle | None:
    """Test the old and the new packets at one port as the single stream `merged`.

    A stream that is split over two classes is no worse than all of it in either, so both are tried.
    """
    higher, lower = sorted((before.hop, share.hop), key=lambda hop: hop.class_index)
    obstacle = _obstacle(ledger, window, share._replace(hop=lower, arrival=merged))
    if obstacle or higher == lower:
        return obstacle
    straggler = share._replace(hop=lower, arrival=Arrival(None, 0, 1))  # has its class tested
    return _obstacle(ledger, window, share._replace(hop=higher, arrival=merged), [straggler])


def _obstacle(
    ledger: Ledger, window: Window, share: Share, beside: Sequence[Share] = ()
) -> Obstacle | None:
    """Test one share during the handover. Headroom does not apply to so short a time.

    The channel's own budget is blamed only if a longer one would do.
    """
    port, hop, _, demand = share
    share = share._replace(demand=demand._replace(headroom=0.0))
    span, test = ledger.span_if(port, window, beside), ledger.discipline.obstacle
    obstacle = test(span, share)
    if obstacle and not port.classes[hop.class_index].budget_ns:
        return test(span, share._replace(hop=hop._replace(delay_ns=NO_LIMIT_NS))) or obstacle
    return obstacle
