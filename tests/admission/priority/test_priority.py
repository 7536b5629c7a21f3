from random import Random

import pytest

from rtchan.admission.demand import NANOBITS, Arrival, Demand, meter_for
from rtchan.admission.discipline import Share
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import RouteError, reservation_for
from rtchan.model.channel import Bucket, Channel, Hop
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS, US
from rtchan.model.window import Window
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from tests import oracle
from tests.networks import GBPS, MBPS, network_of, random_network, random_requests, request_of

STAR = [("h1", "s1"), ("h2", "s1"), ("h3", "s1")]


def admitted(service, *arguments):
    return isinstance(service.request(request_of(*arguments), 0).outcome, Channel)


def test_an_uplink_holds_its_budget_of_bursts_less_one_frame_to_the_byte():
    network = network_of(STAR, max_frame_bytes=1500, host_classes=(PriorityClass(100 * US),))
    assert admitted(Service(network), "h1", "h2", MBPS, 50 * MS, 12_500 - 1500)
    assert not admitted(Service(network), "h1", "h2", MBPS, 50 * MS, 12_500 - 1499)


def test_a_link_is_filled_to_the_bit_less_the_controllers_rate():
    network = network_of(STAR, control_rate_bps=MBPS)
    assert admitted(Service(network), "h1", "h2", GBPS - MBPS, 500 * MS, 1514)
    too_fast = request_of("h1", "h2", GBPS - MBPS + 1, 500 * MS, 1514)
    assert Service(network).request(too_fast, 0).outcome.reason == "rate"


def test_one_inlet_cannot_queue_more_than_two_frames_whatever_its_burst():
    tight = (PriorityClass(24 * US, 3000),)
    network = network_of(STAR, max_frame_bytes=1500, classes=tight)
    service = Service(network)
    assert admitted(service, "h1", "h3", 500 * MBPS, 50 * MS, 100_000)
    assert not admitted(service, "h2", "h3", 1000, 50 * MS, 64)


def test_the_meter_allows_for_the_uplink_two_ticks_and_whole_kilobits():
    assert meter_for(Bucket(8 * MBPS, 1000), 2 * MS, MS) == (8 * MBPS, 1000 + 4 * 1000)
    assert meter_for(Bucket(1001, 100), 2 * MS, MS) == (2000, 125)
    assert meter_for(Bucket(8 * MBPS + 1, 1000), 2 * MS, 0) == (8 * MBPS + 1, 3001)


@pytest.mark.parametrize("tick_ns", [0, MS])
def test_the_burst_grows_from_hop_to_hop_as_in_the_oracle(tick_ns):
    network = network_of([("h1", "s1"), ("s1", "s2"), ("s2", "s3"), ("s3", "h2")], 0, tick_ns)
    places = [
        (("h1", 1), 0, 2 * MS),
        (("s1", 2), 2, 16 * MS),
        (("s2", 2), 1, 1234),
        (("s3", 2), 0, MS),
    ]
    flows = list(oracle.flows_of(network, 7_654_321, 4321, places))
    hops = [Hop(port.id, port.peer, at, budget_ns) for port, at, *_, budget_ns in flows]
    demand = Demand(Bucket(7_654_321, 4321), Window(0), 1514)
    arrivals = [share.arrival for share in reservation_for(network, demand, hops).shares]
    assert [(it.inlet, it.burst_nanobits * oracle.NS, it.rate_bps) for it in arrivals] == [
        flow[2:5] for flow in flows
    ]


def test_the_bound_is_the_sum_of_budgets_latencies_and_link_delays():
    links = [("h1", "s1"), Link(("s1", "s2"), GBPS, 300 * US), ("s2", "h2")]
    classes = {"classes": (PriorityClass(MS, 10**5),), "host_classes": (PriorityClass(4 * MS),)}
    network = network_of(links, latency_ns=20 * US, **classes)
    channel = Service(network).request(request_of("h1", "h2", MBPS, 50 * MS), 0).outcome
    assert channel.bound_ns == (4000 + 2 * (1000 + 20) + 300) * US


@pytest.mark.parametrize("excess_nanobits", [0, 1])
def test_a_verdict_that_is_too_close_for_floats_is_exact(excess_nanobits):
    """The backlog is the burst and what comes in during the 12 µs of a frame in the way."""
    classes = (PriorityClass(1000 * MS, 10**7),)
    network = network_of(STAR, max_frame_bytes=1500, classes=classes, control_rate_bps=0)
    port = network.reverse(network.uplink("h2"))
    arrival = Arrival(None, MBPS, 10**7 * NANOBITS - MBPS * 12 * US + excess_nanobits)
    hop, demand = Hop(port.id, "h2", 0, 1000 * MS), Demand(Bucket(MBPS, 10**7), Window(0), 1500)
    obstacle = Ledger(network).obstacle([Share(port, hop, arrival, demand)])
    assert bool(obstacle) == bool(excess_nanobits)


