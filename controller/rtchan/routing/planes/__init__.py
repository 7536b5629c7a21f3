"""Zhao and Tripathi's router: the widest capacity plane that has a path fast enough.

The plane R holds the links that have at least the rate R to spare.

docs/papers.md has the departures from the paper. Its sections are in these files:

- 2 and 6, the bounds and the least sufficient rate: admission/rate/discipline.py.
- 3 and 4, the full search: search.py.
- 5.2, 5.4 and 5.6, candidate paths and their update: candidates.py.
- 5.5, path selection with the buffer test: selection.py.

The paper has no experiment, so reproduce/zhao.py compares the cache with the full search.
"""

from collections.abc import Iterator, Mapping

from rtchan.admission.demand import NANOBITS
from rtchan.admission.ledger import Ledger
from rtchan.admission.rate.discipline import buffer_for
from rtchan.model.quantity import ceil_div, format_rate, format_size
from rtchan.routing.explanation import Explanation
from rtchan.routing.path_query import Path, PathQuery
from rtchan.routing.planes.candidates import Candidates
from rtchan.routing.planes.selection import select
from rtchan.routing.router import Proposal, Query, Router

_CUT_SHORT = "planes reached its limit of work before it had tried every plane"


def make(ledger: Ledger, settings: Mapping[str, str]) -> Router:
    """Make the `planes` router. From then on it watches the ledger, to keep its cache true."""
    candidates = Candidates(ledger)

    def route(query: Query) -> Proposal:
        path_query, explanation = PathQuery.of(query), Explanation(query.explanation)
        before = candidates.computed
        _, path, cut_short = select(ledger, candidates, path_query, explanation)
        explanation.end(
            f"candidate paths that were not in the cache: {candidates.computed - before}"
        )
        if explanation and path and ledger.network.discipline == "rate":
            explanation.end(*_allocation(path_query.relax(ledger, path)))
        return Proposal(path.hops if path else (), notes=(_CUT_SHORT,) if cut_short else ())

    return route


def _allocation(path: Path) -> Iterator[str]:
    """The lines for `--explain` that give the rate and the buffers that the path reserves."""
    rate = format_rate(path.hops[0].rate_bps)
    yield f"the least sufficient rate is {rate}, with a bound of {path.delay}"
    for share in path.shares[1:]:
        yield f"  {share.port}: a buffer of {format_size(ceil_div(buffer_for(share), NANOBITS))}"
