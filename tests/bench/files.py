"""Reading files, refusing oversized ones, and planning on an imported network.

Set BENCH_TOPOLOGY to a topology file, such as the Topology Zoo's Kdl.graphml, to plan on it. By
default a network of Kdl's size and kind is generated.
"""

import math
import os
import random
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import networkx as nx

from rtchan.formats.importers import import_topology
from rtchan.formats.network.files import document_text, load_network, network_document
from rtchan.formats.requests.table import read_requests
from rtchan.model.channel import Channel
from rtchan.service.plan import plan
from rtchan.service.policy import Policy
from tests.bench.figure import Figure
from tests.formats.oversized import OVERSIZED, write_oversized

MEMORY_CAP_BYTES = 500_000_000


def run():
    with TemporaryDirectory() as folder:
        path = Path(folder) / "input"
        yield from _reading(path)
        yield from _refusing(path)
        yield from _planning(path)


def _timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def _table(hosts, count):
    rng, lines = random.Random(1), ["source,destination,rate,burst,deadline"]
    for _ in range(count):
        source, destination = rng.sample(hosts, 2)
        rate, burst = round(10 ** rng.uniform(2, 4.7)), rng.randint(1514, 16_000)
        lines.append(f"{source},{destination},{rate}kbps,{burst}B,{rng.randint(20, 400)}ms")
    return "\n".join(lines)


def _reading(path):
    network, seconds = load_network("fattree:8"), []
    for count in (10_000, 100_000):
        path.write_text(_table(list(network.hosts), count))
        seconds.append(min(_timed(read_requests, path, network)[1] for _ in range(2)))
    yield Figure("read a table of 100,000 rows", seconds[1], "s")
    yield Figure("  against one of 10,000", seconds[1] / seconds[0], "times", at_most=13)
    seconds = []
    for name in ("torus:20x25", "torus:50x100"):
        path.write_text(document_text(network_document(load_network(name))))
        seconds.append(min(_timed(load_network, path)[1] for _ in range(3)))
    yield Figure("read a network file of 5,000 switches", seconds[1], "s")
    yield Figure("  against one of 500", seconds[1] / seconds[0], "times")


def _refusing(path):
    def refuses(arguments, message):
        done = subprocess.run(
            [sys.executable, "-m", "rtchan", *arguments],
            capture_output=True,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP_BYTES,) * 2),
        )
        return done.returncode == 2 and message in done.stderr

    results = {name: _timed(refuses, *write_oversized(name, path)) for name in OVERSIZED}
    missed = sum(not refused for refused, _ in results.values())
    slowest = max(results, key=lambda name: results[name][1])
    yield Figure(f"of {len(results)} oversized inputs, not refused under 500 MB", missed, at_most=0)
    yield Figure(f"slowest refusal, whole command ({slowest})", results[slowest][1], "s", at_most=2)


def _planning(path):
    topology = os.environ.get("BENCH_TOPOLOGY")
    if not topology:
        nx.write_graphml(_regional_network(754, 899), path)
    imported, seconds = _timed(import_topology, topology or path)
    network, name = imported.network, Path(topology).stem if topology else "a generated network"
    yield Figure(f"import {name} ({len(network.switches)} switches)", seconds, "s")
    path.write_text(_table(list(network.hosts), 1000))
    planned, seconds = _timed(plan, network, read_requests(path, network), Policy())
    yield Figure("plan 1,000 requests on it", seconds, "s", at_most=60)
    yield Figure("  admitted", sum(isinstance(each, Channel) for each in planned.outcomes))


def _regional_network(nodes, links):
    """Towns joined by the shortest tree, and by more short links that close long rings."""
    rng, near = random.Random(1), nx.Graph()
    places = [(rng.uniform(30, 46), rng.uniform(-98, -78)) for _ in range(nodes)]
    for node, place in enumerate(places):
        near.add_node(node, Latitude=place[0], Longitude=place[1])
        for other in sorted(range(nodes), key=lambda each: math.dist(place, places[each]))[1:8]:
            near.add_edge(node, other, weight=math.dist(place, places[other]))
    graph = nx.minimum_spanning_tree(near)
    for ends in rng.sample(list(near.edges), len(near.edges)):
        if len(graph.edges) < links and nx.shortest_path_length(graph, *ends) > 6:
            graph.add_edge(*ends)
    return graph
