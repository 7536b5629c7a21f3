"""Section 5 of Shin, Chou and Kweon: flooding against SPF-n as the load rises."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from random import Random
from statistics import fmean

from rtchan.admission.demand import Demand
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Bucket, Hop
from rtchan.model.network import Link, Port
from rtchan.model.quantity import MS, SECOND, sending_time_ns
from rtchan.model.traffic import from_messages
from rtchan.model.window import Window
from rtchan.reproduce.frame import (
    Claim,
    Estimate,
    Experiment,
    Report,
    Row,
    Run,
    curve,
    estimate,
    mean_share,
)
from rtchan.reproduce.topologies import Pair, bare_network, trunks_of
from rtchan.routing import spf
from rtchan.routing.explanation import Explanation
from rtchan.routing.flooding import flood
from rtchan.routing.flooding.protocol import Flooding
from rtchan.routing.path_query import PathQuery
from rtchan.sim.plot import Chart

_LINK_BPS = 100_000_000
_CELL_BYTES = 53
_CELL_NS = sending_time_ns(_CELL_BYTES, _LINK_BPS)
_PER_LINK = 10
_TRAFFIC = from_messages(37_500, 33 * MS)
_DEMAND = Demand(Bucket(*_TRAFFIC[:2]), Window(0), _TRAFFIC.packet_bytes, _TRAFFIC.spacing_ns)
_REFUSALS_WHEN_FULL = 600

_MBONE, _MESH, _TORUS = _NETWORKS = "MBONE stand-in", "5×5 mesh", "5×5 torus"
_ALONE, _RIVAL = "flooding", "flooding beside a rival"
_SCHEMES = (_ALONE, _RIVAL, "SPF-1", "SPF-3", "SPF-5")
_MEASURES = {
    "success": ("Requests established (Figure 8)", "share of requests"),
    "messages": ("Overhead (Figure 9)", "messages for each request"),
    "time": ("Set-up time of established channels (Figure 10)", "packet times"),
}

_Results = Mapping[tuple[str, str, str], Mapping[int, Estimate]]
"""The estimates, by network, measure and scheme, and then by load in per cent."""


def _topologies() -> dict[str, list[Pair]]:
    chords = [("s1", "s5"), ("s3", "s9"), ("s7", "s11")]
    spurs = [(f"s{2 * number}", f"s{12 + number}") for number in range(1, 7)]
    return {
        _MBONE: trunks_of("ring:12") + chords + spurs,
        _MESH: trunks_of("mesh:5x5"),
        _TORUS: trunks_of("torus:5x5"),
    }


class _Trial:
    """One network, filled with channels that stay."""

    def __init__(self, name: str, pairs: list[Pair], random: Random) -> None:
        links = (Link(pair, _LINK_BPS) for pair in pairs)
        self._ledger = Ledger(
            bare_network(name, links, max_frame_bytes=_CELL_BYTES, discipline="edd")
        )
        self._random = random
        self._taken = 0

    def fill(self, percent: int) -> bool:
        """Add channels until the load is `percent`.

        Returns False if requests are refused for too long before it gets there.
        """
        ledger, refused = self._ledger, 0
        while 100 * self._taken < percent * _PER_LINK * len(ledger.network.ports):
            setup, _ = flood(ledger, self._random_query(), transit=self._transit, timeout_ns=SECOND)
            refused = 0 if setup.path else refused + 1
            if setup.path:
                held = Reservation(_DEMAND, setup.path.shares, {}, 0, _DEMAND.bucket)
                ledger.reserve(f"c{self._taken}", held)
                self._taken += len(held.shares)
            elif refused > _REFUSALS_WHEN_FULL:
                return False
        return True

    def ask(self) -> Iterator[tuple[str, str, float]]:
        """Put one request to every scheme, and leave the load as it was."""
        ledger, query = self._ledger, self._random_query()
        alone, messages = flood(ledger, query, transit=self._transit, timeout_ns=SECOND)
        yield "success", _ALONE, bool(alone.path)
        yield "messages", _ALONE, messages
        if alone.path and alone.settled_ns:
            yield "time", _ALONE, alone.settled_ns / _CELL_NS

        flooding = Flooding(ledger, transit=self._transit)
        both = [flooding.request(each, timeout_ns=SECOND) for each in (self._random_query(), query)]
        flooding.event_loop.run()
        yield "success", _RIVAL, bool(both[1].path)
        for setup in both:
            flooding.disconnect(setup)
        flooding.event_loop.run()

        outcome = spf.search(ledger, query, 5, Explanation())
        for tries in (1, 3, 5):
            yield "success", f"SPF-{tries}", bool(outcome.path) and outcome.tries <= tries
        yield "tries", "SPF-3", min(outcome.tries, 3)
        yield "messages", "SPF-5", outcome.messages
        if outcome.path:
            there_and_back = 2 * outcome.crossed
            took_ns = sum(self._transit(share.port, share.hop) for share in there_and_back)
            yield "time", "SPF-5", took_ns / _CELL_NS

    def _random_query(self) -> PathQuery:
        source, destination = self._random.sample(list(self._ledger.network.switches), 2)
        return PathQuery(source, destination, _DEMAND, 100 * MS)

    def _transit(self, port: Port, hop: Hop) -> int:
        """How long a message takes on a link: it gets the first slot that no channel wants."""
        busy = self._ledger.reserved_bps(port, _DEMAND.window) / port.rate_bps
        slots = 1
        while self._random.random() < busy:
            slots += 1
        return slots * _CELL_NS


def reproduce(run: Run) -> Report:
    """Compare the schemes' success, messages and set-up time on three networks as they fill."""
    repeats, requests = run.size((10, 16), (2, 2))
    topologies = _topologies()
    samples: dict[tuple[str, str, str], dict[int, list[float]]] = defaultdict(dict)
    trials = [(name, number) for name in topologies for number in range(repeats)]
    for name, number in run.track("Filling networks", trials):
        trial = _Trial(name, topologies[name], run.random(name, number))
        for percent in run.size(range(10, 100, 10), (10, 40)):
            if not trial.fill(percent):
                break
            seen = defaultdict(list)
            for _ in range(requests):
                for measure, scheme, value in trial.ask():
                    seen[measure, scheme].append(value)
            for (measure, scheme), values in seen.items():
                samples[name, measure, scheme].setdefault(percent, []).append(fmean(values))
    results = {}
    for (name, measure, scheme), by_load in samples.items():
        summarise = mean_share if measure == "success" else estimate
        by_percent = {percent: summarise(means) for percent, means in sorted(by_load.items())}
        results[name, measure, scheme] = by_percent
    return Report(
        title=(
            "Shin, Chou and Kweon: Distributed Route Selection for Establishing Real-Time Channels"
        ),
        setup=(
            "Links of 100 Mb/s run earliest due date. Every channel sends a 3 ms message each 33 ms"
            " with a deadline of 100 ms, so a link takes ten, and load is the share of those places"
            f" that is taken. Each network is filled by flooding {repeats} times over, and at each"
            f" load every scheme gets the same {requests} requests between random nodes."
        ),
        claims=[*_success_claims(results), *_overhead_claims(results)],
        experiments=[_experiment(results, measure) for measure in _MEASURES],
        departures=[
            "The MBONE's figure is lost. Its stand-in is a sparse backbone of 18 nodes and 21"
            " links: a ring of 12, with three chords and six spurs. Its overhead says nothing about"
            " the paper's 28 messages.",
            "The paper gives no rate of requests. Flooding is measured alone, and beside one rival"
            " request that starts at the same instant, whose pending entries are in its way.",
            "The paper gives no model of a message's delay. Here it is one 53-byte packet, and"
            " takes the first free slot; slots are busy at random, as often as the link is booked.",
            "Sending is not preempted, so each response time includes one packet in the way.",
            f"Each network is filled {repeats} times rather than 100, to keep the run short.",
        ],
    )


