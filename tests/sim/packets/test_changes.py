"""Changes to running channels on a network with every default, checked by packets."""

from random import Random

import pytest

from rtchan.model.channel import Channel
from rtchan.model.network import Link
from rtchan.model.quantity import MS, SECOND
from rtchan.model.request import Amendment
from rtchan.service.operations import modify
from rtchan.service.service import Service
from rtchan.sim.packets import replay, simulate
from tests.networks import GBPS, MBPS, network_of, request_of

LINKS = [("h1", "s1"), ("h2", "s2"), ("h3", "s3"), ("h4", "s1"), ("s1", "s2"), ("s2", "s3")]
DEADLINES_MS = {10 * MBPS: (20, 50, 200), 100 * MBPS: (6, 15, 60), GBPS: (2, 5, 20)}


def line(link_bps):
    return network_of([Link(ends, link_bps) for ends in LINKS])


def changes(seed):
    """A few channels, each of which then asks for another rate. Returns network and timeline."""
    random = Random(seed)
    link_bps = random.choice(list(DEADLINES_MS))
    service, timeline = Service(line(link_bps)), []
    for _ in range(random.randint(1, 8)):
        ends = random.sample(["h1", "h2", "h3", "h4"], 2)
        rate_bps = int(link_bps * random.choice((0.01, 0.1, 0.3, 0.5)))
        request = request_of(*ends, rate_bps, random.choice(DEADLINES_MS[link_bps]) * MS)
        timeline += [(0, step) for step in service.request(request, 0).steps]
    for number, channel in enumerate(list(service.channels.values()), 1):
        amendment = Amendment(rate_bps=int(channel.bucket.rate_bps * random.uniform(0.5, 1.2)))
        steps = service.modify(channel.id, amendment, number * SECOND).steps
        timeline += [(number * SECOND, step) for step in steps]
    return service.network, timeline


def overruns(seeds):
    """Each promise that a packet broke, and each budget that one overran at a port."""
    for seed in seeds:
        network, timeline = changes(seed)
        result = simulate(network, replay(timeline), work=20_000)
        yield from result.broken
        yield from (wait for wait in result.waits if wait.share > 1)


@pytest.mark.parametrize("link_bps", DEADLINES_MS)
@pytest.mark.parametrize("share", [0.01, 0.1, 0.3, 0.5, 0.8])
@pytest.mark.parametrize("factor", [0.5, 0.9, 1.1])
def test_a_channel_alone_can_change_its_rate(link_bps, share, factor):
    service, rate_bps = Service(line(link_bps)), int(link_bps * share)
    deadline_ns = DEADLINES_MS[link_bps][1] * MS
    service.request(request_of("h1", "h3", rate_bps, deadline_ns), 0)
    changed = service.modify("c1", Amendment(rate_bps=int(rate_bps * factor)), SECOND).outcome
    assert isinstance(changed, Channel), changed.message
    assert changed.bound_ns <= deadline_ns


def test_no_packet_is_late_or_dropped_while_budgets_are_dealt_anew():
    assert list(overruns(range(12))) == []


def test_without_the_handover_test_those_changes_do_overrun_a_budget(monkeypatch):
    monkeypatch.setattr(modify, "handover_obstacle", lambda *_: None)
    assert next(overruns(range(12)), None)
