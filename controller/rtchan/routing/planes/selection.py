"""Choosing among the candidate paths, widest plane first: Figure 6 of Zhao and Tripathi."""

from bisect import bisect_left
from typing import NamedTuple

from rtchan.admission.ledger import Ledger
from rtchan.admission.rate.discipline import Rate
from rtchan.model.network import Port
from rtchan.model.quantity import format_duration, format_rate, sending_time_ns
from rtchan.routing.explanation import Explanation
from rtchan.routing.path_query import Path, PathQuery
from rtchan.routing.planes.candidates import Candidates, Ends
from rtchan.routing.planes.search import constrained_path, follow, residual_bps

_MOST_WORK = 1_000_000
"""The limit on the planes that are searched for one request, times the network's ports."""


class Choice(NamedTuple):
    """The plane and the path that were chosen, and whether the limit of work ended the search."""

    plane_bps: int = 0
    path: Path | None = None
    cut_short: bool = False


def select(
    ledger: Ledger, candidates: Candidates, query: PathQuery, explanation: Explanation
) -> Choice:
    """Choose the plane that `full_search` would take, and a path on it, for far less work."""
    network, demand = ledger.network, query.demand
    uplink, last = network.uplink(query.source), network.reverse(network.uplink(query.destination))
    rate = ledger.discipline if isinstance(ledger.discipline, Rate) else None
    ends = Ends(uplink.peer, last.node, rate.frame_bytes(demand) if rate else 0)
    candidates.refresh(demand)
    host_bps = {port: residual_bps(ledger, port, demand) for port in (uplink, last)}
    planes = _planes(candidates, ends, demand.bucket.rate_bps, min(host_bps.values()))
    floor = candidates.get(0, ends)
    if not planes or not floor:
        explanation.tell(
            f"no plane of {format_rate(demand.bucket.rate_bps)} or more joins the hosts"
        )
        return Choice()

    def residual(port: Port) -> int:
        return host_bps[port] if port in host_bps else candidates.residuals_bps[port]

    def tell(plane_bps: int, text: str) -> None:
        explanation.tell(f"plane {format_rate(plane_bps)}: {text}")

    searches_left = max(20, _MOST_WORK // len(network.ports)) + candidates.computed
    narrowest = Choice()
    for plane_bps in planes:
        if candidates.computed >= searches_left:
            return narrowest._replace(cut_short=True)
        ends_ns = sum(candidates.cost_ns(port, plane_bps, ends.frame_bytes) for port in host_bps)
        if rate:
            ends_ns += sending_time_ns(demand.bucket.burst_bytes, plane_bps)
        if ends_ns + floor.cost_ns > query.deadline_ns:
            tell(plane_bps, "no path is fast enough here, or on any narrower plane")
            break
        candidate = candidates.get(plane_bps, ends)
        assert candidate  # a narrower plane has every link of a wider one
        if ends_ns + candidate.cost_ns > query.deadline_ns:
            if explanation:
                tell(plane_bps, f"too slow, at {format_duration(ends_ns + candidate.cost_ns)}")
            continue
        if path := follow(ledger, query, plane_bps, (uplink, *candidate.ports, last)):
            tell(plane_bps, f"the candidate {path} takes {path.delay}")
            return Choice(plane_bps, path)
        searches_left -= 1
        path = constrained_path(ledger, query, plane_bps, residual)
        found = f"{path}, which takes {path.delay}" if path else "nothing"
        tell(plane_bps, f"the candidate does not fit, and the full search finds {found}")
        if path:
            return Choice(plane_bps, path)
        if not rate and not narrowest.path:  # here delays do not depend on the plane
            narrowest = Choice(planes[-1], constrained_path(ledger, query, planes[-1], residual))
            if not narrowest.path:
                tell(planes[-1], "nothing fits even on this, the narrowest")
                break
    return Choice()


def _planes(candidates: Candidates, ends: Ends, least_bps: int, most_bps: int) -> list[int]:
    """The planes to try, from the widest that joins the ends down to the channel's rate."""
    if most_bps < least_bps:
        return []
    levels = candidates.levels_bps
    planes = [*levels[bisect_left(levels, least_bps) : bisect_left(levels, most_bps)], most_bps]
    if not candidates.get(most_bps, ends):
        del planes[bisect_left(planes, True, key=lambda each: not candidates.get(each, ends)) :]
    return planes[::-1]
