"""Zhao and Tripathi have no experiment. This tests their theorems, and times their cache."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from random import Random
from statistics import fmean
from time import process_time_ns
from typing import TypeVar

import networkx as nx

from rtchan.admission.demand import Demand
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import reservation_for
from rtchan.formats.network.files import load_network
from rtchan.model.channel import Bucket
from rtchan.model.network import Link
from rtchan.model.quantity import MS, US
from rtchan.model.window import Window
from rtchan.reproduce.frame import Claim, Estimate, Experiment, Report, Row, Run, curve, estimate
from rtchan.routing import spf
from rtchan.routing.explanation import Explanation
from rtchan.routing.path_query import PathQuery
from rtchan.routing.planes.candidates import Candidates
from rtchan.routing.planes.search import follow, full_search, residual_bps
from rtchan.routing.planes.selection import select
from rtchan.sim.plot import Chart

_MBPS = 1_000_000
_CHANNELS_PER_SWITCH = 6
_LABELS = {
    "full_ms": "full search",
    "cold_ms": "not yet cached",
    "changed_ms": "cached, after one admission",
    "cached_ms": "cached",
}

_T = TypeVar("_T")


@dataclass
class Timings:
    """The time that each request took on one torus, for each of four ways of answering it."""

    switches: int
    planes: int = 0
    agreed: int = 0
    """Requests for which the cache led to the plane that the full search took, or both to none."""
    found: int = 0
    full_ms: list[float] = field(default_factory=list)
    cold_ms: list[float] = field(default_factory=list)
    changed_ms: list[float] = field(default_factory=list)
    cached_ms: list[float] = field(default_factory=list)

    @property
    def speed_up(self) -> float:
        """How many times faster an answer from the cache is than the full search."""
        return fmean(self.full_ms) / fmean(self.cached_ms)


class _Trial:
    """A torus of unlike links and switches, loaded so that few links have the same rate left."""

    def __init__(self, size: str, random: Random) -> None:
        torus = load_network(f"torus:{size}")
        links = tuple(
            Link(link.ends, 10_000 * _MBPS)
            if link.ends[0] in torus.hosts
            else Link(link.ends, random.choice((400, 1000)) * _MBPS, random.randint(0, MS))
            for link in torus.links
        )
        switches = {
            name: replace(
                switch,
                latency_ns=0,
                buffer_bytes=random.choice((1, 4, 16)) * 1_000_000,
                lag_bytes=random.randint(1500, 9000),
                lag_ns=random.randint(50 * US, 500 * US),
            )
            for name, switch in torus.switches.items()
        }
        self.ledger = Ledger(
            replace(torus, links=links, switches=switches, max_frame_bytes=1514, discipline="rate")
        )
        self._random = random
        self._across_ns = math.isqrt(len(switches)) * MS
        for _ in range(_CHANNELS_PER_SWITCH * len(switches)):
            self.admit_one()

    def random_query(self) -> PathQuery:
        random = self._random
        source, destination = random.sample(list(self.ledger.network.hosts), 2)
        bucket = Bucket(random.randint(_MBPS, 20 * _MBPS), random.randint(2000, 20_000))
        deadline_ns = random.randint(self._across_ns // 2, 2 * self._across_ns)
        return PathQuery(source, destination, Demand(bucket, Window(0), 1514), deadline_ns)

    def admit_one(self) -> None:
        ledger, query = self.ledger, self.random_query()._replace(deadline_ns=4 * self._across_ns)
        if path := spf.search(ledger, query, 1, Explanation()).path:
            held = reservation_for(ledger.network, query.demand, query.relax(ledger, path).hops)
            ledger.reserve(f"c{len(ledger.reservations)}", held)

    def widest_by_brute_force(self, query: PathQuery) -> int:
        """The highest bottleneck rate of any feasible path, or 0 if there is none.

        By Theorem 1, a path is feasible just if it is so when served at its bottleneck rate.
        """
        ledger = self.ledger
        graph = nx.MultiDiGraph()
        graph.add_edges_from((it.node, it.peer, it, {}) for it in ledger.network.ports.values())
        widest_bps = 0
        for edges in nx.all_simple_edge_paths(graph, query.source, query.destination):
            ports = [port for _, _, port in edges]
            rate_bps = min(residual_bps(ledger, port, query.demand) for port in ports)
            if rate_bps > widest_bps and follow(ledger, query, rate_bps, ports):
                widest_bps = rate_bps
        return widest_bps


def measure(size: str, requests: int, random: Random) -> Timings:
    """Time each way of answering the same requests, on a torus of a size such as `10x20`."""
    trial = _Trial(size, random)
    ledger = trial.ledger
    candidates, timings = Candidates(ledger), Timings(len(ledger.network.switches))
    candidates.refresh(trial.random_query().demand)
    timings.planes = len(candidates.levels_bps)
    for _ in range(requests):
        query = trial.random_query()
        ask = partial(select, ledger, candidates, query, Explanation())
        _timed(timings.cold_ms, ask)
        _timed(timings.cached_ms, ask)
        trial.admit_one()
        choice = _timed(timings.changed_ms, ask)
        full = _timed(timings.full_ms, partial(full_search, ledger, query))
        timings.agreed += choice.plane_bps == (full[0] if full else 0)
        timings.found += bool(full)
    return timings


def _timed(samples_ms: list[float], work: Callable[[], _T]) -> _T:
    began_ns = process_time_ns()
    result = work()
    samples_ms.append((process_time_ns() - began_ns) / MS)
    return result


def reproduce(run: Run) -> Report:
    """Check the search against brute force, and time it against the cache on growing tori."""
    sizes = run.size(("3x4", "5x5", "5x10", "10x10", "10x20", "15x20"), ("3x4", "5x5", "5x10"))
    requests = run.size(30, 4)
    timings = [measure(size, requests, run.random(size)) for size in run.track("Timing", sizes)]
    points = {
        name: {each.switches: _typical(getattr(each, name)) for each in timings} for name in _LABELS
    }
    rows: list[Row] = [
        {
            "switches": each.switches,
            "planes": each.planes,
            "requests": requests,
            "found": each.found,
        }
        | {name: points[name][each.switches] for name in _LABELS}
        for each in timings
    ]
    series = [curve(label, points[name]) for name, label in _LABELS.items()]
    chart = Chart(
        "", "switches", "ms for each request (geometric mean)", series, log_x=True, log_y=True
    )
    return Report(
        title=(
            "Zhao and Tripathi: Routing Guaranteed Quality of Service Connections in Integrated"
            " Services Packet Networks"
        ),
        setup=(
            "Tori of growing size, with links of 400 Mb/s or 1 Gb/s, and switches that each have"
            f" their own C, D and buffer. After {_CHANNELS_PER_SWITCH} requests a switch have"
            f" loaded them, {requests} more are answered in four ways, and timed on the processor."
        ),
        claims=[_theorem(run), *_claims(timings)],
        experiments=[Experiment("time", "Cached against full computation", rows, [chart])],
        departures=[
            "The paper has no experiment, so the networks and workloads are this project's own.",
            "Candidate paths are computed when first asked for, not ahead for every pair of nodes."
            " What a change costs therefore shows in the next request that needs a crossed plane.",
            "Where a candidate overflows a buffer, the full search runs at once on that plane, so"
            " that the answer is still the widest.",
        ],
    )


def _typical(samples_ms: list[float]) -> Estimate:
    """The geometric mean.

    A plain mean would be ruled by the few requests that go through many planes, and so take far
    longer.
    """
    return Estimate(*map(math.exp, estimate(math.log(max(ms, 1e-6)) for ms in samples_ms)))


def _theorem(run: Run) -> Claim:
    agreed = found = asked = 0
    for number in run.track("Brute force", range(run.size(20, 1))):
        trial = _Trial("3x3", run.random("theorem", number))
        for query in (trial.random_query() for _ in range(10)):
            full = full_search(trial.ledger, query)
            agreed += trial.widest_by_brute_force(query) == (full[0] if full else 0)
            found += bool(full)
            asked += 1
    return Claim(
        "The search finds a path just when one is feasible, and finds the widest (Theorem 2).",
        f"On 3×3 tori it agrees with brute force on {agreed} of {asked} requests;"
        f" {found} had a path.",
        agreed == asked,
    )


def _claims(timings: list[Timings]) -> Iterator[Claim]:
    agreed, asked = sum(each.agreed for each in timings), sum(len(each.full_ms) for each in timings)
    yield Claim(
        "The candidate paths, updated on the crossed planes, lose no feasible path (5.2, 5.6).",
        f"After a change the cache gave the full search's plane for {agreed} of {asked} requests.",
        agreed == asked,
    )
    first, last = timings[0], timings[-1]
    growth = math.log(fmean(last.full_ms) / fmean(first.full_ms), last.switches / first.switches)
    allowed = 2 + math.log(math.log(last.switches, first.switches), last.switches / first.switches)
    yield Claim(
        "On sparse networks the full search takes time of the order n² log n at worst (5).",
        f"It grows as n^{growth:.1f}; over these sizes n² log n grows as n^{allowed:.1f}.",
        growth <= allowed,
    )
    changed, cold = (fmean(last.full_ms) / fmean(ms) for ms in (last.changed_ms, last.cold_ms))
    yield Claim(
        "Selecting among candidate paths is far faster than the full search (5.3).",
        f"On {last.switches} switches it is {last.speed_up:.0f} times as fast; {changed:.0f} times"
        f" after an admission, and {cold:.0f} times for a pair that is not yet cached."
        " These are total times, with the searches that a full buffer calls for.",
        last.speed_up >= 10,
    )
