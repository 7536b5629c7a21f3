"""Chen and Nahrstedt's router: a few probes, steered by state that may be out of date.

The paper's sections are in these files:

- 2.2, the advertised delay, cost and variation: adverts.py.
- 4.1 and 4.2, issuing and splitting tickets: issue.py.
- 4.2 to 4.4, probes, termination and selection: probing.py.
- 5, Figures 4 to 10: reproduce/chen.py.

docs/papers.md has the main departures from the paper. These are the others:

- A probe carries its path, and never returns to a node. That is the third of the paper's ways to
  prevent loops.
- Invalid tickets go to the destination by the fewest hops, and take no time. The paper gives them
  no route, and they only have to be counted.
- The destination times out one deadline after the start, since no valid probe takes longer.
- Two misprints are corrected: Ω_t and Ω_i are read as Ω_l, and the shortest-path baseline sends if
  D ≥ D_s(t).
"""

from collections.abc import Mapping

from rtchan.admission.ledger import Ledger
from rtchan.model.network import Port
from rtchan.model.quantity import format_duration
from rtchan.routing.explanation import Explanation
from rtchan.routing.path_query import PathQuery
from rtchan.routing.router import Proposal, Query, Router
from rtchan.routing.settings import TicketSettings, read_settings
from rtchan.routing.tickets.adverts import Adverts, link_cost
from rtchan.routing.tickets.probing import Probing


def make(ledger: Ledger, settings: Mapping[str, str]) -> Router:
    """Make the `tickets` router. From then on it watches the ledger, to advertise its changes."""
    own = read_settings(TicketSettings, settings)
    adverts = Adverts(ledger, own)
    stale = f"tickets works from state that is up to {format_duration(own.period_ns)} old"
    notes = (f"{stale} (tickets.period)",) if own.period_ns else ()

    def route(query: Query) -> Proposal:
        def cost(port: Port) -> float:
            return link_cost(port, ledger.reserved_bps(port, query.demand.window))

        path_query, explanation = PathQuery.of(query), Explanation(query.explanation)
        outcome = Probing(ledger, path_query, adverts.tables(path_query), cost, explanation).run(
            own
        )
        if not outcome.best:
            explanation.end(f"no valid ticket arrived; messages sent: {outcome.messages}")
            return Proposal((), outcome.messages, notes)
        explanation.end(f"the route is {outcome.best.path}; messages sent: {outcome.messages}")
        return Proposal(outcome.best.path.hops, outcome.messages)

    return route
