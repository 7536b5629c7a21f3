"""`rtchan apply`: a table of requests, put to a running controller."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import click

from rtchan.cli import asking, offline, parameters
from rtchan.cli.plan_text import plan_lines, report_plan
from rtchan.client import Client
from rtchan.model.errors import InputError
from rtchan.protocol import in_band
from rtchan.protocol.routes import MAX_TABLE_ROWS

if TYPE_CHECKING:
    from rtchan.service.plan import Row

_NAMED_OTHERS = 20
_IN_BAND_BYTES = in_band.MAX_BYTES - 120
"""What is left of a datagram for the rows."""


@click.command("apply", short_help="Ask for every row of a table.")
@click.argument("table", type=parameters.FILE, metavar="TABLE")
@asking.dry_run_option
@parameters.json_option
@offline.csv_option
def command(table: str, dry_run: bool, as_json: bool, csv_path: str | None) -> None:
    """Ask the running controller for every row of a table that has no channel yet.

    It reads the tables of `rtchan plan`, and reports as that does. Applying a table again changes
    nothing, and neither does a table with a bad row. The exit status is 0 once the table was read,
    whatever was refused.

    \b
    Example:
      rtchan apply requests.csv
      rtchan probe --all --plot delays.png
    """
    from rtchan.formats.applied import COLUMNS, applied_json
    from rtchan.formats.text import read_bytes

    offline.check_csv(csv_path, as_json, {"network": table, "requests": table})
    if table != "-" and (os.path.isdir(table) or not os.path.exists(table)):
        read_bytes(table, 0)  # it says what is wrong, before the controller is contacted
    client = Client()
    rows = _read(table, client)
    arguments = list(map(_row_arguments, rows))
    if client.server == "in-band" and len(in_band.compact(arguments)) > _IN_BAND_BYTES:
        raise InputError(
            f"{table} does not fit the one datagram that a host can send;"
            " apply it where the controller runs"
        )
    applied = client.call("apply", rows=arguments, dry_run=dry_run)
    shown = applied_json(applied, [row.request for row in rows]) | {"dry_run": dry_run}
    report_plan(shown, _lines(shown), COLUMNS, csv_path, as_json)


def _read(table: str, client: Client) -> list[Row]:
    """Read the table, and check its names against the controller's network."""
    from rtchan.formats.requests.table import read_requests
    from rtchan.model.network import Host, Network, Switch

    known = client.network()
    switches = {it["name"]: Switch(it["name"], int(it["dpid"], 16)) for it in known["switches"]}
    hosts = {it["name"]: Host(it["name"], it["ip"], it["mac"]) for it in known["hosts"]}
    network = Network(known["name"], switches, hosts, links=())
    rows = read_requests(table, network, own_routers=None, now_ns=time.time_ns())
    if len(rows) > MAX_TABLE_ROWS:
        raise InputError(
            f"{table} has {len(rows):,} rows, over the limit of {MAX_TABLE_ROWS:,} that are"
            " applied at once; split it"
        )
    return rows


def _row_arguments(row: Row) -> dict[str, Any]:
    """A row as the API takes it. One that a plan would ask later is booked for that time."""
    from rtchan.client.options import arguments_of
    from rtchan.formats.times import WallTime

    arguments, start_ns = arguments_of(row.request), row.request.start_ns
    if not isinstance(start_ns, WallTime):
        arguments.pop("start", None)
        if after_ns := start_ns or row.at_ns:
            arguments["start_after_ns"] = after_ns
    return arguments | {"source": row.request.source}


def _lines(shown: Mapping[str, Any]) -> Iterator[str]:
    yield from plan_lines(shown, with_matches=True)
    if unchanged := shown["unchanged"]:
        who = "all" if unchanged == shown["admitted"] else f"{unchanged} of the"
        yield f"{who} admitted rows had their channels already"
    if without := len(shown["channels"]) - shown["admitted"] - shown["refused"]:
        yield click.style(f"{without} broken or ended, and so without a guarantee", fg="red")
    if any("way_back" in entry for entry in shown["channels"]):
        note = (
            "note: other traffic of the far host can delay a way back,"
            " until `rtchan pace ID` is run there"
        )
        yield click.style(note, fg="yellow")
    if others := shown["others"]:
        more = f" and {len(others) - _NAMED_OTHERS} more" if others[_NAMED_OTHERS:] else ""
        note = (
            f"note: {' '.join(others[:_NAMED_OTHERS])}{more} came from rows that are not in this"
            " table; `rtchan release` ends such channels"
        )
        yield click.style(note, fg="yellow")
    if shown["dry_run"]:
        yield "This was a dry run, so nothing has changed."
