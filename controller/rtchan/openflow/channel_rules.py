"""The rules of one channel: a pure function of the channel and the network.

The first switch meters the channel and writes a label, its number and version, over the source
MAC address. Later switches match the label, and the last puts the address back. So no packet can
follow half of two routes, or stray into another channel whose match overlaps.

The switch before a protected link has a fast-failover group, which gives the packet a second label
when that link is dead. From then on it follows the backup, and cannot fail over again.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from rtchan.model import marking
from rtchan.model.channel import Channel, Hop
from rtchan.model.network import Network
from rtchan.openflow import encoding, priorities, spec
from rtchan.openflow.arp_rules import arp_rules
from rtchan.openflow.frames import IPV4_ETHERTYPE, ip_number, mac_number
from rtchan.openflow.match_fields import match_fields
from rtchan.openflow.pipeline import CHANNEL_TABLE, FORWARD_TABLE, Rules, Slot, meter_of
from rtchan.openflow.queue_ids import to_class_queue

CHANNEL_NUMBERS = len(encoding.CHANNEL_METERS)
"""The ids of a channel's meter and groups come from its number modulo this, so they recur."""

_LABEL = 0x72 << 40
"""A label's first byte. Four bytes of the channel's number and one of its version follow."""
_BACKUP_BIT = 0x04 << 40
"""Is set in the label of a packet that has failed over to the backup."""
_GROUP_VERSIONS = 8
"""A channel has this many group ids, so that its old and new routes can stand side by side."""


class ChannelRules(NamedTuple):
    """All the rules of one channel, and which of them let its traffic in."""

    rules: Rules
    gate: tuple[Slot, ...] = ()
    """The flows that let traffic in, and their meter. Without them the others do nothing."""


NO_RULES = ChannelRules({})


def meter_id(channel_id: str) -> int:
    """A channel keeps one meter through all its moves, since a new one would start full."""
    return encoding.OWN_IDS.start + _number(channel_id) % CHANNEL_NUMBERS


def ids_sharing_meter(number: int) -> Iterator[str]:
    """The earlier channels whose meter and groups have the ids that this one's would."""
    return (f"c{each}" for each in range(number % CHANNEL_NUMBERS, number, CHANNEL_NUMBERS))


def channel_rules(channel: Channel, network: Network) -> ChannelRules:
    """The rules that carry a channel. There are none unless it is installed and has not ended."""
    if not channel.installed or channel.status == "ended":
        return NO_RULES
    number = _number(channel.id)
    label = _LABEL | number % 2**32 << 8 | channel.version % 256
    group_id = encoding.OWN_IDS.start + number % CHANNEL_NUMBERS * _GROUP_VERSIONS
    group_id += channel.version % _GROUP_VERSIONS
    source_mac = mac_number(network.hosts[channel.request.source].mac)
    branches: dict[str, list[Hop]] = defaultdict(list)
    for hop in channel.hops:
        branches[hop.node].append(hop)

    backup_hops = {hop.node: hop for hop in channel.backup.hops} if channel.backup else {}

    def queue_of(hop: Hop) -> bytes:
        return to_class_queue(network.switches[hop.node], hop.port[1], hop.class_index)

    def send(hop: Hop, label: int = label, in_port: int = 0) -> bytes:
        return (
            encoding.set_field("eth_src", source_mac if hop.peer in network.hosts else label)
            + encoding.set_field("ip_dscp", marking.CLASS_DSCPS[hop.class_index])
            + queue_of(hop)
            + encoding.output(spec.OFPP_IN_PORT if hop.port[1] == in_port else hop.port[1])
        )

    rules: Rules = {}
    gate: tuple[Slot, ...] = ()
    for arrival in channel.hops:
        if arrival.peer in network.hosts:
            continue
        switch = network.switches[arrival.peer]
        dpid, in_port = switch.dpid, network.ports[arrival.port].peer_id[1]
        # In a list of outputs a queue stays chosen, so the ports without queues come first.
        hops = sorted(branches[arrival.peer], key=lambda hop: (bool(queue_of(hop)), hop))
        onward = [send(hop) for hop in hops]
        actions = b"".join(onward)
        if len(onward) > 1:
            if switch.abilities.has_tree_groups:
                rules[dpid, (encoding.GROUP, group_id, b"")] = encoding.group_body(onward)
                actions = encoding.to_group(group_id)
        elif (spare := backup_hops.get(arrival.peer)) and spare not in branches[arrival.peer]:
            [usual] = branches[arrival.peer]
            aside = send(spare, label | _BACKUP_BIT, in_port)
            buckets = (usual.port[1], actions), (spare.port[1], aside)
            rules[dpid, (encoding.GROUP, group_id, b"")] = encoding.failover_body(buckets)
            actions = encoding.to_group(group_id)
        if channel.group:
            rules[dpid, _guard_key(channel.group)] = encoding.flow_body(tag=number)
        if arrival.node in network.switches:
            rules[dpid, _transit_key(arrival, label, in_port)] = encoding.flow_body(
                actions, tag=number
            )
        else:
            if channel.group:
                actions = encoding.set_field("eth_dst", _group_mac(channel.group)) + actions
            else:
                rules |= _arp_between(network, arrival.node, channel.hops[-1].peer)
            meter = meter_id(channel.id)
            entries = [(dpid, key) for key in _entry_keys(channel, network, in_port)]
            gate = (*entries, (dpid, (encoding.METER, meter, b"")))
            rules |= dict.fromkeys(entries, encoding.flow_body(actions, meter=meter, tag=number))
            rules[gate[-1]] = meter_of(channel.meter, switch.abilities)
    for arrival in backup_hops.values():
        if arrival.peer in backup_hops:
            key = _transit_key(arrival, label | _BACKUP_BIT, network.ports[arrival.port].peer_id[1])
            actions = send(backup_hops[arrival.peer], label | _BACKUP_BIT)
            rules[network.switches[arrival.peer].dpid, key] = encoding.flow_body(
                actions, tag=number
            )
    return ChannelRules(rules, gate)


