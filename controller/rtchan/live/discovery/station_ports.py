"""Which ports of the connected switches can have stations behind them."""

from rtchan.live.discovery.topology import Topology
from rtchan.openflow.switches import End


def may_have_stations(topology: Topology, end: End) -> bool:
    """Whether a port has carrier, and leads neither to a known switch nor round a loop."""
    state, port = topology.switches.port(end), topology.ports.get(end)
    is_edge = (not port or port.is_last) and topology.knows(end[0])
    return bool(state and state.has_carrier and is_edge and not topology.edges.is_looped(end))


def open_to_stations(topology: Topology, end: End) -> bool:
    """As `may_have_stations`, for a port at which a station has spoken.

    A discovered cable is forgotten for it only if the cable must have been pulled out. To be
    down is not enough, since frames of the far switch would then pass for a station's.
    """
    link = topology.links.at(end)
    if topology.is_discovered and link and len(link.ends) == 2 and link.fault:
        far_end = link.other_end(end)
        far = topology.switches.port(far_end)
        is_far_dead = far_end[0] in topology.switches.connected and not (far and far.has_carrier)
        if is_far_dead or end in topology.edges.unplugged:
            topology.survey.vacate([end])
            topology.rebuild()
    return may_have_stations(topology, end)


def edge_ends(topology: Topology, beside: End | None = None) -> list[End]:
    """The ports that may have stations; with `beside`, those that a broadcast there reaches."""
    island = beside and topology.island_of(beside[0])
    return [
        (dpid, number)
        for dpid, switch in topology.switches.connected.items()
        if switch.has_rules and island in (None, topology.island_of(dpid))
        for number in switch.ports
        if (dpid, number) != beside and may_have_stations(topology, (dpid, number))
    ]


def is_port_address(topology: Topology, mac: str) -> bool:
    switches = topology.switches.connected.values()
    return any(port.mac == mac for switch in switches for port in switch.ports.values())
