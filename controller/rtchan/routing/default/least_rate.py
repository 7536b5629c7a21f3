"""The default router's extra step on `rate`, where a slower route must reserve more rate."""

from rtchan.admission.capacity import spare_bps
from rtchan.admission.reservation import reservation_for
from rtchan.routing.default.search import Search, Trail


def thriftier(search: Search, start: Trail, found: Trail) -> Trail:
    """`found` or the fastest route, whichever takes less of what its ports have left.

    A hop's price cannot tell: the rate to reserve is known only once the route is whole.
    """
    fastest = search.fastest([start])
    return min(found, fastest or found, key=lambda trail: _share_of_spare_rate(search, trail))


def _share_of_spare_rate(search: Search, trail: Trail) -> float:
    """The sum, over the route, of the rate reserved at a port divided by what then remains."""
    ledger, arrival = search.ledger, trail.arrival
    shares = reservation_for(ledger.network, search.demand, trail.hops()).shares
    slack_ns = min(search.deadline_ns - arrival.elapsed_ns, search.jitter_ns - arrival.waited_ns)
    total = 0.0
    for share, hop in zip(shares, ledger.relax(shares, {trail.node: slack_ns}), strict=True):
        reserved_bps = ledger.reserved_bps(share.port, search.demand.window) + hop.rate_bps
        total += hop.rate_bps / max(1, spare_bps(share.port, reserved_bps))
    return total
