"""The complete search for a route to one host, over ports and the classes at each."""

from collections.abc import Collection, Iterator, Sequence
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from rtchan.admission.demand import Arrival, Demand, departure, onward
from rtchan.admission.discipline import Option
from rtchan.admission.ledger import Ledger
from rtchan.model.channel import Hop
from rtchan.model.network import Port
from rtchan.model.quantity import sending_time_ns
from rtchan.model.window import FOREVER
from rtchan.routing.default.lookahead import Lookahead
from rtchan.routing.distances import Distances

_PATIENCE = 16
"""How many ports a search asks before it looks at the destination's end."""

_Mark = tuple[int, int, int, int]
"""What trails are compared by: time elapsed, time waited, switches passed, rate reserved."""
_Kept = dict[tuple[Port, bool], list[_Mark]]


class Trail(NamedTuple):
    """A route from the source as far as `node`."""

    node: str
    arrival: Arrival
    before: "Trail | None" = None
    length: int = 0
    price: float = 0.0

    def hops(self) -> tuple[Hop, ...]:
        found = []
        trail = self
        while trail.before and trail.arrival.previous:
            found.append(trail.arrival.previous)
            trail = trail.before
        return tuple(reversed(found))


class Attempt(NamedTuple):
    """A port that a search asked, and that offered less than it would when empty."""

    trail: Trail
    port: Port
    delay_ns: int | None
    """The least that it offered; None if it had no room at all."""


def start_at(source: str, demand: Demand) -> Trail:
    return Trail(source, departure(demand.bucket))


