"""The last step of every tree router: from an established tree to its answer."""

from collections.abc import Iterable

from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import reservation_for
from rtchan.model.quantity import format_duration
from rtchan.routing.router import Proposal, Query
from rtchan.routing.trees.classes import cheapest_hops
from rtchan.routing.trees.establish import Reach
from rtchan.routing.trees.graph import Effort


def propose(ledger: Ledger, query: Query, reach: Reach, effort: Effort) -> Proposal:
    """Choose the classes on an established tree, or propose nothing if it lacks a needed host.

    `reach` must hold only destinations that it reaches in time.
    """
    cut_short = (
        f"the search for a tree stopped at its limit of {min(effort.limit, effort.steps):,} paths"
        " and may have missed a better one; the setting trees.work raises the limit"
    )
    notes = (cut_short,) if effort.spent else ()
    missing = [host for host in query.deadlines_ns if host not in reach]
    if missing and (not query.partial or len(missing) == len(query.deadlines_ns)):
        explain(query, ["no tree was found that fits and reaches every destination in time"])
        return Proposal(notes=notes)
    hops = cheapest_hops(ledger, query, reach)
    explain(query, (f"{host} is left out: no branch reaches it in time" for host in missing))
    if query.explanation is not None:
        bounds_ns = reservation_for(ledger.network, query.demand, hops).bounds_ns
        query.explanation.extend(
            f"{host}: its branch can take as little as {format_duration(reach[host].elapsed_ns)};"
            f" with the cheapest classes it takes {format_duration(bound_ns)}"
            for host, bound_ns in bounds_ns.items()
        )
    return Proposal(hops, notes=notes)


def explain(query: Query, lines: Iterable[str]) -> None:
    """Add `lines` to the query's explanation, if one was asked for."""
    if query.explanation is not None:
        query.explanation.extend(lines)
