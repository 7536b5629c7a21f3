"""The machines that hold something for calls: a link's rate, or a destination's memory."""

from dataclasses import dataclass
from typing import ClassVar

from rtchan.admission.profile import Profile
from rtchan.model.quantity import SECOND, ceil_div
from rtchan.model.window import FOREVER, Window
from rtchan.sim.ervc.machine import Machine, Node, Transitions
from rtchan.sim.ervc.messages import (
    Ack,
    Circuit,
    Commit,
    Forward,
    Link,
    Refresh,
    RefreshAck,
    Rej,
    Setup,
)


def holding_time_ns(size_bits: int | None, rate_bps: int) -> int | None:
    """How long a call's data takes to send at that rate, or None if its size is unknown."""
    return None if size_bits is None else ceil_div(size_bits * SECOND, rate_bps)


@dataclass(slots=True)
class Record:
    """An entry of a call table: what a node holds for one call, and when."""

    circuit: Circuit
    hop: int
    amount: int
    """The rate granted (G), or the bits of memory."""
    window: Window
    heard_ns: int
    """When the call's source was last heard from."""


class Holder(Machine):
    """A state machine that reserves part of a capacity for each call, for a stretch of time.

    It keeps the call table and the utilization profile of section 3.2, by the node's own clock. It
    drops a call that has been silent for `patience_ns`.
    """

    def __init__(self, node: Node, capacity: int, patience_ns: int) -> None:
        super().__init__(node)
        self.capacity = capacity
        self.used = Profile(0)
        self.records: dict[int, Record] = {}
        self._patience_ns = patience_ns

    def _window(self, circuit: Circuit, start_ns: int, holding_ns: int | None) -> Window:
        """The time to reserve for data that is expected from `start_ns` on (section 3.4).

        It is widened by the doubt about when the data will come, and rounded outwards to ticks.
        """
        tick_ns = self.node.timing.tick_ns
        first_ns = max(self.node.now_ns(), (start_ns - circuit.doubt_ns) // tick_ns * tick_ns)
        if holding_ns is None:
            return Window(first_ns)
        last_ns = ceil_div(start_ns + holding_ns + circuit.doubt_ns, tick_ns) * tick_ns
        return Window(first_ns, max(first_ns, last_ns))

    def _free(self, window: Window) -> int:
        return self.capacity - max(self.used.during(window), default=0)

    def _earliest(self, setup: Setup, need: int, is_final: bool) -> tuple[int, Window] | None:
        """The least delay (δ) after which `need` is free for the call, and the window to hold.

        Unless this choice is final, later nodes may yet put the start off to D and lower the rate
        to M, so the window reaches to the end of that slowest case.
        """
        now_ns, tick_ns = self.node.now_ns(), self.node.timing.tick_ns
        self.used.forget(now_ns)
        wanted_ns = now_ns + setup.start_ns
        holding_ns = holding_time_ns(setup.size_bits, setup.min_rate_bps)
        delay_ns = 0
        while (spare_ns := setup.latest_ns - setup.start_ns - delay_ns) >= 0:
            length_ns = holding_ns if is_final or holding_ns is None else holding_ns + spare_ns
            window = self._window(setup.circuit, wanted_ns + delay_ns, length_ns)
            if setup.is_immediate:
                window = Window(now_ns, window.end_ns)
            full = [when for when, used in self.used.steps(window) if used + need > self.capacity]
            if not full:
                return delay_ns, window
            if setup.is_immediate or full[-1].end_ns == FOREVER:
                break
            clear_ns = ceil_div(full[-1].end_ns, tick_ns) * tick_ns + setup.circuit.doubt_ns
            delay_ns = ceil_div(clear_ns - wanted_ns, tick_ns) * tick_ns
        return None

    def _open(self, circuit: Circuit, hop: int, amount: int, window: Window) -> None:
        record = Record(circuit, hop, amount, window, self.node.now_ns())
        self.records[circuit.number] = record
        self._count(record, +1)
        self.node.at(record.heard_ns + self._patience_ns, self._check_silence, record)

    def _count(self, record: Record, sign: int) -> None:
        """Add the record to the utilization profile, or with a `sign` of -1 take it out."""
        start_ns, end_ns = record.window
        change = sign * record.amount
        self.used.update(Window(max(start_ns, self.node.now_ns()), end_ns), change.__add__)

    def _close(self, number: int) -> None:
        if record := self.records.pop(number, None):
            self._count(record, -1)
            self._enter(number, "inactive")

    def _refuse(self, circuit: Circuit, hop: int, cause: str) -> None:
        self._enter(circuit.number, "inactive")
        self.node.reply(Rej(circuit, cause), hop)

    def _check_silence(self, record: Record) -> None:
        if self.records.get(record.circuit.number) is record:
            until_ns = record.heard_ns + self._patience_ns
            if until_ns > self.node.now_ns():
                self.node.at(until_ns, self._check_silence, record)
            else:
                self._close(record.circuit.number)


class Relay(Holder):
    """The switch processor of one outgoing link, which reserves that link's rate (figure 15)."""

    transitions: ClassVar[Transitions] = {
        "inactive": ("checking", "recover"),
        "checking": ("pending", "inactive"),
        "pending": ("active", "inactive", "recover"),
        "active": ("inactive", "recover"),
        "recover": ("active", "inactive"),
    }

    def __init__(self, node: Node, link: Link) -> None:
        super().__init__(node, link.rate_bps, node.timing.relay_patience_ns)
        self.link = link
        self.is_link_up = True
        self._name = f"{link.node} → {link.peer}"

    def receive(self, message: Forward, hop: int) -> None:
        if self.node.mode == "down":
            # The switch itself goes on forwarding on the circuits that were set up.
            if not isinstance(message, Setup):
                self.node.forward(message, hop + 1)
        elif isinstance(message, Setup):
            self._set_up(message, hop)
        elif isinstance(message, Commit | Refresh):
            self._confirm(message, hop)
        else:
            self._close(message.circuit.number)
            self.node.forward(message, hop + 1)

    def link_failed(self) -> None:
        """Reject every call on the link.

        Their reservations stay until their sources release them, or fall silent (appendix B).
        """
        self.is_link_up = False
        for record in self.records.values():
            self.node.reply(Rej(record.circuit, f"{self._name} failed"), record.hop)

    def peer_failed(self) -> None:
        """Reject the calls that are still being set up, because the next node has failed."""
        for number, record in self.records.items():
            if self.state(number) == "pending":
                self.node.reply(Rej(record.circuit, f"{self.link.peer} failed"), record.hop)

    def crash(self) -> None:
        """Lose the call table. Calls are learnt again from their REFRESH packets."""
        for number in self.records:
            self._enter(number, "recover")
        self.records.clear()
        self.used = Profile(0)

    def recovered(self) -> None:
        """Forget the calls not heard of during recovery: their sources have given them up."""
        for number in [number for number, state in self._states.items() if state == "recover"]:
            self._enter(number, "inactive")

    def _set_up(self, setup: Setup, hop: int) -> None:
        circuit, is_final = setup.circuit, self.link.is_decisive
        self._enter(circuit.number, "checking")
        if self.node.mode == "recovering" or not self.is_link_up:
            self._refuse(circuit, hop, f"{self._name} is out of service")
            return
        found = self._earliest(setup, setup.min_rate_bps, is_final)
        if not found:
            self._refuse(circuit, hop, f"{self._name} is full")
            return
        delay_ns, window = found
        rate_bps, start_ns = min(setup.rate_bps, self._free(window)), setup.start_ns + delay_ns
        setup = setup._replace(
            rate_bps=rate_bps, start_ns=start_ns, offset_ns=setup.offset_ns + delay_ns
        )
        if is_final and setup.size_bits is not None:
            setup = setup._replace(min_rate_bps=rate_bps, latest_ns=start_ns)
            holding_ns = holding_time_ns(setup.size_bits, rate_bps)
            window = self._window(circuit, self.node.now_ns() + start_ns, holding_ns)
        self._open(circuit, hop, rate_bps, window)
        self._enter(circuit.number, "pending")
        self.node.forward(setup, hop + 1)

    def _confirm(self, message: Commit | Refresh, hop: int) -> None:
        """Keep a reservation alive, trim it the first time, or rebuild it after a crash."""
        circuit, now_ns = message.circuit, self.node.now_ns()
        start_ns = now_ns + (message.start_ns if isinstance(message, Refresh) else 0)
        needed = self._window(circuit, start_ns, message.holding_ns)
        record = self.records.get(circuit.number)
        if record:
            record.heard_ns = now_ns
            if self.state(circuit.number) == "pending":
                self._trim(record, message.rate_bps, needed)
                self._enter(circuit.number, "active")
        elif self.node.mode == "recovering" and self._free(needed) >= message.rate_bps:
            if self.state(circuit.number) == "inactive":
                self._enter(circuit.number, "recover")
            self._open(circuit, hop, message.rate_bps, needed)
            self._enter(circuit.number, "active")
        else:
            self.node.reply(Rej(circuit, f"{self._name} lost the reservation"), hop)
            return
        self.node.forward(message, hop + 1)

    def _trim(self, record: Record, rate_bps: int, needed: Window) -> None:
        """Give back the rate and the time that the call turned out not to need."""
        held = record.window
        window = Window(max(held.start_ns, needed.start_ns), min(held.end_ns, needed.end_ns))
        if (rate_bps, window) != (record.amount, held):
            self._count(record, -1)
            record.amount, record.window = rate_bps, window
            self._count(record, +1)


class Destination(Holder):
    """The receiving end, which holds memory for a call's data while that arrives (figure 16)."""

    transitions: ClassVar[Transitions] = {
        "inactive": ("checking",),
        "checking": ("pending", "inactive"),
        "pending": ("active", "inactive"),
        "active": ("inactive",),
    }

    def __init__(self, node: Node, memory_bits: int | None) -> None:
        super().__init__(node, memory_bits or 0, node.timing.destination_patience_ns)
        self._is_limited = memory_bits is not None

    def receive(self, message: Forward, hop: int) -> None:
        number = message.circuit.number
        if self.node.mode != "normal":
            return  # silence makes every source drop its call before recovery ends
        if isinstance(message, Setup):
            self._set_up(message, hop)
        elif not isinstance(message, Commit | Refresh):
            self._close(number)
        elif record := self.records.get(number):
            record.heard_ns = self.node.now_ns()
            if self.state(number) == "pending":
                self._enter(number, "active")
            if isinstance(message, Refresh):
                self.node.reply(RefreshAck(message.circuit, message.stamp_ns), hop)

    def crash(self) -> None:
        for number in list(self.records):
            self._close(number)

    def _set_up(self, setup: Setup, hop: int) -> None:
        circuit = setup.circuit
        self._enter(circuit.number, "checking")
        need_bits = (setup.size_bits or 0) if self._is_limited else 0
        found: tuple[int, Window] | None = 0, Window(0, 0)
        if need_bits:
            found = self._earliest(setup._replace(min_rate_bps=setup.rate_bps), need_bits, True)
        if not found:
            self._refuse(circuit, hop, f"{self.node.name} has too little memory")
            return
        delay_ns, window = found
        self._open(circuit, hop, need_bits, window)
        self._enter(circuit.number, "pending")
        self.node.reply(Ack(circuit, setup.rate_bps, setup.offset_ns + delay_ns), hop)
