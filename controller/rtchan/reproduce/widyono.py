"""Widyono's experiments (section 6.4): cost functions, algorithms, and running times."""

import time
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from statistics import fmean

from rtchan.admission.ledger import Ledger
from rtchan.model.quantity import MS
from rtchan.reproduce import widyono_grid
from rtchan.reproduce.frame import Claim, Estimate, Experiment, Report, Row, Run, curve, estimate
from rtchan.reproduce.widyono_grid import Tally
from rtchan.routing.registry import TREE_ROUTERS
from rtchan.service.contract import contract_for
from rtchan.service.placement.placer import Placer
from rtchan.service.policy import Policy
from rtchan.sim.plot import Chart, Series

_UNCONSTRAINED, _CONSTRAINED = TREE_ROUTERS[:4], TREE_ROUTERS[4:]
_ROUTERS = (*TREE_ROUTERS, "default")
_PAIRS = tuple(zip(_CONSTRAINED, _UNCONSTRAINED, strict=True))

_COSTS: Mapping[str, Mapping[str, str]] = {
    "bandwidth": {},
    "constant": {"trees.hop": "1", "trees.k1": "0"},
    "delay": {"trees.delay": "1", "trees.k1": "0"},
    **{f"K1 = {k1}": {"trees.delay": "1", "trees.k1": k1} for k1 in ("0.1", "1", "10")},
}
_PAPERS_COST = _COSTS["K1 = 1"]
_TIGHT, _LOOSE = (5, 20), (20, 50)
_GRIDS = ((2, 4), (4, 4), (4, 8), (6, 8), (8, 8))
_COUNTS = {"destinations": "destinations", "whole_channels": "whole channels"}

_Curves = Mapping[str, Mapping[int, Tally]]
"""The tallies for each router or cost function, by the deadline in ms."""

_Part = tuple[Experiment, list[Claim]]


def reproduce(run: Run) -> Report:
    """Run the paper's four experiments on its eight tree routers, and on the default router."""
    parts = [_cost_functions(run), _algorithms(run), _random_traces(run), _running_times(run)]
    return Report(
        "Widyono: The Design and Evaluation of Routing Algorithms for Real-time Channels",
        "An 8×8 grid of T1 links with 80 µs of delay, scheduled by earliest due date. Channels send"
        " 53-byte packets at least 6.25 ms apart, may succeed in part, and never end. The repeated"
        " request goes from node 3 to nodes 23, 30, 48, 49, 57, 61, 62 and 63 until it reaches"
        " none of them. `default`, which is not in the paper, is shown beside its eight.",
        [claim for _, claims in parts for claim in claims],
        [experiment for experiment, _ in parts],
        [
            "Each node is a switch with a host on a link too fast to matter. Those two hops still"
            " take their share when slack is handed back, so tight deadlines go less far.",
            "A port's delay is the least that admission would give now, where the paper takes the"
            " last one that it gave. So the constrained algorithms never misjudge a delay.",
            "Admission is by Kandlur, Shin and Ferrari's response times, and sending can be"
            " preempted. The paper does not print its own test.",
            "Buffers have no limit. The paper's 64 MB a node are never near being full.",
            "The paper gives no units for its cost function. Here δ is in ms and β in Mb/s.",
            "Under the constant cost, ties go by the ports' names, which gives the one tree that"
            " the paper expects. Its pseudocode gives them to the lower delay; here that spreads"
            " the load, and reaches more than 176 at some bounds above 60 ms.",
            "Clusters are measured in links (gap 2, width 4), which gives three for the repeated"
            " request. The paper measures in cost and does not give its parameters.",
            "The unconstrained algorithms use Dijkstra's search, not Floyd and Warshall's, and"
            " clustering needs neither. The paths cost the same, but the running times differ.",
            "There is one trace for each range of deadlines, as in the paper, so the counts have"
            " no intervals. Only running times do, and only they vary between runs.",
        ],
    )


