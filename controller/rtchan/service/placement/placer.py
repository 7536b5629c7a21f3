"""Running a router, and putting what it proposes through the admission test."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple

from rtchan.admission.demand import Demand
from rtchan.admission.guard_times import LEAD_NS
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import Reservation, RouteError, reservation_for
from rtchan.model.channel import Hop
from rtchan.model.drain_target import ports_at
from rtchan.model.network import Port
from rtchan.model.window import FOREVER
from rtchan.routing import make_router
from rtchan.routing.default.search import Search, Trail, start_at
from rtchan.routing.distances import Distances
from rtchan.routing.given_route import RouteSearch, along_route
from rtchan.routing.own.router import UsersRouter
from rtchan.routing.router import Proposal, Query, Router
from rtchan.service.contract import Contract
from rtchan.service.placement.fixed_route import fixed_nodes
from rtchan.service.policy import Policy


class Placement(NamedTuple):
    """The result of trying to place a contract. Without a reservation, it does not fit."""

    contract: Contract
    reservation: Reservation | None
    proposal: Proposal


class Routers:
    """The routers of one ledger, each made when first used. Some keep state between requests."""

    def __init__(self, ledger: Ledger, policy: Policy) -> None:
        self._ledger, self._policy = ledger, policy
        self.distances = Distances(ledger)
        self._made: dict[tuple[str, bool], Router] = {}

    def get(self, name: str, to_many: bool) -> Router:
        if (name, to_many) not in self._made:
            self._made[name, to_many] = self._make(name, to_many)
        return self._made[name, to_many]

    def _make(self, name: str, to_many: bool) -> Router:
        ledger, settings = self._ledger, self._policy.router_settings
        if own := self._policy.own_routers.get(name):
            return UsersRouter(name, own, ledger, self.distances, settings)
        return make_router(name, to_many, ledger, settings)


class Placer:
    """Runs a router and puts its proposal through the admission test.

    The caller commits the result.
    """

    def __init__(
        self,
        ledger: Ledger,
        policy: Policy,
        is_connected: Callable[[str], bool] = lambda _: True,
        routers: Routers | None = None,
    ) -> None:
        self.ledger = ledger
        self.policy = policy
        self.is_connected = is_connected
        """Whether a switch can be given rules now."""
        self.routers = routers or Routers(ledger, policy)
        self.distances = self.routers.distances

    def place(self, contract: Contract, explanation: list[str] | None = None) -> Placement:
        """Find hops for `contract` with the router that its request names, and test them."""
        placement = self.on_connected_switches(lambda: self._routed(contract, explanation))
        found, full = placement.reservation, self.ledger.seem_full
        if not (found and full and any(share.port.node in full for share in found.shares)):
            return placement
        ends = contract.request.source, *contract.request.deadlines_ns
        with self._without(full - {self.ledger.network.uplink(host).peer for host in ends}):
            other = self.on_connected_switches(lambda: self._routed(contract, None))
        return other if other.reservation else placement

    def place_within(
        self, fraction: float, contract: Contract, explanation: list[str] | None = None
    ) -> Placement:
        """As `place`, with at most `fraction` of the work that the decision has left.

        A contract that `has_no_work_limit` takes as much as it needs.
        """
        if contract.has_no_work_limit:
            return self.place(contract, explanation)
        found = self.ledger.work.attempt(fraction, lambda: self.place(contract, explanation))
        return found or Placement(contract, None, Proposal(gave_up=True))

    def on_connected_switches(self, place: Callable[[], Placement]) -> Placement:
        """Call `place`, and again without the unconnected switches if its answer uses one.

        If the second call finds nothing, the first answer stands, because a repair can wait for the
        switch.
        """
        contract, found, _ = placement = place()
        if not found or self.absent_switch(contract, found) in (None, found.hops[0].peer):
            return placement
        with self.without_absent_switches():
            other = place()
        return other if other.reservation else placement

    def without_absent_switches(self) -> AbstractContextManager[None]:
        """Within this, routers see the switches that are not connected as down."""
        return self._without(self.absent_switches())

    @contextmanager
    def _without(self, switches: Collection[str]) -> Iterator[None]:
        ledger, down = self.ledger, self.ledger.down
        if not switches:  # or every router would measure its distances anew
            yield
            return
        closed = (port.id for name in switches for port in ports_at(ledger.network, (name,)))
        ledger.set_down(down.union(closed))
        try:
            yield
        finally:
            ledger.set_down(down)

    def absent_switches(self) -> set[str]:
        return {name for name in self.ledger.network.switches if not self.is_connected(name)}

    def absent_switch(self, contract: Contract, reservation: Reservation) -> str | None:
        """The first switch that needs rules for `reservation` now, and is not connected."""
        if contract.window.start_ns - LEAD_NS > self.ledger.now_ns:
            return None
        switches = (share.port.node for share in reservation.shares[1:])
        return next((name for name in switches if not self.is_connected(name)), None)

    def absent_switch_of(self, placement: Placement) -> str | None:
        contract, reservation, _ = placement
        return self.absent_switch(contract, reservation) if reservation else None

    def admit(
        self,
        contract: Contract,
        hops: Sequence[Hop],
        relax: bool = False,
        held: Collection[Port] = (),
    ) -> Reservation | None:
        """The admission test for a whole route: its reservation if it fits, else None.

        With `relax`, the slack between the hops' bound and the deadline is shared out among the
        hops.

        `held` are ports at which the channel already has at least this much. They must come first
        in `hops`, and get no slack. Drains and headroom keep out only new traffic, so they do not
        count at those ports.
        """
        ledger, request = self.ledger, contract.request
        try:
            found = reservation_for(ledger.network, self.demand(contract), hops)
        except RouteError:
            return None
        deadlines_ns = request.deadlines_ns
        slack_ns = {host: deadlines_ns.get(host, -1) - ns for host, ns in found.bounds_ns.items()}
        if (
            hops[0].node != request.source
            or (request.route and request.route != tuple(hop.node for hop in hops[1:]))
            or min(slack_ns.values()) < 0
            or (len(slack_ns) < len(deadlines_ns) and not request.partial)
            or found.jitter_ns > (request.jitter_ns or FOREVER)
        ):
            return None
        if relax:
            spare_ns = (request.jitter_ns or FOREVER) - found.jitter_ns
            slack_ns = {host: min(ns, spare_ns) for host, ns in slack_ns.items()}
            relaxed = (*hops[: len(held)], *ledger.relax(found.shares[len(held) :], slack_ns))
            if relaxed != tuple(hops) and (loosened := self.admit(contract, relaxed, held=held)):
                return loosened
        if contract.window.end_ns < FOREVER:  # the guard times now follow from the bound
            demand = contract.demand(
                ledger.network, max(found.bounds_ns.values()), self.policy.headroom
            )
            found = reservation_for(ledger.network, demand, hops)
        for share in found.shares if held else ():
            kept = share._replace(demand=share.demand._replace(headroom=0.0))
            span = ledger.span(share.port, share.demand.window)
            if share.port in held and ledger.discipline.obstacle(span, kept):
                return None
        return None if ledger.obstacle(it for it in found.shares if it.port not in held) else found

    def search(
        self, contract: Contract, destination: str, bounded: bool = True
    ) -> tuple[Search, Trail]:
        """The default router's search for one destination alone, and the trail that it starts from.

        Unless it is `bounded`, it ignores the deadline and the jitter bound.
        """
        request = contract.request
        demand = self.demand(contract)
        given = self.ledger, self.distances, demand, destination
        search = (
            RouteSearch(*given).keep_to(fixed_nodes(request)) if request.route else Search(*given)
        )
        if bounded:
            search.deadline_ns = request.deadlines_ns[destination]
            search.jitter_ns = request.jitter_ns or FOREVER
        return search, start_at(request.source, demand)

    def fastest_hops(self, contract: Contract) -> tuple[Hop, ...]:
        """The fastest route with room to the first destination, whatever the deadline.

        It may be empty.
        """
        search, start = self.search(contract, contract.request.destinations[0].host, bounded=False)
        found = search.fastest([start])
        return found.hops() if found else ()

    def failed_search(self, contract: Contract, first: str | None = None) -> Search | None:
        """The search for a destination that does not fit even alone, if any.

        `first` is tried first.
        """
        for host in sorted(contract.request.deadlines_ns, key=lambda host: host != first):
            search, start = self.search(contract, host)
            if not search.shortest([start]):
                return search
        return None

    def demand(self, contract: Contract) -> Demand:
        """What `contract` asks of each port, before its bound is known."""
        deadline_ns = max(contract.request.deadlines_ns.values())
        return contract.demand(self.ledger.network, deadline_ns, self.policy.headroom)

    def _routed(self, contract: Contract, explanation: list[str] | None) -> Placement:
        """Route and test.

        A channel without an end meets every booking. If there are many, the default router first
        tries it against each port's heaviest load, which is far quicker than a test at each
        instant.
        """
        request, ledger = contract.request, self.ledger
        if (
            contract.window.end_ns >= FOREVER
            and request.router == "default"
            and ledger.has_many_bookings
        ):
            lines: list[str] | None = None if explanation is None else []
            with ledger.roughly():
                rough = self._proposed_and_tested(contract, lines)
            if rough.reservation and len(rough.reservation.bounds_ns) == len(request.destinations):
                if explanation is not None:
                    explanation += lines or ()
                return rough
        return self._proposed_and_tested(contract, explanation)

    def _proposed_and_tested(self, contract: Contract, explanation: list[str] | None) -> Placement:
        request = contract.request
        query = Query(
            request.source,
            request.deadlines_ns,
            self.demand(contract),
            request.jitter_ns or FOREVER,
            request.partial,
            explanation,
        )
        if request.route:
            proposal = along_route(self.ledger, self.distances, query, fixed_nodes(request))
        else:
            proposal = self.routers.get(request.router, len(request.destinations) > 1)(query)
        if not proposal.hops:
            return Placement(contract, None, proposal)
        return Placement(contract, self.admit(contract, proposal.hops, relax=True), proposal)
