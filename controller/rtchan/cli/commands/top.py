"""`rtchan top`."""

from __future__ import annotations

import math
import shutil
import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING

import click

from rtchan.cli import describe, parameters
from rtchan.cli.output import print_json, table
from rtchan.client import Client
from rtchan.model.errors import UnavailableError
from rtchan.model.quantity import format_duration, format_rate
from rtchan.protocol.routes import MAX_PAGE

if TYPE_CHECKING:
    from rtchan.protocol.shapes import ChannelJson, NetworkJson, PortJson

_PERIOD_S = 1.0
_BAR = 10
_IDLE = 0.001
"""The controller's own probes stay below this share of a link."""
_ROWS_IN_A_PIPE = 20


@click.command("top", short_help="Watch what channels and links carry.")
@click.option("--once", is_flag=True, help="Measure for a second, print, and end, as in a pipe.")
@parameters.json_option
def command(once: bool, as_json: bool) -> None:
    """Watch the busiest channels and links: reserved against used, and what meters drop.

    Drops mean that a source exceeds its bucket. A link's LIMIT is whichever is fullest: its
    rate, a buffer or a budget. Ctrl-C ends it.

    \b
    Example:
      rtchan top
    """
    client = Client()
    _read(client, 1)  # a rate takes two readings
    if not (once or as_json) and sys.stdout.isatty():
        _watch(client)
        return
    time.sleep(_PERIOD_S)
    network, channels = _read(client, MAX_PAGE if as_json else _ROWS_IN_A_PIPE)
    if as_json:
        print_json({"channels": channels, "ports": network["ports"]})
    else:
        click.echo(_screen(network, channels, 2 * _ROWS_IN_A_PIPE))


def _read(client: Client, most: int) -> tuple[NetworkJson, list[ChannelJson]]:
    return client.network(), client.call("usage", limit=most)


def _watch(client: Client) -> None:
    """Redraw the screen until Ctrl-C, and keep trying while the controller is away."""
    from rich.live import Live
    from rich.text import Text

    with Live(screen=True, auto_refresh=False) as live, suppress(KeyboardInterrupt):
        while True:
            rows = max(2, shutil.get_terminal_size().lines - 6)
            try:
                screen = _screen(*_read(client, min(MAX_PAGE, rows * 2 // 3)), rows)
            except UnavailableError as error:
                screen = f"{error}\nTrying again. Ctrl-C ends this."
            live.update(Text.from_ansi(screen, no_wrap=True, overflow="ellipsis"), refresh=True)
            time.sleep(_PERIOD_S)


def _screen(network: NetworkJson, channels: list[ChannelJson], rows: int) -> str:
    counts = ", ".join(f"{count} {status}" for status, count in network["channels"].items())
    now = describe.local_time(network["time"])
    head = f"{click.style(network['name'], bold=True)}  {counts}  {now}"
    busy = [p for p in network["ports"] if p["reserved_bps"] or _load(p) > _IDLE or not p["up"]]
    busy.sort(key=lambda port: (port["up"], -_fullness(port)))
    parts = [head, "no channel is running", "no link is in use"]
    if channels:
        parts[1] = table(
            ("CHANNEL", "HOSTS", "MATCH", "BOUND", "RESERVED", "USED", "", "DROPPED"),
            [_channel_row(channel) for channel in channels],
            right=(3, 4, 5, 7),
        )
    if busy:
        parts[2] = table(
            ("LINK", "RATE", "RESERVED", "", "USED", "", "LIMIT"),
            [_port_row(port) for port in busy[: rows - len(channels)]],
            right=(1, 2, 4),
        )
    return "\n\n".join(parts)


def _load(port: PortJson) -> float:
    """Return the share of a port that is reserved or used, whichever is more."""
    return max(port["reserved_bps"], port["used_bps"] or 0) / port["rate_bps"]


def _fullness(port: PortJson) -> float:
    return max([_load(port), *(limit["share"] for limit in port.get("limits", ()))])


def _channel_row(channel: ChannelJson) -> tuple[str, ...]:
    usage = channel.get("usage")
    dropped = usage["dropped_packets"] if usage else 0
    broken = channel["status"] == "broken"
    return (
        channel["id"],
        describe.ends(channel),
        channel["match"],
        describe.status(channel) if broken else format_duration(channel["bound_ns"]),
        format_rate(channel["rate_bps"]),
        *_gauge(usage["rate_bps"] if usage else None, channel["rate_bps"], "cyan"),
        click.style(f"{dropped:,}", fg="red" if dropped else None) if usage else "-",
    )


def _port_row(port: PortJson) -> tuple[str, ...]:
    colour = describe.share_colour(port["reserved_bps"] / port["rate_bps"])
    return (
        f"{port['from']} → {port['to']}",
        format_rate(port["rate_bps"]) if port["up"] else click.style("down", fg="red"),
        *_gauge(port["reserved_bps"], port["rate_bps"], colour),
        *_gauge(port["used_bps"], port["rate_bps"], "cyan"),
        _nearest_limit(port),
    )


def _nearest_limit(port: PortJson) -> str:
    """Name the limit of which the port's channels take the largest share, like `buffer 92%`."""
    if not (limits := port.get("limits")):
        return "-"
    kind, share = limits[0]["kind"], limits[0]["share"]
    return click.style(f"{kind} {share:.0%}", fg=describe.share_colour(share))


def _gauge(rate_bps: int | None, whole_bps: int, colour: str) -> tuple[str, str]:
    """Return two cells: the rate, and a bar that shows its share of `whole_bps`."""
    if rate_bps is None:
        return "-", ""
    eighths = min(8 * _BAR, math.ceil(8 * _BAR * rate_bps / whole_bps))  # anything above 0 shows
    bar = "█" * (eighths // 8) + " ▏▎▍▌▋▊▉"[eighths % 8].strip()
    # The padding stays outside the colour, so that a line's end can be trimmed.
    return format_rate(rate_bps), (bar and click.style(bar, fg=colour)) + " " * (_BAR - len(bar))
