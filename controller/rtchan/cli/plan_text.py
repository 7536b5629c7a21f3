"""What became of a table's rows, as `plan` and `apply` both report it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import click

from rtchan.cli.output import print_json, table
from rtchan.model.quantity import format_duration, format_rate


def report_plan(
    shown: Mapping[str, Any],
    lines: Iterable[str],
    columns: list[str],
    csv_path: str | None,
    as_json: bool,
) -> None:
    """Write the CSV if one was asked for, and print the JSON or else `lines`."""
    from rtchan.formats.csv_writer import write_csv
    from rtchan.formats.plan_output import plan_cells

    if csv_path:
        write_csv(csv_path, plan_cells(shown), columns)
    if as_json:
        print_json(shown)
    elif csv_path != "-":
        click.echo("\n".join(lines))


def plan_lines(shown: Mapping[str, Any], with_matches: bool = False) -> Iterator[str]:
    """A line for each entry of `plan_json`, with its remarks under it, and then the totals."""
    from rtchan.formats.plan_output import total_rate_bps

    entries = shown["channels"]
    timed = any(entry.get("start_ns") or entry.get("end_ns") for entry in entries)
    head = ["ROW", "CHANNEL", "FROM", "TO", "RATE", "DEADLINE", "BOUND", "WORST"]
    head += [*["WHEN"] * timed, "ROUTE"]
    if entries:
        cells = [_cells(entry, timed) for entry in entries]
        if with_matches:
            head.insert(-1, "MATCH")
            for entry, row in zip(entries, cells, strict=True):
                row.insert(-1, entry.get("match", "-"))
        first, *rest = table(head, cells, (0, 4, 5, 6, 7)).split("\n")
        yield first
        for entry, line in zip(entries, rest, strict=True):
            yield line
            remarks = [
                entry[key]
                for key in ("message", "cause")
                if key in entry and not _is_admitted(entry)
            ]
            remarks += [
                f"left out {it['host']}: {it['message']}" for it in entry.get("omitted", ())
            ]
            if "way_back" in entry and _is_admitted(entry):
                remarks.append(_way_back(entry["way_back"]))
            for remark in (*remarks, *entry.get("notes", ()), *entry.get("explanation", ())):
                yield click.style(f"     {remark}", dim=True)
        yield ""
    moved = f", {shown['moves']} moved to make room" if shown["moves"] else ""
    total = format_rate(shown["admitted_bps"])
    if shown["admitted_bps"] < sum(map(total_rate_bps, filter(_is_admitted, entries))):
        total = f"at most {total} at once"
    yield f"{shown['admitted']} admitted ({total}), {shown['refused']} refused{moved}"


def _is_admitted(entry: Mapping[str, Any]) -> bool:
    return bool(entry["status"] == "admitted")


def _way_back(back: Mapping[str, Any]) -> str:
    route = " → ".join([back["hops"][0]["from"], *(hop["to"] for hop in back["hops"])])
    rate, bound = format_rate(back["rate_bps"]), format_duration(back["bound_ns"])
    worst = format_duration(back["worst_case_ns"])
    return f"way back {back['id']}: {rate} within {bound}, worst {worst}, {route}"


def _cells(entry: Mapping[str, Any], timed: bool) -> list[str]:
    asked = [
        str(entry["row"]),
        entry.get("id", "-"),
        entry["source"],
        ",".join(entry["destinations"]),
        format_rate(entry["rate_bps"]),
        format_duration(entry["deadline_ns"]),
    ]
    if not _is_admitted(entry):
        verdict = f"refused: {entry['reason']}" if "reason" in entry else entry["status"]
        return [*asked, *["-"] * (2 + timed), click.style(verdict, fg="red")]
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