@pytest.mark.parametrize("excess_bytes", [0, 1])
def test_the_tightest_stretch_of_a_window_need_not_be_its_busiest(excess_bytes):
    """The uplink holds 11,000 bytes of bursts."""
    network = network_of(STAR, max_frame_bytes=1500, host_classes=(PriorityClass(100 * US),))
    ledger, last = Ledger(network), network.ports["s1", 2]
    hops = [Hop(("h1", 1), "s1", 0, 100 * US), Hop(last.id, "h2", 0, MS)]

    def reservation(rate_bps, burst_bytes, window):
        return reservation_for(network, Demand(Bucket(rate_bps, burst_bytes), window, 1500), hops)

    ledger.reserve("fast", reservation(100 * MBPS, 1000, Window(0, 10 * MS)))
    ledger.reserve("bursty", reservation(MBPS, 9000, Window(20 * MS, 30 * MS)))
    obstacle = ledger.obstacle(reservation(MBPS, 2000 + excess_bytes, Window(0)).shares)
    assert bool(obstacle) == bool(excess_bytes)


@pytest.mark.parametrize("seed", range(12))
def test_options_and_the_admission_test_agree_with_the_oracle(seed):
    """A port is filled until nearly nothing fits, so that the short cuts meet their limits."""
    random = Random(seed)
    links = [Link((f"h{n}", "s1"), random.choice((100 * MBPS, GBPS))) for n in range(4)]
    classes = tuple(
        PriorityClass(us * US, random.randint(9, 90) * 1000) for us in (900, 3000, 9000)
    )
    network = network_of(links, classes=classes, control_rate_bps=seed % 2 * MBPS)
    ledger = Ledger(network)
    discipline, port = ledger.discipline, network.reverse(network.uplink("h0"))
    load, flows, verdicts = discipline.empty(port), [], set()
    for _ in range(60):
        inlet = network.uplink(f"h{random.randint(1, 3)}")
        rate_bps, burst_bytes = int(2e7 / 300 ** random.random()), int(6e4 / 300 ** random.random())
        if sum(bps for _, _, via, _, bps, *_ in flows if via is inlet) + rate_bps > inlet.rate_bps:
            continue
        demand = Demand(Bucket(rate_bps, burst_bytes), Window(0), 1514)
        arrival = Arrival(inlet, rate_bps, burst_bytes * NANOBITS)
        span = discipline.span(port, [load])
        offered = [hop for _, hop in discipline.options(port, span, demand, arrival, False)]
        for index, (budget_ns, _) in enumerate(classes):
            hop = Hop(port.id, port.peer, index, budget_ns)
            flow = (port, index, inlet, oracle.Fraction(8 * burst_bytes), rate_bps, budget_ns)
            fits = oracle.holds(network, port, [*flows, flow])
            assert (hop in offered) == fits
            assert (discipline.obstacle(span, Share(port, hop, arrival, demand)) is None) == fits
            verdicts.add(fits)
        if offered:
            hop = random.choice(offered)
            load = discipline.add(load, Share(port, hop, arrival, demand))
            flows.append((port, hop.class_index, *flow[2:5], hop.delay_ns))
    assert verdicts == {True, False}


@pytest.mark.parametrize("seed", range(5))
def test_reserve_then_release_leaves_the_ledger_as_it_was(seed):
    random, network = Random(seed), random_network(seed)
    service = Service(network, Policy(moves=False, advice=False))

    def state():
        return [list(service.ledger.loads(port, Window(0))) for port in network.ports.values()]

    states = []
    for request in random_requests(seed, network, 30):
        timing = {"start_ns": random.randrange(900) * MS, "duration_ns": random.choice((None, MS))}
        before = state()
        asked = request_of(
            request.source, request.destinations[0].host, request.rate_bps, 90 * MS, **timing
        )
        outcome = service.request(asked, 0).outcome
        if isinstance(outcome, Channel):
            states.append((outcome.id, before))
        assert (state() != before) == isinstance(outcome, Channel)
    for channel_id, before in reversed(states):
        service.release(channel_id, 0)
        assert state() == before


@pytest.mark.parametrize(
    "ports",
    [
        [("s1", 2)],
        [("h1", 1)],
        [("h1", 1), ("s1", 1)],
        [("h1", 1), ("s1", 2), ("s1", 2)],
        [("h1", 1), ("s1", 2), ("h2", 1), ("s1", 3)],
    ],
)
def test_hops_that_are_no_tree_between_hosts_are_rejected(ports):
    network = network_of(STAR)
    hops = [Hop(port, network.ports[port].peer, 0, MS) for port in ports]
    with pytest.raises(RouteError):
        reservation_for(network, Demand(Bucket(1, 1), Window(0), 1), hops)
