"""Learns stations from the frames that edge ports pass up, and sends those frames on their way.

A frame comes to the controller if it is ARP, or if no rule lets it in. Three questions follow.

1. May its source MAC address be at this port? If that is not certain yet, the frame waits.
2. May that station use the packet's source address?
3. Are the rules in force that this calls for? Until they are, the frame waits.

Then ARP is answered or relayed, and any other frame is handed back to the switch's tables. So a
station's first frame arrives like any other.
"""

from collections import deque
from enum import Enum, auto
from typing import NamedTuple

from rtchan.live.discovery import station_ports
from rtchan.live.discovery.arp import ArpRelay
from rtchan.live.discovery.hosts import CHALLENGE_ROUNDS, Hosts, is_hostlike
from rtchan.live.discovery.stations import HAND_BACKS, MAX_STATIONS, Station
from rtchan.live.discovery.topology import Topology
from rtchan.live.journal import Journal
from rtchan.model import marking
from rtchan.model.network import Host
from rtchan.openflow import frames
from rtchan.openflow.frames import Arp, Packet, Sender
from rtchan.openflow.layout import Transit
from rtchan.openflow.switches import End

MAX_WAITING_FRAMES = 32
"""At one port. More are lost, as they would be in a full queue."""

_PATIENCE_ROUNDS = CHALLENGE_ROUNDS + 4
_OWN_MACS = (frames.CONTROLLER.mac, frames.PROBE_MAC, frames.BOUNCE_MAC, "00:00:00:00:00:00")
_HEADER_BYTES = 14


class _Verdict(Enum):
    DROP = auto()
    WAIT = auto()


class _Waiting(NamedTuple):
    frame: bytes
    until_round: int


