"""`rtchan sweep`: blocking against offered load, for several routers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rtchan.cli import offline, parameters
from rtchan.cli.output import print_json, table
from rtchan.cli.progress import progress_bars
from rtchan.model.errors import InputError, quoted
from rtchan.model.quantity import SECOND, format_rate

if TYPE_CHECKING:
    from rtchan.sim.sweep.points import Point
    from rtchan.sim.sweep.replication import Experiment

LEAST_LOAD, MOST_LOAD = 0.001, 100_000
MOST_LOADS = 100
MOST_REQUESTS = 10_000_000
"""In one run, with its warm-up."""
LONGEST_RUN_NS = 100 * 365 * 86_400 * SECOND
"""The service's clock ends at about three times this."""


@click.command("sweep", short_help="Measure blocking against offered load.")
@offline.planning_options
@click.option(
    "--load",
    "load_texts",
    required=True,
    multiple=True,
    metavar="E,E...",
    help="The offered loads in Erlangs: how many channels there would be if none were refused.",
)
@offline.routers_option
@click.option(
    "--runs",
    type=click.IntRange(2, 100),
    default=5,
    show_default=True,
    metavar="N",
    help="Independent runs for each point.",
)
@click.option(
    "--arrivals",
    type=click.IntRange(1, MOST_REQUESTS),
    metavar="N",
    help="Requests that each run counts; by default 400, or more with under ten switches.",
)
@click.option(
    "--warm-up",
    type=click.FloatRange(0, 1000),
    default=2,
    show_default=True,
    metavar="N",
    help="Each run first goes on uncounted for N times the longest duration.",
)
@parameters.seed_option
@click.option(
    "--jobs", type=click.IntRange(1, 256), metavar="N", help="Processes; by default one a core."
)
@parameters.plot_option
@parameters.json_option
@offline.csv_option
def command(
    load_texts: Sequence[str],
    routers: Sequence[str],
    runs: int,
    arrivals: int | None,
    warm_up: float,
    seed: int,
    jobs: int | None,
    plot: Path | None,
    as_json: bool,
    csv_path: str | None,
    **given: Any,
) -> None:
    """Offer random requests that come and go, and measure how many each router refuses.

    Each row of the table is a kind of request, drawn with equal chance. A * is a random host, and
    the duration is the mean of an exponential holding time. Arrivals are Poisson, and every router
    gets the same requests, whatever router a row names. Each request is a flow of its own, so
    matches and groups never conflict. Without --router, only the default router is measured.
    Intervals have 95% confidence.

    \b
    Example:
      rtchan sweep ring:6 kinds.csv --load 20,40,60 --router default --router spf --plot load.pdf
    """
    from rtchan.formats.csv_writer import write_csv
    from rtchan.sim.sweep.picture import draw
    from rtchan.sim.sweep.replication import Experiment
    from rtchan.sim.sweep.workload import Workload

    if math.isnan(warm_up):
        raise click.BadParameter("it must be a number", param_hint="--warm-up")
    loads = _loads(",".join(load_texts))
    offline.check_csv(csv_path, as_json, given, routers)
    network, rows, policy, routers, own = offline.load(
        routers or ["default"], **given, allows_any_host=True
    )
    offline.warn_of_named_routers(rows)
    offline.check_trees(routers, rows)
    arrivals = arrivals or max(400, 4000 // len(network.switches))  # small networks decide quickly
    experiment = Experiment(network, Workload(network, rows), policy, own, arrivals, warm_up, seed)
    if experiment.length(loads[-1]) > MOST_REQUESTS:
        raise InputError(
            f"a run would have over {MOST_REQUESTS:,} requests;"
            " lower --load, --arrivals or --warm-up"
        )
    if experiment.span_ns(loads[0]) > LONGEST_RUN_NS:
        raise InputError("a run would cover over 100 years; raise --load, or shorten the durations")
    points = _measure(experiment, routers, loads, runs, jobs)
    if csv_path:
        write_csv(csv_path, (point.cells() for point in points))
    if as_json:
        how = {"seed": seed, "runs": runs, "arrivals": arrivals, "warm_up": float(warm_up)}
        print_json(how | {"points": [point._asdict() for point in points]})
    elif csv_path != "-":
        click.echo(_table(points))
        click.echo(f"\nEach line is {runs} runs of {arrivals:,} requests, with seed {seed}.")
    if plot:
        draw(plot, points)


def _loads(text: str) -> list[float]:
    """The loads of `--load`, each once and in rising order."""
    loads = set()
    for item in text.split(","):
        try:
            load = float(item)
        except ValueError:
            load = math.nan
        if not LEAST_LOAD <= load <= MOST_LOAD:
            raise InputError(
                f"--load: {quoted(item)} is not a number of Erlangs from {LEAST_LOAD} to"
                f" {MOST_LOAD:,}; write it like 8,12.5"
            )
        loads.add(load)
    if len(loads) > MOST_LOADS:
        raise InputError(f"--load: over the limit of {MOST_LOADS} loads")
    return sorted(loads)


def _measure(
    experiment: Experiment,
    routers: Sequence[str],
    loads: Sequence[float],
    runs: int,
    jobs: int | None,
) -> list[Point]:
    """Play all the runs with a progress bar, and warn of a user's router that failed."""
    from rtchan.sim.sweep.parallel import cores, playing
    from rtchan.sim.sweep.points import point
    from rtchan.sim.sweep.replication import Run

    for router in experiment.own_routers.values():
        router.stop()  # it was only loaded as a check, and each run starts its own
    plan = [Run(router, load, n) for router in routers for load in loads for n in range(runs)]
    with playing(experiment, plan, jobs or cores()) as collect, progress_bars() as report:
        tallies = collect(lambda done, total: report("sweeping", done, total))
    offline.warn_of_failures({name: why for it in tallies for name, why in it.failures.items()})
    return [
        point(plan[at].router, plan[at].load, experiment.arrivals, tallies[at : at + runs])
        for at in range(0, len(plan), runs)
    ]


def _table(points: Sequence[Point]) -> str:
    head = (
        "ROUTER",
        "LOAD",
        "BLOCKING",
        "95% INTERVAL",
        "ADMITTED",
        "RATE",
        "MESSAGES",
        "REFUSALS",
    )
    cells = [
        [
            point.router,
            f"{point.load:g}",
            f"{point.blocking:.2%}",
            f"{100 * point.blocking_low:.2f}–{point.blocking_high:.2%}",
            f"{point.admitted_load:.{1 if point.load >= 10 else 3}f}",
            format_rate(int(float(f"{point.admitted_bps:.3g}"))),
            f"{point.messages:.1f}" if point.messages else "-",
            _causes(point),
        ]
        for point in points
    ]
    return table(head, cells, range(1, 7))


def _causes(point: Point) -> str:
    commonest_first = sorted(point.refusals.items(), key=lambda item: -item[1])
    return ", ".join(f"{count} {reason}" for reason, count in commonest_first if count) or "-"
