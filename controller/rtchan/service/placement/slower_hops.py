"""Slower hops for a running channel whose new place fits, but not the handover to it."""

from math import ceil

from rtchan.admission.discipline import Obstacle
from rtchan.admission.handover import handover_obstacle
from rtchan.admission.priority.ladder import MARGIN, ladder_of
from rtchan.admission.protected_route import protected_reservation
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Hop
from rtchan.model.quantity import rounded_up
from rtchan.model.window import FOREVER
from rtchan.service.contract import Contract
from rtchan.service.placement.placer import Placer


def with_slower_hops(
    placer: Placer, contract: Contract, old: Reservation, new: Reservation
) -> Reservation | None:
    """`new`, with a slower hop at each port where the handover from `old` does not fit.

    None if that would miss the contract's deadline. The ledger must hold neither reservation.
    """
    ledger = placer.ledger
    while obstacle := ledger.obstacle(new.shares) or handover_obstacle(ledger, old, new):
        slower = _slower_at(placer, contract, new, obstacle)
        if not (slower and _is_in_time(contract, slower)):
            return None
        new = slower
    return new


def _slower_hop(now: Hop, obstacle: Obstacle, frame_bytes: int) -> Hop | None:
    """A longer budget in the same class, if only its own stood in the way. Else a lower class."""
    port, longer_ns = obstacle.port, rounded_up(ceil(now.delay_ns * MARGIN))
    is_own = obstacle.reason == "deadline" and not obstacle.tightest
    if is_own and not port.classes[now.class_index].budget_ns:
        return now._replace(delay_ns=longer_ns)
    for index, floor_ns in enumerate(ladder_of(port, frame_bytes).floors_ns):
        budget_ns = port.classes[index].budget_ns or max(floor_ns, longer_ns)
        if index > now.class_index and budget_ns > now.delay_ns:
            return now._replace(class_index=index, delay_ns=budget_ns)
    return None


def _slower_at(
    placer: Placer, contract: Contract, found: Reservation, obstacle: Obstacle
) -> Reservation | None:
    network = placer.ledger.network
    [now] = (share.hop for share in found.shares if share.port is obstacle.port)
    slower = _slower_hop(now, obstacle, network.max_frame_bytes)
    if not slower or obstacle.port.is_uplink:
        return None
    route, exits = (
        [slower if hop == now else hop for hop in hops]
        for hops in (found.hops, found.backup.hops if found.backup else ())
    )
    bound_ns = protected_reservation(network, found.demand, route, exits).longest_ns
    demand = contract.demand(network, bound_ns, placer.policy.headroom)
    return protected_reservation(network, demand, route, exits)


def _is_in_time(contract: Contract, found: Reservation) -> bool:
    deadlines_ns = contract.request.deadlines_ns
    return (
        all(found.bounds_ns[host] <= deadline_ns for host, deadline_ns in deadlines_ns.items())
        and found.longest_ns <= max(deadlines_ns.values())
        and (found.backup or found).jitter_ns <= (contract.request.jitter_ns or FOREVER)
    )
