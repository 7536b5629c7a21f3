"""Slower classes for a running channel whose new place fits, but not the handover to it."""

from rtchan.admission.backup import protected_reservation
from rtchan.admission.handover import handover_obstacle
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Hop
from rtchan.model.network import Port
from rtchan.model.window import FOREVER
from rtchan.service.placer import Placer
from rtchan.service.terms import Terms


def eased(placer: Placer, terms: Terms, old: Reservation, new: Reservation) -> Reservation | None:
    """`new`, with a slower class wherever that is what it takes. The ledger must hold neither."""
    ledger = placer.ledger
    while obstacle := ledger.obstacle(new.shares) or handover_obstacle(ledger, old, new):
        slower = _slower_at(placer, terms, new, obstacle.port)
        if not (slower and _is_in_time(terms, slower)):
            return None
        new = slower
    return new


def hops_at(port: Port) -> list[Hop]:
    """One for each class, the fastest first."""
    hops = (Hop(port.id, port.peer, at, each.budget_ns) for at, each in enumerate(port.classes))
    return sorted(hops, key=lambda hop: hop.delay_ns)


def _slower_at(placer: Placer, terms: Terms, found: Reservation, port: Port) -> Reservation | None:
    [now] = (share.hop for share in found.shares if share.port is port)
    slower = next((hop for hop in hops_at(port) if hop.delay_ns > now.delay_ns), None)
    if not slower or port.is_uplink:
        return None
    route, exits = (
        [slower if hop == now else hop for hop in hops]
        for hops in (found.hops, found.backup.hops if found.backup else ())
    )
    network = placer.ledger.network
    bound_ns = protected_reservation(network, found.demand, route, exits).longest_ns
    demand = terms.demand(network, bound_ns, placer.policy.headroom)
    return protected_reservation(network, demand, route, exits)


def _is_in_time(terms: Terms, found: Reservation) -> bool:
    deadlines_ns = terms.request.deadlines_ns
    return (
        all(found.bounds_ns[host] <= deadline_ns for host, deadline_ns in deadlines_ns.items())
        and found.longest_ns <= max(deadlines_ns.values())
        and (found.backup or found).jitter_ns <= (terms.request.jitter_ns or FOREVER)
    )
