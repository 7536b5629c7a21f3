"""A model of OpenFlow switches, their cables and their hosts. Ask it where a packet goes.

It reads messages and frames with os-ken's parsers, so it shares no encoding with the controller.
"""

import struct
from collections import Counter, deque
from functools import lru_cache
from typing import NamedTuple

from os_ken.lib.packet import arp, ethernet, ipv4, packet, udp, vlan
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from rtchan.openflow.connection import Connection

_LONGEST_WALK = 64


class Flow(NamedTuple):
    message: parser.OFPFlowMod
    tail: bytes
    """The match and the instructions, as they were sent."""

    @property
    def actions(self):
        return [a for each in self.message.instructions for a in getattr(each, "actions", ())]

    @property
    def meters(self):
        return [each.meter_id for each in self.message.instructions if hasattr(each, "meter_id")]

    @property
    def groups(self):
        return [action.group_id for action in self.actions if hasattr(action, "group_id")]

    def matches(self, fields):
        for name, wanted in self.message.match.items():
            if isinstance(wanted, tuple):
                value, mask = map(_number, wanted)
                if name not in fields or _number(fields[name]) & mask != value:
                    return False
            elif fields.get(name) != wanted:
                return False
        return True


def _number(value):
    return value if isinstance(value, int) else int(value.replace(":", ""), 16)


@lru_cache(10_000)
def _flow_in(body):
    data = bytes(8) + body
    message = parser.OFPFlowMod.parser(None, 4, ofp.OFPT_FLOW_MOD, len(data), 0, data)
    key = message.table_id, message.priority, frozenset(message.match.items())
    return key, Flow(message, data[48:])


class Leg(NamedTuple):
    """A packet as it leaves a switch."""

    end: tuple
    queue: int
    fields: dict


class Delivery(NamedTuple):
    to: str
    """A host's name, or `controller`."""
    fields: dict
    legs: tuple
    meters: tuple


class RefusedError(Exception):
    """The type and code of an OpenFlow error."""


