"""Trees: how soon they are found, how cheap they are, and how many fit."""

import time
from dataclasses import replace
from math import inf
from random import Random
from statistics import fmean, median, quantiles

from rtchan.formats.network.files import load_network
from rtchan.model.channel import Refusal
from rtchan.model.quantity import MS, SECOND
from rtchan.routing import trees
from rtchan.routing.registry import TREE_ROUTERS
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from rtchan.sim import packets
from tests.bench.figure import Figure
from tests.networks import GBPS, MBPS, random_network, request_of
from tests.routing.trees.judge import (
    cheapest_tree,
    link_costs,
    loaded_ledger,
    random_query,
    tree_requests,
    with_fast_hosts,
)


def run():
    admitted_ms, refused_ms = decision_times("mesh:8x8", 8, 300, 25 * MS)
    name = "a tree to 8 hosts on 64 switches, as they fill"
    yield Figure(f"{name}: median", median(admitted_ms), "ms", at_most=20)
    yield Figure(f"{name}: 95th percentile", quantiles(admitted_ms, n=20)[-1], "ms")
    yield Figure("a refusal there, with moves tried and advice: median", median(refused_ms), "ms")
    admitted_ms, _ = decision_times("mesh:20x25", 50, 25, 80 * MS)
    yield Figure(
        "a tree to 50 hosts on 500 switches: slowest", max(admitted_ms), "ms", at_most=1000
    )
    for router in ("default", "cao"):
        limit = 5 if router == "default" else None
        name = f"{router}: mean cost above the cheapest tree, on 10 switches"
        yield Figure(name, excess_percent(router), "%", at_most=limit)
    for discipline in ("priority", "edd", "rate"):
        yield from admissions(discipline)


def decision_times(network_name, destinations, count, least_deadline_ns):
    service, random = Service(load_network(network_name)), Random(1)
    admitted_ms, refused_ms = [], []
    for _ in range(count):
        source, *hosts = random.sample(list(service.network.hosts), destinations + 1)
        rate_bps = int(60 * MBPS / 30 ** random.random())
        deadline_ns = int(least_deadline_ns * 6 ** random.random())
        request = request_of(source, " ".join(hosts), rate_bps, deadline_ns)
        began_ns = time.process_time_ns()
        outcome = service.request(request, 0).outcome
        taken_ms = (time.process_time_ns() - began_ns) / MS
        (refused_ms if isinstance(outcome, Refusal) else admitted_ms).append(taken_ms)
    return admitted_ms, refused_ms


def excess_percent(router):
    ratios = []
    for seed in range(15):
        ledger, random = loaded_ledger(seed, switches=10, extra_links=9), Random(seed)
        for _ in range(5):
            query = random_query(random, ledger.network, most_hosts=6)
            costs = link_costs(ledger, query)
            hops = trees.make(router, ledger, {})(query).hops
            if hops and (least := cheapest_tree(ledger, query, costs)) < inf:
                ratios.append(sum(costs.get(hop.port, 0) for hop in hops) / least)
    return 100 * (fmean(ratios) - 1)


def admissions(discipline):
    """A request a second, each lasting a minute, on a grid and on a random network."""
    workloads = [
        (replace(load_network("mesh:4x4"), discipline=discipline), 160 * MBPS, (8, 100)),
        (random_network(1, 16, 18, discipline=discipline), 70 * MBPS, (4, 60)),
    ]
    counts = dict.fromkeys(("default", *TREE_ROUTERS), 0)
    broken = 0
    for network, most_bps, deadlines_ms in workloads:
        network = with_fast_hosts(network, 10 * GBPS)
        requests = list(tree_requests(1, network, 200, most_bps, deadlines_ms, 6))
        for router in counts:
            timeline = offered(network, [replace(each, router=router) for each in requests])
            counts[router] += sum(step.event == "admitted" for _, step in timeline)
            if router == "default":
                stints = packets.replay(timeline)
                broken += len(packets.simulate(network, stints, work=50_000).broken)
    best = max(TREE_ROUTERS, key=counts.get)
    name = f"{discipline}: trees of 400 admitted by"
    yield Figure(f"{name} the best of the eight, {best}", counts[best])
    yield Figure(f"{name} default", counts["default"], at_least=counts[best])
    yield Figure(f"{discipline}: destinations with a late or lost packet", broken, at_most=0)


def offered(network, requests):
    """The steps that the requests cause, each with its time."""
    service = Service(network, Policy(moves=False, advice=False))
    timeline, outcomes = [], []
    for second, request in enumerate(requests):
        now_ns = second * SECOND
        steps = service.advance(now_ns)
        if second >= 60 and not isinstance(oldest := outcomes[second - 60], Refusal):
            steps += service.release(oldest.id, now_ns).steps
        decision = service.request(request, now_ns)
        outcomes.append(decision.outcome)
        timeline += [(now_ns, step) for step in (*steps, *decision.steps)]
    return timeline
