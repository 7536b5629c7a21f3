"""Seeded networks and workloads that tests and benchmarks share."""

from random import Random

from rtchan.model.network import Host, Link, Network, PriorityClass, Switch
from rtchan.model.quantity import MS, US
from rtchan.model.request import Destination, Request

MBPS = 1_000_000
GBPS = 1_000 * MBPS

FAMILIES = (
    # Rows of (rate in kb/s, burst in bytes, deadline in ms), each a range.
    (  # industrial
        ((300, 550), (100, 400), (80, 120)),
        ((150, 550), (100, 400), (150, 200)),
        ((100, 500), (100, 400), (10, 20)),
        ((1, 100), (80, 120), (10, 20)),
    ),
    (((1, 220), (80, 300), (2, 4)),),  # clock synchronisation
    (  # control plane
        ((2_000, 4_000), (80, 140), (50, 200)),
        ((5_000, 8_000), (1000, 3000), (50, 200)),
        ((2_000, 4_000), (80, 120), (50, 200)),
    ),
    (  # bulk
        ((100_000, 150_000), (1000, 5000), (10, 100)),
        ((100_000, 200_000), (1000, 3000), (10, 100)),
        ((80_000, 200_000), (1000, 3000), (50, 100)),
    ),
)

SHALLOW = {
    "max_frame_bytes": 1530,
    "control_rate_bps": 0,
    "classes": tuple(PriorityClass(us * US, 90_060) for us in (100, 1000, 6000, 24_000)),
    "host_classes": (PriorityClass(500 * US),),
}
"""Network fields for switches with small buffers, as in the comparison with Chameleon."""

STATED = {
    "classes": tuple(PriorityClass(ms * MS, ms * 125_000) for ms in (1, 4, 16, 64)),
    "host_classes": (PriorityClass(2 * MS),),
}
"""Network fields with round budgets, for tests that work bounds out by hand."""


def network_of(links, latency_ns=0, meter_tick_ns=0, **fields):
    """Nodes whose names start with h are hosts. A link is a Link, or a pair of names at 1 Gb/s."""
    links = tuple(link if isinstance(link, Link) else Link(tuple(link)) for link in links)
    names = list(dict.fromkeys(name for link in links for name in link.ends))
    hosts = {
        name: Host(name, f"10.0.{n >> 8}.{n & 255}", f"00:00:00:00:{n >> 8:02x}:{n & 255:02x}")
        for n, name in enumerate((name for name in names if name.startswith("h")), 1)
    }
    switches = {
        name: Switch(name, dpid, latency_ns, meter_tick_ns)
        for dpid, name in enumerate((name for name in names if name not in hosts), 1)
    }
    return Network("test", switches, hosts, links, **fields)


def random_network(
    seed, switches=6, extra_links=4, rates=(100 * MBPS, GBPS), delays=(0, 50 * US, MS), **fields
):
    """Connected, with cycles and perhaps parallel links. Host hN hangs on switch sN."""
    random = Random(seed)
    names = [f"s{n}" for n in range(1, switches + 1)]
    pairs = [(random.choice(names[:n]), names[n]) for n in range(1, switches)]
    pairs += [tuple(random.sample(names, 2)) for _ in range(extra_links)]
    links = [Link((f"h{name[1:]}", name), random.choice(rates)) for name in names]
    links += [Link(pair, random.choice(rates), random.choice(delays)) for pair in pairs]
    return network_of(links, **fields)


def request_of(source, destinations, rate_bps, deadline_ns, burst_bytes=None, **fields):
    """`destinations` are names with spaces between."""
    hosts = tuple(Destination(name) for name in destinations.split())
    return Request(source, hosts, rate_bps, deadline_ns, burst_bytes, **fields)


def random_requests(seed, network, count, most_bps=60 * MBPS, destinations=1, **fields):
    """Rates, bursts and deadlines spread over orders of magnitude."""
    random = Random(seed)
    for _ in range(count):
        source, *others = random.sample(list(network.hosts), destinations + 1)
        rate_bps = int(most_bps / 100 ** random.random())
        burst_bytes = int(200 * 100 ** random.random())
        deadline_ns = int(3 * MS * 60 ** random.random())
        yield request_of(source, " ".join(others), rate_bps, deadline_ns, burst_bytes, **fields)


def mixed_requests(seed, network, count, **fields):
    """A family at random, then one of its rows, then each value in its range."""
    random = Random(seed)
    hosts = list(network.hosts)
    for _ in range(count):
        kbps, burst, ms = random.choice(random.choice(FAMILIES))
        deadline_ns = random.randint(ms[0] * 1000, ms[1] * 1000) * US
        rate_bps = random.randint(*kbps) * 1000
        ends = random.sample(hosts, 2)
        yield request_of(*ends, rate_bps, deadline_ns, random.randint(*burst), **fields)
