"""ARP. The switches forward none of it: the controller answers it, or carries it from edge to edge.

So ARP makes no storm, a flood of it gets no further than a port's meter, and no station hears a
false claim to a protected address.
"""

from collections import Counter

from rtchan.live.discovery import station_ports
from rtchan.live.discovery.hosts import Hosts, is_hostlike
from rtchan.live.discovery.stations import Station
from rtchan.live.discovery.topology import Topology
from rtchan.openflow import frames
from rtchan.openflow.frames import Arp, Sender
from rtchan.openflow.switches import End

BROADCASTS_PER_ROUND = 32
"""How many of one port's ARP frames are copied to all other ports in a round."""
COPIES_PER_ROUND = 1024
"""On a large network it is fewer, so that one port's frames make about this many copies."""

_ANSWER_ROUNDS = 3
"""A station that has left a request unanswered for so long may have moved."""
_FORGET_ROUNDS = 40


class ArpRelay:
    """Deals with the ARP frames of stations that have been let in."""

    def __init__(self, topology: Topology, hosts: Hosts) -> None:
        self._topology, self._hosts = topology, hosts
        self._round = 0
        self._broadcasts: Counter[End] = Counter()
        self._unanswered: dict[str, int] = {}
        """For each station that was sent a request alone: the round, until it is next heard."""

    def learn(self, station: Station, arp: Arp, vlan: int | None) -> bool:
        """Note what a frame says of its sender. Returns False if it claims a protected address."""
        topology, hosts, ip = self._topology, self._hosts, arp.sender.ip
        self._unanswered.pop(station.mac, None)
        if ip == frames.NO_IP:
            return True
        owner = topology.hosts_by_ip.get(ip)
        is_owner = owner is not None and owner.mac == station.mac
        if not is_hostlike(arp.sender) or (owner and not is_owner and hosts.is_protected(owner)):
            return False
        topology.stations.note_address(station, ip, vlan)
        if is_owner:
            hosts.hear_from(station.end)
        elif vlan is None and not self._is_another_islands(station, ip):
            hosts.claim(station.end, arp.sender)
        if arp.is_request and topology.stations.note_neighbour(station, arp.target_ip):
            hosts.withdraw_transits_to_neighbours()
        return True

    def carry(self, station: Station, arp: Arp, frame: bytes) -> bool:
        """Answer a frame or pass it on. Returns False if that must be tried again shortly.

        Call this only while the switches have the rules for all that is known. The packet that
        follows an answer is then delivered.
        """
        topology, tag = self._topology, frames.tag_of(frame)
        target_mac = frames.addresses_of(frame)[1]
        owner = self._hosts.find(arp.sender.ip)
        # The host that has this address has not given it up, so others must not hear the claim.
        is_rival = owner is not None and owner.mac != station.mac and not tag
        is_rival = is_rival and not self._is_another_islands(station, arp.sender.ip)
        is_question = arp.is_request and arp.sender.ip not in (arp.target_ip, frames.NO_IP)
        if is_question and (target := self._answer(station, arp.target_ip, bool(tag), is_rival)):
            answer = frames.arp(target, arp.sender, is_request=False)
            topology.switches.send(station.end, frames.tagged(answer, tag))
        elif is_rival:
            if is_question and self._may_broadcast(station.end):
                self._hosts.search(arp.target_ip)
            return not is_question
        elif target_mac != frames.CONTROLLER.mac:
            for end in self._way(station, arp, target_mac, is_question, frames.vlan_of(frame)):
                topology.switches.relay(end, frame)
        return True

    def next_round(self) -> None:
        self._round += 1
        self._broadcasts.clear()
        oldest = self._round - _FORGET_ROUNDS
        self._unanswered = {mac: at for mac, at in self._unanswered.items() if at > oldest}

    def _answer(self, asker: Station, ip: str, is_tagged: bool, is_rival: bool) -> Sender | None:
        """Whom the controller answers for: itself and protected hosts. Others answer themselves.

        A rival's question cannot be passed on, so it is answered from whatever is known.
        """
        if ip == frames.CONTROLLER.ip:
            return frames.CONTROLLER
        host = self._hosts.find(ip)
        if host and host.mac != asker.mac and not is_tagged and self._hosts.is_protected(host):
            return Sender(host.ip, host.mac)
        known = self._holders(asker, ip, None) if is_rival else []
        return Sender(ip, known[0].mac) if known else None

    def _way(
        self, sender: Station, arp: Arp, target_mac: str, is_question: bool, vlan: int | None
    ) -> list[End]:
        """The ports that get a frame: the one where its target is known to be, or else all."""
        topology = self._topology
        if frames.is_group(target_mac):
            holders = self._holders(sender, arp.target_ip, vlan) if is_question else []
            target = holders[0] if len(holders) == 1 else None
        else:
            target = topology.stations.get(target_mac)
        if target and topology.island_of(target.end[0]) == topology.island_of(sender.end[0]):
            asked = self._round
            if arp.is_request:
                asked = self._unanswered.setdefault(target.mac, self._round)
            if self._round - asked < _ANSWER_ROUNDS:
                return [] if target.end == sender.end else [target.end]
        return (
            station_ports.edge_ends(topology, sender.end) if self._may_broadcast(sender.end) else []
        )

    def _holders(self, asker: Station, ip: str, vlan: int | None) -> list[Station]:
        """The stations on the asker's link that have given `ip` as their own."""
        island_of = self._topology.island_of
        return [
            each
            for each in self._topology.stations.claiming(ip)
            if each.addresses[ip] == vlan and island_of(each.end[0]) == island_of(asker.end[0])
        ]

    def _is_another_islands(self, station: Station, ip: str) -> bool:
        """Whether the host with this address is on switches that the station has no way to."""
        topology, host = self._topology, self._hosts.find(ip)
        island = topology.island_of(station.end[0])
        return host is not None and topology.island_of(topology.end_of(host)[0]) != island

    def _may_broadcast(self, end: End) -> bool:
        self._broadcasts[end] += 1
        most = COPIES_PER_ROUND // max(1, len(self._topology.network.hosts))
        return self._broadcasts[end] <= max(1, min(BROADCASTS_PER_ROUND, most))
