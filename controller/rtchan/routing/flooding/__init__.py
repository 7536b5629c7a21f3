"""Shin, Chou and Kweon's router: flood the request, and prune the copies that cannot win.

The paper's sections are in these files:

- 3.1, estimating a link's delay: admission/edd/response_time.py.
- 3.2, Figures 1 to 4: node.py. Sharing the slack is in admission/edd/discipline.py.
- 3.3, the limits on hops, time and copies: this package.
- 4 and the appendix, simultaneous requests: protocol.py.
- 5.1, the baseline SPF-n: routing/spf.py.
- 5.2, Figures 8 to 10: reproduce/shin.py.

docs/papers.md has the departures from the protocol. tests/routing/unicast/test_shin_examples.py
works through the paper's examples, with a frame size of zero. They come out as printed, except in
two places:

- Link 3 → 5 of example 2 needs 30 ms and not 25, because two of the other channel's messages come
  first. The link is left out either way.
- Table 4's 17, 25.2 and 36.6 ms come out as 15, 23.6 and 33. The printed figures need 15 ms on
  1 → 3 and 11.6 on 4 → 5, where Table 2 gives 13 and 10.
"""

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
