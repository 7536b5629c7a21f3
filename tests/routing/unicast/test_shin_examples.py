"""The worked examples of Shin, Chou and Kweon. As there, messages can be preempted."""

from itertools import pairwise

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
from rtchan.routing.path_query import PathQuery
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

TABLE_3 = [  # (Smax in kb, p and D in ms, path), in the order of their establishment
    *[(50, 50, 100, "1245"), (30, 20, 33.3, "134"), (20, 40, 40, "345")],
    *[(100, 50, 100, "245"), (60, 20, 30, "543"), (40, 25, 20, "421")],
    *[(80, 50, 50, "431"), (100, 40, 40, "213"), (50, 20, 20, "135")],
    *[(50, 20, 20, "531"), (100, 40, 40, "342"), (80, 25, 20, "124")],
    *[(100, 20, 20, "31"), (100, 20, 20, "13"), (100, 20, 20, "1245")],
    *[(100, 20, 20, "5421"), (200, 10, 10, "12"), (200, 10, 10, "21")],
    *[(100, 10, 10, "213"), (100, 10, 10, "312"), (60, 20, 20, "543")],
]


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


def flood(ledger, *queries, **options):
    flooding = Flooding(ledger, **options)
    setups = [flooding.request(query) for query in queries]
    flooding.event_loop.run()
    return setups


def along(ledger, nodes, demand, deadline_ms=1000):
    """The query and its path at the least response times; no path if a link leaves it out."""
    query = PathQuery(nodes[0], nodes[-1], demand, round(deadline_ms * MS))
    path = query.start()
    for ends in pairwise(nodes):
        path = path and query.extend(ledger, path, port_of(ledger, ends))
    return query, path


def test_the_channels_of_table_3_leave_the_link_deadlines_of_table_2():
    ledger = figure_5()
    for number, (kilobits, period_ms, deadline_ms, nodes) in enumerate(TABLE_3):
        query, path = along(ledger, nodes, messages(kilobits, period_ms), deadline_ms)
        shares = query.relax(ledger, path).shares
        assert ledger.obstacle(shares) is None
        ledger.reserve(str(number), Reservation(query.demand, shares, {}, 0, query.demand.bucket))
    for ends, entries in TABLE_2.items():
        held = ledger.holders(port_of(ledger, ends)).values()
        assert sorted(it.hop.delay_ns for it in held) == [round(d * MS) for *_, d in entries]


@pytest.mark.parametrize(
    ("kilobits", "first", "expected_ms"),
    [
        (50, "15", {"1245": 2.5, "1345": 4.5, "243": 7, "213": 2.5}),
        (50, "23", {"1245": 4.5, "1345": 6.5, "243": 3.5, "213": 1.5}),
        # Table 4 prints 17, 25.2 and 36.6 for the three sums, which Table 2 does not give. Beside
        # the pending 4 ms, 1 → 3 takes 2·2 + 4 + 1 + 4 = 13 and 4 → 5 takes 4 + 2 + 4 = 10.
        (200, "15", {"1245": 10, "1345": 20, "243": None, "213": 2 + 13}),
        (200, "23", {"1245": 2 + 11.6 + 10, "1345": 13 + 10 + 10, "243": 20, "213": 8}),
    ],
)
def test_tables_4_and_5_with_one_request_pending(kilobits, first, expected_ms):
    idle, busy, demand = figure_5(TABLE_2), figure_5(TABLE_2), messages(kilobits, 20)
    found_ms = {}

    def measure():
        for nodes in expected_ms:
            _, path = along(idle if nodes[0] == first[0] else busy, nodes, demand)
            found_ms[nodes] = path and path.arrival.elapsed_ns / MS

    def slow_to_the_destination(port, hop):
        return 100 * MS if port.peer == first[1] else hop.delay_ns

    flooding = Flooding(busy, transit=slow_to_the_destination)
    flooding.request(PathQuery(*first, demand, 1000 * MS))
    flooding.event_loop.at(99 * MS, measure)
    flooding.event_loop.run()
    assert found_ms == pytest.approx(expected_ms)


def test_example_1():
    (setup,) = flood(figure_5(), PathQuery("1", "5", messages(50, 50), 100 * MS))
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
    (setup,) = flood(figure_5(TABLE_2), PathQuery("1", "5", messages(200, 20), 19 * MS))
    assert setup.path.nodes == list("1245")
    assert [hop.delay_ns / MS for hop in setup.path.hops] == [2 + 3, 4 + 3, 4 + 3]


@pytest.mark.parametrize(("ms", "status"), [(9, "timed out"), (10, "established")])
def test_a_delay_equal_to_the_deadline_qualifies(ms, status):
    (setup,) = flood(figure_5(TABLE_2), PathQuery("1", "5", messages(200, 20), ms * MS))
    assert setup.status == status


def test_the_slower_route_wins_example_2_if_its_copy_comes_first():
    (setup,) = flood(
        figure_5(TABLE_2),
        PathQuery("1", "5", messages(200, 20), 20 * MS),
        transit=lambda port, hop: 9 if "2" in (port.node, port.peer) else 1,
    )
    assert setup.path.nodes == list("1345")
    assert setup.least_ns == 20 * MS


def test_example_3_overestimates_while_requests_are_pending():
    queries = [PathQuery(*ends, messages(200, 20), 100 * MS) for ends in ("15", "23")]
    alone = [flood(figure_5(TABLE_2), query)[0].least_ns for query in queries]
    together = [setup.least_ns for setup in flood(figure_5(TABLE_2), *queries)]
    assert alone == [10 * MS, 8 * MS]
    assert together[0] > alone[0]
    assert together[1] > alone[1]


def test_example_3_refuses_what_would_fit_once_the_other_is_settled():
    queries = [
        PathQuery("1", "5", messages(200, 20), 100 * MS),
        PathQuery("2", "3", messages(200, 20), 8 * MS),
    ]
    ledger = figure_5(TABLE_2)
    assert [setup.status for setup in flood(ledger, *queries)] == ["established", "timed out"]
    ledger = figure_5(TABLE_2)
    flooding = Flooding(ledger)
    setups = [flooding.request(query, after_ns=n * 1000 * MS) for n, query in enumerate(queries)]
    flooding.event_loop.run()
    assert [setup.status for setup in setups] == ["established", "established"]


def test_link_3_to_5_would_take_30_ms_even_at_half_the_rate():
    ledger, demand = figure_5(TABLE_2), messages(200, 40)
    ((_, hop),) = ledger.options(port_of(ledger, "35"), demand, departure(demand.bucket))
    assert hop.delay_ns == 30 * MS
