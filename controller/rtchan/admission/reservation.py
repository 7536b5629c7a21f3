"""What a channel reserves: its route, with the traffic that reaches each port worked out."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rtchan.admission.demand import Arrival, Demand, departure, meter_for, onward
from rtchan.admission.discipline import Share
from rtchan.model.channel import Backup, Bucket, Hop
from rtchan.model.errors import RtchanError
from rtchan.model.network import Network


class RouteError(RtchanError):
    """The hops are not a tree of this network's links from one host to others."""


class Reservation(NamedTuple):
    """All that one channel holds in the ledger, and the bounds and meter that follow from it."""

    demand: Demand
    shares: tuple[Share, ...]
    bounds_ns: Mapping[str, int]
    """The bound to each host that the hops reach."""
    jitter_ns: int
    meter: Bucket
    backup: Backup | None = None
    route: tuple[Hop, ...] = ()
    """The route's own hops. It is set only with a backup, whose ports are among the shares."""

    @property
    def hops(self) -> tuple[Hop, ...]:
        """The route or tree, without its backup."""
        return self.route or tuple(share.hop for share in self.shares)

    @property
    def longest_ns(self) -> int:
        """The longest that a packet can take: to the farthest host, or by way of the backup."""
        return self.backup.bound_ns if self.backup else max(self.bounds_ns.values())


def reservation_for(network: Network, demand: Demand, hops: Sequence[Hop]) -> Reservation:
    """Follow the traffic along `hops`, and return what it would hold. Nothing is tested for room.

    The hops must begin with the source's uplink and list parents first, or RouteError is raised.
    """
    if not hops or hops[0].node not in network.hosts:
        raise RouteError("the route does not start at a host")
    reached: dict[str, Arrival] = {hops[0].node: departure(demand.bucket)}
    leaves: dict[str, Arrival] = {}
    shares: list[Share] = []
    for hop in hops:
        port = network.ports.get(hop.port)
        if port is None or port.peer != hop.peer:
            raise RouteError(f"there is no link {hop.node} → {hop.peer} on port {hop.port[1]}")
        if port.node not in reached or port.peer in reached or (port.is_uplink and shares):
            raise RouteError(f"the route is not a tree at {port}")
        shares.append(Share(port, hop, reached[port.node], demand))
        leaves.pop(port.node, None)
        reached[port.peer] = leaves[port.peer] = onward(network, reached[port.node], port, hop)
    for node in leaves:
        if node not in network.hosts:
            raise RouteError(f"the route ends at the switch {node}")
    first = network.switches[hops[0].peer]
    return Reservation(
        demand,
        tuple(shares),
        {host: arrival.elapsed_ns for host, arrival in leaves.items()},
        max(arrival.waited_ns for arrival in leaves.values()),
        meter_for(
            demand.bucket, hops[0].delay_ns, first.meter_tick_ns, first.abilities.meter_steps
        ),
    )
