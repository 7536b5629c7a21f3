"""New budgets for a running channel that changes its bucket and stays in the queues that it has.

A changed meter starts with a full bucket, so for a moment the channel can send two bursts. Its
budgets were chosen for one. In the same queues no new packet overtakes an old one, so the budgets
may be dealt anew: longer where two bursts need it, and shorter where that keeps the deadline.
"""

from collections.abc import Iterator

from rtchan.admission.demand import Demand
from rtchan.admission.handover import least_budget_ns
from rtchan.admission.ledger import Ledger
from rtchan.admission.priority.ladder import ladder_of
from rtchan.admission.reservation import Reservation, reservation_for
from rtchan.model.channel import Hop
from rtchan.model.quantity import rounded_down
from rtchan.service.contract import Contract

_KEPT_SHARES = (1.0, 0.7, 0.4, 0.0)
"""The share of its old budget that each hop keeps at least, in the order in which they are tried.

A short budget limits what the port can admit later, so the longest ones come first.
"""


def in_same_queues(
    ledger: Ledger, contract: Contract, demand: Demand, old: Reservation
) -> Iterator[list[Hop]]:
    """The hops of `old` with budgets that cover the handover to `demand`. They are not tested.

    The ledger must not hold `old`.
    """
    if ledger.network.discipline == "priority":
        for kept in _KEPT_SHARES:
            yield _with_budgets(ledger, contract, demand, old, kept)


def _with_budgets(
    ledger: Ledger, contract: Contract, demand: Demand, old: Reservation, kept: float
) -> list[Hop]:
    """The last hop to a host gives up as much of its budget as the deadline needs."""
    network, hops = ledger.network, list(old.hops)
    for index, hop in enumerate(hops):
        port = network.ports[hop.port]
        if port.classes[hop.class_index].budget_ns:
            continue
        new = reservation_for(network, demand, hops)
        if port.is_last:
            slack_ns = contract.request.deadlines_ns[port.peer] - new.bounds_ns[port.peer]
            wish_ns = hop.delay_ns + min(0, slack_ns)
        else:
            wish_ns = round(hop.delay_ns * kept)
        floor_ns = ladder_of(port, network.max_frame_bytes).floors_ns[hop.class_index]
        floor_ns = max(min(floor_ns, hop.delay_ns), rounded_down(max(1, wish_ns)))
        hops[index] = hop._replace(delay_ns=least_budget_ns(ledger, old, new, index, floor_ns))
    return hops
