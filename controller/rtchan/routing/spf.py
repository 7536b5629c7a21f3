"""The baseline of Shin, Chou and Kweon: try the route with the fewest hops, up to n times."""

from collections import deque
from collections.abc import Collection, Mapping
from typing import NamedTuple

from rtchan.admission.discipline import Share
from rtchan.admission.ledger import Ledger
from rtchan.model.network import Port
from rtchan.routing.explanation import Explanation
from rtchan.routing.path_query import Path, PathQuery
from rtchan.routing.router import Proposal, Query, Router
from rtchan.routing.settings import SpfSettings, read_settings


class Outcome(NamedTuple):
    """How the tries for one request ended. `path` is None if all of them failed."""

    path: Path | None
    tries: int
    crossed: tuple[Share, ...]
    """Each link that a request crossed. An acceptance or a failure came back over each."""

    @property
    def messages(self) -> int:
        return 2 * len(self.crossed)


def make(ledger: Ledger, settings: Mapping[str, str]) -> Router:
    """Make the `spf` router."""
    tries = read_settings(SpfSettings, settings).tries

    def route(query: Query) -> Proposal:
        outcome = search(ledger, PathQuery.of(query), tries, Explanation(query.explanation))
        if outcome.path:
            return Proposal(outcome.path.hops, outcome.messages)
        note = f"spf gave up after {outcome.tries} of its {tries} tries (spf.tries)"
        return Proposal((), outcome.messages, (note,))

    return route


def search(ledger: Ledger, query: PathQuery, most_tries: int, explanation: Explanation) -> Outcome:
    """Try routes with the fewest hops in turn. A link that fails one is left out of the rest."""
    gone: set[Port] = set()
    crossed: list[Share] = []
    tries = 0
    while tries < most_tries and (ports := _fewest_hops(ledger, query, gone)):
        tries += 1
        explanation.tell(
            f"try {tries}: {' → '.join([query.source, *(port.peer for port in ports)])}"
        )
        path, failed, blamed = _try(ledger, query, ports, explanation)
        crossed += path.shares
        if not failed:
            explanation.end(f"{query.destination} accepts {path}, with a delay of {path.delay}")
            return Outcome(path, tries, tuple(crossed))
        explanation.tell(f"  {failed.node} tells {query.source}, which leaves out {blamed}")
        gone.add(blamed)
    explanation.end("no tries are left" if tries == most_tries else "no route is left")
    return Outcome(None, tries, tuple(crossed))


def _try(
    ledger: Ledger, query: PathQuery, ports: list[Port], explanation: Explanation
) -> tuple[Path, Port | None, Port]:
    """Send the request along `ports`.

    Return how far it got, the port that stopped it if any did, and the port to leave out next time.
    """
    path = query.start()
    for port in ports:
        longer = query.extend(ledger, path, port)
        if not longer:
            explanation.tell(f"  {port}: no room")
            return path, port, port
        if query.slack_ns(longer) < 0:
            explanation.tell(f"  {port}: too slow, at {longer.delay}")
            # No route avoids the destination's own link, so the slowest trunk takes the blame.
            trunks = path.shares[1:] if port.is_last else ()
            slowest = max(trunks, key=lambda s: s.hop.delay_ns + s.port.fixed_ns, default=None)
            return path, port, slowest.port if slowest else port
        explanation.tell(f"  {port}: request, {longer.delay} so far")
        path = longer
    return path, None, ports[-1]


def _fewest_hops(ledger: Ledger, query: PathQuery, gone: Collection[Port]) -> list[Port]:
    """The ports of a shortest route that avoids `gone`, whatever their load. Empty if none does."""
    into: dict[str, Port | None] = {query.source: None}
    frontier = deque(into)
    while frontier and query.destination not in into:
        for port in query.exits(ledger, frontier.popleft()):
            if port.peer not in into and port not in gone:
                into[port.peer] = port
                frontier.append(port.peer)
    ledger.work.spend(len(into) // 8)
    ports = []
    last = into.get(query.destination)
    while last:
        ports.append(last)
        last = into[last.node]
    return ports[::-1]
