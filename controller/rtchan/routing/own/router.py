"""A user's function as one of rtchan's routers: it chooses the nodes, and rtchan the classes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from rtchan.admission.capacity import spare_bps
from rtchan.admission.ledger import Ledger
from rtchan.model.quantity import format_duration
from rtchan.routing.distances import Distances
from rtchan.routing.given_route import along_route, along_tree, fastest_reach
from rtchan.routing.own.question import (
    Answer,
    Edge,
    OwnRouter,
    Question,
    RouteRequest,
    RouterError,
)
from rtchan.routing.router import Proposal, Query
from rtchan.routing.settings import OwnSettings, read_settings
from rtchan.routing.trees.establish import in_time
from rtchan.routing.trees.proposal import explain

_PORTS_A_UNIT = 4


class UsersRouter:
    """Asks a user's router for routes, and proposes hops along them.

    A decision that seeks a later start, a lower rate or advice asks many times. Those calls share
    one time limit, and after a failure there are no more of them.
    """

    def __init__(
        self,
        name: str,
        ask: OwnRouter,
        ledger: Ledger,
        distances: Distances,
        settings: Mapping[str, str],
    ) -> None:
        self._name, self._ask, self._ledger, self._distances = name, ask, ledger, distances
        self._limit_ns = read_settings(OwnSettings, settings).timeout_ns
        self._decision = -1
        self._left_ns = 0
        self._failure = ""

    def __call__(self, query: Query) -> Proposal:
        answer = self._answer(query)
        if not answer:
            return Proposal(failure=self._failure)
        routes = answer.routes
        explain(query, (f"{self._name} chose {' → '.join(route)}" for route in routes))
        if not routes:
            return Proposal(notes=(f"it raised {answer.remark}",) if answer.remark else ())
        if len(query.deadlines_ns) == 1:
            hops = along_route(self._ledger, self._distances, query, routes[0]).hops
        else:
            hops = along_tree(self._ledger, query, routes).hops
        if not hops:
            return Proposal(notes=(_why_not(self._ledger, query, routes),))
        links = {link for route in routes for link in pairwise(route)}
        proposal = Proposal(hops)
        if len({peer for _, peer in links}) < len(links):
            note = f"routes of {self._name} that part and meet again were merged into a tree"
            proposal = replace(proposal, notes=(note,))
        return proposal

    def _answer(self, query: Query) -> Answer | None:
        """The router's answer, or None if it has failed in this decision."""
        work = self._ledger.work
        if self._decision != work.decisions:
            self._decision, self._left_ns, self._failure = work.decisions, self._limit_ns, ""
        if self._failure:
            return None
        pause = work.end_turn if work.takes_turns else None
        if pause:  # nobody knows how long the router takes, so the decision goes to the background
            pause()
        try:
            answer = self._ask(_question(self._ledger, query), self._left_ns, pause)
        except RouterError as error:
            self._failure = f"the router {self._name} {error}"
            return None
        self._left_ns -= answer.took_ns
        return answer


def _question(ledger: Ledger, query: Query) -> Question:
    """What the router gets to see. Of parallel links, that is the one with the most free rate."""
    demand = query.demand
    edges: dict[tuple[str, str], Edge] = {}
    for node, ports in ledger.working.items():
        for port in ports:
            reserved_bps = ledger.reserved_bps(port, demand.window)
            free_bps = max(0, spare_bps(port, reserved_bps, demand.fill_limit(port)))
            twin = edges.get((node, port.peer))
            if not twin or twin.free_bps < free_bps:
                edge = Edge(node, port.peer, port.rate_bps, free_bps, port.delay_ns)
                edges[node, port.peer] = edge
        ledger.work.spend(len(ports) // _PORTS_A_UNIT)
    deadlines_ns, network = query.deadlines_ns, ledger.network
    request = RouteRequest(
        query.source, tuple(deadlines_ns), *demand.bucket, min(deadlines_ns.values())
    )
    return Question(request, list(network.switches), list(network.hosts), list(edges.values()))


def _why_not(ledger: Ledger, query: Query, routes: Sequence[Sequence[str]]) -> str:
    """What is wrong with the routes: a port without room, too long a delay, or a missing host."""
    reach, demand = fastest_reach(ledger, query, routes), query.demand
    served = in_time(query, reach)
    for route in routes:
        chose = f"it chose {' → '.join(route)}"
        for node, peer in pairwise(route):
            if peer not in reach:
                port = next(port for port in ledger.working[node] if port.peer == peer)
                obstacle = ledger.why_not(port, demand, reach[node])
                cause = ledger.explained(obstacle) if obstacle else f"port {port} has no room"
                return f"{chose}, where {cause}"
        if route[-1] not in served:
            arrival = reach[route[-1]]
            if arrival.elapsed_ns > query.deadlines_ns[route[-1]]:
                return f"{chose}, which takes {format_duration(arrival.elapsed_ns)}"
            return f"{chose}, on which delay can vary by {format_duration(arrival.waited_ns)}"
    missing = [host for host in query.deadlines_ns if host not in reach]
    return f"it gave no route to {missing[0]}" if missing else "no classes fit on its route"