class Search:
    """Finds a route whenever one fits. After a failure, `attempts` holds what stood in the way."""

    def __init__(
        self,
        ledger: Ledger,
        distances: Distances,
        demand: Demand,
        destination: str,
        deadline_ns: int = FOREVER,
        jitter_ns: int = FOREVER,
    ) -> None:
        self.ledger = ledger
        self.distances = distances
        self.demand = demand
        self.deadline_ns = deadline_ns
        self.jitter_ns = jitter_ns
        self.last = ledger.network.reverse(ledger.network.uplink(destination))
        self.towards = distances.towards(self.last.node)
        self.last_ns = distances.least_ns(self.last)
        self.attempts: list[Attempt] = []
        self.work = 0
        """How many times a port was asked."""
        self.most_work = FOREVER
        """Past this the search gives up, and so is no longer complete."""
        self.patience = _PATIENCE
        self.ran_late = False
        """Whether the deadline or the jitter bound cut any route short."""

    def shortest(self, starts: Sequence[Trail], avoid: Collection[str] = ()) -> Trail | None:
        """A short route, found by heading for the destination, in the fastest classes with room."""
        return self._without_loops(starts, avoid, fastest=False)

    def fastest(self, starts: Sequence[Trail], avoid: Collection[str] = ()) -> Trail | None:
        """The route with the least bound."""
        return self._without_loops(starts, avoid, fastest=True)

    def follows(self, start: Trail, hops: Sequence[Hop]) -> bool:
        """Whether the ports of `hops` will do, in the fastest classes that have room."""
        ledger, arrival = self.ledger, start.arrival
        for port in (ledger.network.ports[hop.port] for hop in hops):
            options = ledger.options(port, self.demand, arrival, True)
            if not options:
                return False
            _, hop = options[0]
            arrival = onward(ledger.network, arrival, port, hop)
        return arrival.elapsed_ns <= self.deadline_ns and arrival.waited_ns <= self.jitter_ns

    def closer(self, switch: str) -> list[Port]:
        """The exits of `switch` that lie on a route with the fewest hops."""
        hops = self.towards.hops
        left = hops[switch] - 1
        return [port for port in self.distances.trunks(switch) if hops.get(port.peer) == left]

    def rank(self, attempt: Attempt) -> tuple[int, int, int]:
        """Least for the attempt that was on the shortest route and got furthest.

        Where budgets follow the load, nearly every port is an attempt, so the slowest is first.
        """
        trail, port, delay_ns = attempt
        left = self.towards.hops.get(port.peer, -1)
        return trail.length + left, 0 if port.classes[0].budget_ns else -(delay_ns or 0), left

    def _without_loops(
        self, starts: Sequence[Trail], avoid: Collection[str], fastest: bool
    ) -> Trail | None:
        """Dominance is exact only if a route may pass a switch twice, so first it may.

        What fits at a port depends on the inlet, so such a walk can fit where its short cut does
        not. If one is found, the search runs again with those switches allowed only once.
        """
        once: dict[str, int] = {}
        while found := self._walk(starts, avoid, fastest, once):
            nodes = [hop.peer for hop in found.hops()]
            if len(set(nodes)) == len(nodes):
                break
            for node in nodes:
                if nodes.count(node) > 1:
                    once.setdefault(node, 1 << len(once))
        return found

    def _walk(
        self, starts: Sequence[Trail], avoid: Collection[str], fastest: bool, once: dict[str, int]
    ) -> Trail | None:
        """`once` has a bit for each switch that a trail may not pass again."""
        last, (hops_left, least_ns) = self.last, self.towards
        step_ns = self.distances.floor_ns
        self.attempts = []
        if last.id in self.ledger.down:
            return None
        order = count()
        queue = [(0, 0, next(order), once.get(trail.node, 0), trail) for trail in starts]
        kept: _Kept = {}
        lookahead, excess_ns, patience = None, 0, self.work + self.patience
        while queue and self.work < self.most_work:
            rank, left, _, passed, trail = heappop(queue)
            node, arrival = trail.node, trail.arrival
            if node == last.peer:
                return trail
            if left > 0 and self.work > patience and len(starts) == 1:
                patience = FOREVER
                lookahead, excess_ns = self._look_ahead(trail)
            if left > 0 and lookahead:  # it has two hops or more to go
                due_ns = arrival.elapsed_ns + least_ns[node] + excess_ns
                if not lookahead.is_open(arrival.waited_ns + (left - 1) * step_ns):
                    continue
                if due_ns + self.last_ns > self.deadline_ns:
                    self.ran_late = True
                    continue
                if fastest and rank < due_ns:
                    heappush(queue, (due_ns, left, next(order), passed, trail))
                    continue
            came_from = arrival.inlet and arrival.inlet.node
            for port in self._exits(node):
                peer, bit = port.peer, once.get(port.peer, 0)
                if peer == came_from or peer in avoid or passed & bit:
                    continue
                if port is last:
                    left, left_ns = -1, -self.last_ns
                elif peer in hops_left:
                    left, left_ns = hops_left[peer], least_ns[peer]
                else:
                    continue
                for after in self._cross(trail, port, left_ns, passed | bit, kept):
                    longer = Trail(peer, after, trail, trail.length + 1)
                    idle_ns = after.elapsed_ns - after.waited_ns + longer.length * (step_ns or 1)
                    rank = after.elapsed_ns + left_ns if fastest else idle_ns + 2 * left_ns
                    heappush(queue, (rank, left, next(order), passed | bit, longer))
        return None

    def _cross(
        self, trail: Trail, port: Port, left_ns: int, passed: int, kept: _Kept
    ) -> Iterator[Arrival]:
        """The ways over `port` that are in time, and that no earlier trail there beats."""
        arrival, floor_ns = trail.arrival, self.ledger.discipline.least_delay_ns(port)
        before_ns, waited_ns = arrival.elapsed_ns + port.fixed_ns, arrival.waited_ns
        most_ns = self.deadline_ns - self.last_ns - left_ns - before_ns
        if floor_ns > most_ns:
            self.ran_late = True
            return
        best = before_ns + floor_ns, waited_ns + floor_ns, passed, 0
        if _dominated(kept.get((port, False), ()), *best):
            return
        for _, hop in self._ask(port, trail):
            delay_ns = hop.delay_ns
            if delay_ns > most_ns or waited_ns + delay_ns > self.jitter_ns:
                self.ran_late = True
                continue
            if hop.rate_bps:  # a later bottleneck sets the burst's delay anew
                delay_ns -= sending_time_ns(self.demand.bucket.burst_bytes, hop.rate_bps)
            mark = before_ns + delay_ns, waited_ns + delay_ns, passed, hop.rate_bps
            marks = kept.setdefault((port, hop.rate_bps > 0), [])
            if not _dominated(marks, *mark):
                marks.append(mark)
                yield onward(self.ledger.network, arrival, port, hop)

    def _ask(self, port: Port, trail: Trail) -> list[Option]:
        self.work += 1
        options = self.ledger.options(port, self.demand, trail.arrival, True)
        if not options:
            self.attempts.append(Attempt(trail, port, None))
            return options
        _, fastest = options[0]
        if fastest.delay_ns > self.ledger.discipline.least_delay_ns(port):
            self.attempts.append(Attempt(trail, port, fastest.delay_ns))
        return options

    def _look_ahead(self, trail: Trail) -> tuple[Lookahead | None, int]:
        """The endgame for trails that began as `trail` did, and the least that it adds."""
        while trail.before and trail.before.before:
            trail = trail.before
        uplink = trail.arrival.inlet
        if self.ledger.network.discipline != "priority" or not (uplink and uplink.is_uplink):
            return None, 0
        hops = self.towards.hops
        distance = hops[uplink.peer]

        def ask(port: Port, arrival: Arrival) -> list[Option]:
            return self._ask(
                port, Trail(port.node, arrival, None, 1 + distance - hops.get(port.node, 0))
            )

        lookahead = Lookahead(self.ledger, ask, trail.arrival, self.last)
        waited_ns = trail.arrival.waited_ns + (distance - 1) * self.distances.floor_ns
        return lookahead, lookahead.least_excess_ns(waited_ns)

    def _exits(self, node: str) -> Iterator[Port]:
        if node == self.last.node:
            yield self.last  # leaving could only lead back here
        elif node in self.ledger.network.hosts:
            yield from self.ledger.working[node]
        else:
            yield from self.distances.trunks(node)


def _dominated(
    marks: Sequence[_Mark],
    elapsed_ns: int,
    waited_ns: int,
    passed: int,
    rate_bps: int,
) -> bool:
    for other_elapsed_ns, other_waited_ns, other_passed, other_bps in marks:
        if other_elapsed_ns <= elapsed_ns and other_waited_ns <= waited_ns:  # noqa: SIM102
            if other_bps >= rate_bps and not other_passed & ~passed:
                return True
    return False
