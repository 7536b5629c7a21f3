"""Which stations need rules of their own, beside those that the hosts of the network have."""

from collections.abc import Collection

from rtchan.live.discovery.stations import Station, Stations
from rtchan.model.network import Network, PortId
from rtchan.openflow.layout import NOTHING_LEARNT, Learnt


def needing_rules(stations: Stations, network: Network) -> dict[str, tuple[Station, PortId]]:
    """By MAC address, each such station with its switch port."""
    names = {switch.dpid: name for name, switch in network.switches.items()}
    homes = {host.mac: network.uplink(name).peer_id for name, host in network.hosts.items()}
    found = {}
    for station in stations:
        place = names.get(station.end[0], ""), station.end[1]
        port, home = network.ports.get(place), homes.get(station.mac)
        is_at_an_edge = place[0] and (not port or port.is_last)
        if is_at_an_edge and (not home or (home == place and station.sends_any_ip)):
            found[station.mac] = station, place
    return found


def learnt_from(
    stations: Stations, places: dict[str, PortId], network: Network, protected: Collection[str]
) -> Learnt:
    """What the rules need to know of the stations at `places`. `protected` names hosts."""
    if not places:
        return NOTHING_LEARNT
    return Learnt(
        places,
        frozenset(network.hosts[name].ip for name in protected if name in network.hosts),
        frozenset(transit for transit in stations.transits() if transit.router_mac in places),
    )
