"""The rules that are there without any channel: who may send what, and best effort.

Table 0 tests a frame against its port, table 1 holds the channels, and table 2 forwards the rest.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from rtchan.model import marking
from rtchan.model.network import Host, Network, Port, PortId
from rtchan.openflow import encoding, frames, priorities, spec
from rtchan.openflow.frames import IPV4_ETHERTYPE, ip_number, mac_number

PORT_TABLE, CHANNEL_TABLE, FORWARD_TABLE = range(3)
PACKET_INS_PER_SECOND = 250
"""How many packets one port may send to the controller in a second, and also in a burst."""

Slot = tuple[int, encoding.Key]
"""A switch's dpid, and a rule's place in it."""
Rules = dict[Slot, bytes]
"""The body of the rule for each slot."""

_Entries = Iterator[tuple[encoding.Key, bytes]]
_FIRST_PORT_METER = 0xC000_0000
_MULTICAST = (1 << 40, 1 << 40)
"""The value and mask that match every multicast MAC address, broadcast included."""
_DROP = encoding.flow_body()
_TO_CONTROLLER = encoding.output(spec.OFPP_CONTROLLER)


@dataclass(frozen=True)
class Layout:
    """The network and its present state, as far as the standing rules depend on them."""

    network: Network
    down: frozenset[PortId] = frozenset()
    """Both ends of each dead link."""
    spare_ports: Mapping[str, frozenset[int]] = field(default_factory=dict)
    """Ports that a switch has and the network does not mention."""
    without_meters: frozenset[str] = frozenset()
    is_discovered: bool = False
    """If so, a host that has not spoken yet may be behind any spare port."""


def standing_rules(layout: Layout) -> Rules:
    """The rules of every switch that belong to no channel."""
    network = layout.network
    trunks = {
        name: [
            port
            for port in network.ports_of[name]
            if port.peer in network.switches and port.id not in layout.down
        ]
        for name in network.switches
    }
    tree = _broadcast_tree(network, trunks)
    rules = dict(_unicast_rules(network, trunks))
    for name, switch in network.switches.items():
        for part in (
            _port_rules(layout, name),
            _unclaimed_rules(),
            _flood_rules(layout, name, trunks[name], tree),
        ):
            rules.update(((switch.dpid, key), body) for key, body in part)
    return rules


def _port_rules(layout: Layout, name: str) -> _Entries:
    """One switch's table 0, which handles probes, trusts other switches and checks hosts."""
    probes = marking.PROBE_ETHERTYPE
    key = encoding.flow_key(PORT_TABLE, priorities.PROBE, eth_type=probes)
    yield key, encoding.flow_body(_TO_CONTROLLER)
    back = encoding.set_field("eth_dst", mac_number(frames.PROBE_MAC))
    back += encoding.set_queue(marking.CONTROL_QUEUE) + encoding.output(spec.OFPP_IN_PORT)
    bounce = mac_number(frames.BOUNCE_MAC)
    key = encoding.flow_key(PORT_TABLE, priorities.PROBE_BOUNCE, eth_type=probes, eth_dst=bounce)
    yield key, encoding.flow_body(back)

    edges: dict[int, Host | None] = dict.fromkeys(layout.spare_ports.get(name, ()))
    for port in layout.network.ports_of[name]:
        if port.peer in layout.network.hosts or port.id in layout.down:
            edges[port.number] = layout.network.hosts.get(port.peer)
        else:
            key = encoding.flow_key(PORT_TABLE, priorities.FROM_SWITCH, in_port=port.number)
            yield key, encoding.flow_body(goto=CHANNEL_TABLE)
    for number, host in edges.items():
        meter = None
        if name not in layout.without_meters:
            meter = _FIRST_PORT_METER + number % 2**28
            limit = encoding.meter_body(PACKET_INS_PER_SECOND, PACKET_INS_PER_SECOND, packets=True)
            yield (encoding.METER, meter, b""), limit
        yield from _edge_rules(number, host, encoding.flow_body(_TO_CONTROLLER, meter=meter))


def _edge_rules(number: int, host: Host | None, to_controller: bytes) -> _Entries:
    """The rules of a port that leads to no working switch.

    Only a known host's own traffic passes. The controller sees a metered share of the rest.
    """

    def key(priority: int, **fields: int) -> encoding.Key:
        return encoding.flow_key(PORT_TABLE, priority, in_port=number, **fields)

    yield key(priorities.EDGE_UNKNOWN), to_controller
    if host:
        mac, ip = mac_number(host.mac), ip_number(host.ip)
        yield key(priorities.HOST_OTHER, eth_src=mac), encoding.flow_body(goto=FORWARD_TABLE)
        for ethertype in (IPV4_ETHERTYPE, *marking.CONTROL_ETHERTYPES):
            yield key(priorities.HOST_CONTROL_OR_FORGED, eth_type=ethertype), to_controller
        passes = encoding.flow_body(goto=CHANNEL_TABLE)
        yield key(priorities.HOST_IP, eth_src=mac, eth_type=IPV4_ETHERTYPE, ipv4_src=ip), passes
        request = {"eth_type": IPV4_ETHERTYPE, "ipv4_dst": ip_number(marking.CONTROLLER_IP)}
        yield key(priorities.TO_CONTROLLER_IP, **request), to_controller