def _experiment(results: _Results, measure: str) -> Experiment:
    title, unit = _MEASURES[measure]
    rows: list[Row] = []
    charts = []
    for name in _NETWORKS:
        series = []
        for colour, scheme in enumerate(_SCHEMES):
            if points := results.get((name, measure, scheme)):
                series.append(curve(scheme, points, colour=colour))
                rows += (
                    {"network": name, "scheme": scheme, "load_percent": percent, measure: value}
                    for percent, value in points.items()
                )
        charts.append(Chart(name, "load (%)", unit, series, y_range=(0, None)))
    return Experiment(measure, title, rows, charts)


def _mean(
    results: _Results, name: str, measure: str, scheme: str, low: int = 0, high: int = 100
) -> float:
    """The mean of one measure over the loads from `low` to `high` per cent."""
    points = results[name, measure, scheme]
    return fmean(point.mean for percent, point in points.items() if low <= percent <= high)


def _success_claims(results: _Results) -> Iterator[Claim]:
    mean = partial(_mean, results)

    def middling(scheme: str) -> float:
        return fmean(mean(name, "success", scheme, 40, 70) for name in _NETWORKS)

    light = min(mean(name, "success", scheme, 0, 20) for name in _NETWORKS for scheme in _SCHEMES)
    yield Claim(
        "Under 30 % load almost every request succeeds, by either scheme (5.2).",
        f"The worst scheme on the worst network establishes {light:.0%}.",
        light >= 0.95,
    )
    alone, rival, one, three, five = map(middling, _SCHEMES)
    yield Claim(
        "From 40 to 70 % load flooding does much better than SPF-1, and about as well as SPF-3.",
        f"Flooding establishes {alone:.0%} alone and {rival:.0%} beside a rival;"
        f" SPF-1 {one:.0%} and SPF-3 {three:.0%}.",
        rival > one + 0.05 and abs(rival - three) < 0.05,
    )
    yield Claim(
        "SPF-5 gains little over SPF-3.", f"{five:.0%} against {three:.0%}.", five - three < 0.05
    )
    by_network = [mean(name, "success", _ALONE, 40, 70) for name in _NETWORKS]
    yield Claim(
        "Better connectivity gives more success: the torus, then the mesh, then the MBONE.",
        "From 40 to 70 % load: {2:.0%}, {1:.0%} and {0:.0%}.".format(*by_network),
        by_network == sorted(by_network),
    )
    loads = results[_TORUS, "success", "SPF-5"]
    first_alone, first_beside = (
        sum(results[_TORUS, "success", scheme][at].mean >= it.mean for at, it in loads.items())
        for scheme in (_ALONE, _RIVAL)
    )
    yield Claim(
        "On the torus no scheme beats flooding, at most loads (Figure 8c).",
        f"Of {len(loads)} loads, flooding is level with SPF-5 or ahead at {first_alone} alone,"
        f" and at {first_beside} beside a rival.",
        2 * first_beside > len(loads),
    )
    load = max(percent for percent in results[_MESH, "tries", "SPF-3"] if percent <= 70)
    tries = results[_MESH, "tries", "SPF-3"][load]
    yield Claim(
        "On the mesh at 70 % load SPF-3 takes about 1.4 tries (5.2).",
        f"{tries:.2f} at {load} % load, refused requests included.",
        abs(tries.mean / 1.4 - 1) < 0.15,
    )


