"""A longer route that spares links which are short of rate."""

from heapq import heappop, heappush
from math import inf

from rtchan.model.network import Port
from rtchan.routing.search import Search, Trail

_DEAR = 0.05
"""A route is questioned only if it takes more than this share of what some link has left."""

_GAIN = 0.6
"""A detour must take no more than this part of what the direct route would."""


def detour(search: Search, direct: Trail) -> dict[str, tuple[Port, ...]] | None:
    """The exit from each switch on a route that is clearly less scarce than `direct`, if any."""
    ledger, demand = search.ledger, search.demand
    rate_bps = demand.bucket.rate_bps

    def scarcity(port: Port) -> float:
        spare_bps = port.rate_bps - ledger.reserved_bps(port, demand.window)
        return rate_bps / spare_bps if spare_bps >= rate_bps else inf

    uplink, *trunks, _ = (ledger.network.ports[hop.port] for hop in direct.hops())
    shares = list(map(scarcity, trunks))
    if max(shares, default=0) < _DEAR:
        return None
    limit = _GAIN * sum(shares)
    least = {uplink.peer: 0.0}
    came_by: dict[str, Port] = {}
    queue = [(0.0, uplink.peer)]
    while queue:
        cost, node = heappop(queue)
        if node == search.last.node:
            exits: dict[str, tuple[Port, ...]] = {}
            while port := came_by.get(node):
                node = port.node
                exits[node] = (port,)
            return exits
        for port in search.distances.trunks(node) if cost == least[node] else ():
            further = cost + scarcity(port)
            if further < least.get(port.peer, limit):
                least[port.peer], came_by[port.peer] = further, port
                heappush(queue, (further, port.peer))
    return None
