"""A port's scheduler, as arithmetic: what the ledger needs from each discipline."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

from rtchan.admission.demand import Arrival, Demand
from rtchan.model.channel import Hop, Reason
from rtchan.model.network import Port

Option = tuple[float, Hop]
"""A price, and a hop that fits at a port. The price is how much it takes from later requests."""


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
    """The words that follow the port's name in a message: "has 40Mbps of 1Gbps left".

    With the reason `switch`, they follow the name of the switch that the port leads to.
    """
    tightest: Hop | None = None
    """The hop of another channel, if it is that channel's own budget that stands in the way."""

    def __str__(self) -> str:
        subject = f"switch {self.port.peer}" if self.reason == "switch" else f"port {self.port}"
        return f"{subject} {self.detail}"


Load = TypeVar("Load")
"""All the shares of a port at one instant. A load never changes, and is compared with ==."""

Span = TypeVar("Span")
"""The loads of a port throughout a window, in the form that suits the discipline."""


class Discipline(Protocol[Load, Span]):
    """The arithmetic of one kind of scheduler. It is made from a Network, and listed in `registry`.

    The ledger keeps the loads and passes them in. Each test must be monotone: what passes it must
    also pass with less load or with less burst. The routers' searches rely on that.
    """

    def empty(self, port: Port) -> Load:
        """The load of a port that has no channels."""

    def add(self, load: Load, share: Share) -> Load:
        """A new load that also has `share`, whether or not it fits."""

    def remove(self, load: Load, share: Share) -> Load:
        """A new load without `share`, which must have been added."""

    def span(self, port: Port, loads: Sequence[Load]) -> Span:
        """Combine the loads that a port has during a window, in order of time, for testing."""

    def reserved_bps(self, load: Load) -> int:
        """The rate that the channels of `load` hold together."""

    def least_delay_ns(self, port: Port) -> int:
        """A delay that no hop at `port` goes below, whatever the load and the demand."""

    def options(
        self, port: Port, span: Span, demand: Demand, arrival: Arrival, fastest: bool
    ) -> list[Option]:
        """The hops at `port` that fit this traffic, with their prices, least delay first.

        With `fastest`, prices are not needed, nor any hop that a faster one makes needless.
        """

    def obstacle(self, span: Span, share: Share) -> Obstacle | None:
        """The admission test at one port: why `share` does not fit, or None if it does.

        The hop need not come from `options`. A router may have made it up.
        """

    def why_not(
        self, port: Port, span: Span, demand: Demand, arrival: Arrival, offered_ns: int | None
    ) -> Obstacle | None:
        """Why `options` offered nothing faster than `offered_ns`, or nothing at all if None."""

    def relax(
        self, shares: Sequence[Share], spans: Sequence[Span], slack_ns: Mapping[str, int]
    ) -> tuple[Hop, ...]:
        """The hops of `shares`, made slower so that they leave more room for later channels.

        `slack_ns` is how much later each destination may be reached. `spans` has one for each
        share.
        """
