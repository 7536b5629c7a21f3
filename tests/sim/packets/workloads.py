"""Seeded histories of a network, made by the real service."""

from contextlib import suppress
from dataclasses import replace
from random import Random

from rtchan.model.errors import InputError
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS, US
from rtchan.model.request import Amendment, Destination
from rtchan.service.service import Service
from tests.networks import GBPS, MBPS, network_of, random_network, random_requests


def varied_network(seed, discipline="priority"):
    random = Random(f"network {seed}")
    first_ns = random.choice((1500 * US, 3 * MS))
    classes = tuple(
        PriorityClass(first_ns * factor, random.choice((20_000, 60_000, None)))
        for factor in (1, 3, 9)
    )
    buffers_only = tuple(each._replace(budget_ns=None) for each in classes)
    network = random_network(
        seed,
        switches=random.randint(3, 6),
        extra_links=random.randint(1, 4),
        rates=random.choice(((100 * MBPS, GBPS), (47 * MBPS, 100 * MBPS, 333 * MBPS))),
        delays=random.choice(((0,), (0, 50 * US, MS))),
        latency_ns=random.choice((0, 20 * US)),
        meter_tick_ns=random.choice((0, 0, MS)),
        control_rate_bps=random.choice((0, MBPS)),
        classes=random.choice((None, classes, buffers_only)),
        host_classes=random.choice((None, (PriorityClass(MS), PriorityClass(5 * MS)))),
        discipline=discipline,
    )
    if random.random() < 0.7:  # many fast hosts, so that the switches' ports are the limit
        trunks = [link for link in network.links if link.ends[0] not in network.hosts]
        edges = [
            Link((f"h{n}{name}", name), random.choice((GBPS, 10 * GBPS)))
            for name in network.switches
            for n in range(3)
        ]
        hosts = network_of(edges).hosts
        host_classes = random.choice((None, (PriorityClass(random.choice((200 * US, MS))),)))
        network = replace(network, hosts=hosts, links=(*edges, *trunks), host_classes=host_classes)
    buffer_bytes = random.choice((None, 100_000))
    switches = {k: replace(s, buffer_bytes=buffer_bytes) for k, s in network.switches.items()}
    return replace(network, switches=switches)


def churn(seed, network, count, destinations=1, **fields):
    """Requests with and without windows, releases, changes and moves. Returns the timeline."""
    random = Random(f"churn {seed}")
    service, timeline, now_ns = Service(network), [], 0
    most_bps = random.choice((2, 10, 40)) * MBPS
    destinations = min(destinations, len(network.hosts) - 1)
    for request in random_requests(seed, network, count, most_bps, destinations, **fields):
        now_ns += random.choice((0, 0, 10 * US, MS, 30 * MS))
        while (due_ns := service.next_due_ns()) is not None and due_ns <= now_ns:
            timeline += [(due_ns, step) for step in service.advance(due_ns)]
        running = [c for c in service.channels.values() if c.status == "active"]
        if running and random.random() < 0.25:
            with suppress(InputError):
                decision = _change(service, random.choice(running), now_ns, random)
                timeline += [(now_ns, step) for step in decision.steps]
        if random.random() < 0.2:
            start_ns = random.choice((None, now_ns + random.randrange(200 * MS)))
            timing = {"duration_ns": random.randint(MS, 300 * MS), "wait_ns": 500 * MS}
            request = replace(request, start_ns=start_ns, **timing)
        if random.random() < 0.2:
            packet_bytes = random.randint(100, request.burst_bytes)
            spacing_ns = int(random.uniform(0.3, 1) * packet_bytes * 8e9 / request.rate_bps)
            request = replace(request, packet_bytes=packet_bytes, spacing_ns=spacing_ns)
        if random.random() < 0.5:  # tight enough to fill the first classes, and force moves
            request = replace(request, deadline_ns=random.randint(2 * MS, 15 * MS))
        if random.random() < 0.1:
            request = replace(request, jitter_ns=request.deadline_ns // 2)
        timeline += [(now_ns, step) for step in service.request(request, now_ns).steps]
    return timeline


def _change(service, channel, now_ns, random):
    choice = random.random()
    if choice < 0.4 or service.network.discipline != "priority":  # the others never run live
        return service.release(channel.id, now_ns)
    if channel.group and choice < 0.6:
        return service.leave(channel.id, random.choice(list(channel.bounds_ns)), now_ns)
    if channel.group and choice < 0.8:
        member = Destination(random.choice(list(service.network.hosts)))
        return service.join(channel.id, member, now_ns)
    field, old = random.choice(
        [*channel.bucket._asdict().items(), ("deadline_ns", channel.request.deadline_ns)]
    )
    amendment = Amendment(**{field: int(old * random.uniform(0.5, 2))})
    return service.modify(channel.id, amendment, now_ns)
