"""`rtchan schedule`."""

from __future__ import annotations

import math
import shutil
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rtchan.cli import asking, describe, parameters
from rtchan.cli.output import print_json, table
from rtchan.client import Client
from rtchan.client.options import read_time
from rtchan.formats.numbers import read_duration
from rtchan.model.quantity import SECOND, format_rate
from rtchan.protocol.routes import MAX_PAGE
from rtchan.protocol.to_json import format_date, parse_date

if TYPE_CHECKING:
    from rtchan.protocol.shapes import PortScheduleJson, ScheduleJson

_HEIGHTS = "·▁▂▃▄▅▆▇█"
_DAY_NS = 86_400 * SECOND
_PLOTTED_PORTS = 40


@click.command("schedule", short_help="Show each link's reserved share over time.")
@click.option("--start", metavar="WHEN", help="From when: +30s, 14:00, ISO 8601. By default now.")
@click.option("--duration", metavar="TIME", help="For how long. By default past the last booking.")
@click.option(
    "-n",
    "--ports",
    type=click.IntRange(1, MAX_PAGE),
    default=40,
    metavar="N",
    show_default=True,
    help="Show the N fullest.",
)
@parameters.plot_option
@parameters.json_option
def command(
    start: str | None, duration: str | None, ports: int, plot: Path | None, as_json: bool
) -> None:
    """Show the share of each link, in each direction, that channels and bookings hold over time.

    \b
    Examples:
      rtchan schedule
      rtchan schedule --start 14:00 --duration 2h --plot afternoon.png
    """
    start_ns = asking.parsed("start", read_time, None if start == "now" else start)
    duration_ns = asking.parsed("duration", read_duration, duration)
    schedule = Client().call(
        "schedule", start=start_ns and format_date(start_ns), duration_ns=duration_ns, limit=ports
    )
    if as_json:
        print_json(schedule)
    else:
        click.echo(_text(schedule, shutil.get_terminal_size((100, 0)).columns))
        if len(schedule["ports"]) == ports:
            click.echo(f"these are the {ports} fullest; --ports shows more")
    if plot:
        _draw(schedule, plot)


def _text(schedule: ScheduleJson, columns: int) -> str:
    """Draw each port's reserved share over time as a row of bars, to fit `columns` characters."""
    span = (
        f"from {describe.local_time(schedule['start'])} to {describe.local_time(schedule['end'])}"
    )
    if not schedule["ports"]:
        return f"nothing is reserved {span}"
    names = _names(schedule["ports"])
    width = min(120, max(20, columns - max(map(len, names)) - 20))
    start_ns, end_ns = parse_date(schedule["start"]), parse_date(schedule["end"])
    length_ns = max(1, end_ns - start_ns)
    rows = []
    for name, port in zip(names, schedule["ports"], strict=True):
        shares = [0.0] * width
        for from_ns, to_ns, share in _stretches(port, end_ns):
            first = min(width - 1, (from_ns - start_ns) * width // length_ns)
            last = max(first, ((to_ns - start_ns) * width - 1) // length_ns)
            shares[first : last + 1] = [max(share, known) for known in shares[first : last + 1]]
        peak = f"{max(shares):.0%}" if max(shares) >= 0.01 else "<1%"
        rows.append((name, "".join(map(_cell, shares)), peak, format_rate(port["rate_bps"])))
    head = ("LINK", _axis(start_ns, length_ns, width), "PEAK", "OF")
    step = describe.rough_duration(int(float(f"{length_ns / width:.2g}")))
    return f"{table(head, rows, (2, 3))}\n\nreserved {span}; a column is {step}"


def _names(ports: list[PortScheduleJson]) -> list[str]:
    """Name each port by its link, and add its number where two links join the same nodes."""
    twins = Counter((port["from"], port["to"]) for port in ports)
    return [
        f"{port['from']} → {port['to']}"
        + (f" (port {port['port']})" if twins[port["from"], port["to"]] > 1 else "")
        for port in ports
    ]


def _stretches(port: PortScheduleJson, end_ns: int) -> list[tuple[int, int, float]]:
    """Return the start, the end and the reserved share of each level of a port's schedule."""
    starts_ns = [parse_date(level["start"]) for level in port["levels"]]
    shares = [level["reserved_bps"] / port["rate_bps"] for level in port["levels"]]
    return list(zip(starts_ns, [*starts_ns[1:], end_ns], shares, strict=True))


def _cell(share: float) -> str:
    if not share:
        return click.style(_HEIGHTS[0], dim=True)
    return click.style(_HEIGHTS[min(8, math.ceil(8 * share))], fg=describe.share_colour(share))


def _axis(start_ns: int, length_ns: int, width: int) -> str:
    form = "%m-%d %H:%M" if length_ns > _DAY_NS else "%H:%M" if length_ns > 1800 * SECOND else "%T"
    axis = ""
    while True:
        at_ns = start_ns + length_ns * len(axis) // width
        label = f"▏{datetime.fromtimestamp(at_ns / SECOND):{form}}"
        if len(axis) + len(label) > width:
            return axis[:width]
        axis += label + " " * 6


def _draw(schedule: ScheduleJson, path: Path) -> None:
    from matplotlib import rc_context

    from rtchan.sim import plot

    ports = schedule["ports"][:_PLOTTED_PORTS]
    start_ns, end_ns = parse_date(schedule["start"]), parse_date(schedule["end"])
    zone = datetime.fromtimestamp(start_ns / SECOND).astimezone().tzinfo
    with (
        rc_context({"date.converter": "concise"}),
        plot.canvas(path, 10, 1.6 + 0.5 * max(2, len(ports))) as figure,
    ):
        axes = figure.add_subplot()
        for row, port in enumerate(reversed(ports)):
            from_ns, _, shares = zip(*_stretches(port, end_ns), strict=True)
            days = [at_ns / _DAY_NS for at_ns in (*from_ns, end_ns)]
            tops = [row + 0.85 * share for share in (*shares, shares[-1])]
            axes.axhspan(row, row + 0.85, color="#EEF1F4", lw=0, zorder=0)
            axes.fill_between(days, row, tops, step="post", color=plot.COLOURS[0], lw=0)
            peak = f" peak {max(shares):.0%} of {format_rate(port['rate_bps'])}"
            axes.text(days[-1], row + 0.42, peak, va="center", fontsize=9)
        axes.set_yticks([row + 0.42 for row in range(len(ports))], _names(ports)[::-1])
        axes.set(xlim=(start_ns / _DAY_NS, end_ns / _DAY_NS), ylim=(-0.1, max(1, len(ports))))
        axes.set(title="Reserved share of each link", xlabel=f"time ({zone})")
        axes.grid(axis="y", visible=False)
        axes.xaxis_date(zone)