def _unclaimed_rules() -> _Entries:
    """The rules of table 1 for packets that are in no channel.

    Such a packet loses any DSCP that would give it priority. One that has strayed from a tree is
    dropped, so that it is not flooded.
    """
    cleared = encoding.flow_body(encoding.set_field("ip_dscp", 0), goto=FORWARD_TABLE)
    for dscp in (*marking.CLASS_DSCPS, marking.CONTROL_DSCP):
        marked = {"eth_type": IPV4_ETHERTYPE, "ip_dscp": dscp}
        yield encoding.flow_key(CHANNEL_TABLE, priorities.STRAY_MARK, **marked), cleared
        key = encoding.flow_key(
            CHANNEL_TABLE, priorities.STRAY_MULTICAST, eth_dst=_MULTICAST, **marked
        )
        yield key, _DROP
    key = encoding.flow_key(CHANNEL_TABLE, priorities.NO_CHANNEL)
    yield key, encoding.flow_body(goto=FORWARD_TABLE)


def _flood_rules(layout: Layout, name: str, trunks: list[Port], tree: set[PortId]) -> _Entries:
    """The rules by which one switch floods along the broadcast tree.

    A link outside the tree is shut at both ends, so one switch with old rules makes no loop.
    """
    network = layout.network
    numbers = {
        port.number
        for port in network.ports_of[name]
        if port.id in tree or port.peer in network.hosts
    }
    if layout.is_discovered:
        numbers.update(layout.spare_ports.get(name, ()))
    flood = encoding.flow_body(b"".join(map(encoding.output, sorted(numbers))))
    if layout.is_discovered:
        yield encoding.flow_key(FORWARD_TABLE, priorities.FLOOD), flood
    else:
        yield encoding.flow_key(FORWARD_TABLE, priorities.FLOOD, eth_dst=_MULTICAST), flood
    for port in trunks:
        if port.id not in tree:
            yield encoding.flow_key(FORWARD_TABLE, priorities.OFF_TREE, in_port=port.number), _DROP


def _unicast_rules(
    network: Network, trunks: Mapping[str, list[Port]]
) -> Iterator[tuple[Slot, bytes]]:
    """Best effort follows shortest paths. A destination's MAC address chooses among equal ones."""
    bodies = {
        number: encoding.flow_body(encoding.output(number))
        for number in {port.number for port in network.ports.values()}
    }
    for last in network.switches:
        exits = [port for port in network.ports_of[last] if port.peer in network.hosts]
        if not exits:
            continue
        distances = _distances(last, trunks)
        nearer = {
            name: sorted(port.number for port in trunks[name] if distances[port.peer] < distance)
            for name, distance in distances.items()
        }
        for exit_port in exits:
            mac = mac_number(network.hosts[exit_port.peer].mac)
            key = encoding.flow_key(FORWARD_TABLE, priorities.UNICAST, eth_dst=mac)
            for name, numbers in nearer.items():
                number = numbers[mac % len(numbers)] if numbers else exit_port.number
                yield (network.switches[name].dpid, key), bodies[number]


def _broadcast_tree(network: Network, trunks: Mapping[str, list[Port]]) -> set[PortId]:
    """Both ends of each link of a spanning tree, with one tree for each connected part."""
    tree: set[PortId] = set()
    reached: set[str] = set()
    for root in sorted(network.switches, key=lambda name: network.switches[name].dpid):
        if root in reached:
            continue
        distances = _distances(root, trunks)
        reached.update(distances)
        for name, distance in distances.items():
            if nearer := [port.id for port in trunks[name] if distances[port.peer] < distance]:
                tree.update((min(nearer), network.ports[min(nearer)].peer_id))
    return tree


def _distances(start: str, trunks: Mapping[str, list[Port]]) -> dict[str, int]:
    """How many hops from `start` each switch is that it can reach."""
    distances = {start: 0}
    frontier = deque([start])
    while frontier:
        name = frontier.popleft()
        for port in trunks[name]:
            if port.peer not in distances:
                distances[port.peer] = distances[name] + 1
                frontier.append(port.peer)
    return distances
