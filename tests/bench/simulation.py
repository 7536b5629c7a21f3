"""How long the simulators take."""

import time
from collections.abc import Iterator
from dataclasses import replace
from random import Random

from rtchan.formats.network.files import load_network
from rtchan.service.plan import Row, plan
from rtchan.service.policy import Policy
from rtchan.sim.ervc.bottleneck import Scheme, measure
from rtchan.sim.packets import replay, simulate, usual_work
from tests.bench.figure import Figure
from tests.networks import SHALLOW, mixed_requests

_CALLS = 20_000


def run() -> Iterator[Figure]:
    network = load_network("fattree:4")
    exact = {
        name: replace(switch, latency_ns=0, meter_tick_ns=0)
        for name, switch in network.switches.items()
    }
    network = replace(network, switches=exact, **SHALLOW)
    planned = plan(network, map(Row, mixed_requests(1, network, 1800)), Policy(advice=False))
    started = time.perf_counter()
    stints = replay(planned.timeline)
    result = simulate(network, stints, work=usual_work(stints))
    name = f"simulating {len(result.deliveries)} channels on fattree:4, after planning"
    yield Figure(name, time.perf_counter() - started, "s")
    yield Figure("channels with a broken promise", len(result.broken), at_most=0)

    started = time.perf_counter()
    measure(Scheme(1, 0.5), 0.5, _CALLS, Random(1))
    yield Figure("ERVC calls simulated", _CALLS / (time.perf_counter() - started), "/s")
