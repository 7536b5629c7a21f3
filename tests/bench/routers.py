"""The cache of capacity planes, and `default` against the papers' routers."""

from dataclasses import replace
from random import Random
from statistics import fmean

from rtchan.model.channel import Channel
from rtchan.model.network import Link
from rtchan.model.quantity import MS
from rtchan.reproduce import zhao
from rtchan.routing.registry import UNICAST_ROUTERS
from rtchan.service.plan import Row, plan
from rtchan.service.policy import Policy
from tests.bench.figure import Figure
from tests.networks import GBPS, mixed_requests, random_network

WORKLOADS = ((1, 10, 400), (2, 25, 600), (3, 50, 800), (4, 10, 400))
"""Seed, switches and requests."""


def workload(seed, switches, count, discipline):
    """Hosts' links are fast, so that the choice of route decides what fits."""
    network = random_network(seed, switches, switches // 2, discipline=discipline)
    links = tuple(
        Link(link.ends, 10 * GBPS) if link.ends[0] in network.hosts else link
        for link in network.links
    )
    network = replace(network, links=links)
    return network, list(mixed_requests(seed, network, count))


def admitted(network, requests, router):
    rows = [Row(replace(it, router=router), n * 10 * MS) for n, it in enumerate(requests)]
    outcomes = plan(network, rows, Policy(advice=False)).outcomes
    return sum(isinstance(outcome, Channel) for outcome in outcomes)


def run():
    timings = zhao.measure("10x20", 10, Random(1))
    yield Figure("planes on 200 switches: the full search", fmean(timings.full_ms), "ms")
    yield Figure("planes on 200 switches: not yet cached", fmean(timings.cold_ms), "ms")
    yield Figure("planes on 200 switches: cached", fmean(timings.cached_ms), "ms")
    yield Figure("planes on 200 switches: the cache's gain", timings.speed_up, "times", at_least=10)
    for seed, switches, count in WORKLOADS:
        network, requests = workload(seed, switches, count, "priority")
        others = {router: admitted(network, requests, router) for router in UNICAST_ROUTERS}
        name = f"{count} mixed requests on {switches} switches"
        for router, channels in others.items():
            yield Figure(f"{name}: {router} admits", channels)
        own = admitted(network, requests, "default")
        yield Figure(f"{name}: default admits", own, at_least=max(others.values()))