class Learning:
    """Does what a learning switch's controller does, within the limits that channels need."""

    def __init__(self, topology: Topology, hosts: Hosts, journal: Journal) -> None:
        self._topology, self._hosts, self._journal = topology, hosts, journal
        self._arp = ArpRelay(topology, hosts)
        self._round = 0
        self._waiting: dict[End, deque[_Waiting]] = {}
        self._moves: dict[End, tuple[str, int]] = {}
        """For each port that a station of another port has turned up at: its address, and when."""

    def hear(self, end: End, frame: bytes, *, is_in_force: bool) -> None:
        """Take a frame from an edge port.

        `is_in_force` says whether the switches have the rules for all that is known.
        """
        if not self._deal_with(end, frame, is_in_force):
            waiting = self._waiting.setdefault(end, deque())
            if len(waiting) < MAX_WAITING_FRAMES:
                waiting.append(_Waiting(frame, self._round + _PATIENCE_ROUNDS))

    def sender_of(self, end: End, frame: bytes) -> Station | None:
        """The station that sent a datagram to the controller, or None if it may not be there."""
        station = self._station(end, frame)
        return station if isinstance(station, Station) else None

    def try_waiting(self) -> None:
        """Try the frames that had to wait again. Call this while the rules are in force."""
        waiting, self._waiting = self._waiting, {}
        for end, queue in waiting.items():
            for each in queue:
                if each.until_round > self._round and not self._deal_with(end, each.frame, True):
                    self._waiting.setdefault(end, deque()).append(each)

    def next_round(self) -> None:
        self._round += 1
        self._arp.next_round()
        oldest = self._round - _PATIENCE_ROUNDS
        self._moves = {end: move for end, move in self._moves.items() if move[1] > oldest}

    def _deal_with(self, end: End, frame: bytes, is_in_force: bool) -> bool:
        """Returns False if the frame must wait."""
        topology, station = self._topology, self._station(end, frame)
        if not isinstance(station, Station):
            return station is _Verdict.DROP
        content = frames.read(frame)
        if isinstance(content, Arp):
            self._compare_with_file(station, content.sender)
            if not self._arp.learn(station, content, frames.vlan_of(frame)):
                return True
            is_ready = is_in_force and not topology.is_stale
            return is_ready and self._arp.carry(station, content, frame)
        if frames.ethertype_of(frame) in marking.CONTROL_ETHERTYPES:
            return True
        if isinstance(content, Packet) and not self._may_send(station, content, frame):
            return True
        if not is_in_force or topology.is_stale:
            return False
        if station.hand_backs:
            station.hand_backs -= 1
            topology.switches.hand_back(end, frame)
        return True

    def _station(self, end: End, frame: bytes) -> Station | _Verdict:
        """The station that sent the frame, which is learnt now if need be."""
        topology, mac = self._topology, frames.addresses_of(frame)[0]
        port, stations = topology.switches.port(end), topology.stations
        if not port or len(frame) < _HEADER_BYTES or frames.is_group(mac) or mac in _OWN_MACS:
            return _Verdict.DROP
        host, known = topology.hosts_by_mac.get(mac), stations.get(mac)
        is_at_home = topology.end_of(host) == end if host else bool(known and known.end == end)
        if not is_at_home:
            if verdict := self._objection(end, mac, host, known):
                return verdict
            topology.is_stale = True
        elif not known:  # a host always gets in, and may push a station out
            topology.is_stale |= len(stations.at(end)) >= MAX_STATIONS
        return stations.learn(mac, end, port.mac)

    def _objection(
        self, end: End, mac: str, host: Host | None, known: Station | None
    ) -> _Verdict | None:
        """Why a MAC address cannot be learnt at a port that is new to it. None if it can."""
        topology = self._topology
        if topology.edges.is_on_trial(end):
            return _Verdict.WAIT
        # The machine of a software switch sends frames of its own from the switch's ports.
        if station_ports.is_port_address(topology, mac) or not station_ports.open_to_stations(
            topology, end
        ):
            return _Verdict.DROP
        if not topology.stations.has_room_at(end):
            self._journal.warn(
                ("stations", end),
                f"port {end[1]} of {topology.name(end[0])} has over {MAX_STATIONS} MAC addresses"
                " behind it; a new one gets in only when another has been there for a minute",
            )
            return _Verdict.DROP
        if host and not topology.is_discovered:
            topology.differs(end, f"has a sender with the MAC address of {host.name}")
            return _Verdict.DROP
        if host:
            self._hosts.claim(end, Sender(host.ip, mac))
            now = topology.hosts_by_mac.get(mac)
            return _Verdict.WAIT if now and topology.end_of(now) != end else None
        if known and self._moves.get(end, ("",))[0] != mac:
            # Either it has moved, or its frame has come round a loop. Probes tell which.
            if end not in self._moves or self._moves[end][1] < self._round - 2:
                self._moves[end] = mac, self._round
                topology.look_for_loop(end, known.end)
            return _Verdict.WAIT
        self._moves.pop(end, None)
        return None

    def _may_send(self, station: Station, packet: Packet, frame: bytes) -> bool:
        """Whether the station may use the packet's source address. If so, its rules follow."""
        topology, ip = self._topology, packet.sender.ip
        if frames.CONTROLLER.ip in (ip, packet.target_ip):
            return False
        owner = topology.hosts_by_ip.get(ip)
        if owner and owner.mac == station.mac:
            return True
        if owner and self._hosts.is_protected(owner):
            if not self._may_route(station, owner, packet, frames.addresses_of(frame)[1]):
                self._compare_with_file(station, packet.sender)
                return False
        elif topology.is_discovered and is_hostlike(packet.sender) and not self._has_host(station):
            self._hosts.search(ip, only_at=station.end)  # with static ARP it would never say so
        if station.mac in topology.hosts_by_mac and not station.sends_any_ip:
            station.sends_any_ip, station.hand_backs, topology.is_stale = True, HAND_BACKS, True
        return True

    def _has_host(self, station: Station) -> bool:
        return self._topology.host_at(station.end) is not None

    def _may_route(self, router: Station, source: Host, packet: Packet, next_mac: str) -> bool:
        """Whether a protected host's packet, which came from another station, is a routed one.

        It is not if it has passed no router, or if the host reaches the next station without one.
        """
        topology, group = self._topology, packet.target_ip if frames.is_group(next_mac) else None
        if group and not frames.is_group_ip(group):
            return False
        if not packet.was_routed or self._hosts.are_neighbours(source, next_mac):
            return False
        transit = Transit(router.mac, source.ip, next_mac, group)
        if topology.stations.grant_transit(router.end, transit):
            router.hand_backs, topology.is_stale = HAND_BACKS, True
        return topology.stations.has_transit(router.end, transit)

    def _compare_with_file(self, station: Station, sender: Sender) -> None:
        """Warn of a sender that is at odds with the network file.

        Further stations and addresses behind a host's port are not, once that host has been heard.
        """
        topology = self._topology
        if topology.is_discovered or not is_hostlike(sender):
            return
        host = topology.host_at(station.end)
        own = host and topology.stations.get(host.mac)
        if host and (host.ip, host.mac) == sender:
            return
        if sender.ip in topology.hosts_by_ip or not (host and own and host.ip in own.addresses):
            topology.differs(station.end, f"has a sender {sender.ip} ({sender.mac})")
