"""What trees are judged by: a validator and brute force, neither of which uses a router's code."""

from dataclasses import replace
from math import inf
from random import Random

import networkx as nx

from rtchan.admission.demand import Demand, departure, onward
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import reservation_for
from rtchan.model.channel import Bucket
from rtchan.model.quantity import MS
from rtchan.model.request import Destination, Request
from rtchan.model.window import FOREVER, Window
from rtchan.routing import make_router
from rtchan.routing.router import Query
from tests.networks import MBPS, random_network


def validate(ledger, query, hops):
    """Assert that `hops` are a tree that fits and keeps every limit. Returns the hosts reached."""
    network = ledger.network
    tree = nx.MultiDiGraph([(hop.node, hop.peer) for hop in hops])
    assert nx.is_arborescence(tree)
    bound_ns, jitter_ns = {query.source: 0}, {query.source: 0}
    for hop in hops:
        port = network.ports[hop.port]
        assert port.peer == hop.peer
        assert hop.port not in ledger.down
        assert hop.node in bound_ns, "parents come first"
        jitter_ns[hop.peer] = jitter_ns[hop.node] + hop.delay_ns
        bound_ns[hop.peer] = bound_ns[hop.node] + hop.delay_ns + port.latency_ns + port.delay_ns
    leaves = {node for node, fan in tree.out_degree if not fan}
    assert leaves == set(tree) & set(network.hosts) - {query.source}
    assert leaves <= set(query.deadlines_ns) if query.partial else leaves == set(query.deadlines_ns)
    for host in leaves:
        assert bound_ns[host] <= query.deadlines_ns[host]
        assert jitter_ns[host] <= query.jitter_ns
    assert ledger.obstacle(reservation_for(network, query.demand, hops).shares) is None
    return leaves


def cheapest_tree(ledger, query, costs):
    """The least sum of the ports' `costs` over all trees that fit, or infinity if none does."""
    network, jitter_ns = ledger.network, query.jitter_ns

    def grow(reach, open_ports, spent, best):
        if all(host in reach for host in query.deadlines_ns):
            return spent
        for place, port in enumerate(open_ports):
            total = spent + costs.get(port.id, 0)
            if port.peer in reach or total >= best:
                continue
            options = ledger.options(port, query.demand, reach[port.node])
            arrival = options and onward(network, reach[port.node], port, options[0][1])
            deadline_ns = query.deadlines_ns.get(port.peer, max(query.deadlines_ns.values()))
            if arrival and arrival.elapsed_ns <= deadline_ns and arrival.waited_ns <= jitter_ns:
                rest = exits(port.peer) + open_ports[place + 1 :]
                best = min(best, grow(reach | {port.peer: arrival}, rest, total, best))
            if port.is_last:
                break  # the only way to that host
        return best

    def exits(node):
        ports = ledger.working[node]
        wanted = [port for port in ports if port.peer in query.deadlines_ns]
        return wanted + [port for port in ports if not port.is_last]

    return grow({query.source: departure(query.demand.bucket)}, exits(query.source), 0, inf)


def query_of(source, deadlines_ns, rate_bps=MBPS, burst_bytes=1500, **fields):
    demand = Demand(Bucket(rate_bps, burst_bytes), Window(0, FOREVER), min(burst_bytes, 1500))
    return Query(source, deadlines_ns, demand, **fields)


def random_query(random, network, most_hosts=5, **fields):
    source, *hosts = random.sample(list(network.hosts), 1 + random.randint(1, most_hosts))
    deadlines_ns = {host: int(6 * MS * 12 ** random.random()) for host in hosts}
    rate_bps, burst_bytes = int(30 * MBPS / 30 ** random.random()), random.randint(300, 6000)
    return query_of(source, deadlines_ns, rate_bps, burst_bytes, **fields)


def loaded_ledger(seed, discipline="priority", switches=8, extra_links=7, channels=25):
    """A random network that carries so many channels that some ports are full."""
    network = random_network(seed, switches, extra_links, discipline=discipline)
    ledger, random = Ledger(network), Random(seed)
    router = make_router("default", False, ledger, {})
    for number in range(channels):
        query = random_query(random, network, most_hosts=1)
        if hops := router(query).hops:
            ledger.reserve(f"c{number}", relaxed(ledger, query, hops))
    return ledger


def with_fast_hosts(network, rate_bps):
    """The network with the hosts' links at `rate_bps`, so that the others decide what fits."""
    links = tuple(
        replace(link, rate_bps=rate_bps) if network.hosts.keys() & link.ends else link
        for link in network.links
    )
    return replace(network, links=links)


def tree_requests(seed, network, count, most_bps, deadlines_ms=(10, 150), most_hosts=8, **fields):
    """Random requests to several hosts. Each destination has a deadline near its request's."""
    random = Random(seed)
    least_ms, most_ms = deadlines_ms
    for _ in range(count):
        source, *hosts = random.sample(list(network.hosts), 1 + random.randint(2, most_hosts))
        deadline_ns = int(least_ms * MS * (most_ms / least_ms) ** random.random())
        destinations = tuple(
            Destination(host, int(deadline_ns * random.uniform(1, 1.5))) for host in hosts
        )
        rate_bps, burst_bytes = int(most_bps / 10 ** random.random()), random.randint(500, 4000)
        yield Request(source, destinations, rate_bps, deadline_ns, burst_bytes, **fields)


def relaxed(ledger, query, hops):
    """The reservation that the service would make for `hops`."""
    found = reservation_for(ledger.network, query.demand, hops)
    slack_ns = {host: query.deadlines_ns[host] - ns for host, ns in found.bounds_ns.items()}
    return reservation_for(ledger.network, query.demand, ledger.relax(found.shares, slack_ns))


def link_costs(ledger, query):
    """The paper's best cost: one over the rate left. Hosts' links, in every tree, are free."""
    return {
        port.id: 1 / max(1, port.rate_bps - ledger.reserved_bps(port, query.demand.window))
        for port in ledger.network.ports.values()
        if not (port.is_uplink or port.is_last)
    }
