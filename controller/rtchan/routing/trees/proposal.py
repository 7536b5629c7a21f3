"""The last step of every tree router: from an established tree to its answer."""

from collections.abc import Iterable

from rtchan.admission.ledger import Ledger
from rtchan.routing.router import Proposal, Query
from rtchan.routing.trees.classes import cheapest_hops
from rtchan.routing.trees.establish import Reach


def propose(ledger: Ledger, query: Query, reach: Reach, notes: tuple[str, ...] = ()) -> Proposal:
    """`reach` must hold only destinations that it reaches in time."""
    missing = [host for host in query.deadlines_ns if host not in reach]
    if missing and (not query.partial or len(missing) == len(query.deadlines_ns)):
        explain(query, ["no tree was found that fits and reaches every destination in time"])
        return Proposal(notes=notes)
    hops = cheapest_hops(ledger, query, reach)
    explain(query, (f"{host} is left out: no branch reaches it in time" for host in missing))
    explain(query, [f"the tree has {len(hops)} links, with the cheapest classes that keep time"])
    return Proposal(hops, notes=notes)


def explain(query: Query, lines: Iterable[str]) -> None:
    if query.explanation is not None:
        query.explanation.extend(lines)
