"""The default router to several hosts: the cheapest tree that it can find, else any."""

from collections.abc import Callable, Iterable, Sequence

from rtchan.admission.demand import Arrival
from rtchan.admission.discipline import Option
from rtchan.admission.ledger import Ledger
from rtchan.model.network import Port
from rtchan.routing.default.search import Search, Trail
from rtchan.routing.distances import Distances
from rtchan.routing.router import Proposal, Query, Router
from rtchan.routing.settings import TreeSettings
from rtchan.routing.trees.establish import Reach, at_source, establish, in_time, settle, trimmed
from rtchan.routing.trees.graph import COMPARISONS_A_STEP, Effort, pruned
from rtchan.routing.trees.proposal import explain, propose
from rtchan.routing.trees.steiner import Steiner
from rtchan.routing.trees.survey import survey

_POLISH_STEPS = 600
_POLISH_STEPS_A_HOST = 60
"""The search for a cheaper tree gets `_POLISH_STEPS`, and this many more for each destination."""
_REGRAFTS = 3


def make(ledger: Ledger, settings: TreeSettings) -> Router:
    """Make the default router to several hosts."""
    distances = Distances(ledger)

    def route(query: Query) -> Proposal:
        return _Routing(ledger, distances, query, Effort(settings.work, ledger.work)).proposal()

    return route


class _Routing:
    """The work on one query."""

    def __init__(self, ledger: Ledger, distances: Distances, query: Query, effort: Effort) -> None:
        self._ledger = ledger
        self._distances = distances
        self._query = query
        self._effort = effort

    def proposal(self) -> Proposal:
        """Rule out the hosts that no route reaches, build a cheap tree, and add any it missed."""
        ledger, query = self._ledger, self._query
        hosts = self._hosts_that(
            query.deadlines_ns, self._has_rate, "its own link has too little rate"
        )
        if not hosts:
            return Proposal()
        found = survey(ledger, query, self._offer, max(query.deadlines_ns.values()))
        safe = trimmed(query, establish(ledger, query, pruned(found.fastest, hosts)))

        def fits_alone(host: str) -> bool:
            return host in safe or self._branch(at_source(query), host) is not None

        hosts = self._hosts_that(hosts, fits_alone, "no route was found, even to it alone")
        if not hosts:
            return propose(ledger, query, at_source(query), self._effort)
        steiner = Steiner(found.graph, found.earliest_ns, self._effort)
        polish = _POLISH_STEPS + _POLISH_STEPS_A_HOST * len(hosts)
        cheap = settle(ledger, query, found, lambda: steiner.best(hosts, polish))
        placed = f"{len(in_time(query, cheap))} of {len(hosts)} destinations"
        explain(query, [f"the search for a cheap tree placed {placed}"])
        return propose(ledger, query, self._complete(hosts, cheap, safe), self._effort)

    def _hosts_that(
        self, hosts: Iterable[str], passes: Callable[[str], bool], why: str
    ) -> list[str]:
        """The hosts that pass. None at all once one fails, unless the tree may be partial."""
        passed = []
        for host in hosts:
            if passes(host):
                passed.append(host)
                continue
            explain(self._query, [f"{host} cannot be reached: {why}"])
            if not self._query.partial:
                return []
        return passed

    def _has_rate(self, host: str) -> bool:
        network = self._ledger.network
        last = network.reverse(network.uplink(host))
        return self._query.demand.bucket.rate_bps <= self._spare_bps(last)

    def _spare_bps(self, port: Port) -> int:
        return port.rate_bps - self._ledger.reserved_bps(port, self._query.demand.window)

    def _offer(self, port: Port, arrival: Arrival) -> Option | None:
        """A port costs the share of its spare rate that the channel would take."""
        demand = self._query.demand
        options = self._ledger.options(port, demand, arrival, True)
        if not options:
            return None
        _, hop = options[0]
        return demand.bucket.rate_bps / self._spare_bps(port), hop

    def _complete(self, hosts: Sequence[str], cheap: Reach, safe: Reach) -> Reach:
        """Add the hosts that estimates could not place, by searches that estimate nothing.

        Each can be reached alone, but a branch that is already there may be in its way. So
        after the cheap tree and the fastest one come trees that begin with whoever was left out.
        """
        query = self._query
        order = sorted(hosts, key=query.deadlines_ns.__getitem__)
        best = cheap
        for start in (cheap, safe, *[at_source(query)] * _REGRAFTS):
            reach = self._graft(start, order)
            best = max(best, reach, key=lambda each: len(in_time(query, each)))
            if all(host in best for host in hosts):
                break
            order.sort(key=reach.__contains__)
        return best

    def _graft(self, start: Reach, hosts: Sequence[str]) -> Reach:
        reach = dict(start)
        for host in hosts:
            if host not in reach:
                branch = self._branch(reach, host)
                if not branch and not self._query.partial:
                    break
                reach |= branch or {}
        return reach

    def _branch(self, reach: Reach, host: str) -> Reach | None:
        """A short way to `host` from the tree's switches, or from the source if it has none."""
        if self._effort.spent:
            return None
        ledger, query = self._ledger, self._query
        deadline_ns = query.deadlines_ns[host]
        search = Search(ledger, self._distances, query.demand, host, deadline_ns, query.jitter_ns)
        trails = [Trail(node, arrival) for node, arrival in reach.items()]
        starts = [trail for trail in trails if trail.node in ledger.network.switches]
        trail = search.shortest(starts, reach) if starts else search.shortest(trails)
        self._effort.steps += search.work
        self._effort.spend(len(trails) // COMPARISONS_A_STEP)
        steps = []
        while trail and trail.before:
            steps.append((trail.node, trail.arrival))
            trail = trail.before
        return dict(reversed(steps)) or None