def _arp_between(network: Network, one: str, other: str) -> Rules:
    """The rules by which each host's switch answers its ARP requests for the other, if it can."""
    rules: Rules = {}
    for asker, target in ((one, other), (other, one)):
        name, in_port = network.uplink(asker).peer_id
        if (switch := network.switches[name]).abilities.answers_arp:
            rules |= arp_rules(switch, in_port, network.hosts[asker], network.hosts[target])
    return rules


def _transit_key(arrival: Hop, label: int, in_port: int) -> encoding.Key:
    """Matches a channel's labelled packets at a switch after the first."""
    return encoding.flow_key(
        CHANNEL_TABLE,
        priorities.CHANNEL_TRANSIT,
        in_port=in_port,
        eth_src=label,
        eth_type=IPV4_ETHERTYPE,
        ip_dscp=marking.CLASS_DSCPS[arrival.class_index],
    )


def _number(channel_id: str) -> int:
    return int(channel_id[1:])


def _entry_keys(channel: Channel, network: Network, in_port: int) -> list[encoding.Key]:
    """Matches the source's packets at the first switch.

    Two kinds stay best effort. A tagged frame would miss the priority queues. A packet that is sent
    to a router would reach the destination with the router's MAC address, and be thrown away.
    """
    request, match = channel.request, channel.request.match
    assert match is not None, "a live channel has a match"
    destination = network.hosts[request.destinations[0].host]
    fields = {
        "in_port": in_port,
        "vlan_vid": spec.OFPVID_NONE,
        "eth_type": IPV4_ETHERTYPE,
        "ipv4_src": ip_number(network.hosts[request.source].ip),
        "ipv4_dst": ip_number(channel.group or destination.ip),
    }
    if not channel.group:
        fields["eth_dst"] = mac_number(destination.mac)
    priority = priorities.CHANNEL_ENTRY + match.narrowness
    return [
        encoding.flow_key(CHANNEL_TABLE, priority, **fields, **part) for part in match_fields(match)
    ]


def _guard_key(group: str) -> encoding.Key:
    """Matches best effort to a group address, which the switches of the tree drop.

    Every member is attached to one of those, so no other host's packets to the group reach it.
    """
    return encoding.flow_key(
        FORWARD_TABLE, priorities.GROUP_GUARD, eth_type=IPV4_ETHERTYPE, ipv4_dst=ip_number(group)
    )


def _group_mac(group: str) -> int:
    """The MAC address of a multicast group (RFC 1112, section 6.4)."""
    return 0x01005E000000 | ip_number(group) & 0x7FFFFF
