"""The default router to several hosts: the cheapest tree that it can find, else any."""

from collections.abc import Sequence

from rtchan.admission.demand import Arrival, Demand
from rtchan.admission.discipline import Option
from rtchan.admission.ledger import Ledger
from rtchan.model.network import Port
from rtchan.routing.distances import Distances
from rtchan.routing.router import Proposal, Query
from rtchan.routing.search import Search, Trail
from rtchan.routing.trees.establish import Reach, at_source, establish, in_time, settle, trimmed
from rtchan.routing.trees.graph import Effort, pruned
from rtchan.routing.trees.proposal import explain, propose
from rtchan.routing.trees.settings import Settings
from rtchan.routing.trees.steiner import Steiner
from rtchan.routing.trees.survey import Offer, survey

_POLISH_STEPS = 600
_POLISH_STEPS_A_HOST = 60
_REGRAFTS = 3
K = {"P": 1.0, "SLOW": 0.0, "PRICE": 0.0}


class DefaultRouter:
    def __init__(self, ledger: Ledger, settings: Settings) -> None:
        self._ledger = ledger
        self._work = settings.work
        self._distances = Distances(ledger)

    def __call__(self, query: Query) -> Proposal:
        ledger = self._ledger
        if not query.partial and not all(self._has_room(query, h) for h in query.deadlines_ns):
            return propose(ledger, query, at_source(query))
        graph, fastest, earliest_ns = survey(
            ledger, query, offers(ledger, query.demand), max(query.deadlines_ns.values())
        )
        safe = trimmed(query, establish(ledger, query, pruned(fastest, query.deadlines_ns)))
        hosts = []
        for host in query.deadlines_ns:
            if host in safe or self._search(query, host).shortest(self._starts(at_source(query))):
                hosts.append(host)
            elif not query.partial:
                explain(query, [f"no route to {host} fits, even alone"])
                return Proposal()
        effort = Effort(self._work)
        steiner = Steiner(graph, earliest_ns, effort)
        polish = _POLISH_STEPS + _POLISH_STEPS_A_HOST * len(hosts)
        reach = settle(ledger, query, graph, lambda: steiner.best(hosts, polish))
        reach = self._mend(query, hosts, reach, safe)
        note = (
            f"the search for a tree stopped at its limit of {effort.limit:,} paths,"
            " so a cheaper one may exist; the setting trees.work raises the limit"
        )
        return propose(ledger, query, reach, (note,) if effort.spent else ())

    def _has_room(self, query: Query, host: str) -> bool:
        """Whether the host's own link has the rate left: the commonest cause of a refusal."""
        ledger = self._ledger
        port = ledger.network.reverse(ledger.network.uplink(host))
        spare_bps = port.rate_bps - ledger.reserved_bps(port, query.demand.window)
        return query.demand.bucket.rate_bps <= spare_bps

    def _mend(self, query: Query, hosts: Sequence[str], cheap: Reach, safe: Reach) -> Reach:
        """Add the hosts that estimates could not place, by searches that estimate nothing.

        Each can be reached alone, but a branch that is already there may be in its way. So
        after the cheap tree and the fastest one come trees that begin with whoever was left out.
        """
        order = sorted(hosts, key=query.deadlines_ns.__getitem__)
        best = cheap
        for start in (cheap, safe, *[at_source(query)] * _REGRAFTS):
            reach = self._graft(query, start, order)
            if len(in_time(query, reach)) > len(in_time(query, best)):
                best = reach
            if all(host in best for host in hosts):
                break
            order.sort(key=reach.__contains__)
        return best

    def _graft(self, query: Query, start: Reach, hosts: Sequence[str]) -> Reach:
        reach = dict(start)
        for host in hosts:
            if host in reach:
                continue
            trail = self._search(query, host).shortest(self._starts(reach), reach)
            if not trail and not query.partial:
                break
            branch = []
            while trail and trail.before:
                branch.append((trail.node, trail.arrival))
                trail = trail.before
            reach.update(reversed(branch))
        return reach

    def _search(self, query: Query, host: str) -> Search:
        deadline_ns = query.deadlines_ns[host]
        return Search(
            self._ledger, self._distances, query.demand, host, deadline_ns, query.jitter_ns
        )

    def _starts(self, reach: Reach) -> list[Trail]:
        """The tree's switches, or the source while there are none."""
        trails = [Trail(node, arrival) for node, arrival in reach.items()]
        return [trail for trail in trails if trail.node in self._ledger.network.switches] or trails


def offers(ledger: Ledger, demand: Demand) -> Offer:
    def offer(port: Port, arrival: Arrival) -> Option | None:
        options = ledger.options(port, demand, arrival, not K["PRICE"])
        if not options:
            return None
        hop = options[0][1]
        spare_bps = port.rate_bps - ledger.reserved_bps(port, demand.window)
        cost = demand.bucket.rate_bps / port.rate_bps * (port.rate_bps / spare_bps) ** K["P"]
        cost *= (hop.delay_ns / ledger.discipline.least_delay_ns(port)) ** K["SLOW"]
        return cost + K["PRICE"] * min(options)[0], hop

    return offer
