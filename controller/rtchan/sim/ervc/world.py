"""The nodes, the wires between them, and what can go wrong with both."""

from collections.abc import Callable, Iterable, Mapping
from itertools import count, pairwise
from random import Random
from typing import Literal

from rtchan.model.errors import InputError
from rtchan.model.quantity import SECOND
from rtchan.routing.event_loop import EventLoop
from rtchan.sim.ervc.holder import Destination, Relay
from rtchan.sim.ervc.machine import Machine, State, Timing
from rtchan.sim.ervc.messages import Forward, Link, Reply
from rtchan.sim.ervc.source import OfferedCall, Source

_MAX_CLOCK_OFFSET_NS = 86_400 * SECOND


class World(EventLoop):
    """A simulated network, which carries control packets between nodes and can be made to fail.

    Each node's clock is off by up to a day. The world's own time is hidden from the machines.
    """

    def __init__(
        self,
        links: Iterable[Link],
        timing: Timing,
        random: Random,
        memory_bits: Mapping[str, int] | None = None,
    ) -> None:
        super().__init__()
        self.timing, self.random = timing, random
        self.loses: Callable[[Forward | Reply], bool] = lambda message: False
        """Says whether a control packet is lost. It is asked once for each wire crossed."""
        self.on_transition: Callable[[Machine, int, State], None] | None = None
        self.numbers = count(1)
        self.nodes: dict[str, Station] = {}
        self.relays: dict[Link, Relay] = {}
        self._last_arrival_ns: dict[Link, int] = {}
        for link in links:
            for name in (link.node, link.peer):
                if name not in self.nodes:
                    self.nodes[name] = Station(self, name, (memory_bits or {}).get(name))
            self.relays[link] = Relay(self.nodes[link.node], link)

    def place(self, time_ns: int, call: OfferedCall) -> OfferedCall:
        """Have the call's source begin to set it up at `time_ns`, by the world's clock."""
        path = call.path
        joined = all(link.peer == then.node for link, then in pairwise(path))
        if not joined or not all(link in self.relays for link in path):
            raise InputError("a call's path must be a chain of the network's links")
        self.at(time_ns, self.nodes[path[0].node].source.place, call)
        return call

    def set_link(self, link: Link, is_up: bool) -> None:
        if is_up:
            self.relays[link].is_link_up = True
        else:
            self.relays[link].link_failed()

    def fail(self, name: str, down_ns: int) -> None:
        """The node's processors lose their tables, come back after `down_ns`, and then recover."""
        node = self.nodes[name]
        node.mode = "down"
        node.failures += 1
        node.source.crash()
        node.destination.crash()
        for link, relay in self.relays.items():
            if link.node == name:
                relay.crash()
            elif link.peer == name:
                relay.peer_failed()
        up_ns = self.now_ns + down_ns
        self.at(up_ns, self._restart, node, node.failures)
        self.at(up_ns + self.timing.relay_patience_ns, self._recover, node, node.failures)

    def forward(self, message: Forward, hop: int) -> None:
        path = message.circuit.path
        if not hop:
            self.relays[path[0]].receive(message, 0)
            return
        wire = path[hop - 1]
        if not self.relays[wire].is_link_up or self.loses(message):
            return
        arrival_ns = self.now_ns + wire.delay_ns
        if self.timing.jitter_ns:
            arrival_ns += self.random.randint(0, self.timing.jitter_ns)
            arrival_ns = max(arrival_ns, self._last_arrival_ns.get(wire, 0))  # no overtaking
            self._last_arrival_ns[wire] = arrival_ns
        machine = self.relays[path[hop]] if hop < len(path) else self.nodes[wire.peer].destination
        self.at(arrival_ns, machine.receive, message, hop)

    def reply(self, message: Reply, hop: int) -> None:
        """Replies need not retrace the path, so they take as long but meet none of its failures."""
        path, arrival_ns = message.circuit.path, self.now_ns
        for wire in path[:hop]:
            if self.loses(message):
                return
            arrival_ns += wire.delay_ns
        if self.timing.jitter_ns:
            arrival_ns += self.random.randint(0, hop * self.timing.jitter_ns)
        self.at(arrival_ns, self.nodes[path[0].node].source.receive, message)

    def _restart(self, node: "Station", failure: int) -> None:
        if node.failures == failure:
            node.mode = "recovering"

    def _recover(self, node: "Station", failure: int) -> None:
        if node.failures == failure:
            node.mode = "normal"
            for relay in self.relays.values():
                if relay.node is node:
                    relay.recovered()


class Station:
    """A node, which can be a call's source, its destination, or on its way."""

    def __init__(self, world: World, name: str, memory_bits: int | None) -> None:
        self.name, self.timing = name, world.timing
        self.mode: Literal["normal", "down", "recovering"] = "normal"
        self.failures = 0
        self.clock_offset_ns = world.random.randrange(_MAX_CLOCK_OFFSET_NS)
        self._world = world
        self.source = Source(self, world.numbers)
        self.destination = Destination(self, memory_bits)

    def now_ns(self) -> int:
        return self._world.now_ns + self.clock_offset_ns

    def at(self, time_ns: int, action: Callable[..., None], *arguments: object) -> None:
        self._world.at(time_ns - self.clock_offset_ns, action, *arguments)

    def forward(self, message: Forward, hop: int) -> None:
        self._world.forward(message, hop)

    def reply(self, message: Reply, hop: int) -> None:
        self._world.reply(message, hop)

    def note(self, machine: Machine, call: int, state: State) -> None:
        if self._world.on_transition:
            self._world.on_transition(machine, call, state)
