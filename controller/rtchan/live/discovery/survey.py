"""The network as discovery has found it, for use when there is no network file."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from rtchan.model import defaults
from rtchan.model.network import Host, Link, Network, Switch
from rtchan.openflow.frames import Sender
from rtchan.openflow.switches import End, PortState


class Queues(NamedTuple):
    """What is known of a port that has been given priority queues."""

    rate_bps: int
    delay_ns: int
    frame_bytes: int


class Survey:
    """The switches, cables and hosts that have been seen.

    A host is named by its address. A switch port has one host, though it may have more stations.
    """

    def __init__(self, record: Mapping[str, Any] | None = None) -> None:
        record = record or {}
        self.switches: dict[int, str] = dict(record.get("switches", ()))
        self.cables: dict[End, End] = {(a, b): (c, d) for a, b, c, d in record.get("cables", ())}
        """Each in both directions."""
        self.hosts = {(a, b): Sender(ip, mac) for a, b, ip, mac in record.get("hosts", ())}
        self._ports = {(a, b): (mac, speed) for a, b, mac, speed in record.get("ports", ())}

    def record(self) -> dict[str, Any]:
        """All of it as JSON, from which a later controller can start."""
        tables: dict[str, Mapping[End, Iterable[object]]] = {
            "cables": self.cables,
            "hosts": self.hosts,
            "ports": self._ports,
        }
        return {"switches": [list(item) for item in self.switches.items()]} | {
            name: [[*end, *value] for end, value in table.items()] for name, table in tables.items()
        }

    def see_switch(self, dpid: int, name: str, ports: Mapping[int, PortState]) -> list[Sender]:
        """Note a switch and its ports, and return the hosts that this shows to be gone.

        A port with a new hardware address is part of another network, as after a new run of
        Mininet. What was attached to it is forgotten.
        """
        others = {each for key, each in self.switches.items() if key != dpid}
        is_usable = name[:1].isalpha() and name.isprintable() and name not in others
        is_usable = is_usable and name != "tap:"  # what every BOFUSS calls its local port
        self.switches[dpid] = name if is_usable else f"dpid-{dpid:x}"
        gone = []
        for number, port in ports.items():
            end = dpid, number
            if end in self._ports and self._ports[end][0] != port.mac:
                gone += [self.hosts[end]] if end in self.hosts else []
                self.vacate([end])
            known_bps = self._ports.get(end, ("", 0))[1]  # without carrier there is no speed
            self._ports[end] = port.mac, port.speed_bps or known_bps
        return gone

    def see_cable(self, near: End, far: End) -> None:
        self.vacate([near, far])
        self.cables.update({near: far, far: near})

    def rivals(self, end: End, sender: Sender) -> list[End]:
        """The hosts that would have to go for `sender` to be at `end`."""
        return [
            place
            for place, host in self.hosts.items()
            if place == end or host.ip == sender.ip or host.mac == sender.mac
        ]

    def see_host(self, end: End, sender: Sender) -> None:
        self.vacate([end, *self.rivals(end, sender)])
        self.hosts[end] = sender

    def vacate(self, ends: Iterable[End]) -> None:
        """Forget whatever is attached to these ports."""
        for end in ends:
            self.hosts.pop(end, None)
            if far := self.cables.pop(end, None):
                del self.cables[far]

    def forget_switch(self, dpid: int) -> None:
        self.vacate([end for end in (*self.cables, *self.hosts) if end[0] == dpid])
        self._ports = {end: port for end, port in self._ports.items() if end[0] != dpid}
        del self.switches[dpid]

    def network(self, queues: Mapping[str, Queues]) -> Network:
        """The network that has been seen. `queues` goes by hardware address.

        A virtual port claims 10 Gb/s whatever it can do, so a reported speed is believed only up to
        the default rate.
        """

        def facts(end: End) -> Queues:
            mac, speed_bps = self._ports.get(end, ("", 0))
            assumed_bps = min(speed_bps or defaults.LINK_RATE_BPS, defaults.LINK_RATE_BPS)
            return queues.get(mac) or Queues(assumed_bps, 0, defaults.ETHERNET_FRAME_BYTES)

        names = self.switches
        links = [
            Link((host.ip, names[end[0]]), facts(end).rate_bps, facts(end).delay_ns, (1, end[1]))
            for end, host in sorted(self.hosts.items())
        ]
        links += (
            Link(
                (names[near[0]], names[far[0]]),
                min(facts(near).rate_bps, facts(far).rate_bps),
                max(facts(near).delay_ns, facts(far).delay_ns),
                (near[1], far[1]),
            )
            for near, far in sorted(self.cables.items())
            if near < far
        )
        slowest_bps = min((link.rate_bps for link in links), default=defaults.LINK_RATE_BPS)
        return Network(
            "discovered",
            {name: Switch(name, dpid) for dpid, name in sorted(names.items())},
            {host.ip: Host(host.ip, *host) for _, host in sorted(self.hosts.items())},
            tuple(links),
            max_frame_bytes=max(
                (facts(end).frame_bytes for end in (*self.hosts, *self.cables)),
                default=defaults.ETHERNET_FRAME_BYTES,
            ),
            control_rate_bps=defaults.control_rate_bps(slowest_bps),
        )
