"""Chen and Nahrstedt's router: a few probes, steered by state that may be out of date."""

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
