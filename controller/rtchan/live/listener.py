"""What the switches tell the controller unasked: connections, ports and packets.

What waits for a switch gets a thread, since Ryu delivers no event meanwhile.
"""

import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from rtchan.live.discovery.topology import Topology
from rtchan.live.host_lookup import HostLookup
from rtchan.live.journal import Journal
from rtchan.live.worker import Worker
from rtchan.openflow import encoding, frames
from rtchan.openflow.connection import Connection
from rtchan.openflow.switches import Connected, End, PortState

MAX_DATAGRAMS_AT_ONCE = 32
"""From one port. More are dropped, and a client asks again."""

_NEW_HOST_PATIENCE_S = 2.0


class Datagram(NamedTuple):
    """What a station has sent to the controller, and the way back."""

    host: str | None
    """None if the sender's addresses are not those of its port's host."""
    payload: bytes
    end: End
    sender: frames.Sender
    reply_port: int
    tag: bytes = b""


class Listener:
    """Takes in what switches report: connections, ports, and the packets that they pass up."""

    def __init__(self, topology: Topology, worker: Worker, journal: Journal) -> None:
        self._topology, self._worker, self._journal = topology, worker, journal
        self._in_hand: Counter[End] = Counter()
        self.lookup = HostLookup(topology, worker)

    def switch_connected(self, switch: Connected) -> None:
        """Take a switch on, in a thread of its own. Its ports may change meanwhile."""
        threading.Thread(target=self.take_on, args=(switch,), daemon=True).start()

    def take_on(self, switch: Connected) -> None:
        """Ask a switch what it can do, and add it to the topology. This blocks until it answers."""
        connection, connected = switch.connection, self._topology.switches.connected
        # The same dpid again is a reconnection if the old connection is dead, else a duplicate.
        while rival := connected.get(connection.dpid):
            if rival.connection.wait(rival.connection.send([])):
                self._journal.warn(
                    ("dpid", connection.dpid),
                    f"{rival.name} and {switch.name} have the same dpid, {connection.dpid:#x},"
                    f" so {switch.name} is turned away; give each switch its own",
                )
                connection.close()
                return
            self.switch_lost(rival.connection)
        if connection.may_change_rules:  # a standby leaves that until it leads
            self._topology.abilities.examine(switch)
        if connection.is_open and connection.dpid in connected:
            self.take_on(switch)  # another with this dpid has come meanwhile
        elif connection.is_open:
            self._topology.connect(switch)
            self._worker.wake()

    def switch_lost(self, connection: Connection) -> None:
        connection.close()
        if self._is_current(connection):
            self._topology.disconnect(connection.dpid)
            self._worker.wake()

    def hello(self, peer: str, highest: int, listed: Collection[int]) -> None:
        """Warn of a switch that does not speak OpenFlow 1.3.

        A switch lists its versions, or else speaks all of them up to its highest.
        """
        if encoding.VERSION in (listed or range(highest + 1)):
            return
        spoken = " and ".join(f"1.{version - 1}" for version in sorted(listed or [highest]))
        self._journal.warn(
            ("version", peer, spoken),
            f"a switch at {peer} speaks only OpenFlow {spoken}, and rtchan needs 1.3;"
            " in Mininet use `--switch ovs,protocols=OpenFlow13`",
        )

    def port_changed(self, switch: Connected, number: int, state: PortState | None) -> None:
        if self._is_current(switch.connection):
            self._topology.set_port((switch.connection.dpid, number), state)
            self._worker.wake()
        elif state:
            switch.ports[number] = state
        else:
            switch.ports.pop(number, None)

    def packet_in(self, connection: Connection, number: int, frame: bytes) -> Datagram | None:
        """Learn from a frame, and return it if it is a host's datagram to the controller.

        The datagram counts against its port's limit until it has been through `answering`.
        """
        end, worker = (connection.dpid, number), self._worker
        if not (self._is_current(connection) and self._topology.switches.port(end)):
            return None
        heard, datagram = frames.read(frame), None
        if isinstance(heard, frames.Probe):
            self._topology.hear_probe(end, heard.payload)
        elif isinstance(heard, frames.Packet) and heard.reply_port:
            datagram = self._datagram(end, heard, frame)
        else:
            worker.learning.hear(end, frame, is_in_force=worker.is_in_force)
        if self._topology.is_stale:
            worker.wake()
        return datagram

    def asker(self, datagram: Datagram) -> str:
        """The name of the host that has sent a datagram. Raises InputError if it is no host."""
        return datagram.host or self.lookup.asker(datagram.end, datagram.sender).name

    @contextmanager
    def answering(self, datagram: Datagram) -> Iterator[Callable[[bytes], None]]:
        """Give a function that sends the reply.

        For a new host, first wait until it has its rules.
        """
        _, _, end, sender, port, tag = datagram
        try:
            self._worker.wait_for(lambda: self._worker.is_in_force, _NEW_HOST_PATIENCE_S)
            send = self._topology.switches.send
            yield lambda reply: send(end, frames.tagged(frames.datagram(sender, port, reply), tag))
        finally:
            self._in_hand[end] -= 1
            if not self._in_hand[end]:
                del self._in_hand[end]

    def _datagram(self, end: End, packet: frames.Packet, frame: bytes) -> Datagram | None:
        """A datagram in the name of a host that is elsewhere gets no answer."""
        sender, topology = packet.sender, self._topology
        if not (packet.reply_port and self._worker.learning.sender_of(end, frame)):
            return None
        host = topology.host_at(end)
        name = host.name if host and (host.ip, host.mac) == sender else None
        is_anothers = not name and self._worker.hosts.find(sender.ip) and not packet.was_routed
        if is_anothers or self._in_hand[end] >= MAX_DATAGRAMS_AT_ONCE:
            return None
        self._in_hand[end] += 1
        return Datagram(name, packet.payload, end, sender, packet.reply_port, frames.tag_of(frame))

    def _is_current(self, connection: Connection) -> bool:
        switch = self._topology.switches.connected.get(connection.dpid)
        return switch is not None and switch.connection is connection
