"""Whether a request costs more in a network that holds many channels or bookings."""

import resource
import time
from random import Random
from statistics import median

from rtchan.formats.network.files import load_network
from rtchan.model.channel import Channel
from rtchan.model.network import PriorityClass
from rtchan.model.quantity import MS, SECOND
from rtchan.service.service import Service
from tests.bench.figure import Figure
from tests.networks import MBPS, network_of, request_of

DAY = 86_400 * SECOND


def run():
    yield from _channels()
    yield from _bookings("week", 7 * DAY)
    yield from _bookings("day", DAY)  # the last of these fill the network, and many are refused


def _bookings(period, period_ns):
    """Of 1 to 30 minutes and 1 to 100 Mb/s, all in one period, which grows ten times as full."""
    random, service = Random(1), Service(load_network("fattree:4"))
    hosts, took_ms = list(service.network.hosts), []
    while len(service.channels) < 10_300:
        request = request_of(
            *random.sample(hosts, 2),
            random.randint(1, 100) * MBPS,
            50 * MS,
            start_ns=SECOND + random.randrange(period_ns),
            duration_ns=random.randint(60, 1800) * SECOND,
        )
        took_ms.append((len(service.channels), _timed(service, request)[0] * 1000))
    few, many = (median(ms for held, ms in took_ms if n <= held < n + 300) for n in (1000, 10_000))
    yield Figure(f"median booking beside 1,000 in one {period}", few, "ms")
    yield Figure(f"median booking beside 10,000 in one {period}", many, "ms", at_most=10)
    yield Figure("the one against the other", many / few, "times", at_most=3)


def _channels():
    network = network_of(
        [link.ends for link in load_network("fattree:8").links],
        classes=tuple(PriorityClass(ms * MS, 10**7) for ms in (5, 20, 60, 200)),
        host_classes=(PriorityClass(5 * MS),),
    )
    random, service = Random(1), Service(network)
    hosts, took_s, admitted = list(network.hosts), [], 0
    for _ in range(100_000):
        request = request_of(*random.sample(hosts, 2), random.randint(10, 100) * 1000, SECOND, 200)
        seconds, outcome = _timed(service, request)
        took_s.append(seconds)
        admitted += isinstance(outcome, Channel)
    first, last = sum(took_s[:1000]), sum(took_s[-1000:])
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    yield Figure("small channels admitted on fattree:8", admitted, at_least=100_000)
    yield Figure("peak memory", peak_mb, "MB", at_most=1000)
    yield Figure("the first thousand", first, "s")
    yield Figure("the last thousand against the first", last / first, "times", at_most=1.5)


def _timed(service, request):
    began = time.process_time()
    outcome = service.request(request, 0).outcome
    return time.process_time() - began, outcome
