"""The simulator's packets against the bounds, for every router on every discipline."""

from dataclasses import replace
from random import Random

import pytest

from rtchan.model.quantity import MS
from rtchan.model.traffic import from_messages, from_tenet
from rtchan.routing.registry import UNICAST_ROUTERS
from rtchan.service.plan import Row, plan
from rtchan.service.policy import Policy
from rtchan.sim.packets import replay, simulate
from tests.networks import random_requests
from tests.routing.unicast.cases import DISCIPLINES, small_network


def simulated(seed, router, discipline, work):
    """Buckets, periodic messages and Tenet's sources, until the trunks are full."""
    network, random = small_network(seed, discipline, 4, 2), Random(seed)
    rows = []
    for number, request in enumerate(random_requests(seed, network, 60, router=router)):
        size, ns = random.randint(500, 6000), random.randint(2 * MS, 10 * MS)
        traffic = random.choice(
            (
                None,
                from_messages(size, ns, random.choice((1, 3))),
                from_tenet(ns, 2 * ns, 8 * ns, size),
            )
        )
        request = replace(request, **traffic._asdict()) if traffic else request
        rows.append(Row(request, number * 100 * MS))
    planned = plan(network, rows, Policy(advice=False))
    return simulate(network, replay(planned.timeline), seed=seed, work=work)


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize(("seed", "router"), list(enumerate(("default", *UNICAST_ROUTERS))))
def test_no_packet_is_late(seed, router, discipline):
    result = simulated(seed, router, discipline, work=12_000)
    assert len(result.deliveries) > 10
    assert all(delivery.packets for delivery in result.deliveries)
    assert [delivery for delivery in result.deliveries if not delivery.is_kept] == []
