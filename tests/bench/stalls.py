"""What others see on mesh:8x8 while one host asks, without pause, for the hardest things."""

import copy
import threading
import time
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from itertools import cycle
from random import Random

from rtchan.client import Refused
from rtchan.model.errors import UnavailableError
from rtchan.routing.registry import TREE_ROUTERS
from tests.bench.figure import Figure
from tests.lab.running import start_lab

_ASKERS = 4
_REQUESTS = 300
_CUTS = [(f"s{n}", f"s{n + 1}") for n in (18, 20, 27, 29, 34, 36, 43, 45)]
_LATER = {"source": "h1", "duration": "1h", "wait": "24h"}


def run():
    with start_lab("mesh:8x8") as lab:
        _book(lab.client)
        yield Figure("another host's request on a quiet controller, p99", _asked_ms(lab)[1], "ms")
        stop, answered = threading.Event(), []
        askers = [
            threading.Thread(target=_pester, args=(copy.copy(lab.client), n, stop, answered))
            for n in range(_ASKERS)
        ]
        for asker in askers:
            asker.start()
        try:
            median_ms, p99_ms = _asked_ms(lab)
            repairs_ms = [_repair_ms(lab, *link) for link in _CUTS]
        finally:
            stop.set()
            for asker in askers:
                asker.join()
        kinds = [each["event"] for each in lab.client.call("events", after=0, limit=1000)]
        kinds += [each["event"] for each in lab.client.call("events", limit=1000)]
    yield Figure("hard requests answered", len(answered), at_least=_ASKERS)
    yield Figure("the longest of them", max(answered), "s")
    yield Figure("another host's request meanwhile, median", median_ms, "ms")
    yield Figure("the same, p99", p99_ms, "ms", at_most=250)
    yield Figure(f"the slowest repair of {len(_CUTS)} cuts", max(repairs_ms), "ms", at_most=300)
    yield Figure("switches lost", kinds.count("switch_lost"), at_most=0)


def _book(client):
    random = Random(1)
    for port in range(1000, 1060):
        source, destination = (f"h{n}" for n in random.sample(range(1, 65), 2))
        start = datetime.now(timezone.utc) + timedelta(seconds=random.randint(600, 86_400))
        terms = {"rate": "20Mbps", "deadline": "200ms", "start": start, "duration": "1h"}
        client.request(destination, source=source, match=f"udp/{port}", **terms)


def _pester(client, number, stop, answered):
    everyone = [f"h{n}" for n in range(2, 65)]
    kinds = [
        ("h64", {"rate": "500Mbps", "deadline": "100ms", "protect": True}),
        ("h64", {"rate": "990Mbps", "deadline": "15ms", "router": "flooding"}),
        ("h64", {"rate": "500Mbps", "deadline": "30ms", "protect": True, "router": "tickets"}),
        *((everyone, {"rate": "990Mbps", "deadline": "15ms", "router": it}) for it in TREE_ROUTERS),
        (everyone, {"rate": "5Mbps", "deadline": "100ms"}),
    ]
    for destinations, terms in cycle(kinds[3 * number :] + kinds[: 3 * number]):
        if stop.is_set():
            return
        began_s = time.monotonic()
        with suppress(Refused, UnavailableError):
            made = client.request(destinations, match=f"udp/{1 + number}", **_LATER, **terms)
            client.release(made["id"])
        answered.append(time.monotonic() - began_s)


def _asked_ms(lab):
    took_ms = []
    for _ in range(_REQUESTS):
        began_s = time.monotonic()
        made = lab.client.request("h23", source="h22", rate="1Mbps", deadline="10ms")
        took_ms.append((time.monotonic() - began_s) * 1000)
        lab.client.release(made["id"])
    took_ms.sort()
    return took_ms[len(took_ms) // 2], took_ms[len(took_ms) * 99 // 100]


def _repair_ms(lab, one, other):
    """What a stream of a packet each millisecond loses to the cut."""
    source, destination = one.replace("s", "h"), other.replace("s", "h")
    terms = {"rate": "4Mbps", "burst": "20kB", "deadline": "100ms", "match": "udp/5001"}
    made = lab.client.request(destination, source=source, **terms)
    with lab.stream(source, destination, per_second=1000, frame_bytes=100) as stream:
        stream.wait_for(200)
        lab.link(one, other, up=False)
        stream.wait_for(stream.sent + 1000)
    kinds = [each["event"] for each in lab.client.call("events", channel=made["id"])]
    assert kinds == ["admitted", "broken", "repaired"], kinds
    return stream.results[destination].lost