class Switch:
    def __init__(self, fabric, dpid):
        self.fabric, self.dpid = fabric, dpid
        self.connection = None
        self.flow_limit = float("inf")
        self.table_size = 10**6
        """What it says of each table. Only `flow_limit` is enforced."""
        self.has_meters = True
        self.meter_count = 2**18
        """It takes no id above this, unless that is as many as Open vSwitch has."""
        self.holds = lambda rate, burst: (rate, burst)
        """What it makes of a meter's rate and burst."""
        self.refuses_frames = False
        self.queues = range(8)
        """The ids that each of its ports has. A frame for any other is dropped."""
        self.changes = 0
        self.reboot()

    def reboot(self):
        self.flows, self.meters, self.groups = {}, {}, {}
        self.arrivals = Counter()

    def connect(self):
        self.connection = Connection(self.dpid, self._receive, lambda: None)
        return self.connection

    def _receive(self, data):
        while data and self.connection.is_open:
            _, kind, length, xid = struct.unpack_from("!BBHI", data)
            message, data = data[:length], data[length:]
            try:
                self._obey(kind, xid, message)
            except RefusedError as error:
                self._answer(ofp.OFPT_ERROR, xid, struct.pack("!HH", *error.args) + message[:64])

    def _answer(self, kind, xid, body=b""):
        self.connection.receive(kind, xid, struct.pack("!BBHI", 4, kind, 8 + len(body), xid) + body)

    def _obey(self, kind, xid, message):
        if kind == ofp.OFPT_BARRIER_REQUEST:
            self._answer(ofp.OFPT_BARRIER_REPLY, xid)
        elif kind == ofp.OFPT_MULTIPART_REQUEST:
            for entry in self._describe(int.from_bytes(message[8:10], "big"), message[16:]):
                self._answer(ofp.OFPT_MULTIPART_REPLY, xid, message[8:16] + entry)
        elif kind == ofp.OFPT_PACKET_OUT:
            if self.refuses_frames:
                raise RefusedError(ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_OUT_PORT)
            end = 24 + int.from_bytes(message[16:18], "big")
            actions, at = [], 24
            while at < end:
                actions.append(parser.OFPAction.parser(message, at))
                at += actions[-1].len
            in_port = int.from_bytes(message[12:16], "big")
            self.fabric.from_controller(self, actions, message[end:], in_port)
        elif kind == ofp.OFPT_QUEUE_GET_CONFIG_REQUEST:
            queues = (struct.pack("!IIH6x", q, at, 16) for at in self.ports for q in self.queues)
            self._answer(ofp.OFPT_QUEUE_GET_CONFIG_REPLY, xid, message[8:16] + b"".join(queues))
        else:
            change = {
                ofp.OFPT_FLOW_MOD: self._flow_mod,
                ofp.OFPT_METER_MOD: self._meter_mod,
                ofp.OFPT_GROUP_MOD: self._group_mod,
            }
            change[kind](message)
            self.changes += 1
            self.fabric.after_each_change()

    def _flow_mod(self, data):
        key, flow = _flow_in(data[8:])
        message = flow.message
        if message.command == ofp.OFPFC_DELETE_STRICT:
            self.flows.pop(key, None)
        elif key not in self.flows and len(self.flows) >= self.flow_limit:
            raise RefusedError(ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL)
        elif set(flow.meters) - self.meters.keys():
            raise RefusedError(ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_UNKNOWN_METER)
        elif set(flow.groups) - self.groups.keys():
            raise RefusedError(ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_OUT_GROUP)
        else:
            assert message.command == ofp.OFPFC_ADD
            self.flows[key] = flow

    def _meter_mod(self, data):
        if not self.has_meters:
            raise RefusedError(ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_OUT_OF_METERS)
        if self.meter_count < min(2**18, int.from_bytes(data[12:16], "big")):
            raise RefusedError(ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_INVALID_METER)
        if len(data) > 16:
            held = struct.pack("!II", *self.holds(*struct.unpack_from("!II", data, 20)))
            data = data[:20] + held + data[28:]
        self._numbered_mod(data, "meters", ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_METER_EXISTS)

    def _group_mod(self, data):
        self._numbered_mod(data, "groups", ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_GROUP_EXISTS)

    def _numbered_mod(self, data, kind, error_type, exists_code):
        table = getattr(self, kind)
        command, number = struct.unpack_from("!H2xI", data, 8)
        if command == ofp.OFPGC_DELETE:
            table.pop(number, None)
            self.flows = {k: f for k, f in self.flows.items() if number not in getattr(f, kind)}
        elif (command == ofp.OFPGC_MODIFY) != (number in table):
            raise RefusedError(error_type, exists_code)
        else:
            table[number] = data[10:]

    @property
    def ports(self):
        return [number for dpid, number in self.fabric.peers if dpid == self.dpid]

    def _describe(self, kind, question):
        if kind == ofp.OFPMP_FLOW:
            table, wanted = question[0], parser.OFPMatch.parser(question, 32).items()
            for key, (message, tail) in self.flows.items():
                if table in (ofp.OFPTT_ALL, key[0]) and key[2].issuperset(wanted):
                    timeouts = message.idle_timeout, message.hard_timeout
                    place = key[0], 0, 0, key[1]
                    values = 48 + len(tail), *place, *timeouts, 0, message.cookie, 0, 0
                    yield struct.pack(ofp.OFP_FLOW_STATS_0_PACK_STR, *values) + tail
        elif kind == ofp.OFPMP_METER_FEATURES:
            count = self.meter_count * self.has_meters
            yield struct.pack(ofp.OFP_METER_FEATURES_PACK_STR, count, 2, 15, 1, 0)
        elif kind == ofp.OFPMP_TABLE_FEATURES:
            for table in range(3):
                yield struct.pack("!HB57xI", 64, table, self.table_size)
        elif kind == ofp.OFPMP_GROUP_FEATURES:
            yield struct.pack("!II4I4I", 15, 0, *[ofp.OFPG_MAX] * 4, *[0] * 4)
        elif kind == ofp.OFPMP_PORT_STATS:
            for number in self.ports:
                counts = self.arrivals[number], *[0] * 13
                yield struct.pack(ofp.OFP_PORT_STATS_PACK_STR, number, *counts)
        elif kind == ofp.OFPMP_PORT_DESC:
            for number in self.ports:
                mac = bytes.fromhex(self.fabric.port_mac((self.dpid, number)).replace(":", ""))
                state = (self.dpid, number) in self.fabric.no_carrier
                values = number, mac, b"", 0, state, 0, 0, 0, 0, 10**7, 0
                yield struct.pack(ofp.OFP_PORT_PACK_STR, *values)
        elif kind in (ofp.OFPMP_METER_CONFIG, ofp.OFPMP_GROUP_DESC):
            table = self.meters if kind == ofp.OFPMP_METER_CONFIG else self.groups
            asked = int.from_bytes(question[:4], "big") or ofp.OFPM_ALL
            for number, each in table.items():
                if asked in (number, ofp.OFPM_ALL):
                    yield struct.pack("!H", 2 + len(each)) + each
        else:
            raise RefusedError(ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_MULTIPART)

    def band(self, meter):
        return parser.OFPMeterBandHeader.parser(self.meters[meter], 6)

    def process(self, fields):
        """The legs that leave, and the meters that were passed."""
        fields, legs, meters, table = dict(fields), [], [], 0
        while table is not None:
            hits = [f for key, f in self.flows.items() if key[0] == table and f.matches(fields)]
            if not hits:
                break
            top = max(flow.message.priority for flow in hits)
            [flow] = (flow for flow in hits if flow.message.priority == top)
            meters += flow.meters
            legs += self.act(flow.actions, fields)
            gotos = (each for each in flow.message.instructions if hasattr(each, "table_id"))
            table = next((each.table_id for each in gotos), None)
        return legs, meters

    def act(self, actions, fields):
        queue = 0
        for action in actions:
            if isinstance(action, parser.OFPActionSetField):
                fields[action.key] = action.value
            elif isinstance(action, parser.OFPActionSetQueue):
                queue = action.queue_id
            elif isinstance(action, parser.OFPActionGroup):
                data, at = self.groups[action.group_id], 6
                while at < len(data):
                    bucket = parser.OFPBucket.parser(data, at)
                    at += bucket.len
                    if (self.dpid, bucket.watch_port) not in self.fabric.no_carrier:
                        yield from self.act(bucket.actions, dict(fields))
                        if data[0] == ofp.OFPGT_FF:
                            break
            elif action.port != fields.get("in_port") and queue in (0, *self.queues):
                number = fields["in_port"] if action.port == ofp.OFPP_IN_PORT else action.port
                yield Leg((self.dpid, number), queue, dict(fields))


