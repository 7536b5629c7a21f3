"""A call at its source (figure 14)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

from rtchan.model.errors import InputError
from rtchan.sim.ervc.holder import holding_time_ns
from rtchan.sim.ervc.machine import Machine, Node, Transitions
from rtchan.sim.ervc.messages import (
    Ack,
    Circuit,
    Commit,
    Last,
    Link,
    Refresh,
    Rej,
    Release,
    Reply,
    Setup,
)


@dataclass(slots=True, eq=False)
class OfferedCall:
    """A call that a source wants to make, and what became of it.

    The simulation fills in `outcome` and the fields after it. Times are by the source's clock.
    """

    path: tuple[Link, ...]
    rate_bps: int
    size_bits: int
    min_rate_bps: int | None = None
    """The least rate that will do. None means no less than `rate_bps`."""
    tolerance_ns: int = 0
    """τ: how long the start may be put off beyond one round trip."""
    kind: Literal["timed", "open", "immediate"] = "timed"
    """The network is told the size of a `timed` call only. It holds an `open` one's rate from its
    start until its LAST, and an `immediate` one's (IRVC) from its SETUP until its LAST."""

    outcome: Literal["completed", "blocked", "dropped"] | None = None
    cause: str = ""
    granted_bps: int = 0
    asked_ns: int = 0
    started_ns: int | None = None
    stopped_ns: int | None = None
    circuit: Circuit | None = None
    """The circuit of the latest attempt."""
    attempts: int = 0

    def __post_init__(self) -> None:
        least_bps = self.rate_bps if self.min_rate_bps is None else self.min_rate_bps
        if not self.path or self.size_bits < 1 or not 0 < least_bps <= self.rate_bps:
            raise InputError("a call needs a path, a size, and a rate no less than its minimum")
        if len(set(self.path)) < len(self.path):
            raise InputError("a call's path cannot use a link twice")
        if self.kind != "timed" and least_bps != self.rate_bps:
            raise InputError("a call of unknown duration cannot negotiate its rate")


@dataclass(slots=True)
class _Attempt:
    call: OfferedCall
    number: int
    """Identifies the call across its attempts. It is the number of its first circuit."""
    circuit: Circuit
    proven_ns: int
    """When the newest packet that the destination has answered was sent."""
    start_ns: int = 0
    holding_ns: int | None = None


