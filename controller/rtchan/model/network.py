"""Switches, hosts and links, and the ports that follow from them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from rtchan.model import defaults
from rtchan.model.abilities import FULL, Abilities
from rtchan.model.errors import InputError, did_you_mean, quoted

DisciplineName = Literal["priority", "edd", "rate"]

PortId = tuple[str, int]
"""A node's name and a port number on it."""

MAX_CLASSES = 6
"""HTB has eight priorities; control frames and best effort take one each."""


class PriorityClass(NamedTuple):
    """One of a port's strict-priority queues."""

    budget_ns: int | None = None
    """What every channel of the class is given. None means that rtchan finds one for each."""
    buffer_bytes: int | None = None
    """None means no limit."""


@dataclass(frozen=True)
class Switch:
    """An OpenFlow switch, with the facts about it that a bound depends on."""

    name: str
    dpid: int
    latency_ns: int = defaults.SWITCH_LATENCY_NS
    meter_tick_ns: int = defaults.METER_TICK_NS
    buffer_bytes: int | None = None
    """On `edd` and `rate`: the buffer of each port. None means no limit."""
    packet_time_ns: int = 0
    """On `edd`: the processor time that one packet takes."""
    lag_bytes: int | None = None
    """On `rate`: the error term C. None means that of weighted fair queueing."""
    lag_ns: int | None = None
    """On `rate`: the error term D. None means that of weighted fair queueing."""
    latitude: float | None = None
    longitude: float | None = None
    """In degrees, and only for pictures."""
    queues: tuple[int, ...] | None = None
    """Its queue ids for channels, in the order in which it serves them, if the file gives them."""
    abilities: Abilities = FULL
    """What the live controller has found out about it. No file states this."""


@dataclass(frozen=True)
class Host:
    """A source or destination of channels. It has one link, to a switch."""

    name: str
    ip: str
    mac: str


@dataclass(frozen=True)
class Link:
    """A full-duplex link. A port number of 0 stands for the lowest that is free on its node."""

    ends: tuple[str, str]
    rate_bps: int = defaults.LINK_RATE_BPS
    delay_ns: int = 0
    numbers: tuple[int, int] = (0, 0)


@dataclass(frozen=True, slots=True, eq=False)
class Port:
    """One direction of a link: the queues at `node` that send to `peer`. Compared by identity."""

    id: PortId
    peer_id: PortId
    node: str
    peer: str
    rate_bps: int
    delay_ns: int
    latency_ns: int
    """The forwarding time of `node`; 0 on a host."""
    classes: tuple[PriorityClass, ...]
    """Highest priority first."""
    control_rate_bps: int
    is_uplink: bool
    """Whether `node` is a host."""
    is_last: bool
    """Whether `peer` is a host."""

    @property
    def number(self) -> int:
        return self.id[1]

    @property
    def fixed_ns(self) -> int:
        """What this hop takes besides queueing and sending."""
        return self.latency_ns + self.delay_ns

    def __str__(self) -> str:
        return f"{self.node} → {self.peer}"


@dataclass(frozen=True)
class Network:
    """Switches, hosts and the links between them. It never changes.

    Whoever builds it must check that names are unique, and that each host has one link, to a
    switch.
    """

    name: str
    switches: Mapping[str, Switch]
    hosts: Mapping[str, Host]
    links: tuple[Link, ...]
    max_frame_bytes: int = defaults.ETHERNET_FRAME_BYTES
    control_rate_bps: int = 0
    classes: tuple[PriorityClass, ...] | None = None
    """Of every switch port. None means all six, with buffers that follow each link's rate.

    A switch with fewer `queues` has only the first of them.
    """
    host_classes: tuple[PriorityClass, ...] | None = None
    discipline: DisciplineName = "priority"
    stated_keys: frozenset[str] = field(default=frozenset(), compare=False)
    """The keys that its file gives for the whole network, for all links or for all switches."""

    @cached_property
    def ports(self) -> Mapping[PortId, Port]:
        """Both directions of every link, in the order of `links`."""
        taken = {end for link in self.links for end in zip(link.ends, link.numbers, strict=True)}
        last: dict[str, int] = defaultdict(int)

        def port_id(node: str, number: int) -> PortId:
            while not number:
                last[node] += 1
                number = 0 if (node, last[node]) in taken else last[node]
            return node, number

        ports = {}
        for link in self.links:
            near, far = map(port_id, link.ends, link.numbers)
            ports[near] = self._port(link, near, far)
            ports[far] = self._port(link, far, near)
        return ports

    @cached_property
    def ports_of(self) -> Mapping[str, tuple[Port, ...]]:
        """The ports that each node sends on."""
        found: dict[str, list[Port]] = {name: [] for name in (*self.switches, *self.hosts)}
        for port in self.ports.values():
            found[port.node].append(port)
        return {name: tuple(ports) for name, ports in found.items()}

    @property
    def mtu_frame_bytes(self) -> int:
        """The longest frame that a host sends whole. Super-packets are cut to Ethernet's size."""
        is_jumbo = self.max_frame_bytes <= defaults.LARGEST_JUMBO_BYTES
        return self.max_frame_bytes if is_jumbo else defaults.ETHERNET_FRAME_BYTES

    def uplink(self, host: str) -> Port:
        """The port on which a host sends."""
        return self.ports_of[host][0]

    def reverse(self, port: Port) -> Port:
        """The other direction of the same link."""
        return self.ports[port.peer_id]

    def host(self, name_or_ip: str) -> Host:
        """The host of this name or address. Raises InputError if there is none."""
        host = self.hosts.get(name_or_ip) or self._hosts_by_ip.get(name_or_ip)
        if host:
            return host
        if name_or_ip in self.switches:
            raise InputError(f"{name_or_ip} is a switch; channels run between hosts")
        hint = did_you_mean(name_or_ip, self.hosts)
        raise InputError(f"there is no host {quoted(name_or_ip)}{hint}")

    @cached_property
    def _hosts_by_ip(self) -> Mapping[str, Host]:
        return {host.ip: host for host in self.hosts.values()}

    def _port(self, link: Link, near: PortId, far: PortId) -> Port:
        switch = self.switches.get(near[0])
        rate_bps = link.rate_bps
        if switch:
            usual = PriorityClass(None, defaults.buffer_bytes(rate_bps, self.max_frame_bytes))
            stated = self.classes or (PriorityClass(),) * MAX_CLASSES
            stated = stated[: len(switch.queues or stated)]
            classes = tuple(usual if each == PriorityClass() else each for each in stated)
        else:
            classes = self.host_classes or (PriorityClass(),) * MAX_CLASSES
        return Port(
            id=near,
            peer_id=far,
            node=near[0],
            peer=far[0],
            rate_bps=rate_bps,
            delay_ns=link.delay_ns,
            latency_ns=switch.latency_ns if switch else 0,
            classes=classes,
            control_rate_bps=self.control_rate_bps if switch else 0,
            is_uplink=not switch,
            is_last=far[0] in self.hosts,
        )
