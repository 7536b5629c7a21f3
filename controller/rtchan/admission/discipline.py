"""A port's scheduler, as arithmetic: what the ledger needs from each discipline."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

from rtchan.admission.demand import Arrival, Demand
from rtchan.model.channel import Hop, Reason
from rtchan.model.network import Port

Option = tuple[float, Hop]
"""A place that fits at a port, after its price: how much it takes from later requests."""


class Share(NamedTuple):
    """What one channel holds at one port."""

    port: Port
    hop: Hop
    arrival: Arrival
    demand: Demand


class Obstacle(NamedTuple):
    """Why a share does not fit."""

    port: Port
    reason: Reason
    detail: str
    """Follows the port's name in a message: "has 40Mbps of 1Gbps left"."""
    tightest: Hop | None = None
    """The hop of another channel, if it is that channel's own budget that stands in the way."""

    def __str__(self) -> str:
        return f"port {self.port} {self.detail}"


Load = TypeVar("Load")
"""All the shares of a port at one instant. Never changed in place; compared with ==."""

Span = TypeVar("Span")
"""The loads of a port throughout a window, in the form that suits the discipline."""


class Discipline(Protocol[Load, Span]):
    """Made from a Network. Each test must be monotone: less load or less burst never fails it."""

    def empty(self, port: Port) -> Load: ...

    def add(self, load: Load, share: Share) -> Load: ...

    def remove(self, load: Load, share: Share) -> Load: ...

    def span(self, port: Port, loads: Sequence[Load]) -> Span: ...

    def reserved_bps(self, load: Load) -> int: ...

    def least_delay_ns(self, port: Port) -> int:
        """No hop at `port` has a smaller delay, whatever the load and the demand."""

    def options(
        self, port: Port, span: Span, demand: Demand, arrival: Arrival, fastest: bool
    ) -> list[Option]:
        """The hops that fit, least delay first.

        With `fastest`, prices are not needed, nor any hop that a faster one makes needless.
        """

    def obstacle(self, span: Span, share: Share) -> Obstacle | None:
        """The admission test, for any hop that a router may have made up."""

    def why_not(
        self, port: Port, span: Span, demand: Demand, arrival: Arrival, offered_ns: int | None
    ) -> Obstacle | None:
        """Why `options` offered nothing faster than `offered_ns`, or nothing at all if None."""

    def relax(
        self, shares: Sequence[Share], spans: Sequence[Span], slack_ns: Mapping[str, int]
    ) -> tuple[Hop, ...]:
        """The hops of `shares`, loosened by no more than each destination's slack."""
