"""Networks that state no budgets: what they admit, and that every promise holds on them."""

from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from rtchan.admission.demand import NANOBITS, Arrival, Demand
from rtchan.admission.discipline import Share
from rtchan.admission.ledger import Ledger
from rtchan.formats.network.files import load_network
from rtchan.model.channel import Bucket, Channel, Hop
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS, SECOND, US
from rtchan.model.request import Amendment, Destination
from rtchan.model.window import Window
from rtchan.routing.registry import TREE_ROUTERS, UNICAST_ROUTERS
from rtchan.service.plan import Row, plan
from rtchan.service.plan_worst_cases import worst_cases_ns
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from rtchan.sim.packets import replay, simulate
from tests import oracle
from tests.networks import GBPS, MBPS, STATED, network_of, random_network, request_of
from tests.sim.packets.workloads import churn

LINE = [("h1", "s1"), ("s1", "s2"), ("s2", "s3"), ("s3", "h2"), ("h3", "s1"), ("h4", "s2")]
QUEUES = (PriorityClass(None, 40_000),) * 3


def ask(service, *terms, **fields):
    return service.request(request_of(*terms, **fields), 0).outcome


def test_the_least_deadline_of_an_idle_line_is_that_of_the_closed_form():
    """At each of four ports, a frame of 1,514 bytes and the message take 13.2 µs: 14 in two digits.

    The burst that each hop adds is 2 bytes.
    """
    service = Service(network_of(LINE, latency_ns=5 * US))
    refusal = ask(service, "h1", "h2", 8 * 142 * 1000, US, 142)
    assert refusal.would_fit.deadline_ns == (4 * 14 + 3 * 5) * US
    assert ask(service, "h1", "h2", 8 * 142 * 1000, 71 * US, 142).bound_ns == 71 * US


