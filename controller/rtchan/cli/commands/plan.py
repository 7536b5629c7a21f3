"""`rtchan plan`: the controller's decisions on a table of requests, offline."""

from collections.abc import Iterator, Mapping
from typing import Any

import click

from rtchan.cli import offline, parameters
from rtchan.cli.output import print_json, table
from rtchan.model.quantity import format_duration, format_rate


@click.command("plan", short_help="Decide a table of requests.")
@offline.planning_options
@offline.router_option
@parameters.explain_option
@parameters.json_option
@offline.csv_option
def command(router: str, explain: bool, as_json: bool, csv_path: str | None, **given: Any) -> None:
    """Decide a table of requests as the controller would, without root or switches.

    The exit status is 0 once the input was read, whatever was refused.

    \b
    Example:
      rtchan plan fattree:4 requests.csv --headroom 15%
    """
    from rtchan.formats.csv_writer import write_csv
    from rtchan.formats.plan_output import COLUMNS, plan_cells, plan_json

    offline.check_csv(csv_path, as_json, given)
    network, rows, policy, (router,), _ = offline.load([router], **given)
    shown = plan_json(offline.run(network, rows, policy, router, explain), rows)
    if csv_path:
        write_csv(csv_path, plan_cells(shown), COLUMNS)
    if as_json:
        print_json(shown)
    elif csv_path != "-":
        click.echo("\n".join(_lines(shown)))


def _lines(shown: Mapping[str, Any]) -> Iterator[str]:
    entries = shown["channels"]
    timed = any(entry.get("start_ns") or entry.get("end_ns") for entry in entries)
    head = ["ROW", "ID", "FROM", "TO", "RATE", "DEADLINE", "BOUND", "WORST"]
    head += [*["WHEN"] * timed, "ROUTE"]
    if entries:
        cells = [_cells(entry, timed) for entry in entries]
        first, *rest = table(head, cells, (0, 4, 5, 6, 7)).split("\n")
        yield first
        for entry, line in zip(entries, rest, strict=True):
            yield line
            remarks = [entry["message"]] if "message" in entry else []
            remarks += [
                f"left out {it['host']}: {it['message']}" for it in entry.get("omitted", ())
            ]
            for remark in (*remarks, *entry.get("notes", ()), *entry.get("explanation", ())):
                yield click.style(f"     {remark}", dim=True)
        yield ""
    moved = f", {shown['moves']} moved to make room" if shown["moves"] else ""
    total = format_rate(shown["admitted_bps"])
    if shown["admitted_bps"] < sum(entry["rate_bps"] for entry in entries if "id" in entry):
        total = f"at most {total} at once"
    yield f"{shown['admitted']} admitted ({total}), {shown['refused']} refused{moved}"


def _cells(entry: Mapping[str, Any], timed: bool) -> list[str]:
    asked = [
        str(entry["row"]),
        entry.get("id", "-"),
        entry["source"],
        ",".join(entry["destinations"]),
        format_rate(entry["rate_bps"]),
        format_duration(entry["deadline_ns"]),
    ]
    if entry["status"] == "refused":
        return [*asked, *["-"] * (2 + timed), click.style(f"refused: {entry['reason']}", fg="red")]
    end = "" if entry["end_ns"] is None else format_duration(entry["end_ns"])
    when = f"{format_duration(entry['start_ns'])}–{end}"
    if "group" in entry:
        route = " ".join(f"{hop['from']}→{hop['to']}" for hop in entry["hops"])
    else:
        route = " → ".join([entry["source"], *(hop["to"] for hop in entry["hops"])])
    if "unprotected" in entry:
        bare = ", ".join(f"{link['from']}–{link['to']}" for link in entry["unprotected"])
        bound = "backup" in entry and format_duration(entry["backup"]["bound_ns"])
        route += f"; backup {bound}, not for {bare}" if bound else "; no backup"
    delays = (format_duration(entry[key]) for key in ("bound_ns", "worst_case_ns"))
    return [*asked, *delays, *[when] * timed, route]
