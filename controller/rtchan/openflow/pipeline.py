"""The rules that are there without any channel: who may send what, and best effort.

Table 0 tests a frame against its port, table 1 holds the channels, and table 2 forwards the rest.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from functools import cache

from rtchan.model import marking
from rtchan.model.abilities import Abilities, MeterSteps
from rtchan.model.channel import Bucket
from rtchan.model.network import Host, Network, Port, PortId, Switch
from rtchan.model.quantity import ceil_div
from rtchan.openflow import encoding, frames, priorities, spec
from rtchan.openflow.frames import IPV4_ETHERTYPE, ip_number, mac_number
from rtchan.openflow.layout import Layout
from rtchan.openflow.queue_ids import to_control_queue

PORT_TABLE, CHANNEL_TABLE, FORWARD_TABLE = range(3)
PACKET_INS_PER_SECOND = 250
"""How many packets one port may send to the controller in a second, and also in a burst."""
PACKET_IN_BUCKET = Bucket(512_000, 64_000)
"""The same limit on a switch whose meters cannot count packets."""
STANDING_CHANNEL_FLOWS = 2 * (len(marking.CLASS_DSCPS) + 1) + 1
"""How many flows of the channels' table belong to no channel."""

Slot = tuple[int, encoding.Key]
"""A switch's dpid, and a rule's place in it."""
Rules = dict[Slot, bytes]
"""The body of the rule for each slot."""

PASS_ON = encoding.flow_body(goto=CHANNEL_TABLE)
"""What table 0 does with a frame that it lets in."""

_Entries = Iterator[tuple[encoding.Key, bytes]]
_FIRST_PORT_METER = 0xC000_0000
_MULTICAST = (1 << 40, 1 << 40)
"""The value and mask that match every multicast MAC address, broadcast included."""
_DROP = encoding.flow_body()
_TO_CONTROLLER = encoding.output(spec.OFPP_CONTROLLER)


def standing_rules(layout: Layout) -> Rules:
    """The rules of every switch that belong to no channel, and to no learnt station."""
    network, trunks = layout.network, working_trunks(layout)
    tree = _broadcast_tree(network, trunks)
    # Frames for a host that may have moved are flooded, so that they find it even if it is silent.
    gone = layout.down if layout.is_discovered else ()
    places = (
        (host.mac, port_id)
        for host in network.hosts.values()
        if (port_id := network.uplink(host.name).peer_id) not in gone
    )
    rules = dict(unicast_rules(network, trunks, places))
    for name, switch in network.switches.items():
        for part in (
            _port_rules(layout, switch),
            _unclaimed_rules(),
            _flood_rules(layout, name, trunks[name], tree),
        ):
            rules.update(((switch.dpid, key), body) for key, body in part)
    return rules


def working_trunks(layout: Layout) -> dict[str, list[Port]]:
    """Each switch's ports that lead to another switch over a link that works."""
    network = layout.network
    return {
        name: [
            port
            for port in network.ports_of[name]
            if port.peer in network.switches and port.id not in layout.down
        ]
        for name in network.switches
    }


def meter_of(bucket: Bucket, abilities: Abilities) -> bytes:
    """The body of the least meter of such a switch that passes all of `bucket`."""
    rates, bursts = abilities.meter_steps or MeterSteps()
    rate_kbps = ceil_div(rates.fitted(bucket.rate_bps), 1000)
    burst_kb = min(ceil_div(bursts.fitted(bucket.burst_bytes) * 8, 1000), 2**32 - 1)
    return encoding.meter_body(rate_kbps, burst_kb, counters=abilities.meters_keep_counters)


def to_controller(
    abilities: Abilities, port_number: int
) -> tuple[bytes, dict[encoding.Key, bytes]]:
    """The body of a flow that passes a port's frames to the controller, and the meter it needs."""
    if not abilities.has_meters:
        return encoding.flow_body(_TO_CONTROLLER), {}
    meter, limit = _FIRST_PORT_METER + port_number % 2**28, meter_of(PACKET_IN_BUCKET, abilities)
    if abilities.meters_count_packets and not abilities.meter_steps:  # those are known in kilobits
        count, counters = PACKET_INS_PER_SECOND, abilities.meters_keep_counters
        limit = encoding.meter_body(count, count, packets=True, counters=counters)
    return encoding.flow_body(_TO_CONTROLLER, meter=meter), {(encoding.METER, meter, b""): limit}


