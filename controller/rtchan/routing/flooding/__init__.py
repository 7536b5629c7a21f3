"""Shin, Chou and Kweon's router: flood the request, and prune the copies that cannot win."""

from collections.abc import Mapping

from rtchan.admission.ledger import Ledger
from rtchan.routing.event_loop import EventLoop, Transit, in_order
from rtchan.routing.explanation import Explanation
from rtchan.routing.flooding.messages import Setup
from rtchan.routing.flooding.node import MOST_COPIES
from rtchan.routing.flooding.protocol import Flooding
from rtchan.routing.path_query import PathQuery
from rtchan.routing.router import Proposal, Query, Router
from rtchan.routing.settings import FloodingSettings, read_settings

_MOST_FLOODS = 8


def make(ledger: Ledger, settings: Mapping[str, str]) -> Router:
    """Make the `flooding` router."""
    own = read_settings(FloodingSettings, settings)

    def route(query: Query) -> Proposal:
        explanation = Explanation(query.explanation)
        setup, messages = flood(
            ledger, PathQuery.of(query), explanation, timeout_ns=own.timeout_ns, most_hops=own.hops
        )
        if setup.path:
            explanation.end(f"the route is {setup.path}; messages sent: {messages}")
            return Proposal(setup.path.hops, messages)
        explanation.end(f"the request timed out; messages sent: {messages}")
        notes = {
            "hops": f"flooding stopped some copies after {own.hops} hops (flooding.hops)",
            "timeout": "flooding timed out with copies still on their way (flooding.timeout)",
            "copies": f"flooding stopped at its limit of {MOST_COPIES} copies on a link",
        }
        cuts = [notes[limit] for limit in sorted(setup.limits_hit)]
        if setup.loops:
            cuts.append(f"flooding found only routes with loops, in {_MOST_FLOODS} floods")
        return Proposal((), messages, tuple(cuts))

    return route


def flood(
    ledger: Ledger,
    query: PathQuery,
    explanation: Explanation | None = None,
    *,
    transit: Transit = in_order,
    timeout_ns: int | None = None,
    most_hops: int | None = None,
) -> tuple[Setup, int]:
    """Flood one request, reserving nothing. Return how it ended, and the count of messages.

    What fits on `priority` depends on the link that traffic comes in by. So a copy that comes
    back to a switch may get further than it did before, and prune others on its way. If only such
    copies arrive, the source floods again, naming the switches that a copy may pass only once.
    """
    messages, once = 0, frozenset[str]()
    for _ in range(_MOST_FLOODS):
        flooding = Flooding(ledger, EventLoop(explanation), reserves=False, transit=transit)
        setup = flooding.request(query, timeout_ns=timeout_ns, most_hops=most_hops, once=once)
        flooding.event_loop.run()
        messages += setup.messages
        if setup.path or not setup.loops:
            break
        once |= setup.loops
        flooding.event_loop.tell(
            f"{query.source} floods again; none may pass {', '.join(sorted(once))} twice"
        )
    return setup, messages
