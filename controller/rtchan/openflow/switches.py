"""The connected switches, and the one way by which the controller's own frames leave them."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from rtchan.model import defaults
from rtchan.model.network import Switch
from rtchan.model.quantity import SECOND
from rtchan.openflow import encoding, spec
from rtchan.openflow.arp_rules import ALLOWANCE
from rtchan.openflow.connection import Connection, Exchange
from rtchan.openflow.queue_ids import to_control_queue

End = tuple[int, int]
"""One end of a link: a dpid and a port number."""

MAX_WAITING_FRAMES = 64

_BURST_BYTES = defaults.CONTROL_BURST_BYTES - ALLOWANCE.burst_bytes
_LONGEST_RELAYED_BYTES = 128
"""Only ARP is relayed, and padding must not make it fill the bucket."""


class PortState(NamedTuple):
    """What a switch reports about one of its ports."""

    mac: str
    has_carrier: bool
    speed_bps: int
    """It is 0 if the switch does not report it."""

    @classmethod
    def of(cls, mac: str, config: int, state: int, speed_kbps: int) -> "PortState":
        """From the fields of a port's description in OpenFlow."""
        is_down = config & spec.OFPPC_PORT_DOWN or state & spec.OFPPS_LINK_DOWN
        return cls(mac, not is_down, speed_kbps * 1000)


@dataclass
class Connected:
    """A switch that has a control connection, and what is known about it."""

    connection: Connection
    name: str
    """The name of its local port, which in Open vSwitch is the bridge's name."""
    ports: dict[int, PortState]
    port_reports: int = 0
    """How often it has reported on a port unasked. A list of ports is stale if this has risen."""
    is_examined: bool = False
    """Whether it has been asked what it can do since it connected."""
    has_rules: bool = False
    """Whether its tables have been read and put right since it connected."""
    roll_call: Exchange | None = None
    """The last barrier that was sent only to see whether it answers."""

    @property
    def is_responsive(self) -> bool:
        """Whether it has its rules, and has answered the last roll call if there was one."""
        return self.has_rules and (self.roll_call is None or self.roll_call.confirmed)


@dataclass
class _Outlet:
    """One port's token bucket for the controller's frames, and the frames that wait for it."""

    tokens_bytes: float = _BURST_BYTES
    filled_ns: int = 0
    waiting: deque[bytes] = field(default_factory=deque)


class Switches:
    """The connected switches by dpid, and the sending of the controller's own frames.

    Admission sets a token bucket aside for control frames at each port. Frames are paced here so
    that they keep within it.
    """

    def __init__(self, now_ns: Callable[[], int]) -> None:
        self.connected: dict[int, Connected] = {}
        self.control_rate_bps = defaults.control_rate_bps(defaults.LINK_RATE_BPS)
        self.described: Mapping[int, Switch] = {}
        """The network's switches by dpid, which say what queues there are."""
        self._now_ns = now_ns
        self._outlets: dict[End, _Outlet] = {}

    def port(self, end: End) -> PortState | None:
        switch = self.connected.get(end[0])
        return switch.ports.get(end[1]) if switch else None

    def send(self, end: End, frame: bytes) -> None:
        """Send a frame out of a port, now or when the bucket allows. A full queue loses it."""
        outlet = self._outlets.get(end) or self._outlets.setdefault(end, _Outlet())
        if not outlet.waiting and not self._try_to_send(end, outlet, frame):
            return
        if len(outlet.waiting) < MAX_WAITING_FRAMES:
            outlet.waiting.append(frame)
            if len(outlet.waiting) == 1:
                threading.Thread(target=self._send_waiting, args=(end, outlet), daemon=True).start()

    def relay(self, end: End, frame: bytes) -> None:
        """Send a host's frame as `send` does, but leave half the queue to the controller's own."""
        outlet = self._outlets.get(end)
        has_room = not outlet or len(outlet.waiting) < MAX_WAITING_FRAMES // 2
        if has_room and len(frame) <= _LONGEST_RELAYED_BYTES:
            self.send(end, frame)

    def hand_back(self, end: End, frame: bytes) -> None:
        """Let a switch's tables deal with a frame again, as if it had just come in at this port."""
        message = encoding.packet_out(encoding.output(spec.OFPP_TABLE), frame, end[1])
        if (switch := self.connected.get(end[0])) and len(message.body) <= encoding.MAX_BODY_BYTES:
            switch.connection.post(message)

    def _send_waiting(self, end: End, outlet: _Outlet) -> None:
        while outlet.waiting:
            if wait_s := self._try_to_send(end, outlet, outlet.waiting[0]):
                time.sleep(wait_s)
            else:
                outlet.waiting.popleft()

    def _try_to_send(self, end: End, outlet: _Outlet, frame: bytes) -> float:
        """Send the frame and return 0, or else return the seconds until there are tokens for it."""
        rate_bps = max(self.control_rate_bps - ALLOWANCE.rate_bps, self.control_rate_bps / 2)
        now_ns, bytes_per_s = self._now_ns(), rate_bps / 8
        tokens_bytes = outlet.tokens_bytes + (now_ns - outlet.filled_ns) * bytes_per_s / SECOND
        outlet.tokens_bytes = min(_BURST_BYTES, tokens_bytes)
        outlet.filled_ns = now_ns
        if outlet.tokens_bytes < len(frame):
            return (len(frame) - outlet.tokens_bytes) / bytes_per_s
        outlet.tokens_bytes -= len(frame)
        if switch := self.connected.get(end[0]):
            known = self.described.get(end[0])
            queue = to_control_queue(known, end[1]) if known else b""
            switch.connection.post(encoding.packet_out(queue + encoding.output(end[1]), frame))
        return 0
