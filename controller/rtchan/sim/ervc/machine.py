"""What the three state machines share: the call states, the time-outs, and a node's view."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, Protocol

from rtchan.model.quantity import MS
from rtchan.sim.ervc.messages import Forward, Reply

State = Literal["inactive", "checking", "pending", "active", "recover"]
Transitions = dict[State, tuple[State, ...]]


@dataclass(frozen=True)
class Timing:
    """The protocol's periods and time-outs.

    Those of appendix A are staggered, so that a source gives up before any node does.
    """

    refresh_ns: int = 100 * MS
    """The time between a call's REFRESH packets (T)."""
    tries: int = 3
    """Of so many round trips, one is expected to succeed (K_s)."""
    tick_ns: int = MS
    """Times are recorded in whole ticks, rounded against the network."""
    jitter_ns: int = 0
    """The most that processing and queueing add to a control packet's delay at each hop."""

    @property
    def source_patience_ns(self) -> int:
        return (self.tries + 1) * self.refresh_ns

    @property
    def destination_patience_ns(self) -> int:
        return (self.tries + 2) * self.refresh_ns

    @property
    def relay_patience_ns(self) -> int:
        """How long a link keeps a silent call, and also how long a node takes to recover."""
        return (self.tries + 4) * self.refresh_ns


class Node(Protocol):
    """All that a machine knows of the world."""

    name: str
    timing: Timing
    mode: Literal["normal", "down", "recovering"]

    def now_ns(self) -> int:
        """The time by the node's own clock."""

    def at(self, time_ns: int, action: Callable[..., None], *arguments: object) -> None: ...

    def forward(self, message: Forward, hop: int) -> None:
        """Send a packet to whoever serves link `hop` of its path.

        After the last link, that is the destination.
        """

    def reply(self, message: Reply, hop: int) -> None:
        """Send a packet back to the call's source, from `hop` links away."""

    def note(self, machine: "Machine", call: int, state: State) -> None:
        """Tell an observer that a call has changed state. This has no effect on the protocol."""


class Machine:
    """Keeps each call's state, and allows only the changes that `transitions` lists."""

    transitions: ClassVar[Transitions]

    def __init__(self, node: Node) -> None:
        self.node = node
        self._states: dict[int, State] = {}

    def state(self, call: int) -> State:
        return self._states.get(call, "inactive")

    def _enter(self, call: int, state: State) -> None:
        before = self.state(call)
        if state not in self.transitions[before]:
            raise AssertionError(f"{type(self).__name__}: a call cannot go {before} → {state}")
        if state == "inactive":
            self._states.pop(call, None)
        else:
            self._states[call] = state
        self.node.note(self, call, state)