class Fabric:
    def __init__(self, network):
        dpids = {name: switch.dpid for name, switch in network.switches.items()}
        self.switches = {dpid: Switch(self, dpid) for dpid in dpids.values()}
        self.peers = {
            (dpids[port.node], port.number): (
                port.peer if port.is_last else (dpids[port.peer], port.peer_id[1])
            )
            for port in network.ports.values()
            if not port.is_uplink
        }
        """What each port leads to: a host's name, or another port."""
        self.hosts = dict(network.hosts)
        self.silent = set()
        """Ports that lose what they send."""
        self.no_carrier = set()
        self.packet_ins = deque()
        self.received = []
        """What hosts got from the controller."""
        self.after_each_change = lambda: None
        self.hardware = 0
        """Part of every port's address."""

    def port_mac(self, end):
        return f"02:{self.hardware:02x}:00:00:{end[0]:02x}:{end[1]:02x}"

    def end_of(self, host):
        return next(end for end, peer in self.peers.items() if peer == host)

    def udp(self, source, to, port=5001, **changes):
        """Where a datagram goes. `to` is a host's name or a group."""
        sender, target = self.hosts[source], self.hosts.get(to)
        fields = {
            "eth_src": sender.mac,
            "eth_dst": target.mac if target else "01:00:5e:7f:7f:7f",
            "vlan_vid": 0,
            "eth_type": 0x0800,
            "ip_dscp": 0,
            "ip_proto": 17,
            "ipv4_src": sender.ip,
            "ipv4_dst": target.ip if target else to,
            "udp_src": 40000,
            "udp_dst": port,
        }
        return self.arrive(self.end_of(source), fields | changes)

    def arrive(self, end, fields, legs=(), meters=()):
        assert len(legs) < _LONGEST_WALK, "a loop"
        fields = fields | {"in_port": end[1]}
        self.switches[end[0]].arrivals[end[1]] += 1
        leaving, passed = self.switches[end[0]].process(fields)
        return [each for leg in leaving for each in self.follow(leg, legs, (*meters, *passed))]

    def follow(self, leg, legs=(), meters=()):
        legs, peer = (*legs, leg), self.peers.get(leg.end)
        if leg.end[1] == ofp.OFPP_CONTROLLER:
            return [Delivery("controller", leg.fields, legs, meters)]
        if peer is None or leg.end in self.silent:
            return []
        if peer in self.hosts:
            return [Delivery(peer, leg.fields, legs, meters)]
        return self.arrive(peer, leg.fields, legs, meters)

    def from_host(self, host, frame):
        self._hand_over(self.arrive(self.end_of(host), _fields_of(frame)), frame)

    def from_controller(self, switch, actions, frame, in_port):
        if actions[-1].port == ofp.OFPP_TABLE:
            self._hand_over(self.arrive((switch.dpid, in_port), _fields_of(frame)), frame)
        for leg in switch.act(actions, _fields_of(frame)):
            self._hand_over(self.follow(leg), frame)

    def ask_arp(self, host, ip):
        self.from_host(host, arp_frame(self.hosts[host], ip, arp.ARP_REQUEST))

    def arp_replies(self, host):
        """The MAC addresses that this host has been told, by IP address."""
        told = (packet.Packet(f).get_protocol(arp.arp) for to, f, _ in self.received if to == host)
        return {each.src_ip: each.src_mac for each in told if each and each.opcode == arp.ARP_REPLY}

    def _hand_over(self, deliveries, frame):
        for to, fields, legs, _ in deliveries:
            if to == "controller":
                self.packet_ins.append((legs[-1].end[0], fields["in_port"], frame))
                continue
            self.received.append((to, frame, legs[-1].queue))
            asked = packet.Packet(frame).get_protocol(arp.arp)
            if asked and asked.opcode == arp.ARP_REQUEST and asked.dst_ip == self.hosts[to].ip:
                reply = arp_frame(self.hosts[to], asked.src_ip, arp.ARP_REPLY)
                self.from_host(to, frame[6:12] + reply[6:])


def arp_frame(host, target_ip, opcode):
    body = arp.arp_ip(opcode, host.mac, host.ip, "00:00:00:00:00:00", target_ip)
    return serialized(ethernet.ethernet(src=host.mac, ethertype=0x0806) / body)


def udp_frame(host, target_ip, port, payload, **header):
    link = ethernet.ethernet(src=host.mac)
    ip = ipv4.ipv4(src=host.ip, dst=target_ip, proto=17, **header)
    return serialized(link / ip / udp.udp(40000, port) / payload)


def serialized(layers):
    layers.serialize()
    return bytes(layers.data)


def _fields_of(frame):
    layers = packet.Packet(frame)
    link, ip = layers.get_protocol(ethernet.ethernet), layers.get_protocol(ipv4.ipv4)
    fields = {"eth_src": link.src, "eth_dst": link.dst, "eth_type": link.ethertype, "vlan_vid": 0}
    if tag := layers.get_protocol(vlan.vlan):
        fields |= {"eth_type": tag.ethertype, "vlan_vid": tag.vid | ofp.OFPVID_PRESENT}
    if ip:
        fields |= {"ipv4_src": ip.src, "ipv4_dst": ip.dst, "ip_dscp": ip.tos >> 2}
    return fields
