"""Small loaded networks, requests for them, and brute force to hold the routers against."""

from dataclasses import replace
from random import Random

from rtchan.admission.demand import Demand, departure, onward
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import reservation_for
from rtchan.model.channel import Bucket
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS, US
from rtchan.model.window import FOREVER, Window
from rtchan.routing.path_query import PathQuery
from rtchan.routing.router import Query
from tests.networks import MBPS, random_network

DISCIPLINES = ("priority", "edd", "rate")


def small_network(seed, discipline, switches=6, extra_links=5):
    """The trunks are the bottlenecks, and switches differ in buffer and lag."""
    random = Random(seed)
    network = random_network(
        seed,
        switches,
        extra_links,
        rates=(40 * MBPS, 70 * MBPS, 100 * MBPS),
        discipline=discipline,
        control_rate_bps=random.choice((0, MBPS)),
        classes=(PriorityClass(2 * MS, 12_000), PriorityClass(8 * MS, 40_000)),
    )
    return replace(
        network,
        links=tuple(
            Link(link.ends, 400 * MBPS) if link.ends[0] in network.hosts else link
            for link in network.links
        ),
        switches={
            name: replace(
                switch,
                buffer_bytes=random.choice((None, 60_000, 120_000)),
                lag_bytes=random.choice((None, 3000, 9000)),
                lag_ns=random.choice((None, 500 * US)),
            )
            for name, switch in network.switches.items()
        },
    )


def random_query(random, network, timed=False):
    source, destination = random.sample(list(network.hosts), 2)
    bucket = Bucket(random.randint(1, 20) * MBPS, random.randint(1000, 15_000))
    start_ns = random.randint(0, 5) if timed else 0
    window = Window(start_ns, start_ns + random.randint(1, 5) if timed else FOREVER)
    demand = Demand(bucket, window, min(bucket.burst_bytes, network.max_frame_bytes))
    deadline_ns = int(3 * MS * 10 ** random.random())
    jitter_ns = deadline_ns * 3 // 4 if random.random() < 0.2 else FOREVER
    return PathQuery(source, destination, demand, deadline_ns, jitter_ns)


def router_query(query, explanation=None):
    """The `Query` that a router takes, for the same request as this `PathQuery`."""
    deadlines_ns = {query.destination: query.deadline_ns}
    return Query(query.source, deadlines_ns, query.demand, query.jitter_ns, explanation=explanation)


def admit(ledger, name, query, hops):
    """Assert that `hops` fit and are in time, also with the slack shared out, and reserve them."""
    reservation = reservation_for(ledger.network, query.demand, hops)
    for _ in range(2):
        assert ledger.obstacle(reservation.shares) is None
        slack_ns = min(
            query.deadline_ns - reservation.bounds_ns[query.destination],
            query.jitter_ns - reservation.jitter_ns,
        )
        assert slack_ns >= 0
        hops = ledger.relax(reservation.shares, {query.destination: slack_ns})
        last, reservation = reservation, reservation_for(ledger.network, query.demand, hops)
    ledger.reserve(name, last)


def simple_routes(ledger, query):
    """Every route without a loop, as a tuple of ports."""

    def beyond(node, passed):
        if node == query.destination:
            yield ()
            return
        for port in ledger.working[node]:
            if port.peer not in passed:
                yield from ((port, *rest) for rest in beyond(port.peer, passed | {port.peer}))

    return beyond(query.source, {query.source})


def is_feasible(ledger, query):
    """Whether anything fits, by trying every option at every port of every route without a loop."""

    def fits(arrival, ports):
        if arrival.elapsed_ns > query.deadline_ns or arrival.waited_ns > query.jitter_ns:
            return False
        return not ports or any(
            fits(onward(ledger.network, arrival, ports[0], hop), ports[1:])
            for _, hop in ledger.options(ports[0], query.demand, arrival)
        )

    return any(
        fits(departure(query.demand.bucket), route) for route in simple_routes(ledger, query)
    )


def check_against_brute_force(ledger, route, queries, link_fails_at=None):
    """Assert that `route` finds a route just when one is feasible, and admit what it finds.

    Some of the queries must be feasible, and some not.
    """
    outcomes = set()
    for number, (name, query) in enumerate(queries):
        if number == link_fails_at:
            ledger.set_down([list(ledger.network.ports)[-1]])
        hops = route(router_query(query)).hops
        assert bool(hops) == is_feasible(ledger, query)
        outcomes.add(bool(hops))
        if hops:
            admit(ledger, name, query, hops)
    assert outcomes == {True, False}


def filling(seed, discipline, count=50, timed=False):
    """An empty ledger, and named queries with which to fill it."""
    ledger, random = Ledger(small_network(seed, discipline)), Random(seed)
    return ledger, [(f"c{n}", random_query(random, ledger.network, timed)) for n in range(count)]