def _cost_functions(run: Run) -> _Part:
    deadlines_ms = run.size((20, 30, 40, 60, 100, 200), (60,))
    costs = run.size(list(_COSTS), list(_COSTS)[:3])
    curves: dict[str, dict[int, Tally]] = {name: {} for name in costs}
    for name, deadline_ms in run.track("Cost functions", list(product(costs, deadlines_ms))):
        curves[name][deadline_ms] = widyono_grid.repeated("cao", deadline_ms, _COSTS[name])
    busiest = max(tally.busiest_link for each in curves.values() for tally in each.values())
    constant = {ms: tally.destinations for ms, tally in curves["constant"].items()}
    loose = {ms: count for ms, count in constant.items() if ms >= 60}
    tight = {ms: count for ms, count in constant.items() if ms < 60}
    by_delay = {ms: tally.destinations for ms, tally in curves["delay"].items()}
    means = _means(curves)
    mixed = {name: mean for name, mean in means.items() if name.startswith("K1")}
    claims = [
        Claim(
            "A link saturates at 22 channels (6.3.2).",
            f"The busiest link of any run carries {busiest}.",
            busiest == 22,
        ),
        Claim(
            "With a constant cost, exactly 176 destinations at bounds of 60 ms or more, and more"
            " at some lower bounds, which force other routes (6.4.1).",
            f"{_by_deadline(constant)}.",
            set(loose.values()) == {176} and max(tight.values(), default=177) > 176,
        ),
        Claim(
            "Bandwidth is a better cost than delay, and delay than a constant (figure 9).",
            f"Mean destinations: {_ranking(means, ('bandwidth', 'delay', 'constant'))}.",
            means["bandwidth"] > means["delay"] > means["constant"],
        ),
        Claim(
            "Delay as the cost does much worse at high bounds, which no longer keep it off full"
            " links (figure 9).",
            f"{_by_deadline(by_delay)}.",
            by_delay[deadlines_ms[-1]] < 0.85 * max(by_delay.values()),
        ),
    ]
    charts = [_chart("One term alone", curves, costs[:3])]
    if mixed:
        charts.append(_chart("Delay + K1/bandwidth", curves, ["bandwidth", *mixed]))
        claims.append(
            Claim(
                "Adding delay to bandwidth brings no gain of note, for any K1 (figures 10, 11).",
                f"Mean destinations: {_ranking(means, ['bandwidth', *mixed])}.",
                max(mixed.values()) < 1.02 * means["bandwidth"],
            )
        )
    title = "Cost functions: CAO with the repeated request"
    return Experiment("cost_functions", title, _rows("cost", curves), charts), claims


def _algorithms(run: Run) -> _Part:
    deadlines_ms = run.size((5, 10, 20, 30, 40, 60, 100, 1000), (8,))
    curves: dict[str, dict[int, Tally]] = {name: {} for name in _ROUTERS}
    for name, deadline_ms in run.track("Repeated request", list(product(_ROUTERS, deadlines_ms))):
        curves[name][deadline_ms] = widyono_grid.repeated(name, deadline_ms, _PAPERS_COST)
    means = _means(curves)
    last = {name: curves[name][deadlines_ms[-1]].destinations for name in _ROUTERS}
    independent = ("uip", "cip")
    incremental = [name for name in TREE_ROUTERS if name not in independent]
    claims = [
        Claim(
            "Independent paths reach about 280 destinations (figures 12, 13).",
            f"At {deadlines_ms[-1]} ms: {_ranking(last, independent)}; within 15 % counts.",
            all(abs(last[name] - 280) <= 0.15 * 280 for name in independent),
        ),
        Claim(
            "Incremental cost is the largest gain (6.4.2).",
            f"At {deadlines_ms[-1]} ms: {_ranking(last, incremental)}.",
            min(last[name] for name in incremental) > 1.2 * max(last[n] for n in independent),
        ),
        Claim(
            "The order is CAO; then CMIC and CHAO; then CIP (figure 13).",
            f"Mean destinations: {_ranking(means, _CONSTRAINED)}.",
            means["cao"] > max(means["cmic"], means["chao"])
            and min(means["cmic"], means["chao"]) > means["cip"],
        ),
        Claim(
            "CAO is the best of the eight, and each constrained algorithm does somewhat better"
            " than its unconstrained twin (figure 14).",
            f"Mean destinations: {_ranking(means, _ROUTERS)}.",
            means["cao"] >= max(means[name] for name in TREE_ROUTERS)
            and all(means[one] > means[twin] for one, twin in _PAIRS),
        ),
    ]
    with_default = (*_CONSTRAINED, "default")
    charts = [
        _chart("Unconstrained", curves, _UNCONSTRAINED, log_x=True),
        _chart("Constrained, and default", curves, with_default, log_x=True),
        _chart("Adaptive ordering, constrained or not", curves, ("uao", "cao"), log_x=True),
        _chart("Channels that reach all eight", curves, with_default, "whole_channels", True),
    ]
    title = "Algorithms: the repeated request"
    return Experiment("repeated_request", title, _rows("router", curves), charts), claims


def _random_traces(run: Run) -> _Part:
    count = run.size(1000, 8)
    tallies: dict[tuple[int, int], dict[str, Tally]] = {_TIGHT: {}, _LOOSE: {}}
    for range_ms, name in run.track("Random traces", list(product(tallies, _ROUTERS))):
        trace = widyono_grid.random_trace(run.random("trace", range_ms), name, count, range_ms)
        tallies[range_ms][name] = widyono_grid.offer(widyono_grid.grid(), trace, _PAPERS_COST)
    tight, loose = (
        {name: tally.destinations for name, tally in each.items()} for each in tallies.values()
    )
    claims = [
        Claim(
            "With random bounds of 5 to 20 ms, constrained beats unconstrained (figure 16).",
            f"Destinations: {_ranking(tight, _ROUTERS)}.",
            all(tight[one] > tight[twin] for one, twin in _PAIRS),
        ),
        Claim(
            "With 20 to 50 ms, unconstrained mostly wins, which surprises the author; he suspects"
            " his estimate of delay (figure 17).",
            f"Destinations: {_ranking(loose, _ROUTERS)}.",
            sum(loose[twin] > loose[one] for one, twin in _PAIRS) >= 3,
        ),
    ]
    rows = [
        {"least_ms": least, "most_ms": most, "router": name, **tally._asdict()}
        for (least, most), each in tallies.items()
        for name, tally in each.items()
    ]
    charts = [
        Chart(
            f"Deadlines of {least} to {most} ms",
            "router",
            "established",
            [
                Series(label, _ROUTERS, [getattr(t, field) for t in each.values()], style="bars")
                for field, label in _COUNTS.items()
            ],
            y_range=(0, 1.25 * max(tally.destinations for tally in each.values())),
        )
        for (least, most), each in tallies.items()
    ]
    return Experiment("random_traces", f"Algorithms: {count} random requests", rows, charts), claims


