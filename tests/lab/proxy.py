"""Stands between Open vSwitch and the controller, and makes each switch seem a lesser one.

It edits what the switch says of itself, and refuses or alters what such a switch would. It reads
messages with os-ken's parsers, so it shares no encoding with the controller.
"""

import contextlib
import socket
import struct
import threading
from collections import Counter

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from tests.lab.running import wait_until

LIMITS = ("ids", "packets", "arp", "rounding", "groups", "queues", "flows")
HIGHEST_ID, RATE_STEP_KBPS, LEAST_BURST_KB, MOST_FLOWS = 2048, 64, 1024, 100
QUEUES = (7, 6, 5, 4)

_CHANGES = (ofp.OFPT_FLOW_MOD, ofp.OFPT_METER_MOD, ofp.OFPT_GROUP_MOD)


class Proxy:
    """`limits` gives each dpid some of `LIMITS`."""

    def __init__(self, port, controller_port, limits):
        self.limits, self._controller_port = limits, controller_port
        self.changes = Counter()
        """How many flows, meters and groups the controller has tried to change, by dpid."""
        self.absent_queues = []
        """Each queue that the controller has named, and that its switch does not have."""
        self.flows = {dpid: set() for dpid in limits}
        self._server = socket.create_server(("127.0.0.1", port), backlog=100)
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                switch, _ = self._server.accept()
                # A switch that is turned away waits for seconds before it tries again.
                _Session(self, switch, wait_until(self._connect, "the controller", timeout=120))

    def _connect(self):
        with contextlib.suppress(ConnectionRefusedError):
            return socket.create_connection(("127.0.0.1", self._controller_port))
        return None


class _Session:
    def __init__(self, proxy, switch, controller):
        self._proxy, self._switch, self._controller = proxy, switch, controller
        self._dpid, self._limits = None, ()
        self._writing = threading.Lock()
        for end, handle in ((switch, self._from_switch), (controller, self._from_controller)):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._pump, args=(end, handle), daemon=True).start()

    def _pump(self, end, handle):
        with contextlib.suppress(OSError), end, end.makefile("rb") as stream:
            while len(head := stream.read(8)) == 8:
                handle(bytearray(head + stream.read(int.from_bytes(head[2:4], "big") - 8)))
        for each in (self._switch, self._controller):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _to_controller(self, message):
        with self._writing:
            self._controller.sendall(message)

    def _reply(self, request, kind, body):
        self._to_controller(struct.pack("!BBH", 4, kind, 8 + len(body)) + request[4:8] + body)

    def _from_switch(self, message):
        if message[1] == ofp.OFPT_FEATURES_REPLY:
            self._dpid = int.from_bytes(message[8:16], "big")
            self._limits = self._proxy.limits[self._dpid]
        elif message[1] == ofp.OFPT_MULTIPART_REPLY:
            self._understate(int.from_bytes(message[8:10], "big"), message)
        self._to_controller(message)

    def _understate(self, kind, message):
        limits = self._limits
        if kind == ofp.OFPMP_METER_FEATURES:
            if "ids" in limits:
                struct.pack_into("!I", message, 16, HIGHEST_ID)
            if "packets" in limits:
                message[27] &= ~ofp.OFPMF_PKTPS
        elif kind == ofp.OFPMP_GROUP_FEATURES:
            if "ids" in limits:
                struct.pack_into("!4I", message, 24, *[HIGHEST_ID] * 4)
            if "groups" in limits:
                message[16:] = bytes(len(message) - 16)
        elif kind == ofp.OFPMP_TABLE_FEATURES and "flows" in limits:
            at = 16
            while at < len(message):
                struct.pack_into("!I", message, at + 60, MOST_FLOWS)
                at += int.from_bytes(message[at : at + 2], "big")

    def _from_controller(self, message):
        kind = message[1]
        self._proxy.changes[self._dpid] += kind in _CHANGES
        if kind == ofp.OFPT_QUEUE_GET_CONFIG_REQUEST and "queues" in self._limits:
            queues = (struct.pack("!IIH6x", it, port, 16) for port in range(1, 5) for it in QUEUES)
            self._reply(message, ofp.OFPT_QUEUE_GET_CONFIG_REPLY, message[8:16] + b"".join(queues))
        elif error := self._objection(kind, message):
            self._reply(message, ofp.OFPT_ERROR, struct.pack("!HH", *error) + message[:64])
        else:
            self._switch.sendall(message)

    def _objection(self, kind, message):
        """The type and code of the error that the lesser switch would give, if any."""
        if kind == ofp.OFPT_METER_MOD:
            return self._meter(message)
        if kind == ofp.OFPT_GROUP_MOD:
            return self._group(message)
        if kind == ofp.OFPT_FLOW_MOD:
            return self._flow(parser.OFPFlowMod.parser(None, 4, kind, len(message), 0, message))
        if kind == ofp.OFPT_PACKET_OUT:
            return self._actions([parser.OFPAction.parser(message, 24)])
        return None

    def _meter(self, message):
        command, flags, number = struct.unpack_from("!HHI", message, 8)
        if "ids" in self._limits and number > HIGHEST_ID:
            return ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_INVALID_METER
        if "packets" in self._limits and flags & ofp.OFPMF_PKTPS:
            return ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_BAD_FLAGS
        if "rounding" in self._limits and command != ofp.OFPMC_DELETE:
            rate, burst = struct.unpack_from("!II", message, 20)
            nearest = max(1, round(rate / RATE_STEP_KBPS)) * RATE_STEP_KBPS
            struct.pack_into("!II", message, 20, nearest, max(burst, LEAST_BURST_KB))
        return None

    def _group(self, message):
        if "groups" in self._limits:
            return ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_BAD_TYPE
        if "ids" in self._limits and int.from_bytes(message[12:16], "big") > HIGHEST_ID:
            return ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_INVALID_GROUP
        actions, at = [], 16
        while at < len(message):
            bucket = parser.OFPBucket.parser(message, at)
            actions, at = actions + bucket.actions, at + bucket.len
        return self._actions(actions)

    def _flow(self, flow):
        held = self._proxy.flows[self._dpid]
        key = flow.table_id, flow.priority, frozenset(flow.match.items())
        if flow.command != ofp.OFPFC_ADD:
            held.discard(key)
            return None
        if error := self._actions(
            [a for it in flow.instructions for a in getattr(it, "actions", ())]
        ):
            return error
        if "flows" in self._limits and key not in held and len(held) >= MOST_FLOWS:
            return ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL
        held.add(key)
        return None

    def _actions(self, actions):
        for action in actions:
            if "arp" in self._limits and getattr(action, "key", "").startswith("arp"):
                return ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_SET_TYPE
            queue = getattr(action, "queue_id", 0)
            if queue and not ("queues" in self._limits and queue in QUEUES):
                self._proxy.absent_queues.append(queue)
                return ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_QUEUE
        return None
