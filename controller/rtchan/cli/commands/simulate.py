"""`rtchan simulate`: plan a table of requests, then check every bound packet by packet."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rtchan.cli import offline, parameters
from rtchan.cli.output import print_json, table
from rtchan.cli.progress import progress_bars
from rtchan.cli.status import FAILED
from rtchan.model.channel import Refusal
from rtchan.model.quantity import format_duration

if TYPE_CHECKING:
    from rtchan.sim.packets import Delivery, Result

_SHOWN = 20
_HEAD = ("ID", "FROM", "TO", "PACKETS", "WORST", "BOUND", "SHARE", "JITTER", "LATE", "DROPPED")


@click.command("simulate", short_help="Plan, then try to break the bounds packet by packet.")
@offline.planning_options
@offline.router_option
@parameters.plot_option
@click.option("--all", "show_all", is_flag=True, help=f"List every channel, not just {_SHOWN}.")
@click.option(
    "--effort",
    type=click.FloatRange(0.01, 1000),
    default=1.0,
    metavar="N",
    help="Try N times as long as by default.",
)
@parameters.seed_option
@parameters.json_option
@click.pass_context
def command(
    ctx: click.Context,
    /,
    router: str,
    plot: Path | None,
    show_all: bool,
    effort: float,
    seed: int,
    as_json: bool,
    **given: Any,
) -> None:
    """Plan a table of requests, then send packets that try to break the bounds.

    Sources send all that their buckets allow, with bursts timed to meet, while best effort floods
    every port. The exit status is 1 if a packet is late or dropped, or jitter is over its bound.

    \b
    Example:
      rtchan simulate fattree:4 requests.csv --plot delays.png
    """
    from rtchan.sim import packets
    from rtchan.sim.packets.picture import draw

    if math.isnan(effort):
        raise click.BadParameter("it must be a number", param_hint="--effort")
    network, rows, policy, (router,), _ = offline.load([router], **given)
    plan = offline.run(network, rows, policy, router)
    stints = packets.replay(plan.timeline)
    with progress_bars() as report:
        result = packets.simulate(
            network,
            stints,
            seed=seed,
            work=int(effort * packets.usual_work(stints)),
            on_progress=lambda done, total: report("sending packets", done, total),
        )
    refused = sum(isinstance(outcome, Refusal) for outcome in plan.outcomes)
    counts = {"admitted": len(rows) - refused, "refused": refused}
    if as_json:
        print_json(counts | _json(result))
    else:
        click.echo("\n".join((*_listing(result, show_all), *_summary(result, **counts))))
    if plot:
        draw(plot, result, network.name)
    if result.broken:
        ctx.exit(FAILED)


def _json(result: Result) -> dict[str, Any]:
    channels: dict[str, dict[str, Any]] = {}
    for each in result.deliveries:
        entry = channels.setdefault(each.channel_id, {"id": each.channel_id, "source": each.source})
        entry.setdefault("destinations", []).append(
            {
                "host": each.destination,
                "bound_ns": each.bound_ns,
                "worst_delay_ns": each.worst_ns,
                "jitter_bound_ns": each.jitter_bound_ns,
                "jitter_ns": each.jitter_ns,
                "packets": each.packets,
                "late": each.late,
                "dropped": each.dropped,
            }
        )
    return {
        "held": not result.broken,
        "packets": result.packets,
        "late": result.late,
        "dropped": result.dropped,
        "instants": result.instants,
        "instants_simulated": result.instants_played,
        "channels": list(channels.values()),
    }


def _listing(result: Result, show_all: bool) -> Iterator[str]:
    shown = list(result.deliveries)
    if not show_all and len(shown) > _SHOWN:
        shown = sorted(shown, key=lambda each: (each.is_kept, -each.share))[:_SHOWN]
    if shown:
        yield table(_HEAD, [_cells(each) for each in shown], range(3, len(_HEAD)))
        if hidden := len(result.deliveries) - len(shown):
            more = f"… and {hidden:,} more, none closer to its bound; --all lists them"
            yield click.style(more, dim=True)
        yield ""


def _cells(each: Delivery) -> list[str]:
    def marked(text: str, is_bad: object) -> str:
        return click.style(text, fg="red", bold=True) if is_bad else text

    return [
        each.channel_id,
        each.source,
        each.destination,
        f"{each.packets:,}",
        marked(format_duration(each.worst_ns), each.late),
        format_duration(each.bound_ns),
        marked(f"{each.share:.0%}", each.late),
        marked(format_duration(each.jitter_ns), each.jitter_ns > each.jitter_bound_ns),
        marked(f"{each.late:,}", each.late),
        marked(f"{each.dropped:,}", each.dropped),
    ]


def _summary(result: Result, admitted: int, refused: int) -> Iterator[str]:
    yield f"{admitted:,} admitted, {refused:,} refused"
    if not result.deliveries:
        yield "nothing to simulate; `rtchan plan` gives the reason for each refusal"
        return
    if result.instants_played < result.instants:
        yield (
            f"simulated {result.instants_played:,} of the {result.instants:,} instants at which"
            " a channel starts or changes; --effort covers more"
        )
    if wait := max(result.waits, key=lambda wait: wait.share, default=None):
        yield (
            f"fullest queue: {wait.port}, class {wait.class_index}, took"
            f" {format_duration(wait.worst_ns)} of its {format_duration(wait.allowed_ns)}"
        )
    for place, count in result.drops.most_common(5):
        yield f"{count:,} dropped at {place}"
    counts = f"{result.packets:,} packets, {result.late:,} late, {result.dropped:,} dropped"
    if broken := len({each.channel_id for each in result.broken}):
        yield click.style(f"{counts}: {broken:,} of the channels failed", fg="red", bold=True)
    else:
        yield click.style(f"{counts}: every bound held", fg="green", bold=True)
