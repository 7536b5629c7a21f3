"""Which stations are hosts of the network, and who may use which address.

With a network file, the hosts are those of the file, and their addresses are protected: no other
station may use them. Without one, the first station that shows an IP address at a port by ARP
becomes that port's host. It keeps its addresses while it answers, and they are protected for as
long as it is the end of a channel.
"""

from collections.abc import Iterable
from ipaddress import IPv4Address
from typing import NamedTuple

from rtchan.live.discovery import station_ports
from rtchan.live.discovery.stations import Station
from rtchan.live.discovery.topology import Topology
from rtchan.live.journal import Journal
from rtchan.model.network import Host
from rtchan.openflow import frames
from rtchan.openflow.frames import Sender
from rtchan.openflow.layout import Transit
from rtchan.openflow.switches import End

CHALLENGE_ROUNDS = 4
"""For so long a host may defend its addresses before another port is given them."""

_KEPT_ROUNDS = 20
"""A host that a request has named keeps its port for so long, while the request is decided."""


class _Claim(NamedTuple):
    """A sender's wish to be its port's host, which the hosts at the `rivals` can still defeat."""

    sender: Sender
    rivals: list[End]
    until_round: int


class Hosts:
    """Finds hosts, and on a discovered network decides which stations are hosts."""

    def __init__(self, topology: Topology, journal: Journal) -> None:
        self._topology, self._journal = topology, journal
        self._round = 0
        self._claims: dict[End, _Claim] = {}
        self._searched: set[tuple[str, End | None]] = set()
        self._named: dict[str, int] = {}

    def find(self, name_or_ip: str) -> Host | None:
        """The host of this name or address. A discovered one counts only while its link is up."""
        topology = self._topology
        host = topology.network.hosts.get(name_or_ip) or topology.hosts_by_ip.get(name_or_ip)
        if host and topology.is_discovered and not self._is_present(topology.end_of(host)):
            return None
        return host

    def is_protected(self, host: Host) -> bool:
        return not self._topology.is_discovered or host.name in self._topology.channel_ends.hosts

    def are_neighbours(self, host: Host, mac: str) -> bool:
        """Whether the host is known to reach the station with this MAC address without a router.

        Either has then asked for the other by ARP. Switches answer that for the ends of a channel,
        so those count as neighbours too, unless their addresses suggest different subnets.
        """
        topology = self._topology
        stations, peer = topology.stations, topology.hosts_by_mac.get(mac)
        other = stations.get(mac)
        addresses = [*(other.addresses if other else ()), *([peer.ip] if peer else ())]
        if stations.has_asked_for(mac, host.ip):
            return True
        if any(stations.has_asked_for(host.mac, ip) for ip in addresses):
            return True
        if not (peer and seem_one_subnet(host, peer)):
            return False
        return topology.channel_ends.are_joined(host.name, peer.name)

    def withdraw_transits_to_neighbours(self) -> None:
        """What seemed to be routed cannot have been, if its two ends turn out to be neighbours."""
        topology = self._topology

        def is_needless(transit: Transit) -> bool:
            source = topology.hosts_by_ip.get(transit.source_ip)
            return not source or self.are_neighbours(source, transit.next_mac)

        topology.is_stale |= topology.stations.withdraw_transits(is_needless)

    def hear_from(self, end: End) -> None:
        """The host at this port has shown that it still has its addresses."""
        if self._claims:
            self._claims = {at: it for at, it in self._claims.items() if end not in it.rivals}

    def claim(self, end: End, sender: Sender) -> None:
        """On a discovered network, make the sender its port's host if no other host is in the way.

        Those that are in the way are asked to show themselves first. The end of a channel gives way
        only to itself, when it has moved.
        """
        topology = self._topology
        if not topology.is_discovered or end in self._claims or not is_hostlike(sender):
            return
        if self._is_barred(end, sender):
            return
        if rivals := [at for at in self._rivals(end, sender) if self._is_present(at)]:
            self._claims[end] = _Claim(sender, rivals, self._round + CHALLENGE_ROUNDS)
        else:
            self._settle(end, sender)

    def promote(self, ip: str, near: Host | None = None) -> None:
        """Make a station that has this address its port's host, because a request names it.

        A port has one host at a time, so the present one must be idle. If several interfaces of a
        machine answer for the address, the one that `near` can reach is chosen.
        """
        topology = self._topology
        self._named[ip] = self._round + _KEPT_ROUNDS
        wanted = topology.island_of(topology.end_of(near)[0]) if near else None
        host = self.find(ip)
        if host and (
            wanted in (None, topology.island_of(topology.end_of(host)[0]))
            or self.is_protected(host)
        ):
            return
        untagged = [it for it in topology.stations.claiming(ip) if it.addresses[ip] is None]
        reachable = [it for it in untagged if topology.island_of(it.end[0]) == wanted]
        for station in reachable or ([] if host else untagged):
            sender = Sender(ip, station.mac)
            if not (self._is_barred(station.end, sender) or self._occupant(station, ip)):
                self._settle(station.end, sender)
                break

    def is_ruled_out(self, ip: str) -> bool:
        """Whether a station has this address, and `promote` would not make it a host."""
        return bool(self._topology.stations.claiming(ip)) and not self.find(ip)

    def why_not_a_host(self, ip: str) -> str | None:
        """Why a station that has this address cannot have channels. None if no station has it."""
        topology = self._topology
        if not (stations := topology.stations.claiming(ip)):
            return None
        station = min(stations, key=lambda it: it.addresses[ip] is not None)
        place = f"{topology.name(station.end[0])} port {station.end[1]}"
        if not topology.is_discovered:
            return (
                f"{ip}, at {place}, is not a host of the network file, so it has best effort only"
            )
        if (vlan := station.addresses[ip]) is not None:
            return f"{ip} is on VLAN {vlan}, and channels carry only frames without a tag"
        if occupant := self._occupant(station, ip):
            return (
                f"{ip} shares {place} with {occupant.ip}, which has or is asking for channels;"
                " one address of a port can have them at a time"
            )
        return f"another host that has channels has the address {ip}"

    def search(self, ip: str, only_at: End | None = None) -> None:
        """Ask for `ip` by ARP at every port that may have a station, at most once in a round."""
        if (ip, only_at) not in self._searched:
            self._searched.add((ip, only_at))
            for end in [only_at] if only_at else station_ports.edge_ends(self._topology):
                self._topology.switches.relay(end, frames.search(ip))

    def next_round(self) -> None:
        """Ask the holders of disputed addresses to show themselves, and settle old claims."""
        self._round += 1
        self._searched.clear()
        self._named = {ip: last for ip, last in self._named.items() if last > self._round}
        topology = self._topology
        claims, self._claims = self._claims, {}
        for end, claim in claims.items():
            if not topology.is_discovered or not station_ports.may_have_stations(topology, end):
                continue
            # A rival on a switch without a control connection cannot be asked, and so stays.
            if not all(at[0] in topology.switches.connected for at in claim.rivals):
                continue
            if claim.until_round >= self._round:
                self._claims[end] = claim
                for at in claim.rivals:
                    if rival := topology.survey.hosts.get(at):
                        topology.switches.send(at, frames.search(rival.ip))
            elif not self._is_barred(end, claim.sender) and all(
                at in claim.rivals or not self._is_present(at)
                for at in self._rivals(end, claim.sender)
            ):
                self._settle(end, claim.sender, silent=claim.rivals)

    def _rivals(self, end: End, sender: Sender) -> list[End]:
        """The hosts that must be gone for the sender to be at `end`.

        A host that has moved need not displace the one that it finds there. It can be a station.
        """
        survey = self._topology.survey
        return [at for at in survey.rivals(end, sender) if at != end or not self._has_moved(sender)]

    def _has_moved(self, sender: Sender) -> bool:
        host = self._topology.hosts_by_mac.get(sender.mac)
        return bool(host and host.ip == sender.ip)

    def _is_barred(self, end: End, sender: Sender) -> bool:
        """Whether the sender would displace another host that is the end of a channel."""
        topology = self._topology
        rivals = (topology.survey.hosts[at] for at in self._rivals(end, sender))
        return any(it != sender and it.ip in topology.channel_ends.hosts for it in rivals)

    def _occupant(self, station: Station, ip: str) -> Host | None:
        """The other host of the station's port, if it has channels or a request has named it."""
        host = self._topology.host_at(station.end)
        is_busy = host and host.ip != ip and (self.is_protected(host) or host.ip in self._named)
        return host if is_busy else None

    def _settle(self, end: End, sender: Sender, silent: Iterable[End] = ()) -> None:
        """Make the sender the host at `end`. The hosts at the ports `silent` did not answer."""
        topology = self._topology
        survey, stations, former = topology.survey, topology.stations, topology.hosts_by_ip
        for at in silent:
            if (gone := survey.hosts.get(at)) and (station := stations.get(gone.mac)):
                stations.forget_address(station, gone.ip)
                if gone.mac != sender.mac and not station.addresses:
                    stations.forget(station)
        occupant = topology.host_at(end)
        if self._has_moved(sender) and occupant and self._is_present(end):
            survey.vacate(self._rivals(end, sender))
        else:
            survey.see_host(end, sender)
            place = f"{topology.name(end[0])} port {end[1]}"
            self._journal.announce("host_found", f"the host {sender.ip} is at {place}")
        if (station := stations.get(sender.mac)) and station.end != end:
            stations.forget(station)
        topology.rebuild()
        if sender.ip in former and former[sender.ip].mac != sender.mac:
            # The newcomer's own announcement was held back.
            for at in station_ports.edge_ends(topology, end):
                topology.switches.relay(at, frames.announcement(sender))

    def _is_present(self, end: End) -> bool:
        link = self._topology.links.at(end)
        return bool(link and not link.fault and self._topology.is_alive(end[0]))


def seem_one_subnet(one: Host, other: Host) -> bool:
    """A guess from the first 24 bits of their addresses, since no frame carries a netmask."""
    return one.ip.rpartition(".")[0] == other.ip.rpartition(".")[0]


def is_hostlike(sender: Sender) -> bool:
    """Whether a host could have this IP address."""
    ip = IPv4Address(sender.ip)
    is_special = ip.is_unspecified or ip.is_multicast or ip.is_loopback or ip.is_reserved
    return not is_special and sender.ip != frames.CONTROLLER.ip