def _overhead_claims(results: _Results) -> Iterator[Claim]:
    mean = partial(_mean, results)
    mesh, torus = (mean(name, "messages", _ALONE, 0, 10) for name in (_MESH, _TORUS))
    yield Claim(
        "At light load flooding sends about 65 messages on the mesh and 85 on the torus.",
        f"{mesh:.0f} and {torus:.0f}, at 10 % load.",
        abs(mesh / 65 - 1) < 0.15 and abs(torus / 85 - 1) < 0.15,
    )
    overhead = results[_MESH, "messages", _ALONE]
    peak, top = max(overhead, key=lambda percent: overhead[percent].mean), max(overhead)
    yield Claim(
        "Flooding's overhead falls as the load rises (Figure 9).",
        f"On the mesh it is highest at {peak} % load, with {overhead[peak].mean:.0f} messages."
        " Load makes copies arrive out of order, and a better copy is sent on again.",
        overhead[peak].mean <= 1.05 * mesh,
    )
    sent = {percent: it.mean for percent, it in results[_MESH, "messages", "SPF-5"].items()}
    light, peak = min(sent), max(sent, key=sent.__getitem__)
    yield Claim(
        "SPF-5's overhead rises at middling loads, and falls again near saturation (Figure 9).",
        f"On the mesh it sends {sent[light]:.1f} messages at {light} % load and {sent[top]:.1f} at"
        f" {top} %; the most is {sent[peak]:.1f}, at {peak} %.",
        light < peak < top,
    )
    flooded, tried = (mean(_MESH, "messages", scheme, top) for scheme in (_ALONE, "SPF-5"))
    yield Claim(
        "On the mesh at 90 % load pruning leaves about 5 messages, fewer than SPF-5 sends.",
        f"At {top} % load flooding sends {flooded:.1f} and SPF-5 {tried:.1f}.",
        flooded < min(tried, 10),
    )
    fast, slow = (
        fmean(mean(name, "time", scheme, 0, 70) for name in _NETWORKS)
        for scheme in (_ALONE, "SPF-5")
    )
    yield Claim(
        "Flooding establishes a channel considerably sooner than SPF-5 (Figure 10).",
        f"{fast:.1f} packet times against {slow:.1f}, up to 70 % load.",
        fast < 0.9 * slow,
    )
