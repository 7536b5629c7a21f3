"""How many channels a second concurrent HTTP clients get, confirmed on real switches."""

import json
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median, quantiles

from tests.bench.figure import Figure
from tests.lab.running import start_lab
from tests.lab.tables import channel_meters

CLIENTS = 16
CHANNELS = 3200
SIZE = 5

NETWORK = {
    "name": "ring of five with room for thousands of channels",
    "classes": [{"budget": "50ms", "buffer": "6MB"}],
    "host_classes": [{"budget": "50ms"}],
    "switches": [f"s{n}" for n in range(1, SIZE + 1)],
    "hosts": [f"h{n}" for n in range(1, SIZE + 1)],
    "links": [
        link
        for n in range(1, SIZE + 1)
        for link in ([f"h{n}", f"s{n}"], [f"s{n}", f"s{n % SIZE + 1}"])
    ],
}


def run():
    with start_lab(json.dumps(NETWORK)) as lab, ThreadPoolExecutor(CLIENTS) as pool:
        shares = [range(first, CHANNELS, CLIENTS) for first in range(CLIENTS)]
        began_s, began_cpu_s = time.perf_counter(), _cpu_s(lab.controller.pid)
        times_s = [
            each for part in pool.map(lambda share: _ask(lab, share), shares) for each in part
        ]
        elapsed_s = time.perf_counter() - began_s
        cpu_s = _cpu_s(lab.controller.pid) - began_cpu_s
        meters = [meter for switch in lab.network.switches for meter in channel_meters(lab, switch)]
        assert len(meters) == CHANNELS
        assert lab.client.call("audit")["problems"] == []
    name = f"channels confirmed over three switches each, {CLIENTS} HTTP clients"
    yield Figure(name, CHANNELS / elapsed_s, "/s", at_least=300)
    yield Figure("the controller's processor time for each", 1000 * cpu_s / CHANNELS, "ms")
    yield Figure("a client's wait meanwhile, median", 1000 * median(times_s), "ms")
    yield Figure("a client's wait meanwhile, p99", 1000 * quantiles(times_s, n=100)[-1], "ms")


def _cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _ask(lab, numbers):
    times_s = []
    with lab.client as client:
        for number in numbers:
            began_s = time.perf_counter()
            client.call(
                "request",
                source=f"h{number % SIZE + 1}",
                destinations=[f"h{(number + 2) % SIZE + 1}"],
                match=f"udp/{1000 + number}",
                rate_bps=10_000,
                burst_bytes=200,
                deadline_ns=10**9,
            )
            times_s.append(time.perf_counter() - began_s)
    return times_s
