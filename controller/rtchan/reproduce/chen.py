"""Section 5 of Chen and Nahrstedt: ticket probing between flooding and the shortest path."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from random import Random
from statistics import fmean

from rtchan.admission.demand import Demand
from rtchan.admission.ledger import Ledger
from rtchan.model.channel import Bucket
from rtchan.model.network import Link, Port
from rtchan.model.quantity import MS
from rtchan.model.window import Window
from rtchan.reproduce.frame import Claim, Experiment, Report, Row, Run, curve, estimate, mean_share
from rtchan.reproduce.topologies import Pair, bare_network, trunks_of
from rtchan.routing.flooding import flood
from rtchan.routing.path_query import Path, PathQuery
from rtchan.routing.settings import TicketSettings
from rtchan.routing.tickets.adverts import Backwards
from rtchan.routing.tickets.issue import Advert
from rtchan.routing.tickets.probing import Probing, Tables
from rtchan.sim.plot import Chart

_IMPRECISIONS = (10, 50)
_BINS_MS = range(35, 160, 10)
_DEMAND = Demand(Bucket(1, 1), Window(0), 1)
"""The traffic of every request. It is so small that a link's delay is all there is."""

_FLOODING, _TICKETS, _SHORTEST = _SCHEMES = "flooding", "tickets", "shortest path"
_MEASURES = {
    "success": ("Success ratio (Figures 4 and 5)", "share of requests"),
    "messages": ("Overhead (Figures 6 and 7)", "messages for each request"),
    "cost": ("Cost of established paths (Figures 8 and 9)", "cost"),
    "common_cost": ("Cost where every scheme found a path (Figure 10)", "cost"),
}

_Samples = Mapping[tuple[int, str, str], Mapping[int, list[float]]]
"""The measured values, by imprecision, measure and scheme, and then by deadline in ms."""


class _Trial:
    """One draw of each link's cost, advertised delay and true delay."""

    def __init__(self, pairs: list[Pair], imprecision: float, random: Random) -> None:
        self._imprecision = imprecision
        self._old_ns = {frozenset(pair): random.randint(1, 50 * MS) for pair in pairs}
        self._costs = {frozenset(pair): random.uniform(0, 200) for pair in pairs}
        links = (
            Link(pair, 10**12, round(old_ns * (1 + random.uniform(-imprecision, imprecision))))
            for pair, old_ns in zip(pairs, self._old_ns.values(), strict=True)
        )
        self.ledger = Ledger(bare_network("grid", links, max_frame_bytes=1, discipline="edd"))
        self._backwards = Backwards(self.ledger)

    def ask(self, query: PathQuery) -> Iterator[tuple[str, str, float]]:
        """Put one request to all three schemes, and yield each measure, scheme and value."""
        delays_ns = self._backwards.sums(query, self._advertised_ns)
        costs = self._backwards.sums(query, self._cost)
        adverts = {
            node: Advert(delay_ns, round(delay_ns * self._imprecision), costs[node])
            for node, delay_ns in delays_ns.items()
        }
        tables = Tables(adverts, self._backwards.sums(query, lambda port: 1))
        probed = Probing(self.ledger, query, tables, self._cost).run(TicketSettings())
        flooded, sent = flood(self.ledger, query)
        answers = {
            _FLOODING: (flooded.path, sent - (len(flooded.path.hops) if flooded.path else 0)),
            _TICKETS: (probed.best.path if probed.best else None, probed.probes),
            _SHORTEST: self._shortest(query, delays_ns),
        }
        for scheme, (path, messages) in answers.items():
            yield "success", scheme, bool(path)
            yield "messages", scheme, messages
            if path:
                cost = sum(self._cost(share.port) for share in path.shares)
                yield "cost", scheme, cost
                if all(other for other, _ in answers.values()):
                    yield "common_cost", scheme, cost

    def _shortest(self, query: PathQuery, delays_ns: Mapping[str, int]) -> tuple[Path | None, int]:
        """Send one message along the route that was fastest when last advertised.

        Returns the path, if it met the deadline, and how many links the message crossed.
        """
        path = query.start()
        while path.node != query.destination and delays_ns[query.source] <= query.deadline_ns:
            ports = self.ledger.working[path.node]
            port = min(ports, key=lambda port: self._advertised_ns(port) + delays_ns[port.peer])
            longer = query.extend(self.ledger, path, port)
            if not longer or query.slack_ns(longer) < 0:
                break
            path = longer
        return path if path.node == query.destination else None, len(path.shares)

    def _advertised_ns(self, port: Port) -> int:
        return self._old_ns[frozenset((port.node, port.peer))]

    def _cost(self, port: Port) -> float:
        return self._costs[frozenset((port.node, port.peer))]