@pytest.mark.parametrize(("link_mbps", "least"), [(10, 40), (100, 400)])
def test_one_host_gets_most_of_the_calls_that_its_uplink_can_clear_in_time(link_mbps, least):
    """The bursts of 61 calls alone take 150 ms at 10 Mb/s."""
    links = [Link(ends, link_mbps * MBPS) for ends in (("h1", "s1"), ("s1", "s2"), ("s2", "h2"))]
    network = network_of(links, 500 * US, MS, control_rate_bps=link_mbps * MBPS // 100)
    rows = [Row(request_of("h1", "h2", 64_000, 150 * MS))] * (least * 62 // 40)
    outcomes = plan(network, rows, Policy(advice=False)).outcomes
    channels = [outcome for outcome in outcomes if isinstance(outcome, Channel)]
    assert least <= len(channels) < len(rows)
    oracle.assert_sound(network, channels)


@pytest.mark.parametrize("seed", range(8))
def test_the_least_budget_and_the_test_agree_with_the_oracle_as_channels_come_and_go(seed):
    random = Random(seed)
    links = [Link((f"h{n}", "s1"), random.choice((100 * MBPS, GBPS))) for n in range(4)]
    network = network_of(links, classes=QUEUES, control_rate_bps=seed % 2 * MBPS)
    discipline, port = Ledger(network).discipline, network.reverse(network.uplink("h0"))
    load, held, verdicts = discipline.empty(port), [], Counter()
    for _ in range(70):
        inlet = network.uplink(f"h{random.randint(1, 3)}")
        rate_bps, burst_bytes = int(8e6 / 300 ** random.random()), int(2e4 / 200 ** random.random())
        demand = Demand(Bucket(rate_bps, burst_bytes), Window(0), 1514)
        arrival = Arrival(inlet, rate_bps, burst_bytes * NANOBITS)

        def flow(hop, inlet=inlet, bucket=demand.bucket):
            return (
                port,
                hop.class_index,
                inlet,
                8 * bucket.burst_bytes,
                bucket.rate_bps,
                hop.delay_ns,
            )

        def holds(hop):
            return oracle.holds(network, port, [*(each for each, _ in held), flow(hop)])

        span = discipline.span(port, [load])
        for _, least in discipline.options(port, span, demand, arrival, True):
            assert holds(least)
            assert least.class_index or not holds(least._replace(delay_ns=least.delay_ns * 9 // 10))
        hop = Hop(port.id, port.peer, random.randrange(3), int(20 * MS / 400 ** random.random()))
        share = Share(port, hop, arrival, demand)
        obstacle = discipline.obstacle(span, share)
        assert (obstacle is None) == holds(hop)
        verdicts[obstacle and bool(obstacle.tightest)] += 1
        if not obstacle:
            load = discipline.add(load, share)
            held.append((flow(hop), share))
        elif held and random.random() < 0.15:
            load = discipline.remove(load, held.pop(random.randrange(len(held)))[1])
    assert verdicts.keys() == {None, True, False}


@pytest.mark.parametrize("seed", range(8))
def test_no_simulated_delay_exceeds_the_worst_case_and_no_bound_grows_for_another(seed):
    fields = {"classes": QUEUES if seed % 2 else None, "meter_tick_ns": seed // 2 % 2 * MS}
    network = random_network(seed, 4, 3, rates=(47 * MBPS, 100 * MBPS), delays=(0, US), **fields)
    timeline = churn(seed, network, 90, 1 + seed // 4)
    for _, step in timeline:
        if step.event == "moved":
            assert all(ns <= step.before.bounds_ns[to] for to, ns in step.after.bounds_ns.items())
    oracle.assert_sound(network, {step.after.id: step.after for _, step in timeline}.values())
    result, worst_ns = (
        simulate(network, replay(timeline), work=50_000),
        worst_cases_ns(network, timeline),
    )
    assert result.broken == []
    shares = [each.worst_ns / worst_ns[each.channel_id] for each in result.deliveries]
    assert 0.5 < max(shares) <= 1


def test_the_worst_case_follows_the_load_and_the_bound_does_not():
    """Two hosts' bursts of 10 kB meet before h2, and a frame of 1,514 bytes is in their way."""
    links = [("h1", "s1"), ("h3", "s1"), Link(("s1", "h2"), 10 * MBPS)]
    network = network_of(links, classes=(PriorityClass(),))
    rows = [Row(request_of(source, "h2", 1000, SECOND, 10_000)) for source in ("h1", "h3")]
    alone, together = (plan(network, rows[:count]) for count in (1, 2))
    assert alone.outcomes[0] == together.outcomes[0]
    for made, bursts in ((alone, 1), (together, 2)):
        expected_ns = 8 * 11_514 + 800 * (1514 + bursts * 10_000)
        assert worst_cases_ns(network, made.timeline)["c1"] == pytest.approx(expected_ns, rel=0.01)


@pytest.mark.parametrize("router", ["default", *UNICAST_ROUTERS, *TREE_ROUTERS])
def test_every_routers_channel_gets_a_margin_that_lets_the_next_ones_in(router):
    service = Service(network_of(LINE, classes=(PriorityClass(),)), Policy(moves=False))
    to = "h2 h4" if router in TREE_ROUTERS else "h2"
    for source in ("h1", "h3") * 3:
        channel = ask(service, source, to, MBPS, 20 * MS, router=router)
        assert all(bound_ns <= 20 * MS for bound_ns in channel.bounds_ns.values())
    oracle.assert_sound(service.network, service.channels.values())


def test_a_member_that_joins_gets_a_margin_and_changes_no_other_hop():
    service = Service(network_of(LINE, classes=(PriorityClass(),)), Policy(moves=False))
    tree = ask(service, "h1", "h4", MBPS, 20 * MS, group="239.1.1.1")
    joined = service.join(tree.id, Destination("h2"), 0).outcome
    assert joined.hops[: len(tree.hops)] == tree.hops
    assert isinstance(ask(service, "h4", "h2", MBPS, 20 * MS), Channel)


def test_a_running_channel_can_be_given_a_far_tighter_deadline_in_the_class_that_it_is_paced_in():
    service = Service(network_of(LINE))
    before = ask(service, "h1", "h2", 50 * MBPS, 100 * MS, 3000)
    after = service.modify(before.id, Amendment(deadline_ns=400 * US), 0).outcome
    assert (after.bound_ns <= 400 * US, after.uplink_class) == (True, before.uplink_class)


def test_a_move_keeps_the_meter():
    service = Service(load_network("ring:5"))
    before = ask(service, "h1", "h3", 100 * MBPS, 30 * MS)
    service.set_drained([("s2",)])
    [(_, after, *_)] = service.move(SECOND)
    assert (after.meter, after.hops[0]) == (before.meter, before.hops[0])
    assert after.bound_ns <= before.bound_ns


def test_channels_keep_their_hops_when_the_budgets_leave_the_file():
    network = random_network(1, **STATED)
    timeline = churn(1, network, 150)
    channels = {step.after.id: step.after for _, step in timeline}.values()
    lasting = [it for it in channels if it.status == "active" and not it.request.duration_ns]
    service = Service(replace(network, classes=None, host_classes=None))
    assert service.restore(lasting, 1000, timeline[-1][0]) == []
    assert (list(service.channels.values()), len(lasting) > 30) == (lasting, True)


def test_a_refusal_names_the_channel_whose_deadline_is_in_the_way():
    service = Service(network_of(LINE, host_classes=(PriorityClass(),)))
    tight = ask(service, "h1", "h2", MBPS, 150 * US, 1000)
    refusal = ask(service, "h1", "h2", MBPS, SECOND, 500_000)
    assert refusal.reason == "deadline"
    assert f"that the deadline of channel {tight.id} counts on" in refusal.message


@pytest.mark.parametrize(
    ("fields", "rate_mbps", "named"),
    [
        ({"latency_ns": 500 * US}, 1, {"latency"}),
        ({"max_frame_bytes": 32_768}, 1, {"max_frame"}),
        ({"meter_tick_ns": MS}, 100, {"meter_tick"}),
        ({"meter_tick_ns": MS}, 1, set()),
        ({"latency_ns": 400 * US, "max_frame_bytes": 9014}, 100, set()),
    ],
)
def test_a_refusal_names_the_defaults_that_matter_and_no_others(fields, rate_mbps, named):
    refusal = ask(Service(network_of(LINE, **fields)), "h1", "h2", rate_mbps * MBPS, 50 * US, 1514)
    keys = ("latency", "max_frame", "meter_tick")
    assert {key for key in keys if f"`{key}`" in refusal.message} == named
    assert ("network file" in refusal.message) == bool(named)


def test_a_smaller_burst_is_advised_only_if_it_fits():
    service = Service(network_of(LINE))
    assert "burst" not in ask(service, "h1", "h2", MBPS, 20 * US, 1_000_000).message
    assert ask(service, "h1", "h2", MBPS, 3 * MS, 1_000_000).message.endswith("--burst 250kB")
    assert isinstance(ask(service, "h1", "h2", MBPS, 3 * MS, 250_000), Channel)
