"""The ledger: every port's reservations over time, and the admission test against them.

Theory of operation
-------------------

A channel holds one share at each port that it crosses. The share says what traffic arrives there,
which class and budget it has, and for which window of time. All the shares of a port at one instant
are its load. The load changes only when a window opens or closes, so the ledger keeps it as a step
function of time, the port's profile. A booking for next week and a channel that starts now are
therefore handled alike.

The ledger does not look inside a load. That is left to the network's discipline, which is the
arithmetic of its ports' scheduler (see `discipline`). To test a share, the ledger collects the
loads that the port has during the share's window, has the discipline combine them into a span, and
asks it whether the share fits at every instant of that span.

A channel's burst at a port depends on its own earlier hops and on no other channel. So a new
channel is tested only at the ports that it crosses, and each of those by itself. A request uses the
ledger in this order:

- A router calls `options`, port by port, to learn which hops fit and at what price.
- `reservation.reservation_for` turns the hops that it proposes into shares.
- `relax` spends what the route leaves of the deadline on hops that take less from the ports.
- `obstacle` tests the shares. This is the admission test, and it trusts nothing that the router
  said.
- `reserve` adds them to the profiles. It tests nothing itself.

The ledger reads no clock: its owner sets `now_ns`, and what lies before that is forgotten.
Questions are counted as units of `work`, so within a decision they may raise when a limit is
reached. docs/guarantees.md has the arithmetic.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from rtchan.admission.demand import Arrival, Demand
from rtchan.admission.discipline import Discipline, Obstacle, Option, Share
from rtchan.admission.priority.profile import MANY_STEPS
from rtchan.admission.registry import DISCIPLINES
from rtchan.admission.reservation import Reservation
from rtchan.admission.switch_room import lack_of_room, limited_inlets
from rtchan.admission.work import Work
from rtchan.model.channel import Hop
from rtchan.model.network import Network, Port, PortId
from rtchan.model.quantity import format_duration
from rtchan.model.window import FOREVER, Window

_LOADS_A_UNIT = 2
"""How many of a port's loads can be looked at or changed in one unit of work."""

_KnownSpan = tuple[Window | None, int, Any, int]
"""A port's latest span: its window, when it was made, the span, and the work of each use."""
_NO_SPAN: _KnownSpan = (None, 0, None, 0)


