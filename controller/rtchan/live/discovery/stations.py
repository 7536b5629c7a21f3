"""The table of a learning switch: which MAC address is behind which port, and what it has said.

A station is whatever sends frames at an edge port. It gets best effort. The hosts of the network
are stations too, and only they can have channels.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from rtchan.model.quantity import SECOND
from rtchan.openflow.layout import Transit
from rtchan.openflow.switches import End

MAX_STATIONS = 256
"""Behind one port."""
MAX_ADDRESSES = 64
"""How many IP addresses of one station are remembered. It may use any number."""
MAX_TRANSITS = 1024
"""For the routers behind one port."""
MAX_NEIGHBOURS = 1024
"""For one station."""
KEPT_NS = 60 * SECOND
"""In a full table a newcomer may replace the oldest entry, once that is this old."""

HAND_BACKS = 16
"""How many frames that missed a new rule are given back to the switch. Without a limit, a frame
could go to and fro for ever if the switch had no room for the rule."""


@dataclass
class Station:
    """One MAC address behind an edge port."""

    mac: str
    end: End
    port_mac: str
    """The hardware address of the switch port. Another one there means another network."""
    heard_ns: int
    """When the controller last saw a frame of it. It sees few once the station has its rules."""
    sends_any_ip: bool = False
    """For a host of the network: whether it has used a source address besides its own."""
    addresses: dict[str, int | None] = field(default_factory=dict)
    """The IP addresses that it has given as its own in ARP, each with its VLAN if it has one."""
    neighbours: dict[str, None] = field(default_factory=dict)
    """The IP addresses that it has asked for by ARP, and so takes to be on its own link."""
    hand_backs: int = HAND_BACKS


class Stations:
    """All stations, by MAC address and by port. Every part of it has a limit."""

    def __init__(self, now_ns: Callable[[], int], record: Mapping[str, Any] | None = None) -> None:
        self._now_ns = now_ns
        self._by_mac: dict[str, Station] = {}
        self._by_end: dict[End, dict[str, Station]] = {}
        self._by_ip: dict[str, dict[str, Station]] = {}
        self._transits: dict[End, dict[Transit, int]] = {}
        for mac, dpid, number, port_mac, sends_any_ip in (record or {}).get("stations", ()):
            self._put(Station(mac, (dpid, number), port_mac, now_ns(), sends_any_ip))

    def __iter__(self) -> Iterator[Station]:
        return iter(list(self._by_mac.values()))

    def get(self, mac: str) -> Station | None:
        return self._by_mac.get(mac)

    def at(self, end: End) -> list[Station]:
        return list(self._by_end.get(end, {}).values())

    def claiming(self, ip: str) -> list[Station]:
        """The stations that have given this address as their own, the earliest first."""
        return list(self._by_ip.get(ip, {}).values())

    def has_room_at(self, end: End) -> bool:
        there = self._by_end.get(end, {})
        return len(there) < MAX_STATIONS or self._is_old(next(iter(there.values())).heard_ns)

    def learn(self, mac: str, end: End, port_mac: str) -> Station:
        """Note that a frame of this address came in at this port, and return its station."""
        station = self._by_mac.get(mac)
        if station and station.end == end:
            station.heard_ns = self._now_ns()
            self._by_end[end][mac] = self._by_end[end].pop(mac)  # the oldest stays first
            return station
        if station:
            self.forget(station)
        if len(there := self.at(end)) >= MAX_STATIONS:
            self.forget(there[0])
        return self._put(Station(mac, end, port_mac, self._now_ns()))

    def note_address(self, station: Station, ip: str, vlan: int | None) -> None:
        """If it uses the address both with a tag and without, the untagged use is what counts."""
        if station.addresses.pop(ip, vlan) is None:
            vlan = None
        station.addresses[ip] = vlan
        self._by_ip.setdefault(ip, {})[station.mac] = station
        if len(station.addresses) > MAX_ADDRESSES:
            self.forget_address(station, next(iter(station.addresses)))

    def forget_address(self, station: Station, ip: str) -> None:
        if ip in station.addresses:
            del station.addresses[ip], self._by_ip[ip][station.mac]
            if not self._by_ip[ip]:
                del self._by_ip[ip]

    def note_neighbour(self, station: Station, ip: str) -> bool:
        """Note that a station has asked for an address. Returns whether that is news."""
        if ip in station.neighbours:
            return False
        station.neighbours[ip] = None
        if len(station.neighbours) > MAX_NEIGHBOURS:
            del station.neighbours[next(iter(station.neighbours))]
        return True

    def has_asked_for(self, mac: str, ip: str) -> bool:
        """Whether a station has asked for an address by ARP, and so reaches it without a router."""
        station = self._by_mac.get(mac)
        return station is not None and ip in station.neighbours

    def forget(self, station: Station) -> None:
        for ip in list(station.addresses):
            self.forget_address(station, ip)
        del self._by_mac[station.mac], self._by_end[station.end][station.mac]
        self.withdraw_transits(lambda transit: transit.router_mac == station.mac)

    def forget_at(self, end: End) -> bool:
        """Forget all that is behind a port. Returns whether there was anything."""
        there = self.at(end)
        for station in there:
            self.forget(station)
        return bool(there)

    def transits(self) -> Iterator[Transit]:
        return (transit for granted in self._transits.values() for transit in granted)

    def grant_transit(self, end: End, transit: Transit) -> bool:
        """Add an exception for a router. Returns False if it has that already, or has no room."""
        granted = self._transits.setdefault(end, {})
        if transit in granted:
            return False
        if len(granted) >= MAX_TRANSITS:
            oldest, granted_ns = next(iter(granted.items()))
            if not self._is_old(granted_ns):
                return False
            del granted[oldest]
        granted[transit] = self._now_ns()
        return True

    def has_transit(self, end: End, transit: Transit) -> bool:
        return transit in self._transits.get(end, ())

    def withdraw_transits(self, is_chosen: Callable[[Transit], bool]) -> bool:
        """Returns whether any was withdrawn."""
        chosen = [(it, each) for it in self._transits.values() for each in it if is_chosen(each)]
        for granted, transit in chosen:
            del granted[transit]
        return bool(chosen)

    def _put(self, station: Station) -> Station:
        self._by_mac[station.mac] = self._by_end.setdefault(station.end, {})[station.mac] = station
        return station

    def _is_old(self, then_ns: int) -> bool:
        return self._now_ns() - then_ns >= KEPT_NS


def record_of(stations: list[Station]) -> dict[str, Any]:
    """These stations as JSON. With it, a later controller keeps their rules."""
    rows = sorted([it.mac, *it.end, it.port_mac, it.sends_any_ip] for it in stations)
    return {"stations": rows} if rows else {}
