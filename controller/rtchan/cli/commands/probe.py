"""`rtchan probe`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rtchan.cli import asking, parameters
from rtchan.cli.output import print_json, table
from rtchan.client import Client
from rtchan.formats.numbers import read_duration
from rtchan.formats.settings import load_settings
from rtchan.model.errors import InputError
from rtchan.model.quantity import MS, SECOND

if TYPE_CHECKING:
    from rtchan.protocol.shapes import ChannelJson

_LONGEST_NS = 600 * SECOND
_DELAYS = ("p50_ns", "p99_ns", "max_ns", "jitter_ns", "bound_ns")


@click.command("probe", short_help="Measure channels' delay and loss on emulated hosts.")
@click.argument("channel_ids", metavar="[ID]...", nargs=-1)
@click.option("--all", "every", is_flag=True, help="Every active channel.")
@click.option(
    "--worst-case", is_flag=True, help="Send full bursts that meet, then full rates, in a flood."
)
@click.option("--duration", metavar="TIME", default="5s", show_default=True, help="At most 10min.")
@click.option(
    "--csv",
    "csv_path",
    type=parameters.FILE,
    callback=parameters.writable,
    metavar="FILE",
    help="Also write a row for each channel and destination; - prints only that.",
)
@parameters.plot_option
@parameters.json_option
def command(
    channel_ids: tuple[str, ...],
    every: bool,
    worst_case: bool,
    duration: str,
    csv_path: str | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Measure channels' one-way delay, jitter and loss against their bounds.

    It works in the lab and on your own Mininet, and says if the emulator was short of CPU. It sends
    small packets at up to half of each channel's rate. With --worst-case it sends all that the
    channels allow, so stop your own traffic in them first.

    \b
    Examples:
      rtchan probe c1
      rtchan probe --all --worst-case --plot delays.png
    """
    from rtchan.formats.csv_writer import write_csv
    from rtchan.lab.probe.measure import Probe
    from rtchan.lab.probe.testbed import find_testbed

    duration_ns = asking.parsed("duration", read_duration, duration)
    if not duration_ns or duration_ns > _LONGEST_NS:
        raise InputError("--duration: a probe lasts more than 0s, and at most 10min")
    if every == bool(channel_ids):
        raise InputError("name the channels to probe, or give --all, but not both")
    if csv_path == "-" and as_json:
        raise InputError("--csv - and --json both print to standard output; choose one")
    client = Client()
    everything = client.channels()
    channels = list(map(client.show, _active(everything) if every else dict.fromkeys(channel_ids)))
    probe = Probe(find_testbed(load_settings()), client.network(), channels, everything)
    report = probe.at_worst(duration_ns) if worst_case else probe.gently(duration_ns)
    if len(channels) == 1:
        report = report["channels"][0] | report
    if idle := [each["id"] for each in everything if every and each["status"] != "active"]:
        report["notes"].append(f"not active, and so left out: {', '.join(idle)}")
    report["notes"] += _ways_back_left_out(channels)
    rows = [
        {"id": channel["id"], "source": channel["source"], **row}
        for channel in report["channels"]
        for row in channel["destinations"]
    ]
    if csv_path:
        write_csv(csv_path, rows)
    if plot:
        from rtchan.lab.probe.chart import draw

        draw(plot, rows, "Measured in the worst case" if worst_case else "Measured by the probe")
    if as_json:
        print_json(report)
        return
    if csv_path != "-":
        _print(report, rows)
    _print_notes(report, is_aside=csv_path == "-")


def _ways_back_left_out(channels: list[ChannelJson]) -> list[str]:
    """A note for each two-way channel of which only the way there is measured."""
    ids = {channel["id"] for channel in channels}
    pairs = ((it["id"], it["way_back"]["id"]) for it in channels if "way_back" in it)
    return [
        f"the way back of {there} was not measured; `rtchan probe {there} {back}` measures both"
        for there, back in pairs
        if back not in ids
    ]


def _active(channels: list[ChannelJson]) -> list[str]:
    if active := [channel["id"] for channel in channels if channel["status"] == "active"]:
        return active
    raise InputError("no channel is active, so there is nothing to probe")


def _print(report: dict[str, Any], rows: list[dict[str, Any]]) -> None:
    beside = [
        {"id": "best effort", "source": rows[0]["source"], **it} for it in report["best_effort"]
    ]
    head = ("", "", "SENT", "LOST", "P50", "P99", "MAX", "JITTER", "BOUND", "LATE")
    click.echo(table(head, list(map(_cells, rows + beside)), right=range(2, len(head))))
    click.echo(_verdict(report, rows))


def _print_notes(report: dict[str, Any], is_aside: bool) -> None:
    """Say what qualifies the figures. That goes to standard error if CSV has standard output."""
    notes = report["notes"]
    if signs := "; ".join(report["out_of_cpu"]):
        notes = [f"the emulator was short of CPU: {signs}", *notes]
    for note in notes:
        click.echo(click.style(f"note: {note}", fg="yellow"), err=is_aside)


def _cells(row: dict[str, Any]) -> list[str]:
    delays = ["-" if row.get(key) is None else f"{row[key] / MS:.2f}ms" for key in _DELAYS]
    counts = [str(row.get(key, "-")) for key in ("sent", "lost", "late")]
    return [row["id"], f"{row['source']} → {row['host']}", *counts[:2], *delays, counts[2]]


def _verdict(report: dict[str, Any], rows: list[dict[str, Any]]) -> str:
    ids = [each["id"] for each in report["channels"] if report["held"] or not each["held"]]
    names = (
        ", ".join(f"channel {each}" for each in ids) if len(ids) <= 3 else f"{len(ids)} channels"
    )
    if report["held"]:
        return click.style(f"Every packet of {names} arrived within its bound.", fg="green")
    lost, late = (sum(row[key] for row in rows) for key in ("lost", "late"))
    return click.style(f"Packets of {names}: {lost} lost, {late} over the bound.", fg="red")
