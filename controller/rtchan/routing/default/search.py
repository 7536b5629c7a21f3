"""The complete search for a route to one host, over ports and the classes at each.

Theory of operation
-------------------

This is not a plain shortest-path problem, because a port has no fixed length. Whether it has room,
and how fast it is, depends on the traffic that reaches it: on the link by which that comes in, and
on its burst, which grows with every wait on the way. So the search extends trails. A trail is a
route from the source to some node, together with the traffic as it arrives there.

Trails wait in a priority queue. The search takes the most promising one, asks the ledger for the
fastest hop that fits at each port that leads on, and queues the longer trails. The first trail to
be taken at the destination is the answer. `shortest` and `fastest` differ only in which trail they
find most promising. Prices play no part; `router` looks for cheaper classes afterwards.

Two rules keep the number of trails small, and neither can lose the only route that fits:

- A trail is dropped if it would miss the deadline even were the rest of the network empty, or if it
  is over the jitter bound.
- A trail is dropped if another has crossed the same port no later and with no more waiting (and, on
  `rate`, with no less rate reserved). The other has the same inlet and no larger a burst, so it
  fits wherever this one would. It is said to dominate.

The second rule holds only if a trail may go anywhere, even back to a switch that it has passed. So
the search allows such loops. In the rare case that its answer has one, it runs again with those
switches allowed only once.

Most refusals are decided by the last two hops, which a search from the source reaches last. So a
search that is not done after a few ports asks those hops first (see `lookahead`), and drops the
trails that could not pass them.

Each port that had no room, or was slower than it can be, is noted in `Search.attempts`. The service
uses these to explain a refusal, and to find the channels that it might move.
"""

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

_HEADING_WORK = 300
"""How many ports `shortest` asks before it turns to the order of `fastest`."""

_Mark = tuple[int, int, int, int]
"""What trails are compared by: time elapsed, time waited, switches passed, rate reserved."""
_Kept = dict[tuple[Port, bool], list[_Mark]]
"""The marks of the trails that crossed each port. Those that reserve a rate are kept apart."""


class Trail(NamedTuple):
    """A route from the source as far as `node`, and the traffic as it arrives there."""

    node: str
    arrival: Arrival
    before: "Trail | None" = None
    """The trail that this one extends by a hop. None where the search started."""
    length: int = 0
    """The number of hops."""
    price: float = 0.0

    def hops(self) -> tuple[Hop, ...]:
        found = []
        trail = self
        while trail.before and trail.arrival.previous:
            found.append(trail.arrival.previous)
            trail = trail.before
        return tuple(reversed(found))


class Attempt(NamedTuple):
    """A port that a search asked, and that had no room or offered more than its least delay."""

    trail: Trail
    port: Port
    delay_ns: int | None
    """The least that it offered; None if it had no room at all."""


def start_at(source: str, demand: Demand) -> Trail:
    """The trail that has not yet left the source."""
    return Trail(source, departure(demand.bucket))


class Search:
    """The search for one demand's route to one host. It finds a route whenever one fits.

    Routes go on from one of `starts`, which may be the nodes of a tree, and enter no node in
    `avoid`. After a failure, `attempts` holds what stood in the way.
    """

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
        """The port that leads to the destination."""
        self.towards = distances.towards(self.last.node)
        self.last_ns = distances.least_ns(self.last)
        self.attempts: list[Attempt] = []
        self.work = 0
        """How many times a port was asked."""
        self.most_work = FOREVER
        """The `work` at which the search gives up. With such a limit it is no longer complete."""
        self.patience = _PATIENCE
        self.ran_late = False
        """Whether the deadline or the jitter bound cut any route short."""

    def shortest(self, starts: Sequence[Trail], avoid: Collection[str] = ()) -> Trail | None:
        """A short route, found by heading for the destination, in the fastest classes with room.

        If that takes long, it gives the fastest route instead. To head for the destination reaches
        many ports by a slow trail first, and each faster trail then has to cross them again.
        """
        most_work = self.most_work
        self.most_work = enough = min(most_work, self.work + _HEADING_WORK)
        try:
            found = self._without_loops(starts, avoid, fastest=False)
        finally:
            self.most_work = most_work
        if found or self.work < enough or enough == most_work:
            return found
        return self.fastest(starts, avoid)

    def fastest(self, starts: Sequence[Trail], avoid: Collection[str] = ()) -> Trail | None:
        """The route with the least bound."""
        return self._without_loops(starts, avoid, fastest=True)

    def follows(self, start: Trail, hops: Sequence[Hop]) -> bool:
        """Whether the ports of `hops` are in time, in the fastest classes that have room."""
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
        """A key that sorts attempts by how well they explain a failure, the best first.

        The best was on the shortest route and got furthest. Where budgets follow the load, nearly
        every port is an attempt, so among routes of one length the slowest port comes first.
        """
        trail, port, delay_ns = attempt
        left = self.towards.hops.get(port.peer, -1)
        return trail.length + left, 0 if port.classes[0].budget_ns else -(delay_ns or 0), left

    def _without_loops(
        self, starts: Sequence[Trail], avoid: Collection[str], fastest: bool
    ) -> Trail | None:
        """Repeat `_walk` until its answer passes no switch twice.

        What fits at a port depends on the inlet, so a walk with a loop can fit where its short cut
        does not. If one is found, the next walk may pass those switches only once.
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
        """Search once, for a route that may have loops.

        `once` has a bit for each switch that a trail may not pass again. An entry of the queue
        holds a trail's rank, the hops left to the last switch, a serial number, the bits of the
        switches that it has passed, and the trail.
        """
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
        """Yield the traffic beyond `port`, for each hop that is in time and is not dominated.

        `left_ns` is the least delay from beyond `port` to the last switch.
        """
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
        """Ask the ledger for the fastest hops at `port`, and note an attempt if they fall short."""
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
        """A lookahead for trails that began as `trail` did, and the least delay that it adds."""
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
    """Whether one of `marks` is at least as good as these values in every respect."""
    for other_elapsed_ns, other_waited_ns, other_passed, other_bps in marks:
        if other_elapsed_ns <= elapsed_ns and other_waited_ns <= waited_ns:  # noqa: SIM102
            if other_bps >= rate_bps and not other_passed & ~passed:
                return True
    return False
