"""One run of ticket-based probing: probes from node to node, until every ticket has arrived."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rtchan.admission.ledger import Ledger
from rtchan.model.channel import Hop
from rtchan.model.network import Port
from rtchan.model.quantity import format_duration
from rtchan.routing.event_loop import EventLoop, in_order
from rtchan.routing.explanation import Explanation
from rtchan.routing.path_query import Path, PathQuery
from rtchan.routing.settings import TicketSettings
from rtchan.routing.tickets.issue import Advert, split, tickets_for


class Tables(NamedTuple):
    """What the nodes believe about one destination. Only `hops` is sure to be true."""

    adverts: Mapping[str, Advert]
    hops: Mapping[str, int]
    """The fewest hops from each node to the destination."""
    fastest: Sequence[Hop] = ()
    """The route that seemed fastest for this very request. One yellow ticket keeps to it."""


class Probe(NamedTuple):
    """A message that explores one path. Its tickets limit into how many probes it can split."""

    path: Path
    yellow: int
    green: int
    cost: float = 0.0


@dataclass
class Outcome:
    """What became of one request's tickets, and the cheapest probe that arrived."""

    issued: int = 0
    valid: int = 0
    """The tickets that reached the destination along a path that fits."""
    invalid: int = 0
    """The tickets that found no way on, and were sent to the destination only to be counted."""
    timed_out: bool = False
    probes: int = 0
    """One for each link that a probe crossed, valid or not: the paper's overhead."""
    replies: int = 0
    """One for each link that the destination's answer crossed."""
    best: Probe | None = None

    @property
    def messages(self) -> int:
        return self.probes + self.replies


class Probing:
    """Sends the probes of one request through the network.

    A node asks the ledger and `cost` about its own ports, and `tables` about its neighbours.
    `loses` says which probes are lost on their way.
    """

    def __init__(
        self,
        ledger: Ledger,
        query: PathQuery,
        tables: Tables,
        cost: Callable[[Port], float],
        explanation: Explanation | None = None,
        loses: Callable[[Probe], bool] = lambda probe: False,
    ) -> None:
        self._ledger = ledger
        self._query = query
        self._tables = tables
        self._cost = cost
        self._loses = loses
        self._event_loop = EventLoop(explanation)
        self._outcome = Outcome()
        self._fastest = [hop.port for hop in tables.fastest]

    def run(self, settings: TicketSettings) -> Outcome:
        """Issue the tickets, and follow them until all arrive or the destination times out."""
        query, event_loop, outcome = self._query, self._event_loop, self._outcome
        advert = self._tables.adverts.get(query.source)
        if not advert:
            event_loop.tell(f"{query.source} knows of no route with room, and issues no tickets")
            return outcome
        yellow, green = tickets_for(settings, query.deadline_ns, advert)
        outcome.issued = yellow + green
        event_loop.tell(
            f"{query.source} expects {format_duration(advert.delay_ns)}"
            f" ± {format_duration(advert.variation_ns)}, and issues {_tickets(yellow, green)}"
        )
        if outcome.issued:
            self._receive(Probe(query.start(), yellow, green))
            # No probe travels for longer than the deadline, so only a loss leaves the count short.
            event_loop.at(query.deadline_ns + 1, self._time_out)
            event_loop.run()
        return outcome

    def _receive(self, probe: Probe) -> None:
        if probe.path.node == self._query.destination:
            self._arrive(probe)
            return
        children = self._split(probe)
        if not children:
            self._invalidate(probe)
        for child in children:
            port, hop, _, _ = child.path.shares[-1]
            self._outcome.probes += 1
            if self._event_loop.explanation:
                carried = _tickets(child.yellow, child.green)
                self._event_loop.tell(f"{port}: {carried}, {child.path.delay} so far")
            if not self._loses(child):
                self._event_loop.at(
                    self._event_loop.now_ns + in_order(port, hop), self._receive, child
                )

    def _split(self, probe: Probe) -> list[Probe]:
        """Divide a probe's tickets among the next hops that have room and may still be in time."""
        query, path = self._query, probe.path
        passed = set(path.nodes)
        trodden = [hop.port for hop in path.hops]
        ways: list[tuple[Path, float, Advert]] = []
        kept = None
        for port in query.exits(self._ledger, path.node):
            longer = None if port.peer in passed else query.extend(self._ledger, path, port)
            if not longer or query.slack_ns(longer) < 0:
                continue
            left_ns = query.deadline_ns - longer.arrival.elapsed_ns
            ahead = self._tables.adverts.get(port.peer)
            if probe.yellow and [*trodden, port.id] == self._fastest[: len(trodden) + 1]:
                kept, ahead = len(ways), ahead or Advert(left_ns, 0, probe.cost)
            elif not ahead or ahead.delay_ns - ahead.variation_ns > left_ns:
                continue
            ways.append((longer, self._cost(port), ahead))
        if not ways:
            return []
        before_ns = path.arrival.elapsed_ns
        delays = [way.arrival.elapsed_ns - before_ns + ahead.delay_ns for way, _, ahead in ways]
        yellows = split(probe.yellow, delays)
        greens = split(probe.green, [cost + ahead.cost for _, cost, ahead in ways])
        if kept is not None and not yellows[kept]:
            yellows[yellows.index(max(yellows))] -= 1
            yellows[kept] = 1
        return [
            Probe(way, yellow, green, probe.cost + cost)
            for (way, cost, _), yellow, green in zip(ways, yellows, greens, strict=True)
            if yellow or green
        ]

    def _invalidate(self, probe: Probe) -> None:
        """Handle a probe that has no way on.

        Its tickets still go to the destination, to be counted. How long that takes does not matter.
        """
        node = probe.path.node
        self._event_loop.tell(f"{node} has no way on for {_tickets(probe.yellow, probe.green)}")
        self._outcome.probes += self._tables.hops[node]
        if not self._loses(probe):
            self._outcome.invalid += probe.yellow + probe.green
            self._count()

    def _arrive(self, probe: Probe) -> None:
        outcome = self._outcome
        self._event_loop.tell(f"{probe.path.node} gets {probe.path}, at a cost of {probe.cost:.4g}")
        outcome.valid += probe.yellow + probe.green
        if not outcome.best or probe.cost < outcome.best.cost:
            outcome.best = probe
        self._count()

    def _count(self) -> None:
        """Have the destination answer, if it now has every ticket."""
        outcome = self._outcome
        if outcome.valid + outcome.invalid == outcome.issued:
            valid = f"{outcome.valid} of {outcome.issued} valid"
            self._event_loop.tell(f"{self._query.destination} has every ticket: {valid}")
            self._answer()

    def _time_out(self) -> None:
        outcome = self._outcome
        if missing := outcome.issued - outcome.valid - outcome.invalid:
            outcome.timed_out = True
            self._event_loop.tell(
                f"{self._query.destination} times out; tickets missing: {missing}"
            )
            if outcome.valid or outcome.invalid:  # else it never heard of the request
                self._answer()

    def _answer(self) -> None:
        """An acceptance goes back along the cheapest path, and a rejection by the fewest hops."""
        query, outcome = self._query, self._outcome
        if outcome.best:
            outcome.replies = len(outcome.best.path.shares)
        else:
            outcome.replies = self._tables.hops[query.source]
        verdict = "accepts the cheapest" if outcome.best else "rejects the request"
        self._event_loop.tell(f"{query.destination} {verdict}, and tells {query.source}")


def _tickets(yellow: int, green: int) -> str:
    counts = [f"{count} {kind}" for count, kind in ((yellow, "yellow"), (green, "green")) if count]
    return " and ".join(counts) or "no tickets"
