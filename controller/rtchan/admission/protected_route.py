"""The reservation of a route together with its backup.

All of a channel's packets pass one meter, and each takes one way. So a port holds the rate once,
whichever links fail or return, and whenever. What the ways add is burst: packets that were metered
far apart can reach a port together, if the first came the slow way and the second the quick one.
"""

from collections.abc import Sequence

from rtchan.admission.demand import Arrival, Demand, onward
from rtchan.admission.discipline import Share
from rtchan.admission.reservation import Reservation, RouteError, reservation_for
from rtchan.model.channel import Backup, Hop
from rtchan.model.network import Network


def protected_reservation(
    network: Network, demand: Demand, route: Sequence[Hop], exits: Sequence[Hop]
) -> Reservation:
    """The shares that a channel needs on `route` and on the backup that `exits` describe.

    `exits` are ordered as `Backup.hops`. Without any, this is the plain reservation of `route`.
    """
    plain = reservation_for(network, demand, route)
    if not exits:
        return plain
    shares = {share.port: share for share in plain.shares}
    reaching = {share.port.node: share.arrival for share in plain.shares}
    for hop in exits:
        port = network.ports.get(hop.port)
        if port is None or port.peer != hop.peer:
            raise RouteError(f"there is no link {hop.node} → {hop.peer} on port {hop.port[1]}")
        shares[port] = Share(port, hop, reaching[hop.node], demand)
        arrival = onward(network, reaching[hop.node], port, hop)
        reaching[hop.peer] = _either(reaching.get(hop.peer, arrival), arrival)
    last = reaching[route[-1].peer]
    backup = Backup(tuple(exits), last.elapsed_ns, last.waited_ns)
    return plain._replace(shares=tuple(shares.values()), route=tuple(route), backup=backup)


def _either(one: Arrival, other: Arrival) -> Arrival:
    """One bucket for the packets of both ways. Only a link that they share limits their speed."""
    latest_ns = max(one.elapsed_ns, other.elapsed_ns)
    spread_ns = latest_ns - min(each.elapsed_ns - each.waited_ns for each in (one, other))
    burst = one.burst_nanobits + one.rate_bps * (spread_ns - one.waited_ns)
    inlet = one.inlet if one.inlet is other.inlet else None
    return Arrival(inlet, one.rate_bps, burst, spread_ns, latest_ns)
