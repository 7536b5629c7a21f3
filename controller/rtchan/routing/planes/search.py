"""The full search: Figures 1 and 2 of Zhao and Tripathi."""

from collections.abc import Callable, Iterable
from heapq import heappop, heappush
from itertools import count

from rtchan.admission import capacity
from rtchan.admission.demand import Demand
from rtchan.admission.ledger import Ledger
from rtchan.admission.rate.discipline import Rate
from rtchan.model.network import Port
from rtchan.routing.path_query import Path, PathQuery

DOWN = -1
"""The residual capacity of a port that is on no plane."""


def residual_bps(ledger: Ledger, port: Port, demand: Demand) -> int:
    """The rate that `port` can spare for the demand throughout its window, or DOWN."""
    if port.id in ledger.down:
        return DOWN
    reserved_bps = ledger.reserved_bps(port, demand.window)
    return max(0, capacity.spare_bps(port, reserved_bps, demand.fill_limit(port)))


def full_search(ledger: Ledger, query: PathQuery) -> tuple[int, Path] | None:
    """The widest plane that has a feasible path, and that path. It keeps nothing between calls."""
    ports = (port for node in ledger.working for port in query.exits(ledger, node))
    residuals = {port: residual_bps(ledger, port, query.demand) for port in ports}
    for plane_bps in sorted(set(residuals.values()), reverse=True):
        if plane_bps < query.demand.bucket.rate_bps:
            break
        if path := constrained_path(ledger, query, plane_bps, residuals.__getitem__):
            return plane_bps, path
    return None


def constrained_path(
    ledger: Ledger, query: PathQuery, plane_bps: int, residual: Callable[[Port], int]
) -> Path | None:
    """The fastest path on one plane that every port on the way admits, if it is fast enough.

    A jitter bound is a second sum, so with one a slower path goes on too if it has waited less.
    """
    order = count()
    queue = [(0, 0, next(order), query.start())]
    least_waited_ns: dict[str, int] = {}
    has_jitter_bound = query.jitter_ns < query.deadline_ns

    def is_beaten(node: str, waited_ns: int) -> bool:
        known_ns = least_waited_ns.get(node)
        return known_ns is not None and (not has_jitter_bound or known_ns <= waited_ns)

    while queue:
        _, _, _, path = heappop(queue)
        if path.node == query.destination:
            return path
        if is_beaten(path.node, path.arrival.waited_ns):
            continue
        least_waited_ns[path.node] = path.arrival.waited_ns
        for port in query.exits(ledger, path.node):
            if is_beaten(port.peer, path.arrival.waited_ns) or residual(port) < plane_bps:
                continue
            if longer := _extend(ledger, query, plane_bps, path, port):
                heappush(
                    queue, (longer.arrival.elapsed_ns, len(longer.shares), next(order), longer)
                )
    return None


def follow(ledger: Ledger, query: PathQuery, plane_bps: int, ports: Iterable[Port]) -> Path | None:
    """The path along `ports`, if each admits it and it is fast enough."""
    path = query.start()
    for port in ports:
        longer = _extend(ledger, query, plane_bps, path, port)
        if not longer:
            return None
        path = longer
    return path


def _extend(
    ledger: Ledger, query: PathQuery, plane_bps: int, path: Path, port: Port
) -> Path | None:
    """`path` with a hop at `port`, if that fits and is in time.

    On `rate`, the hop reserves the rate of the plane.
    """
    longer: Path | None
    if isinstance(ledger.discipline, Rate):
        hop = ledger.discipline.hop_at(port, query.demand, path.arrival.previous, plane_bps)
        longer = path.then(ledger.network, port, hop, query.demand)
        if ledger.obstacle(longer.shares[-1:]):
            return None
    else:
        longer = query.extend(ledger, path, port)
    return longer if longer and query.slack_ns(longer) >= 0 else None
