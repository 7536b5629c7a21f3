"""How much the default router admits, and how fast."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from rtchan.formats.csv_writer import write_csv
from rtchan.formats.network.files import load_network, network_document
from rtchan.formats.requests.table import read_requests
from rtchan.model.channel import Channel
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from tests.bench.figure import Figure
from tests.networks import SHALLOW, mixed_requests, network_of


def run():
    with tempfile.TemporaryDirectory() as folder:
        for k, count, moves in ((4, 1800, True), (8, 12_000, False)):
            links = [link.ends for link in load_network(f"fattree:{k}").links]
            network = network_of(links, **SHALLOW)
            network_path, table = Path(folder, "network.json"), Path(folder, f"generated{k}.csv")
            network_path.write_text(json.dumps(network_document(network)))
            write_csv(table, map(row_of, mixed_requests(1, network, count)))
            yield from on_files(network_path, [table], moves)


def on_files(network_path, tables, moves):
    for table in tables:
        name = Path(table).stem
        options = [] if moves else ["--no-moves"]
        yield from _planned(name, network_path, table, options)
        if moves:
            yield from _planned(name, network_path, table, ["--headroom", "15%"])
            yield from _planned(name, network_path, table, ["--no-moves"])
            yield from _latencies(name, network_path, table)


def _planned(name, network_path, table, options):
    command = [sys.executable, "-m", "rtchan", "plan", network_path, table, "--json", *options]
    began = time.perf_counter()
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    seconds = time.perf_counter() - began
    shown, label = json.loads(output), " ".join([name, *options])
    yield Figure(f"{label}: channels admitted", shown["admitted"])
    yield Figure(f"{label}: their rate", shown["admitted_bps"] / 1e9, "Gb/s")
    yield Figure(f"{label}: rtchan plan, the whole process", seconds, "s")


def _latencies(name, network_path, table):
    network = load_network(str(network_path))
    service = Service(network, Policy())
    took_ms = {True: [], False: []}
    for request, at_ns in read_requests(table, network):
        service.advance(at_ns)
        began = time.perf_counter()
        outcome = service.request(request, at_ns).outcome
        took_ms[isinstance(outcome, Channel)].append((time.perf_counter() - began) * 1000)
    yield Figure(f"{name}: median admission", median(took_ms[True] or [0]), "ms", at_most=2)
    yield Figure(
        f"{name}: median refusal, with what would fit", median(took_ms[False] or [0]), "ms"
    )


def row_of(request):
    return {
        "source": request.source,
        "destination": request.destinations[0].host,
        "rate": f"{request.rate_bps}bps",
        "burst": f"{request.burst_bytes}B",
        "deadline": f"{request.deadline_ns}ns",
    }
