"""The worked examples of Shin, Chou and Kweon. As there, messages can be preempted."""

import pytest

from rtchan.admission.demand import Demand, departure
from rtchan.admission.discipline import Share
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Bucket, Hop
from rtchan.model.network import Link
from rtchan.model.quantity import MS
from rtchan.model.traffic import from_messages
from rtchan.model.window import Window
from rtchan.routing.flooding.protocol import Flooding
from rtchan.routing.signalling import Call
from tests.networks import MBPS, network_of

LINKS = {"12": 100, "13": 50, "24": 50, "34": 20, "35": 10, "45": 50}

TABLE_2 = {  # (C, p, d) in ms
    "12": [(1, 10, 4.5), (1, 20, 6), (0.8, 25, 9.6), (2, 10, 10), (0.5, 50, 33)],
    "21": [(1, 10, 4.5), (1, 20, 6), (0.4, 25, 9.8), (2, 10, 10), (1, 40, 19.5)],
    "13": [(2, 10, 5.5), (1, 20, 8), (0.6, 20, 16.2), (2, 20, 20), (2, 40, 20.5)],
    "31": [(2, 10, 5.5), (1, 20, 8), (2, 20, 20), (1.6, 50, 23.8)],
    "34": [(1.5, 20, 17.1), (1, 40, 20.3), (5, 40, 21.5)],
    "43": [(3, 20, 10.9), (3, 20, 15.9), (4, 50, 26.2)],
    "24": [(2, 20, 7), (1.6, 25, 10.4), (1, 50, 33.5), (2, 50, 50)],
    "42": [(2, 20, 7), (0.8, 25, 10.2), (2, 40, 18.5)],
    "35": [(5, 20, 12)],
    "53": [(5, 20, 12)],
    "45": [(2, 20, 7), (0.4, 40, 19.7), (1, 50, 33.5), (2, 50, 50)],
    "54": [(2, 20, 7), (1.2, 20, 9.1), (1.2, 20, 14.1)],
}


def messages(kilobits, period_ms):
    rate_bps, burst, size, period_ns = from_messages(round(kilobits * 125), period_ms * MS)
    return Demand(Bucket(rate_bps, burst), Window(0), size, period_ns)


def port_of(ledger, ends):
    return next(port for port in ledger.working[ends[0]] if port.peer == ends[1])


def figure_5(table=()):
    links = [Link(tuple(ends), mbps * MBPS) for ends, mbps in LINKS.items()]
    ledger = Ledger(network_of(links, max_frame_bytes=0, discipline="edd"))
    for ends in table:
        port = port_of(ledger, ends)
        for number, (sending_ms, period_ms, deadline_ms) in enumerate(table[ends]):
            demand = messages(sending_ms * port.rate_bps / MBPS, period_ms)
            hop = Hop(port.id, port.peer, 0, round(deadline_ms * MS))
            share = Share(port, hop, departure(demand.bucket), demand)
            ledger.reserve(f"{ends}.{number}", Reservation(demand, (share,), {}, 0, demand.bucket))
    return ledger


def flood(ledger, *calls, **options):
    flooding = Flooding(ledger, **options)
    setups = [flooding.request(call) for call in calls]
    flooding.clock.run()
    return setups


def test_example_1():
    (setup,) = flood(figure_5(), Call("1", "5", messages(50, 50), 100 * MS))
    assert setup.path.nodes == list("1245")
    assert setup.least_ns == 2.5 * MS
    assert [hop.delay_ns / MS for hop in setup.path.hops] == [0.5 + 32.5, 1 + 32.5, 1 + 32.5]
    assert setup.messages == 7 + 3  # Req1 to Req7, and the way back


@pytest.mark.parametrize(
    ("ends", "ms"), [("12", 2), ("13", 6), ("24", 4), ("34", 10), ("43", 16), ("45", 4)]
)
def test_response_times_of_example_2(ends, ms):
    ledger, demand = figure_5(TABLE_2), messages(200, 20)
    ((_, hop),) = ledger.options(port_of(ledger, ends), demand, departure(demand.bucket))
    assert hop.delay_ns == ms * MS


def test_link_3_to_5_is_left_out_of_example_2():
    ledger, demand = figure_5(TABLE_2), messages(200, 20)
    assert ledger.options(port_of(ledger, "35"), demand, departure(demand.bucket)) == []


def test_example_2_takes_the_one_qualified_route():
    (setup,) = flood(figure_5(TABLE_2), Call("1", "5", messages(200, 20), 19 * MS))
    assert setup.path.nodes == list("1245")
    assert [hop.delay_ns / MS for hop in setup.path.hops] == [2 + 3, 4 + 3, 4 + 3]


@pytest.mark.parametrize(("ms", "status"), [(9, "timed out"), (10, "established")])
def test_a_delay_equal_to_the_deadline_qualifies(ms, status):
    (setup,) = flood(figure_5(TABLE_2), Call("1", "5", messages(200, 20), ms * MS))
    assert setup.status == status


def test_the_slower_route_wins_example_2_if_its_copy_comes_first():
    (setup,) = flood(
        figure_5(TABLE_2),
        Call("1", "5", messages(200, 20), 20 * MS),
        transit=lambda port, hop: 9 if "2" in (port.node, port.peer) else 1,
    )
    assert setup.path.nodes == list("1345")
    assert setup.least_ns == 20 * MS


def test_example_3_overestimates_while_requests_are_pending():
    calls = [Call(*ends, messages(200, 20), 100 * MS) for ends in ("15", "23")]
    alone = [flood(figure_5(TABLE_2), call)[0].least_ns for call in calls]
    together = [setup.least_ns for setup in flood(figure_5(TABLE_2), *calls)]
    assert alone == [10 * MS, 8 * MS]
    assert together[0] > alone[0]
    assert together[1] > alone[1]


def test_example_3_refuses_what_would_fit_once_the_other_is_settled():
    calls = [Call("1", "5", messages(200, 20), 100 * MS), Call("2", "3", messages(200, 20), 8 * MS)]
    ledger = figure_5(TABLE_2)
    assert [setup.status for setup in flood(ledger, *calls)] == ["established", "timed out"]
    ledger = figure_5(TABLE_2)
    flooding = Flooding(ledger)
    setups = [flooding.request(call, after_ns=n * 1000 * MS) for n, call in enumerate(calls)]
    flooding.clock.run()
    assert [setup.status for setup in setups] == ["established", "established"]


def test_link_3_to_5_would_take_30_ms_even_at_half_the_rate():
    ledger, demand = figure_5(TABLE_2), messages(200, 40)
    ((_, hop),) = ledger.options(port_of(ledger, "35"), demand, departure(demand.bucket))
    assert hop.delay_ns == 30 * MS
