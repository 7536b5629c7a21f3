"""The test for the moment at which a running channel goes from one reservation to another."""

from collections.abc import Mapping

from rtchan.admission.demand import NANOBITS, Arrival
from rtchan.admission.discipline import Obstacle, Share
from rtchan.admission.guard_times import LEAD_NS, emptying_ns
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import Reservation
from rtchan.model.network import Port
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
    lasts_ns = LEAD_NS + emptying_ns(old.demand.bucket, old.longest_ns)
    window = Window(ledger.now_ns, ledger.now_ns + lasts_ns)
    if old.demand.bucket != new.demand.bucket:  # a pacer that is changed fills up, as a meter does
        uplink = new.shares[0]
        one, other = old.shares[0].arrival, uplink.arrival
        both = Arrival(
            None, max(one.rate_bps, other.rate_bps), one.burst_nanobits + other.burst_nanobits
        )
        tighter = min(old.shares[0].hop, uplink.hop, key=lambda hop: hop.delay_ns)
        uplink = Share(uplink.port, tighter, both, uplink.demand._replace(headroom=0.0))
        if obstacle := ledger.discipline.obstacle(ledger.span_if(uplink.port, window), uplink):
            return obstacle
    old_shares: Mapping[Port, Share] = {share.port: share for share in old.shares}
    for share in new.shares[1:]:
        before = old_shares.get(share.port)
        if old.meter == new.meter and (not before or _is_unchanged(before, share)):
            continue
        share = share._replace(demand=share.demand._replace(headroom=0.0))
        merged = _merged(ledger, old, new, (before or share).arrival, share.arrival)
        obstacle = _as_one(ledger, window, before or share, share, merged)
        if obstacle and before:  # as two, each is at least limited by its own inlet
            apart = ledger.span_if(share.port, window, [before])
            refilled = _merged(ledger, old, new, share.arrival, share.arrival)
            obstacle = ledger.discipline.obstacle(apart, share._replace(arrival=refilled))
        if obstacle:
            return obstacle
    return None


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
            merged = _merged(ledger, old, new, before.arrival, share.arrival)
            tighter = min(before.hop, share.hop, key=lambda hop: hop.delay_ns)
            share = share._replace(hop=tighter, arrival=merged)
        if before.demand.window.end_ns > share.demand.window.end_ns:
            share = share._replace(demand=before.demand)
        shares.append(share)
    return [*shares, *left.values()]


def _is_unchanged(before: Share, share: Share) -> bool:
    return (before.port, before.hop, before.arrival) == (share.port, share.hop, share.arrival)


def _merged(
    ledger: Ledger, old: Reservation, new: Reservation, one: Arrival, other: Arrival
) -> Arrival:
    """One bucket that bounds all that the meter passes, when it can take either way to a port."""
    uplink = new.shares[0]
    tick_ns = ledger.network.switches[uplink.port.peer].meter_tick_ns
    least_ns = min(arrival.elapsed_ns - arrival.waited_ns for arrival in (one, other))
    uplink_ns = min(old.shares[0].hop.delay_ns, uplink.hop.delay_ns)
    spread_ns = max(one.elapsed_ns, other.elapsed_ns) - least_ns - uplink_ns
    rate_bps = max(old.meter.rate_bps, new.meter.rate_bps)
    burst = new.meter.burst_bytes * NANOBITS + rate_bps * (tick_ns + spread_ns)
    if old.meter != new.meter:  # changing a meter fills it up
        burst += old.meter.burst_bytes * NANOBITS
    return Arrival(one.inlet if one.inlet is other.inlet else None, rate_bps, burst)


def _as_one(
    ledger: Ledger, window: Window, before: Share, share: Share, merged: Arrival
) -> Obstacle | None:
    """Test the old and the new packets at one port as the single stream `merged`.

    A stream that is split over two classes is no worse than all of it in either, so both are tried.
    """
    port = share.port
    higher, lower = sorted((before.hop, share.hop), key=lambda hop: hop.class_index)
    test = ledger.discipline.obstacle
    obstacle = test(ledger.span_if(port, window), share._replace(hop=lower, arrival=merged))
    if obstacle or higher == lower:
        return obstacle
    straggler = share._replace(hop=lower, arrival=Arrival(None, 0, 1))  # has its class tested
    span = ledger.span_if(port, window, [straggler])
    return test(span, share._replace(hop=higher, arrival=merged))