class Source(Machine):
    """The sending end, which sets calls up, retries, refreshes and ends them (figure 14)."""

    transitions: ClassVar[Transitions] = {
        "inactive": ("checking",),
        "checking": ("pending", "inactive"),
        "pending": ("active", "checking", "inactive"),
        "active": ("inactive",),
    }

    def __init__(self, node: Node, numbers: Iterator[int]) -> None:
        super().__init__(node)
        self._numbers = numbers
        self._attempts: dict[int, _Attempt] = {}

    def place(self, call: OfferedCall) -> None:
        call.asked_ns = self.node.now_ns()
        number = next(self._numbers)
        self._try(call, number, number)

    def receive(self, message: Reply) -> None:
        attempt = self._attempts.get(message.circuit.number)
        if not attempt:
            return
        if isinstance(message, Rej):
            self._give_up(attempt, message.cause)
        elif isinstance(message, Ack):
            self._accept(attempt, message)
        else:
            attempt.proven_ns = max(attempt.proven_ns, message.stamp_ns)

    def crash(self) -> None:
        for attempt in list(self._attempts.values()):
            self._end(attempt, f"{self.node.name} failed")

    def _try(self, call: OfferedCall, number: int, circuit_number: int) -> None:
        self._enter(number, "checking")
        timing, now_ns = self.node.timing, self.node.now_ns()
        round_trip_ns = 2 * sum(link.delay_ns for link in call.path)
        doubt_ns = 2 * len(call.path) * timing.jitter_ns
        spare_ns = call.tolerance_ns - (now_ns - call.asked_ns)
        if self.node.mode != "normal":
            call.cause = f"{self.node.name} is out of service"
        elif round_trip_ns + doubt_ns >= timing.tries * timing.refresh_ns:
            call.cause = "the round trip is longer than the time-outs allow"
        elif spare_ns < 0 or call.attempts == timing.tries:
            call.cause = "no answer came"
        if call.cause:
            call.outcome = "blocked"
            self._enter(number, "inactive")
            return
        call.attempts += 1
        call.circuit = circuit = Circuit(circuit_number, call.path, doubt_ns)
        self._attempts[circuit_number] = attempt = _Attempt(call, number, circuit, now_ns)
        self._enter(number, "pending")
        self.node.at(now_ns + round_trip_ns + doubt_ns + 1, self._check_answer, attempt)
        setup = Setup(
            circuit,
            call.rate_bps,
            call.min_rate_bps or call.rate_bps,
            start_ns=round_trip_ns,
            latest_ns=round_trip_ns + spare_ns,
            size_bits=call.size_bits if call.kind == "timed" else None,
            is_immediate=call.kind == "immediate",
        )
        self.node.forward(setup, 0)

    def _is_live(self, attempt: _Attempt) -> bool:
        return attempt.circuit.number in self._attempts

    def _check_answer(self, attempt: _Attempt) -> None:
        """Try again on a new circuit if the SETUP has had no answer within a round trip."""
        if self._is_live(attempt) and self.state(attempt.number) == "pending":
            del self._attempts[attempt.circuit.number]
            self.node.forward(Release(attempt.circuit), 0)
            self._try(attempt.call, attempt.number, next(self._numbers))

    def _accept(self, attempt: _Attempt, ack: Ack) -> None:
        call, now_ns = attempt.call, self.node.now_ns()
        self._enter(attempt.number, "active")
        call.granted_bps = ack.rate_bps
        attempt.start_ns = now_ns + ack.offset_ns
        if call.kind == "timed":
            attempt.holding_ns = holding_time_ns(call.size_bits, ack.rate_bps)
        if ack.offset_ns:
            self.node.at(attempt.start_ns, self._start, attempt)
        else:
            self._start(attempt)
        # Refreshing begins before the data does, so that a failed node relearns bookings too.
        due_ns = attempt.proven_ns + self.node.timing.refresh_ns
        self.node.at(now_ns if ack.offset_ns else max(now_ns, due_ns), self._refresh, attempt)
        self._check_silence(attempt)

    def _start(self, attempt: _Attempt) -> None:
        if self._is_live(attempt):
            call = attempt.call
            call.started_ns = attempt.start_ns
            self.node.forward(Commit(attempt.circuit, call.granted_bps, attempt.holding_ns), 0)
            holding_ns = holding_time_ns(call.size_bits, call.granted_bps) or 0
            self.node.at(attempt.start_ns + holding_ns, self._finish, attempt)

    def _refresh(self, attempt: _Attempt) -> None:
        if self._is_live(attempt):
            now_ns, rate_bps = self.node.now_ns(), attempt.call.granted_bps
            ahead_ns = attempt.start_ns - now_ns
            message = Refresh(attempt.circuit, rate_bps, attempt.holding_ns, ahead_ns, now_ns)
            self.node.forward(message, 0)
            self.node.at(now_ns + self.node.timing.refresh_ns, self._refresh, attempt)

    def _check_silence(self, attempt: _Attempt) -> None:
        if self._is_live(attempt):
            until_ns = attempt.proven_ns + self.node.timing.source_patience_ns
            if until_ns > self.node.now_ns():
                self.node.at(until_ns, self._check_silence, attempt)
            else:
                self._give_up(attempt, "the destination stopped answering")

    def _finish(self, attempt: _Attempt) -> None:
        if self._is_live(attempt):
            self._end(attempt, "")
            self.node.forward(Last(attempt.circuit), 0)

    def _give_up(self, attempt: _Attempt, cause: str) -> None:
        self._end(attempt, cause)
        self.node.forward(Release(attempt.circuit), 0)

    def _end(self, attempt: _Attempt, cause: str) -> None:
        call = attempt.call
        del self._attempts[attempt.circuit.number]
        call.cause = cause
        call.outcome = "completed" if not cause else "dropped" if call.granted_bps else "blocked"
        if call.started_ns is not None:
            call.stopped_ns = self.node.now_ns()
        self._enter(attempt.number, "inactive")
