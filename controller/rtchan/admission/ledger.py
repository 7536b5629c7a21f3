"""Every port's reservations over time."""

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
from rtchan.admission.work import Work
from rtchan.model.channel import Hop
from rtchan.model.network import Network, Port, PortId
from rtchan.model.quantity import format_duration
from rtchan.model.window import FOREVER, Window

_LOADS_A_STEP = 2
"""So many stretches of a port's future are looked at or changed in one step of work."""

_KnownSpan = tuple[Window | None, int, Any, int]
"""A port's latest span: its window, when it was made, the span, and the work of each use."""
_NO_SPAN: _KnownSpan = (None, 0, None, 0)


class Ledger:
    """`reserve` does not test: ask `obstacle` first. Only the present and future are kept."""

    def __init__(self, network: Network) -> None:
        self.network = network
        make_discipline, make_profile = DISCIPLINES[network.discipline]
        self.discipline: Discipline[Any, Any] = make_discipline(network)
        self.now_ns = 0
        self.work = Work()
        self.down: frozenset[PortId] = frozenset()
        """Ports that take no new reservation. Replaced whenever it changes."""
        self.working: Mapping[str, tuple[Port, ...]] = network.ports_of
        """The ports of each node that are not down."""
        self.reservations: dict[str, Reservation] = {}
        self.watchers: list[Callable[[Port], None]] = []
        """Each is told of every port whose load or state has changed."""
        ports = network.ports.values()
        self._profiles = {port: make_profile(self.discipline.empty(port)) for port in ports}
        self._crowded: set[Port] = set()
        """Ports that had many steps at their last change."""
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
        """The hops that fit at `port` throughout the demand's window, least delay first."""
        span = self.span(port, demand.window)
        return self.discipline.options(port, span, demand, arrival, fastest)

    def obstacle(self, shares: Iterable[Share]) -> Obstacle | None:
        """The admission test: the first port at which its share does not fit."""
        for share in shares:
            if share.port.id in self.down:
                return Obstacle(share.port, "no_route", "is down")
            span = self.span(share.port, share.demand.window)
            if obstacle := self.discipline.obstacle(span, share):
                return obstacle
        return None

    def explained(self, obstacle: Obstacle) -> Obstacle:
        """With the name of the channel whose budget stands in the way, if that is what does."""
        if hop := obstacle.tightest:
            for channel_id, share in reversed(self._holders[obstacle.port].items()):
                if share.hop == hop:
                    budget = format_duration(hop.delay_ns)
                    detail = (
                        f"would overrun the {budget} that the deadline of {channel_id} counts on"
                    )
                    return obstacle._replace(detail=detail)
        return obstacle

    def relax(self, shares: Sequence[Share], slack_ns: Mapping[str, int]) -> tuple[Hop, ...]:
        """Hops that use up each destination's slack to take less, where the discipline can."""
        spans = [self.span(share.port, share.demand.window) for share in shares]
        return self.discipline.relax(shares, spans, slack_ns)

    def reserve(self, channel_id: str, reservation: Reservation) -> None:
        self.reservations[channel_id] = reservation
        for share in reservation.shares:
            self._holders[share.port][channel_id] = share
            self._update(share, self.discipline.add)

    def release(self, channel_id: str) -> Reservation:
        reservation = self.retire(channel_id)
        for share in reservation.shares:
            self._update(share, self.discipline.remove)
        return reservation

    def retire(self, channel_id: str) -> Reservation:
        """Forget whose reservation this is, and let it run out with its window."""
        reservation = self.reservations.pop(channel_id)
        for share in reservation.shares:
            del self._holders[share.port][channel_id]
        return reservation

    @contextmanager
    def holding(self, shares: Sequence[Share]) -> Iterator[None]:
        """Meanwhile these shares are counted too, though no channel owns them."""
        for share in shares:
            self._update(share, self.discipline.add)
        try:
            yield
        finally:
            for share in shares:
                self._update(share, self.discipline.remove)

    @property
    def has_many_bookings(self) -> bool:
        return bool(self._crowded) and self.network.discipline == "priority"

    @contextmanager
    def roughly(self) -> Iterator[None]:
        """Meanwhile a port with many bookings counts as being at its heaviest all the time.

        That is quick, and what fits then really does. But something that does not might still.
        """
        self._is_rough, self._spans = True, {}
        try:
            yield
        finally:
            self._is_rough, self._spans = False, {}

    def holders(self, port: Port) -> dict[str, Share]:
        """Each channel's share of `port`, whatever its window, oldest first. Not to be changed."""
        return self._holders[port]

    def loads(self, port: Port, window: Window) -> Iterator[tuple[Window, Any]]:
        """The discipline's load on `port` for each stretch of time that meets `window`."""
        steps: Iterator[tuple[Window, Any]] = self._profiles[port].steps(self._ahead(window))
        return steps

    def span(self, port: Port, window: Window) -> Any:
        known_window, known_at_ns, span, steps = self._spans.get(port, _NO_SPAN)
        if known_window != window or known_at_ns != self.now_ns:
            loads = self._during(port, window)
            self.work.spend(len(loads) // _LOADS_A_STEP)
            span, steps = self.discipline.span(port, loads), 1 + len(loads) // 8
            self._spans[port] = window, self.now_ns, span, steps
        self.work.spend(steps)
        return span

    def span_if(
        self, port: Port, window: Window, added: Sequence[Share] = (), gone: Sequence[Share] = ()
    ) -> Any:
        """The span with `added` there all through `window`, and without `gone`."""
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
        """The most that is reserved at any instant of `window`."""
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

    def _during(self, port: Port, window: Window) -> list[Any]:
        profile, ahead = self._profiles[port], self._ahead(window)
        loads: list[Any] = profile.ceiling(ahead) if self._is_rough else profile.during(ahead)
        return loads

    def _ahead(self, window: Window) -> Window:
        if window.start_ns >= self.now_ns:
            return window
        return Window(self.now_ns, max(window.end_ns, self.now_ns + 1))

    def _update(self, share: Share, change: Callable[..., Any]) -> None:
        start_ns, end_ns = share.demand.window
        if end_ns <= self.now_ns:
            return
        profile = self._profiles[share.port]
        profile.forget(self.now_ns)
        window = Window(start_ns if start_ns > self.now_ns else -FOREVER, end_ns)
        self.work.done += 1 + profile.update(window, partial(change, share=share)) // _LOADS_A_STEP
        (self._crowded.add if len(profile) > MANY_STEPS else self._crowded.discard)(share.port)
        self._changed(share.port)

    def _changed(self, port: Port) -> None:
        self._spans.pop(port, None)
        for watcher in self.watchers:
            watcher(port)
