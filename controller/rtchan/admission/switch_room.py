"""Whether a switch can take one more channel's rules, whatever its ports could carry.

A channel needs a flow at each switch that it enters, and at its first switch a meter and the flows
of its match. So the question is asked at the port that leads into the switch. Only the live
controller knows of switches that are limited.
"""

from collections.abc import Iterable, Mapping

from rtchan.admission.demand import Demand
from rtchan.admission.discipline import Obstacle, Share
from rtchan.model.abilities import Abilities
from rtchan.model.network import Network, Port
from rtchan.model.window import Window


def limited_inlets(network: Network) -> frozenset[Port]:
    """The ports that lead into a switch which may turn a channel away."""
    return frozenset(
        network.reverse(port)
        for name, switch in network.switches.items()
        if _is_limited(switch.abilities)
        for port in network.ports_of[name]
    )


def lack_of_room(
    network: Network, holders: Mapping[Port, Mapping[str, Share]], inlet: Port, demand: Demand
) -> Obstacle | None:
    """Why the switch behind `inlet` cannot take the channel. `holders` are each port's shares."""
    able = network.switches[inlet.peer].abilities
    inlets = map(network.reverse, network.ports_of[inlet.peer])
    shares = [share for port in inlets for share in holders[port].values()]

    def flows(port: Port, each: Demand) -> int:
        return each.entry_flows if port.is_uplink else 1

    def is_over(limit: int | None, needed: int, uses: Iterable[tuple[Window, int]]) -> bool:
        return limit is not None and _peak(uses, demand.window) + needed > limit

    flow_uses = ((it.demand.window, flows(it.port, it.demand)) for it in shares)
    meter_uses = ((it.demand.window, 1) for it in shares if it.port.is_uplink)
    if able.defect:
        why = f"carries no channel: {able.defect}"
    elif inlet.is_uplink and not able.has_meters:
        why = f"has no meters, so it cannot hold {inlet.node} to a rate"
    elif inlet.is_uplink and demand.has_port_range and not able.masks_ports:
        why = "cannot match a range of ports"
    elif demand.has_backup and not able.can_fail_over:
        why = "has no fast-failover groups, as a backup needs"
    elif inlet.is_uplink and is_over(able.channel_meters, 1, meter_uses):
        why = f"has used all its {able.channel_meters:,} meters for channels"
    elif is_over(able.channel_flows, flows(inlet, demand), flow_uses):
        why = f"has no room left among its {able.channel_flows:,} flows for channels"
    else:
        return None
    return Obstacle(inlet, "switch", why)


def _is_limited(able: Abilities) -> bool:
    has_all = able.has_meters and able.masks_ports and able.can_fail_over and not able.defect
    return not has_all or able.channel_flows is not None or able.channel_meters is not None


def _peak(uses: Iterable[tuple[Window, int]], window: Window) -> int:
    """The most that is in use at any one instant of `window`."""
    changes = []
    for (start_ns, end_ns), amount in uses:
        if start_ns < window.end_ns and window.start_ns < end_ns:
            changes += [(max(start_ns, window.start_ns), amount), (end_ns, -amount)]
    peak = level = 0
    for _, change in sorted(changes):
        level += change
        peak = max(peak, level)
    return peak
