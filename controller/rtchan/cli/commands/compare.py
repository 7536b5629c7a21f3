"""`rtchan compare`: one table of requests, decided by each router in turn."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import click

from rtchan.cli import offline, parameters
from rtchan.cli.output import print_json, table
from rtchan.model.channel import Channel
from rtchan.model.quantity import MS, format_duration, format_rate
from rtchan.routing.registry import TREE_ROUTERS, UNICAST_ROUTERS


class Score(NamedTuple):
    """How one router did on the whole table. The fields are the keys of --json and --csv."""

    router: str
    admitted: int
    refused: int
    admitted_bps: int
    messages: int
    time_ns: int


@click.command("compare", short_help="Plan with each router, side by side.")
@offline.planning_options
@offline.routers_option
@parameters.plot_option
@parameters.json_option
@offline.csv_option
def command(
    routers: Sequence[str], plot: Path | None, as_json: bool, csv_path: str | None, **given: Any
) -> None:
    """Plan the same requests with each router, and set the results side by side.

    Each router starts on an empty network and decides every row, whatever router the row names.
    They are default, flooding, spf, tickets and planes; or default and the eight for trees, if a
    row has several destinations. The rate is the most that runs at once, and the time is processor
    time for the whole table.

    \b
    Example:
      rtchan compare torus:5x5 requests.csv --plot routers.png
    """
    from rtchan.formats.csv_writer import write_csv

    offline.check_csv(csv_path, as_json, given, routers)
    network, rows, _, routers, _ = inputs = offline.load(routers, **given)
    offline.warn_of_named_routers(rows)
    suitable = TREE_ROUTERS if offline.check_trees(routers, rows) else UNICAST_ROUTERS
    scores = [_score(inputs, router) for router in routers or ("default", *suitable)]
    entries = [score._asdict() for score in scores]
    if as_json:
        print_json({"discipline": network.discipline, "requests": len(rows), "routers": entries})
    elif csv_path != "-":
        click.echo(_table(scores))
    if csv_path:
        write_csv(csv_path, entries, Score._fields)
    if plot:
        _draw(plot, scores, f"{len(rows):,} requests on {network.name} ({network.discipline})")


def _score(inputs: offline.Inputs, router: str) -> Score:
    """Plan every row with this router, and measure the processor time that it takes."""
    from rtchan.service.plan import routed_by

    network, rows, policy, _, own = inputs
    rows = [row._replace(request=routed_by(row.request, router)) for row in rows]
    policy = replace(policy, advice=False)
    if router not in own:  # so that loading is not timed; a user's router is loaded already
        offline.run(network, rows[:1], policy, router)
    began_ns = time.process_time_ns()
    planned = offline.run(network, rows, policy, router)
    time_ns = time.process_time_ns() - began_ns + (own[router].processor_ns if router in own else 0)
    channels = [outcome for outcome in planned.outcomes if isinstance(outcome, Channel)]
    return Score(
        router,
        len(channels),
        len(rows) - len(channels),
        planned.peak_bps,
        sum(decision.messages for decision in planned.decisions),
        time_ns,
    )


def _table(scores: Sequence[Score]) -> str:
    cells = [
        [
            score.router,
            str(score.admitted),
            str(score.refused),
            f"{score.admitted_bps / 1e9:.3f}",
            str(score.messages or "-"),
            format_duration(round(score.time_ns, -5)),
        ]
        for score in scores
    ]
    return table(("ROUTER", "ADMITTED", "REFUSED", "Gb/s", "MESSAGES", "TIME"), cells, range(1, 6))


def _draw(path: Path, scores: Sequence[Score], title: str) -> None:
    from rtchan.sim.plot import Chart, Series, save

    requests = max(1, scores[0].admitted + scores[0].refused)
    names = [score.router for score in scores]

    def panel(name: str, unit: str, values: list[float], notes: list[str]) -> Chart:
        return Chart(name, unit, "", [Series("", names, values, style="rows", notes=notes)])

    messages = [score.messages / requests for score in scores]
    times_ms = [score.time_ns / MS / requests for score in scores]
    charts = [
        panel(
            "Admitted",
            f"channels, of {requests:,} requested",
            [score.admitted for score in scores],
            [f"{score.admitted:,} ({score.admitted / requests:.0%})" for score in scores],
        ),
        panel(
            "Admitted rate",
            "Gb/s, at the busiest instant",
            [score.admitted_bps / 1e9 for score in scores],
            [format_rate(score.admitted_bps) for score in scores],
        ),
        panel(
            "Messages",
            "messages for each request",
            messages,
            [f"{each:,.1f}" if each else "none" for each in messages],
        ),
        panel(
            "Processor time",
            "ms for each request",
            times_ms,
            [f"{each:,.2f}ms" for each in times_ms],
        ),
    ]
    save(path, charts, title)
