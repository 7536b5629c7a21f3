"""Placing a channel together with its backup.

The route is chosen first. Then detours are found round each of its links, and all the ports of both
get the fastest hops that fit. Last, those hops are made as slow as the deadline allows, to leave
room for others.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cache

from rtchan.admission.demand import Demand
from rtchan.admission.discipline import Obstacle, Share
from rtchan.admission.priority.ladder import MARGIN, ladder_of
from rtchan.admission.protected_route import protected_reservation
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Channel, Hop, Refusal, WouldFit
from rtchan.model.errors import InputError
from rtchan.model.network import Port
from rtchan.model.quantity import format_duration, format_rate, rounded_down
from rtchan.model.request import Request
from rtchan.model.window import FOREVER
from rtchan.routing.detours import Detours
from rtchan.service.contract import Contract
from rtchan.service.placement import refusals
from rtchan.service.placement.placer import Placement, Placer

_SEARCHES = 6
"""How often detours are sought again without a port that turned out to be too full."""
_MARGIN_PARTS = (1.0, 0.5, 0.15)
"""If the whole of the usual margins would make a backup too slow, these parts of them are tried."""


class BackupPlacer(Placer):
    """A placer that also finds a backup, for the contracts that ask for one."""

    def __init__(self, plain: Placer, detours: Detours, *, insists: bool) -> None:
        """If it `insists`, every link that has a way round must get one, or nothing fits."""
        super().__init__(plain.ledger, plain.policy, plain.is_connected, plain.routers)
        self.detours = detours
        self._plain = plain
        self._insists = insists

    def place(self, contract: Contract, explanation: list[str] | None = None) -> Placement:
        placement = self._plain.place(contract, explanation)
        if not (contract.request.protect and placement.reservation):
            return placement
        found = self.admit(contract, placement.reservation.hops)
        if not found and contract.request.router == "default":
            found = self.admit(contract, self.fastest_hops(contract))
        return placement._replace(reservation=found)

    def admit(
        self,
        contract: Contract,
        hops: Sequence[Hop],
        relax: bool = False,
        held: Collection[Port] = (),
    ) -> Reservation | None:
        """As `Placer.admit`, with a backup.

        The hops give the route, and their classes may change.
        """
        plain = self._plain.admit(contract, hops, relax, held)
        if not (contract.request.protect and plain):
            return plain
        route = [share.port for share in plain.shares]
        links = list(filter(self.detours.exist_for, route))
        while links:
            found = self._protect(contract, plain, links)
            if isinstance(found, Reservation):
                return self._loosened(contract, found, plain.longest_ns)
            if self._insists:
                return None
            links.pop()  # the last link has the longest way back
        return plain

    def diagnose(self, placement: Placement) -> Refusal:
        """Why a protected request does not fit: for want of a route, or of a backup."""
        contract = placement.contract
        refusal = refusals.diagnose(self._plain, placement)
        hops = placement.proposal.hops or self.fastest_hops(contract)
        if not hops or (refusal.reason != "router" and not refusal.would_fit.deadline_ns):
            return refusal
        network = self.ledger.network
        plain = protected_reservation(network, self.demand(contract), hops, ())
        links = [share.port for share in plain.shares if self.detours.exist_for(share.port)]
        found = self._protect(contract, plain, links) if links else None
        return found if isinstance(found, Refusal) else refusal

    def _protect(
        self, contract: Contract, plain: Reservation, links: Sequence[Port]
    ) -> Reservation | Refusal:
        """The reservation with detours round `links`, or why there is none.

        Detours on connected switches are preferred, and among them those that also avoid the next
        switch.
        """

        def detoured(shunned: Collection[str]) -> Reservation | Refusal:
            found = self._with_detours(contract, plain, links, shunned, round_switches=True)
            if isinstance(found, Refusal):
                found = self._with_detours(contract, plain, links, shunned, round_switches=False)
            return found

        found = detoured(())
        if isinstance(found, Refusal) or not self.absent_switch(contract, found):
            return found
        other = detoured(self.absent_switches())
        return found if isinstance(other, Refusal) and self._insists else other

    def _with_detours(
        self,
        contract: Contract,
        plain: Reservation,
        links: Sequence[Port],
        shunned: Collection[str],
        round_switches: bool,
    ) -> Reservation | Refusal:
        """Find detours and hops for them.

        A port that turns out to be full is avoided in the next try.
        """
        ledger, demand = self.ledger, self.demand(contract)
        route = [share.port for share in plain.shares]
        tried: set[Port] = set()

        @cache
        def has_rate(port: Port) -> bool:
            taken_bps = ledger.reserved_bps(port, demand.window) + port.control_rate_bps
            return taken_bps + plain.meter.rate_bps <= port.rate_bps

        def usable(port: Port) -> bool:
            return port not in tried and port.peer not in shunned and has_rate(port)

        first: Refusal | None = None
        for _ in range(_SEARCHES):
            exits = self.detours.exits(route, links, usable, round_switches)
            turning = {port.node for port in exits if port not in route}
            bare = [link for link in links if link.node not in turning]
            if bare and (self._insists or not turning):
                rate = format_rate(contract.bucket.rate_bps)
                link = f"{bare[0].node}–{bare[0].peer}"
                return first or Refusal("rate", f"no backup round {link} has room for {rate}")
            found, refusal, crowded = self._in_classes(contract, demand, plain, exits)
            if not refusal:
                return found
            first = first or refusal
            if not crowded:
                break
            tried.add(crowded)
        assert first
        return first

    def _in_classes(
        self, contract: Contract, demand: Demand, plain: Reservation, exits: Sequence[Port]
    ) -> tuple[Reservation, Refusal | None, Port | None]:
        """Give the route and the detours the fastest hops that fit.

        Returns the reservation, why it does not fit if it does not, and a port that a detour should
        avoid.
        """
        least_ns = self.ledger.discipline.least_delay_ns
        route = [share.port for share in plain.shares]
        chosen = {port: Hop(port.id, port.peer, 0, least_ns(port)) for port in (*route, *exits)}
        chosen[route[0]] = plain.shares[0].hop
        return self._fitted(contract, demand, chosen, route, exits)

    def _fitted(
        self,
        contract: Contract,
        demand: Demand,
        chosen: dict[Port, Hop],
        route: Sequence[Port],
        exits: Sequence[Port],
    ) -> tuple[Reservation, Refusal | None, Port | None]:
        """Replace each hop of `chosen` that does not fit with the fastest that does."""
        ledger, crowded = self.ledger, None

        @cache  # a slower hop changes only the shares behind it
        def obstacle_to(share: Share) -> Obstacle | None:
            return ledger.obstacle([share])

        while True:
            found = self._reservation(demand, chosen, route, exits)
            share = next(filter(obstacle_to, found.shares), None)
            if not share:
                return found, _too_slow(contract, found), crowded
            port, hop, arrival, _ = share
            options = [] if port.is_uplink else ledger.options(port, demand, arrival, True)
            if not options or options[0][1] == hop:
                obstacle = ledger.why_not(port, demand, arrival) or obstacle_to(share)
                assert obstacle
                message = f"with a backup, {ledger.explained(obstacle)}"
                return found, Refusal(obstacle.reason, message), crowded if port in route else port
            chosen[port] = options[0][1]
            if port not in route and chosen[port].class_index:
                crowded = port

    def _loosened(self, contract: Contract, found: Reservation, route_ns: int) -> Reservation:
        """Leave the fast classes to others, as far as the deadline and `route_ns` allow."""
        assert found.backup
        ledger, demand = self.ledger, found.demand
        route, exits = (
            [ledger.network.ports[hop.port] for hop in hops]
            for hops in (found.hops, found.backup.hops)
        )
        for place in reversed(range(1, len(found.shares))):
            port, hop, arrival, _ = found.shares[place]
            _, cheapest = min(ledger.options(port, demand, arrival), default=(0, hop))
            if cheapest.delay_ns > hop.delay_ns:
                chosen = {share.port: share.hop for share in found.shares} | {port: cheapest}
                looser = self._reservation(demand, chosen, route, exits)
                most_ns = max(route_ns, *found.bounds_ns.values())
                is_late = _too_slow(contract, looser) or max(looser.bounds_ns.values()) > most_ns
                if not (is_late or ledger.obstacle(looser.shares)):
                    found = looser
        found = self._with_margins(contract, found, route_ns, route, exits)
        guarded = contract.demand(ledger.network, found.longest_ns, self.policy.headroom)
        return self._reservation(guarded, {it.port: it.hop for it in found.shares}, route, exits)

    def _with_margins(
        self,
        contract: Contract,
        found: Reservation,
        route_ns: int,
        route: Sequence[Port],
        exits: Sequence[Port],
    ) -> Reservation:
        """Raise found budgets from the least that fit, as far as the deadline allows."""
        frame_bytes, demand = self.ledger.network.max_frame_bytes, found.demand
        [deadline_ns] = contract.request.deadlines_ns.values()
        route_ns = max(route_ns, *found.bounds_ns.values())
        least = {share.port: share.hop for share in found.shares}
        raisable = [
            port
            for port, hop in least.items()
            if not (port.is_uplink or port.classes[hop.class_index].budget_ns)
        ]
        for part in _MARGIN_PARTS if raisable else ():
            chosen = dict(least)
            for port in raisable:
                index, least_ns = least[port].class_index, least[port].delay_ns
                wish_ns = max(ladder_of(port, frame_bytes).rungs_ns[index], MARGIN * least_ns)
                budget_ns = rounded_down(round(least_ns + part * (wish_ns - least_ns)))
                chosen[port] = least[port]._replace(delay_ns=max(least_ns, budget_ns))
            looser, refusal, _ = self._fitted(contract, demand, chosen, route, exits)
            if not refusal and max(looser.bounds_ns.values()) <= route_ns:
                found = looser
                break
        if (last := route[-1]) not in raisable:
            return found
        assert found.backup
        chosen = {share.port: share.hop for share in found.shares}
        left_ns = min(
            route_ns - max(found.bounds_ns.values()),
            deadline_ns - found.backup.bound_ns,
            (contract.request.jitter_ns or FOREVER) - found.backup.jitter_ns,
        )
        budget_ns = max(chosen[last].delay_ns, rounded_down(chosen[last].delay_ns + left_ns))
        chosen[last] = chosen[last]._replace(delay_ns=budget_ns)
        return self._reservation(demand, chosen, route, exits)

    def _reservation(
        self,
        demand: Demand,
        chosen: Mapping[Port, Hop],
        route: Sequence[Port],
        exits: Sequence[Port],
    ) -> Reservation:
        hops, backup = ([chosen[port] for port in ports] for ports in (route, exits))
        return protected_reservation(self.ledger.network, demand, hops, backup)


class Placers:
    """The placers of one ledger, with and without a backup, and the choice among them."""

    def __init__(self, plain: Placer) -> None:
        self.plain = plain
        self.detours = Detours(plain.ledger, plain.distances)
        self.insisting = BackupPlacer(plain, self.detours, insists=True)
        self.lenient = BackupPlacer(plain, self.detours, insists=False)

    def for_request(self, request: Request) -> Placer:
        discipline = self.plain.ledger.network.discipline
        if request.protect and discipline != "priority":
            raise InputError(
                "a backup needs the priority discipline, which switches have;"
                f" this network's is {discipline}"
            )
        return self.insisting if request.protect else self.plain

    def for_change(self, channel: Channel) -> Placer:
        """The placer for a channel that exists. A change must not cost it a complete backup.

        A protected channel whose backup is not complete takes whatever backup it can get.
        """
        ledger = self.plain.ledger
        if not channel.request.protect or ledger.network.discipline != "priority":
            return self.plain
        held = ledger.reservations.get(channel.id)
        return self.insisting if held and not self.bare_links(held) else self.lenient

    def bare_links(self, reservation: Reservation) -> int:
        """How many links of the route have a way round, and no backup."""
        ports, backup = self.plain.ledger.network.ports, reservation.backup
        return sum(
            self.detours.exist_for(ports[hop.port]) and not (backup and backup.detour(hop))
            for hop in reservation.hops
        )


def diagnose(placer: Placer, placement: Placement) -> Refusal:
    """Why `placement` does not fit, with or without a backup."""
    if failure := placement.proposal.failure:
        return Refusal("router", failure)
    if isinstance(placer, BackupPlacer) and placement.contract.request.protect:
        return placer.diagnose(placement)
    return refusals.diagnose(placer, placement)


def _too_slow(contract: Contract, found: Reservation) -> Refusal | None:
    """The refusal for a backup that misses the deadline or the jitter bound, if it does."""
    assert found.backup
    request, (_, bound_ns, jitter_ns) = contract.request, found.backup
    [deadline_ns] = request.deadlines_ns.values()
    if bound_ns > deadline_ns:
        takes, deadline = format_duration(bound_ns), format_duration(deadline_ns)
        message = f"the backup takes {takes}, over the {deadline} deadline"
        return Refusal("deadline", message, WouldFit(deadline_ns=bound_ns))
    if jitter_ns > (most_ns := request.jitter_ns or FOREVER):
        varies, most = format_duration(jitter_ns), format_duration(most_ns)
        message = f"with a backup, delay can vary by {varies}, over the {most} jitter bound"
        return Refusal("jitter", message)
    return None
