from dataclasses import replace

import pytest

from rtchan.admission.demand import Demand
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import reservation_for
from rtchan.model.channel import Bucket
from rtchan.model.network import Link
from rtchan.model.quantity import MS, SECOND, US
from rtchan.model.request import Destination
from rtchan.model.window import Window
from rtchan.service.plan import Row, plan
from rtchan.service.policy import Policy
from tests.networks import MBPS, network_of, request_of

ROUTERS = ("default", "flooding", "spf", "tickets", "planes")


def line(**second):
    """A frame takes 100 us. From h1 to h3, ΣC is 3 frames and ΣD 300 us, unless s2 has its own."""
    links = [("h1", "s1"), ("h2", "s1"), ("s1", "s2"), ("s2", "h3")]
    links = [Link(ends, 100 * MBPS) for ends in links]
    network = network_of(links, discipline="rate", max_frame_bytes=1250)
    return replace(
        network, switches={**network.switches, "s2": replace(network.switches["s2"], **second)}
    )


def decide(network, *requests, **policy):
    return plan(network, [Row(request) for request in requests], Policy(**policy)).outcomes


@pytest.mark.parametrize("router", ROUTERS)
@pytest.mark.parametrize(
    ("second", "deadline_ns", "rate_bps"),
    [
        ({}, 10_300 * US, 11 * MBPS),  # (b + ΣC) / (d − ΣD)
        ({"lag_bytes": 12_500, "lag_ns": 5100 * US}, 10_300 * US, 40 * MBPS),
        ({"lag_bytes": 0, "lag_ns": 0}, 10_300 * US, 11 * MBPS),
        ({"buffer_bytes": 11_300}, SECOND, 30 * MBPS),  # r·ΣC / (B − b − r·ΣD)
        ({}, SECOND, 8 * MBPS),  # never less than r
    ],
)
def test_the_least_sufficient_rate_is_that_of_corollary_4(router, second, deadline_ns, rate_bps):
    request = request_of("h1", "h3", 8 * MBPS, deadline_ns, 10_000, router=router)
    (channel,) = decide(line(**second), request)
    assert [hop.rate_bps for hop in channel.hops] == [pytest.approx(rate_bps, rel=1e-5)] * 3
    assert channel.bound_ns <= deadline_ns


def test_with_unequal_rates_the_burst_is_paid_once_at_the_least():
    ledger, demand = Ledger(line()), Demand(Bucket(MBPS, 10_000), Window(0), 1250)
    hops = [None]
    for port_id, mbps in ((("h1", 1), 40), (("s1", 3), 10), (("s2", 2), 20)):
        port = ledger.network.ports[port_id]
        hops.append(ledger.discipline.hop_at(port, demand, hops[-1], mbps * MBPS))
    reservation = reservation_for(ledger.network, demand, hops[1:])
    assert reservation.bounds_ns == {"h3": (8000 + 250 + 1000 + 500 + 300) * US}
    assert ledger.obstacle(reservation.shares) is None
    first = reservation.shares[0]
    for made_up in ({"delay_ns": first.hop.delay_ns - 1}, {"rate_bps": MBPS - 1}, {"rate_bps": 0}):
        assert ledger.obstacle([first._replace(hop=first.hop._replace(**made_up))])


def test_each_link_of_a_tree_reserves_what_its_destinations_need():
    destinations = (Destination("h2", 5200 * US), Destination("h3", 10_300 * US))
    request = replace(request_of("h1", "h2", MBPS, SECOND, 10_000), destinations=destinations)
    (channel,) = decide(line(), request)
    rates = {hop.peer: round(hop.rate_bps / MBPS) for hop in channel.hops}
    assert rates == {"s1": 20, "h2": 20, "s2": 11, "h3": 11}


def test_refusals_name_what_ran_out():
    large = request_of("h1", "h3", 45 * MBPS, SECOND, 10_000)
    assert decide(line(), large, large, large)[2].reason == "rate"
    assert decide(line(), large, large, headroom=0.2)[1].reason == "headroom"
    assert decide(line(buffer_bytes=10_000), large)[0].reason == "buffer"
    hurried = decide(line(), large, replace(large, deadline_ns=MS))[1]
    assert (hurried.reason, hurried.would_fit.deadline_ns // US) == ("deadline", 2300)
