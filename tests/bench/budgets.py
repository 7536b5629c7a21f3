"""What is admitted when the network file states no budgets, and at what cost.

BENCH_FATTREE names request tables to use in place of the generated ones. BENCH_WORKLOADS names a
folder with more networks to plan, each as NAME.yaml with NAME.csv.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from random import Random
from statistics import fmean

from rtchan.formats.csv_writer import write_csv
from rtchan.formats.network.files import load_network, network_document, network_from_document
from rtchan.model.channel import Channel
from rtchan.model.network import PriorityClass
from rtchan.model.quantity import MS, SECOND, US
from rtchan.service.service import Service
from tests import first_release
from tests.bench.admission import row_of
from tests.bench.figure import Figure, children_processor_s
from tests.networks import SHALLOW, mixed_requests, network_of, request_of

_DRAWS = 6
_RUNS = 4


def run():
    yield from _control_loop()
    yield from _calls()
    with tempfile.TemporaryDirectory() as scratch:
        yield from _workloads(Path(scratch))
        yield from _fat_trees(Path(scratch))
    yield from _many_channels()


def _line(switches, **keys):
    names = ["h1", *(f"s{n}" for n in range(1, switches + 1)), "h2"]
    links = [list(pair) for pair in pairwise(names)]
    document = {"switches": names[1:-1], "hosts": ["h1", "h2"], "links": links}
    return Service(network_from_document(document | keys))


def _control_loop():
    service = _line(3, switch={"latency": "5us"}, max_frame="1514B")
    refusal = service.request(request_of("h1", "h2", 142 * 8000, US, 142), 0).outcome
    name = "least deadline for 142 B each ms, over three idle gigabit switches"
    yield Figure(name, refusal.would_fit.deadline_ns / US, "us", at_most=200)


def _calls():
    call = request_of("h1", "h2", 64_000, 150 * MS)
    for rate, least in (("10Mbps", 40), ("100Mbps", 400)):
        service = _line(2, link={"rate": rate})
        outcomes = (service.request(call, 0).outcome for _ in range(2 * least))
        admitted = sum(isinstance(outcome, Channel) for outcome in outcomes)
        yield Figure(f"calls of 64 kb/s within 150 ms at {rate}", admitted, at_least=least)


def _workloads(scratch):
    folder = os.environ.get("BENCH_WORKLOADS")
    for path in sorted(Path(folder).glob("*.yaml")) if folder else ():
        network = load_network(str(path))
        exact = {name: replace(it, meter_tick_ns=0) for name, it in network.switches.items()}
        for label, each in (
            ("", network),
            (" with exact meters", replace(network, switches=exact)),
        ):
            shown, _ = _planned(scratch, each, path.with_suffix(".csv"))
            asked = len(shown["channels"])
            yield Figure(f"{path.stem}{label}: admitted of {asked}", shown["admitted"])


def _fat_trees(scratch):
    """The control is the first release, with the stated budgets, on the same tables."""
    stated = network_of([link.ends for link in load_network("fattree:4").links], **SHALLOW)
    other = tuple(PriorityClass(us * US, 90_060) for us in (300, 1500, 6000, 24_000))
    networks = {
        "stated budgets": (stated, 1),
        "0.3, 1.5, 6 and 24 ms": (replace(stated, classes=other), 0.97),
        "no budgets": (
            replace(stated, classes=(PriorityClass(None, 90_060),) * 4, host_classes=None),
            0.95,
        ),
    }
    released = first_release.unpack(scratch)
    groups = {Path(it).stem: [it] for it in os.environ.get("BENCH_FATTREE", "").split()}
    if not groups:
        groups[f"{_DRAWS} draws"] = tables = [scratch / f"{seed}.csv" for seed in range(_DRAWS)]
        for seed, table in enumerate(tables):
            write_csv(table, map(row_of, mixed_requests(seed, stated, 1800)))
    for name, tables in groups.items():
        sides = {"first release": (stated, released)}
        sides |= {label: (network, None) for label, (network, _) in networks.items()}
        rounds = [  # the machine's speed drifts, so the sides take turns and each keeps its best
            {label: _means(scratch, it, tables, source) for label, (it, source) in sides.items()}
            for _ in range(max(1, _RUNS // len(tables)))
        ]
        best = {label: min(each[label] for each in rounds) for label in sides}
        count, gbps, seconds = best["first release"]
        yield Figure(f"{name}, first release: channels", count)
        yield Figure(f"{name}, first release: their rate", gbps, "Gb/s")
        for label, (network, share) in networks.items():
            own_count, own_gbps, own_seconds = best[label]
            least_gbps = None if network.host_classes else share * gbps
            yield Figure(f"{name}, {label}: channels", own_count, at_least=share * count)
            yield Figure(f"{name}, {label}: their rate", own_gbps, "Gb/s", at_least=least_gbps)
            times = own_seconds / seconds
            yield Figure(f"{name}, {label}: processor time", times, "times", at_most=1.3)


def _means(scratch, network, tables, source=None):
    plans = [_planned(scratch, network, table, source) for table in tables]
    rows = ((it["admitted"], it["admitted_bps"] / 1e9, seconds) for it, seconds in plans)
    return tuple(map(fmean, zip(*rows, strict=True)))


def _planned(scratch, network, table, source=None):
    """What `rtchan plan` prints, and the processor time of its process."""
    (path := scratch / "network.json").write_text(json.dumps(network_document(network)))
    command = [sys.executable, "-m", "rtchan", "plan", path, table, "--json"]
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    before_s = children_processor_s()
    output = subprocess.check_output(command, env=environment)
    return json.loads(output), children_processor_s() - before_s


def _many_channels():
    random = Random(1)
    service = Service(network_of([link.ends for link in load_network("fattree:4").links]))
    hosts, took_s = list(service.network.hosts), []
    for _ in range(20_000):
        request = request_of(*random.sample(hosts, 2), random.randint(10, 100) * 1000, SECOND, 200)
        began_s = time.process_time()
        service.request(request, 0)
        took_s.append(time.process_time() - began_s)
    yield Figure("small channels admitted on fattree:4", len(service.channels), at_least=20_000)
    times = sum(took_s[-1000:]) / sum(took_s[:1000])
    yield Figure("the last thousand against the first", times, "times", at_most=1.5)
