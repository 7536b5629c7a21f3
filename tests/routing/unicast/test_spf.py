import pytest

from rtchan.admission.demand import Demand
from rtchan.admission.ledger import Ledger
from rtchan.model.channel import Bucket
from rtchan.model.network import Link
from rtchan.model.quantity import MS
from rtchan.model.window import Window
from rtchan.routing import spf
from rtchan.routing.path_query import PathQuery
from tests.networks import MBPS, STATED, network_of
from tests.routing.unicast.cases import router_query

QUERY = router_query(
    PathQuery("h1", "h2", Demand(Bucket(20 * MBPS, 1500), Window(0), 1500), 20 * MS)
)


def ladder(*bad):
    """Routes from a to z of one, two and three links."""
    links = [("h1", "a"), ("h2", "z"), *bad, ("b", "z"), ("a", "c"), ("c", "d"), ("d", "z")]
    return Ledger(network_of(links, **STATED))


@pytest.mark.parametrize(("tries", "route", "messages"), [(2, "", 2 + 2), (3, "acdz", 2 + 2 + 10)])
def test_each_try_leaves_out_the_link_that_failed(tries, route, messages):
    ledger = ladder(Link(("a", "z"), 10 * MBPS), Link(("a", "b"), 10 * MBPS))
    proposal = spf.make(ledger, {"spf.tries": str(tries)})(QUERY)
    assert "".join(hop.node for hop in proposal.hops[1:]) == route
    assert proposal.messages == messages
    assert bool(proposal.notes) == (not route)


def test_an_overrun_on_the_last_link_is_blamed_on_the_slowest_trunk():
    ledger = ladder(Link(("a", "z"), delay_ns=16_500_000), ("a", "b"))
    assert [hop.peer for hop in spf.make(ledger, {})(QUERY).hops] == ["a", "b", "z", "h2"]
