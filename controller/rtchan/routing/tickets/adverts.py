"""The state that nodes work from: every port as it was when the last period began."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from heapq import heappop, heappush
from itertools import pairwise
from typing import Any

from rtchan.admission.ledger import Ledger
from rtchan.model.channel import Bucket
from rtchan.model.network import Port
from rtchan.model.window import Window
from rtchan.routing.default.search import Search, start_at
from rtchan.routing.distances import Distances
from rtchan.routing.path_query import PathQuery
from rtchan.routing.settings import TicketSettings
from rtchan.routing.tickets.issue import Advert
from rtchan.routing.tickets.probing import Tables

_PERIODS_KEPT = 5

_Steps = Sequence[tuple[Window, Any]]
"""A port's loads, each with the stretch of time for which it holds."""
_State = Mapping[Port, _Steps]


def link_cost(port: Port, reserved_bps: int) -> float:
    """What green tickets minimise: 1 for an idle link, 2 for one half full, and 100 at most."""
    return 1 / max(0.01, 1 - reserved_bps / port.rate_bps)


def variation_ns(delays_ns: Sequence[int | None], alpha: float, beta: float) -> int:
    """Estimate how far an advertised delay may be off, from its values in the latest periods.

    ΔD ← α·ΔD + (1 − α)·β·|change|, from the oldest delay on. None stands for no route.

    >>> variation_ns([100, 140, 130], alpha=0.5, beta=2)
    30
    """
    variation = 0.0
    for old_ns, new_ns in pairwise(delays_ns):
        variation = alpha * variation + (1 - alpha) * beta * abs((new_ns or 0) - (old_ns or 0))
    return round(variation)


class Backwards:
    """Computes the least distances to a destination, as a distance-vector protocol would."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._into: dict[str, list[Port]] = {node: [] for node in ledger.network.ports_of}
        for port in ledger.network.ports.values():
            if not port.is_uplink:
                self._into[port.peer].append(port)

    def sums(self, query: PathQuery, length: Callable[[Port], float | None]) -> dict[str, Any]:
        """The least sum of `length` from each node that can reach the destination.

        A port whose length is None is not used.
        """
        uplinks = [port for port in self._ledger.working[query.source] if port.is_uplink]
        least: dict[str, Any] = {}
        queue: list[tuple[float, str]] = [(0, query.destination)]
        while queue:
            total, node = heappop(queue)
            if node in least:
                continue
            least[node] = total
            self._ledger.work.spend(1 + len(self._into[node]) // 4)
            for port in (*self._into[node], *(port for port in uplinks if port.peer == node)):
                is_open = port.node not in least and port.id not in self._ledger.down
                if is_open and (own := length(port)) is not None:
                    heappush(queue, (total + own, port.node))
        return least


class _Advertised(Ledger):
    """A ledger that answers from an advertised state."""

    state: _State

    def span(self, port: Port, window: Window) -> Any:
        self.work.spend(1 + len(self.state[port]) // 4)
        return self.discipline.span(port, self._during(port, window))

    def reserved_bps(self, port: Port, window: Window) -> int:
        return max(map(self.discipline.reserved_bps, self._during(port, window)))

    def _during(self, port: Port, window: Window) -> list[Any]:
        ahead = self._ahead(window)
        self.work.spend(len(self.state[port]) // 32)
        return [load for stretch, load in self.state[port] if stretch.overlaps(ahead)]


class Adverts:
    """Keeps the ports' state as it was advertised in each of the latest periods.

    Periods count from zero on the ledger's clock. With a period of 0 the state is exact.
    """

    def __init__(self, ledger: Ledger, settings: TicketSettings) -> None:
        self._ledger = ledger
        self._period_ns = period_ns = settings.period_ns
        self._variation_ns = partial(variation_ns, alpha=settings.alpha, beta=settings.beta)
        self._backwards = Backwards(ledger)
        self._believed = _Advertised(ledger.network)
        self._believed.work = ledger.work
        self._distances = Distances(self._believed)
        self._number = ledger.now_ns // period_ns if period_ns else 0
        self._changes: dict[Port, _Steps] = {}
        first = {port: self._steps(port) for port in ledger.network.ports.values()}
        self._states: deque[_State] = deque([first], _PERIODS_KEPT if period_ns else 1)
        ledger.watchers.append(self._note)

    def tables(self, query: PathQuery) -> Tables:
        """What the nodes believe about the way to this request's destination.

        A port's delay depends on the channel, so the tables are worked out for each request.
        """
        self._advertise()
        believed, window = self._believed, query.demand.window
        believed.now_ns = self._ledger.now_ns
        if believed.down != self._ledger.down:
            believed.set_down(self._ledger.down)
        history = self._history(query)
        costs = self._backwards.sums(
            query, lambda port: link_cost(port, believed.reserved_bps(port, window))
        )
        adverts = {
            node: Advert(ns, self._variation_ns([it.get(node) for it in history]), costs[node])
            for node, ns in history[-1].items()
        }
        hops = self._backwards.sums(query, lambda port: 1)
        search = Search(
            believed,
            self._distances,
            query.demand,
            query.destination,
            query.deadline_ns,
            query.jitter_ns,
        )
        fastest = search.fastest([start_at(query.source, query.demand)])
        if not fastest:
            return Tables(adverts, hops)
        own = adverts.get(query.source, Advert(0, 0, costs[query.source]))
        adverts[query.source] = own._replace(delay_ns=fastest.arrival.elapsed_ns)
        return Tables(adverts, hops, fastest.hops())

    def _history(self, query: PathQuery) -> list[dict[str, int]]:
        """Each node's least delay in each period that is kept, the oldest first.

        A port is asked as if it came straight after the source's uplink, whose state is local.
        """
        believed, demand = self._believed, query.demand
        believed.state = self._states[-1]
        first = query.extend(self._ledger, query.start(), believed.network.uplink(query.source))
        if not first:
            return [{}]
        if believed.network.discipline == "rate":  # the burst is paid once, not at every port
            demand = demand._replace(bucket=Bucket(demand.bucket.rate_bps, 0))
        asked: dict[Port, tuple[_Steps, int | None]] = {}

        def delay_ns(port: Port) -> int | None:
            if port.is_uplink:
                return first.arrival.elapsed_ns
            steps = believed.state[port]
            asked_steps, answer_ns = asked.get(port, (None, None))
            if asked_steps is not steps:
                answer_ns = None
                if options := believed.options(port, demand, first.arrival, True):
                    _, hop = options[0]
                    answer_ns = port.fixed_ns + hop.delay_ns
                asked[port] = steps, answer_ns
            return answer_ns

        history: list[dict[str, int]] = []
        for state in self._states:
            is_same = history and state is believed.state
            believed.state = state
            history.append(history[-1] if is_same else self._backwards.sums(query, delay_ns))
        return history

    def _note(self, port: Port) -> None:
        """Record a port's new state, to be advertised when the period ends."""
        if self._period_ns:
            self._advertise()  # first, as this change came after any period that has ended
        self._changes[port] = self._steps(port)

    def _advertise(self) -> None:
        """If a period has ended, make the changes that were noted part of the advertised state."""
        number = self._ledger.now_ns // self._period_ns if self._period_ns else self._number + 1
        if number > self._number:
            state = {**self._states[-1], **self._changes} if self._changes else self._states[-1]
            self._states.extend([state] * min(number - self._number, _PERIODS_KEPT))
            self._number, self._changes = number, {}

    def _steps(self, port: Port) -> _Steps:
        return tuple(self._ledger.loads(port, Window(self._ledger.now_ns)))