def _port_rules(layout: Layout, switch: Switch) -> _Entries:
    """One switch's table 0, which handles probes, trusts other switches and checks hosts."""
    network = layout.network
    yield encoding.flow_key(PORT_TABLE, priorities.MISS), _DROP
    for ethertype in frames.TAG_ETHERTYPES:
        stacked = {"vlan_vid": spec.OFPVID_PRESENT, "eth_type": ethertype}
        yield encoding.flow_key(PORT_TABLE, priorities.STACKED_TAGS, **stacked), _DROP
    edges: dict[int, Host | None] = dict.fromkeys(layout.spare_ports.get(switch.name, ()))
    for port in network.ports_of[switch.name]:
        if port.peer in network.hosts or port.id in layout.down:
            edges[port.number] = network.hosts.get(port.peer)
        else:
            yield (
                encoding.flow_key(PORT_TABLE, priorities.FROM_SWITCH, in_port=port.number),
                PASS_ON,
            )
    yield from _probe_rules(switch, [port.number for port in network.ports_of[switch.name]])
    for number, host in edges.items():
        body, meter = to_controller(switch.abilities, number)
        yield from meter.items()
        yield from _edge_rules(number, host, body)


def _probe_rules(switch: Switch, port_numbers: list[int]) -> _Entries:
    """The rules for a probe that comes over a link between switches.

    One rule returns probes at every port, so it names a queue only if all the ports have it.
    """
    probes = marking.PROBE_ETHERTYPE
    key = encoding.flow_key(PORT_TABLE, priorities.PROBE, eth_type=probes)
    yield key, encoding.flow_body(_TO_CONTROLLER)
    if switch.abilities.sends_back:
        back = encoding.set_field("eth_dst", mac_number(frames.PROBE_MAC))
        back += min((to_control_queue(switch, number) for number in port_numbers), default=b"")
        bounce = {"eth_type": probes, "eth_dst": mac_number(frames.BOUNCE_MAC)}
        key = encoding.flow_key(PORT_TABLE, priorities.PROBE_BOUNCE, **bounce)
        yield key, encoding.flow_body(back + encoding.output(spec.OFPP_IN_PORT))


def _edge_rules(number: int, host: Host | None, to_controller: bytes) -> _Entries:
    """The rules of a port that leads to no working switch.

    Only a known host's own traffic passes. The controller sees a metered share of the rest, and
    lets the stations in that it learns from that (see station_rules.py).
    """

    def key(priority: int, **fields: int) -> encoding.Key:
        return encoding.flow_key(PORT_TABLE, priority, in_port=number, **fields)

    yield key(priorities.EDGE_UNKNOWN), to_controller
    for ethertype in marking.CONTROL_ETHERTYPES:
        yield key(priorities.EDGE_CONTROL, eth_type=ethertype), to_controller
    request = {"eth_type": IPV4_ETHERTYPE, "ipv4_dst": ip_number(marking.CONTROLLER_IP)}
    yield key(priorities.EDGE_CONTROL, **request), to_controller
    if host:
        mac, ip = mac_number(host.mac), ip_number(host.ip)
        yield key(priorities.HOST_OTHER, eth_src=mac), encoding.flow_body(goto=FORWARD_TABLE)
        yield key(priorities.HOST_OTHER_IP, eth_type=IPV4_ETHERTYPE), to_controller
        yield key(priorities.HOST_IP, eth_src=mac, eth_type=IPV4_ETHERTYPE, ipv4_src=ip), PASS_ON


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
    key = encoding.flow_key(CHANNEL_TABLE, priorities.MISS)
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
    numbers.update(at for at in layout.spare_ports.get(name, ()) if (name, at) not in layout.looped)
    flood = encoding.flow_body(b"".join(map(encoding.output, sorted(numbers))))
    yield encoding.flow_key(FORWARD_TABLE, priorities.MISS), flood
    for port in trunks:
        if port.id not in tree:
            yield encoding.flow_key(FORWARD_TABLE, priorities.OFF_TREE, in_port=port.number), _DROP


def unicast_rules(
    network: Network, trunks: Mapping[str, list[Port]], places: Iterable[tuple[str, PortId]]
) -> Iterator[tuple[Slot, bytes]]:
    """The rules that take best effort to these MAC addresses, each at its switch port.

    Frames follow shortest paths. A destination's MAC address chooses among equal ones.
    """
    exits: dict[str, list[tuple[int, int]]] = {}
    for mac, (last, exit_number) in places:
        exits.setdefault(last, []).append((mac_number(mac), exit_number))
    body_of = cache(lambda number: encoding.flow_body(encoding.output(number)))
    for last, attached in exits.items():
        distances = _distances(last, trunks)
        nearer = {
            name: sorted(port.number for port in trunks[name] if distances[port.peer] < distance)
            for name, distance in distances.items()
        }
        for address, exit_number in attached:
            key = encoding.flow_key(FORWARD_TABLE, priorities.UNICAST, eth_dst=address)
            for name, numbers in nearer.items():
                number = numbers[address % len(numbers)] if numbers else exit_number
                yield (network.switches[name].dpid, key), body_of(number)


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
