"""`rtchan probe`."""

from typing import Any

import click

from rtchan.cli import asking, parameters
from rtchan.cli.output import print_json, table
from rtchan.client import Client
from rtchan.formats.numbers import read_duration
from rtchan.formats.settings import load_settings
from rtchan.model.errors import InputError
from rtchan.model.quantity import MS, SECOND

_LONGEST_NS = 600 * SECOND
_DELAYS = ("p50_ns", "p99_ns", "max_ns", "jitter_ns", "bound_ns")


@click.command("probe", short_help="Measure a channel's delay and loss in the lab.")
@parameters.channel_argument
@click.option("--duration", metavar="TIME", default="5s", show_default=True, help="At most 10min.")
@parameters.json_option
def command(channel_id: str, duration: str, as_json: bool) -> None:
    """Measure a channel's one-way delay, jitter and loss in the lab, against its bound.

    Sends UDP at up to half the channel's rate to every destination, and the same as best effort
    where the match leaves a port free. Says if the emulator was out of CPU.

    \b
    Example:
      rtchan request h3 --from h1 --rate 3Mbps --deadline 50ms --match udp/5001
      rtchan probe c1
    """
    from rtchan.lab.probe import probe

    duration_ns = asking.parsed("duration", read_duration, duration)
    if not duration_ns or duration_ns > _LONGEST_NS:
        raise InputError("--duration: a probe lasts more than 0s, and at most 10min")
    client = Client()
    report = probe(load_settings(), client.show(channel_id), client.channels(), duration_ns)
    if as_json:
        print_json(report)
        return
    rows = [_cells(report["id"], report["source"], row) for row in report["destinations"]]
    rows += [_cells("best effort", report["source"], row) for row in report["best_effort"]]
    head = ("", "", "SENT", "LOST", "P50", "P99", "MAX", "JITTER", "BOUND", "LATE")
    click.echo(table(head, rows, right=range(2, len(head))))
    click.echo(_verdict(report))
    if report["out_of_cpu"]:
        signs = "; ".join(report["out_of_cpu"])
        click.echo(click.style(f"note: the emulator was short of CPU: {signs}", fg="yellow"))
    for note in report["notes"]:
        click.echo(click.style(f"note: {note}", fg="yellow"))


def _cells(traffic: str, source: str, row: dict[str, Any]) -> list[str]:
    delays = ["-" if row.get(key) is None else f"{row[key] / MS:.2f}ms" for key in _DELAYS]
    counts = [str(row.get(key, "-")) for key in ("sent", "lost", "late")]
    return [traffic, f"{source} → {row['host']}", *counts[:2], *delays, counts[2]]


def _verdict(report: dict[str, Any]) -> str:
    if report["held"]:
        return click.style(f"Every packet of {report['id']} arrived within its bound.", fg="green")
    lost, late = (sum(row[key] for row in report["destinations"]) for key in ("lost", "late"))
    return click.style(f"Packets of {report['id']}: {lost} lost, {late} over the bound.", fg="red")