class Ledger:
    """What each channel holds at each port of one network, now and in the future.

    `reserve` does not test whether a channel fits: ask `obstacle` first.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        make_discipline, make_profile = DISCIPLINES[network.discipline]
        self.discipline: Discipline[Any, Any] = make_discipline(network)
        self.now_ns = 0
        self.work = Work()
        self.down: frozenset[PortId] = frozenset()
        """The ports that take no new reservation. The set is replaced whenever it changes."""
        self.working: Mapping[str, tuple[Port, ...]] = network.ports_of
        """The ports of each node that are not down."""
        self.seem_full: frozenset[str] = frozenset()
        """The switches that have turned a flow down for lack of room, and hold no fewer since.

        Room may have been made without our knowing, so routes avoid them only where they can.
        """
        self._limited_inlets = limited_inlets(network)
        self.reservations: dict[str, Reservation] = {}
        self.watchers: list[Callable[[Port], None]] = []
        """Functions that are called with every port whose load or state has changed."""
        ports = network.ports.values()
        self._profiles = {port: make_profile(self.discipline.empty(port)) for port in ports}
        self._crowded: set[Port] = set()
        """The ports whose profile had many steps when it last changed."""
        self._is_rough = False
        self._holders: dict[Port, dict[str, Share]] = {port: {} for port in ports}
        self._spans: dict[Port, _KnownSpan] = {}

    def copy(self) -> "Ledger":
        """A ledger with the same reservations, which changes independently of this one."""
        twin = copy.copy(self)
        twin.work, twin.watchers, twin._spans = Work(self.work.limit), [], {}
        twin.reservations, twin._crowded = dict(self.reservations), set(self._crowded)
        twin._profiles = {port: profile.copy() for port, profile in self._profiles.items()}
        twin._holders = {port: dict(holders) for port, holders in self._holders.items()}
        return twin

    def set_down(self, down: Iterable[PortId]) -> None:
        """Make these the only ports that are down. Their reservations stay in the ledger."""
        before, self.down = self.down, frozenset(down) & self.network.ports.keys()
        self.working = {
            node: tuple(port for port in ports if port.id not in self.down)
            for node, ports in self.network.ports_of.items()
        }
        for port_id in sorted(before ^ self.down):
            self._changed(self.network.ports[port_id])

    def options(
        self, port: Port, demand: Demand, arrival: Arrival, fastest: bool = False
    ) -> list[Option]:
        """The hops that fit at `port` throughout the demand's window, least delay first.

        With `fastest`, prices may be missing, and so may hops that a faster one makes needless.
        """
        if port in self._limited_inlets and self._lack_of_room(port, demand):
            return []
        span = self.span(port, demand.window)
        return self.discipline.options(port, span, demand, arrival, fastest)

    def why_not(
        self, port: Port, demand: Demand, arrival: Arrival, offered_ns: int | None = None
    ) -> Obstacle | None:
        """Why `options` offers nothing at `port`, or nothing faster than `offered_ns`."""
        span = self.span(port, demand.window)
        lack = self._lack_of_room(port, demand)
        return lack or self.discipline.why_not(port, span, demand, arrival, offered_ns)

    def obstacle(self, shares: Iterable[Share]) -> Obstacle | None:
        """The admission test: why the first share that does not fit fails, or None if all fit."""
        for share in shares:
            if share.port.id in self.down:
                return Obstacle(share.port, "no_route", "is down")
            if lack := self._lack_of_room(share.port, share.demand):
                return lack
            span = self.span(share.port, share.demand.window)
            if obstacle := self.discipline.obstacle(span, share):
                return obstacle
        return None

    def explained(self, obstacle: Obstacle) -> Obstacle:
        """The obstacle, with the other channel named if that channel's budget is in the way."""
        if hop := obstacle.tightest:
            for channel_id, share in reversed(self._holders[obstacle.port].items()):
                if share.hop == hop:
                    budget = format_duration(hop.delay_ns)
                    detail = (
                        f"would overrun the {budget} that the deadline of channel {channel_id}"
                        " counts on"
                    )
                    return obstacle._replace(detail=detail)
        return obstacle

    def relax(self, shares: Sequence[Share], slack_ns: Mapping[str, int]) -> tuple[Hop, ...]:
        """The shares' hops, slowed within each destination's slack so that they leave more room."""
        spans = [self.span(share.port, share.demand.window) for share in shares]
        return self.discipline.relax(shares, spans, slack_ns)

    def reserve(self, channel_id: str, reservation: Reservation) -> None:
        """Add a channel's shares to its ports, without testing them."""
        self.reservations[channel_id] = reservation
        for share in reservation.shares:
            self._holders[share.port][channel_id] = share
            self._update(share, self.discipline.add)

    def release(self, channel_id: str) -> Reservation:
        """Take a channel's shares off its ports at once, and return what it held."""
        reservation = self.disown(channel_id)
        for share in reservation.shares:
            self._update(share, self.discipline.remove)
        return reservation

    def disown(self, channel_id: str) -> Reservation:
        """Forget whose reservation this is. Its shares stay on the ports until its window ends."""
        reservation = self.reservations.pop(channel_id)
        for share in reservation.shares:
            del self._holders[share.port][channel_id]
        return reservation

    @contextmanager
    def holding(self, shares: Sequence[Share]) -> Iterator[None]:
        """Count these shares too within the `with` block, though no channel owns them."""
        for share in shares:
            self._update(share, self.discipline.add)
        try:
            yield
        finally:
            for share in shares:
                self._update(share, self.discipline.remove)

    @property
    def has_many_bookings(self) -> bool:
        """Whether some port's load changes so often that it is worth asking `roughly` first."""
        return bool(self._crowded) and self.network.discipline == "priority"

    @contextmanager
    def roughly(self) -> Iterator[None]:
        """Within the `with` block, take a port with many bookings to be always at its heaviest.

        That is quick, and what fits then really does fit. What is refused might still fit.
        """
        self._is_rough, self._spans = True, {}
        try:
            yield
        finally:
            self._is_rough, self._spans = False, {}

    def holders(self, port: Port) -> dict[str, Share]:
        """Each channel's share of `port`, whatever its window, oldest first. Do not change it."""
        return self._holders[port]

    def loads(self, port: Port, window: Window) -> Iterator[tuple[Window, Any]]:
        """The discipline's load on `port` for each stretch of time that meets `window`."""
        steps: Iterator[tuple[Window, Any]] = self._profiles[port].steps(self._ahead(window))
        return steps

    def span(self, port: Port, window: Window) -> Any:
        """The loads of `port` throughout `window`, in the form that the discipline tests.

        A search asks one port many times, so the latest span is kept until the port changes.
        """
        known_window, known_at_ns, span, steps = self._spans.get(port, _NO_SPAN)
        if known_window != window or known_at_ns != self.now_ns:
            loads = self._during(port, window)
            self.work.spend(len(loads) // _LOADS_A_UNIT)
            span, steps = self.discipline.span(port, loads), 1 + len(loads) // 8
            self._spans[port] = window, self.now_ns, span, steps
        self.work.spend(steps)
        return span

    def span_if(
        self, port: Port, window: Window, added: Sequence[Share] = (), gone: Sequence[Share] = ()
    ) -> Any:
        """The span that `port` would have with `added` all through `window`, and without `gone`."""
        loads = []
        for stretch, load in self.loads(port, window):
            for share in gone:
                start_ns, end_ns = share.demand.window
                if start_ns <= max(stretch.start_ns, self.now_ns) and stretch.end_ns <= end_ns:
                    load = self.discipline.remove(load, share=share)
            for share in added:
                load = self.discipline.add(load, share=share)
            loads.append(load)
            self.work.spend(1 + len(added))
        return self.discipline.span(port, loads)

    def reserved_bps(self, port: Port, window: Window) -> int:
        """The highest rate that is reserved at `port` at any instant of `window`."""
        loads = self._during(port, window)
        self.work.spend(len(loads) // 64)
        return max(map(self.discipline.reserved_bps, loads))

    def schedule(self, port: Port, window: Window) -> list[tuple[Window, int]]:
        """The reserved rate for each stretch of `window`."""
        start_ns, end_ns = self._ahead(window)
        return [
            (
                Window(max(start_ns, stretch.start_ns), min(end_ns, stretch.end_ns)),
                self.discipline.reserved_bps(load),
            )
            for stretch, load in self.loads(port, window)
        ]

    def _lack_of_room(self, port: Port, demand: Demand) -> Obstacle | None:
        if port not in self._limited_inlets:
            return None
        ahead = demand._replace(window=self._ahead(demand.window))
        return lack_of_room(self.network, self._holders, port, ahead)

    def _during(self, port: Port, window: Window) -> list[Any]:
        profile, ahead = self._profiles[port], self._ahead(window)
        loads: list[Any] = profile.ceiling(ahead) if self._is_rough else profile.during(ahead)
        return loads

    def _ahead(self, window: Window) -> Window:
        """The part of `window` that is not past, or the present instant if all of it is."""
        if window.start_ns >= self.now_ns:
            return window
        return Window(self.now_ns, max(window.end_ns, self.now_ns + 1))

    def _update(self, share: Share, change: Callable[..., Any]) -> None:
        """Apply `change`, the discipline's `add` or `remove`, throughout the share's window."""
        start_ns, end_ns = share.demand.window
        if end_ns <= self.now_ns:
            return
        profile = self._profiles[share.port]
        profile.forget(self.now_ns)
        window = Window(start_ns if start_ns > self.now_ns else -FOREVER, end_ns)
        self.work.done += 1 + profile.update(window, partial(change, share=share)) // _LOADS_A_UNIT
        (self._crowded.add if len(profile) > MANY_STEPS else self._crowded.discard)(share.port)
        self._changed(share.port)

    def _changed(self, port: Port) -> None:
        self._spans.pop(port, None)
        for watcher in self.watchers:
            watcher(port)