def _running_times(run: Run) -> _Part:
    times: dict[str, dict[int, Estimate]] = {name: {} for name in _ROUTERS}
    for rows, columns in run.track("Running times", run.size(_GRIDS, _GRIDS[:2])):
        nodes, random = rows * columns, run.random("times", rows, columns)
        ledger = Ledger(widyono_grid.grid(rows, columns))
        placer = Placer(ledger, Policy(router_settings=_PAPERS_COST))
        samples: dict[str, list[float]] = {name: [] for name in _ROUTERS}
        for number in range(run.size(30, 3)):
            source, *others = random.sample(range(nodes), min(nodes, 9))
            for name in random.sample(_ROUTERS, len(_ROUTERS)):
                request = widyono_grid.request(name, source, others, 40 * MS)
                began_ns = time.process_time_ns()
                reservation = placer.place(contract_for(request, request.rate_bps, 0)).reservation
                samples[name].append((time.process_time_ns() - began_ns) / MS)
            if reservation:
                ledger.reserve(str(number), reservation)
        for name in _ROUTERS:
            times[name][nodes] = estimate(samples[name])
    largest = {name: each[nodes].mean for name, each in times.items()}
    quickest, *_, slowest = sorted(largest[name] for name in _UNCONSTRAINED)
    unconstrained = Claim(
        "The four unconstrained algorithms take much the same time, that of Floyd and Warshall's"
        " search (figure 18).",
        f"Milliseconds a request on {nodes} nodes: {_ranking(largest, _UNCONSTRAINED, '.1f')}.",
        slowest < 1.25 * quickest,
    )
    constrained = Claim(
        "CIP runs CBF once and is quick; CMIC and CAO run it for each destination; CHAO, which"
        " also needs all shortest paths, is much the slowest (figure 19).",
        f"Milliseconds a request on {nodes} nodes: {_ranking(largest, _CONSTRAINED, '.1f')}.",
        largest["cip"] < min(largest["cmic"], largest["cao"])
        and largest["chao"] > 1.5 * max(largest["cmic"], largest["cao"]),
    )
    table: list[Row] = [
        {"router": name, "nodes": size, "ms": taken}
        for name, each in times.items()
        for size, taken in each.items()
    ]
    top = 1.15 * max(taken.high for each in times.values() for taken in each.values())
    charts = [
        Chart(
            title,
            "nodes",
            "processor time a request (ms)",
            [curve(name, times[name], colour=_ROUTERS.index(name)) for name in names],
            y_range=(0, top),
        )
        for title, names in (
            ("Unconstrained", _UNCONSTRAINED),
            ("Constrained, and default", (*_CONSTRAINED, "default")),
        )
    ]
    experiment = Experiment("running_times", "Running times, with admission", table, charts)
    return experiment, [unconstrained, constrained]


def _chart(
    title: str,
    curves: _Curves,
    names: Sequence[str],
    field: str = "destinations",
    log_x: bool = False,
) -> Chart:
    series = [
        Series(
            name,
            list(curves[name]),
            [getattr(tally, field) for tally in curves[name].values()],
            colour=list(curves).index(name),
        )
        for name in names
    ]
    y_label = f"{_COUNTS[field]} established"
    return Chart(title, "deadline (ms)", y_label, series, log_x, y_range=(0, None))


def _rows(heading: str, curves: _Curves) -> list[Row]:
    return [
        {heading: name, "deadline_ms": deadline_ms, **tally._asdict()}
        for name, each in curves.items()
        for deadline_ms, tally in each.items()
    ]


def _means(curves: _Curves) -> dict[str, float]:
    return {name: fmean(t.destinations for t in each.values()) for name, each in curves.items()}


def _by_deadline(counts: Mapping[int, int]) -> str:
    return ", ".join(f"{count} at {ms} ms" for ms, count in counts.items())


def _ranking(values: Mapping[str, float], names: Iterable[str], spec: str = ".0f") -> str:
    ranked = sorted(names, key=lambda name: -values[name])
    return ", ".join(f"{name} {values[name]:{spec}}" for name in ranked)