def reproduce(run: Run) -> Report:
    """Compare the three schemes' success, messages and cost, at two levels of imprecision."""
    draws, pairs = run.size(500, 6), trunks_of("mesh:4x8")
    samples: dict[tuple[int, str, str], dict[int, list[float]]] = defaultdict(dict)
    trials = [(percent, number) for percent in _IMPRECISIONS for number in range(draws)]
    for percent, number in run.track("Routing requests", trials):
        random = run.random(percent, number)
        trial = _Trial(pairs, percent / 100, random)
        for ms in _BINS_MS:
            source, destination = random.sample(list(trial.ledger.network.switches), 2)
            query = PathQuery(
                source, destination, _DEMAND, random.randint((ms - 5) * MS, (ms + 5) * MS)
            )
            for measure, scheme, value in trial.ask(query):
                samples[percent, measure, scheme].setdefault(ms, []).append(value)
    return Report(
        title="Chen and Nahrstedt: Distributed QoS Routing with Imprecise State Information",
        setup=(
            "Each link has a cost from 0 to 200 and an advertised delay from 0 to 50 ms; its true"
            " delay is off by up to the imprecision. Deadlines run from 30 to 160 ms, and tickets"
            f" follow Table 1. Each point is {draws} requests between random nodes, each on a new"
            " draw of the links and put to all three schemes."
        ),
        claims=list(_claims(samples)),
        experiments=[_experiment(samples, measure) for measure in _MEASURES],
        departures=[
            "The figure of the extended ANSNET is lost. Its stand-in is a 4×8 grid: 32 nodes and"
            " 52 links.",
            "The paper does not say what ΔD is in its simulation. Here it is the imprecision times"
            " the advertised delay, the least that always holds.",
            "The shortest path is tried when the deadline is at least its advertised delay. The"
            " paper has that sign reversed.",
            "Invalid tickets count a message for each link of the shortest way to the destination."
            " Replies are not counted for any scheme.",
        ],
    )


def _experiment(samples: _Samples, measure: str) -> Experiment:
    title, unit = _MEASURES[measure]
    rows: list[Row] = []
    charts = []
    summarise = mean_share if measure == "success" else estimate
    for percent in _IMPRECISIONS:
        series = []
        for scheme in _SCHEMES:
            by_deadline = sorted(samples[percent, measure, scheme].items())
            points = {ms: summarise(values) for ms, values in by_deadline}
            series.append(curve(scheme, points))
            rows += (
                {"imprecision_percent": percent, "scheme": scheme, "deadline_ms": ms, measure: it}
                for ms, it in points.items()
            )
        name = f"{percent} % imprecision"
        charts.append(Chart(name, "deadline (ms)", unit, series, y_range=(0, None)))
    return Experiment(measure, title, rows, charts)


def _claims(samples: _Samples) -> Iterator[Claim]:
    def means(percent: int, measure: str) -> list[float]:
        return [
            fmean(
                value for values in samples[percent, measure, scheme].values() for value in values
            )
            for scheme in _SCHEMES
        ]

    for percent in _IMPRECISIONS:
        flooding, tickets, _ = means(percent, "success")
        yield Claim(
            f"At {percent} % imprecision tickets succeed almost as often as flooding (5.1).",
            f"{tickets:.1%} against {flooding:.1%}.",
            flooding - tickets < 0.02,
        )
    _, tickets, shortest = means(50, "success")
    yield Claim(
        "At 50 % the shortest path does much worse.",
        f"{shortest:.1%} against {tickets:.1%} for tickets.",
        tickets - shortest > 0.05,
    )
    for percent in _IMPRECISIONS:
        flooding, tickets, shortest = means(percent, "messages")
        yield Claim(
            f"At {percent} % tickets send more messages than the shortest path, but far fewer than"
            " flooding (5.2).",
            f"{tickets:.1f} a request, against {shortest:.1f} and {flooding:.1f}.",
            shortest < tickets < flooding / 2,
        )
    low, high = (means(percent, "messages")[1] for percent in _IMPRECISIONS)
    yield Claim(
        "The overhead of tickets rises with the imprecision.",
        f"From {low:.1f} to {high:.1f} messages.",
        high > low,
    )
    flooding, tickets, shortest = means(10, "cost")
    yield Claim(
        "At 10 % the paths that tickets find cost much less than the others' (5.3).",
        f"{tickets:.0f}, against {flooding:.0f} for flooding and {shortest:.0f} for the shortest"
        f" path: {1 - tickets / min(flooding, shortest):.0%} less.",
        tickets < 0.9 * min(flooding, shortest),
    )
    tight = [
        estimate(
            cost for ms, costs in samples[50, "cost", scheme].items() if ms < 80 for cost in costs
        )
        for scheme in (_TICKETS, _SHORTEST)
    ]
    yield Claim(
        "At 50 % and short deadlines tickets' paths cost more than the shortest path's, since"
        " tickets also establish the long ones (Figure 9).",
        "{:.0f} against {:.0f}, for deadlines under 80 ms.".format(*tight),
        tight[0].mean > tight[1].mean,
    )
    _, tickets, shortest = means(50, "common_cost")
    yield Claim(
        "At 50 %, on requests that both establish, tickets cost less than the shortest path.",
        f"{tickets:.0f} against {shortest:.0f}.",
        tickets < shortest,
    )
