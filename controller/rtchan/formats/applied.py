"""What a controller made of a table, in the form of a plan."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from rtchan.formats.plan_output import COLUMNS as PLAN_COLUMNS
from rtchan.formats.plan_output import total_rate_bps
from rtchan.model.request import Request
from rtchan.protocol.table_shapes import AppliedJson
from rtchan.protocol.to_json import parse_date

COLUMNS = [*PLAN_COLUMNS, "match", "unchanged"]


def applied_json(applied: AppliedJson, requests: Sequence[Request]) -> dict[str, Any]:
    """What `rtchan apply --json` prints: the keys of `plan_json`, and some more.

    Each row also has `match` and `unchanged`, and `others` lists the channels of rows that are not
    in this table.

    Times in nanoseconds count from when the table was applied, and one that has passed is 0. A row
    whose channel has no guarantee at present has that channel's status, `broken` or `ended`.
    """
    zero_ns = parse_date(applied["time"])

    def since_zero_ns(date: str) -> int:
        return max(0, parse_date(date) - zero_ns)

    entries = []
    for number, (row, request) in enumerate(zip(applied["rows"], requests, strict=True), 1):
        outcome = row["outcome"]
        entry: dict[str, Any] = {"row": number, **outcome, "unchanged": row["unchanged"]}
        if outcome["status"] == "refused":
            entry |= {
                "source": request.source,
                "destinations": list(request.deadlines_ns),
                "rate_bps": request.rate_bps,
                "deadline_ns": max(request.deadlines_ns.values()),
            }
            if start := outcome["would_fit"].get("start"):
                entry["would_fit"] = {**outcome["would_fit"], "start_ns": since_zero_ns(start)}
        else:
            is_booking = outcome["status"] != "active"
            entry["start_ns"] = since_zero_ns(outcome["start"]) * is_booking
            entry["end_ns"] = since_zero_ns(outcome["end"]) if outcome["end"] else None
            if outcome["status"] in ("active", "scheduled"):
                entry["status"] = "admitted"
        entries.append(entry)
    admitted = [entry for entry in entries if entry["status"] == "admitted"]
    return {
        "admitted": len(admitted),
        "refused": sum(entry["status"] == "refused" for entry in entries),
        "unchanged": sum(entry["unchanged"] for entry in admitted),
        "admitted_bps": _peak_bps(admitted),
        "moves": applied["moves"],
        "channels": entries,
        "others": applied["others"],
    }


def _peak_bps(entries: Sequence[dict[str, Any]]) -> int:
    """The highest total rate of the channels that run at the same instant."""
    changes = [(entry["start_ns"], total_rate_bps(entry)) for entry in entries]
    changes += [(it["end_ns"], -total_rate_bps(it)) for it in entries if it["end_ns"] is not None]
    return max(accumulate(change_bps for _, change_bps in sorted(changes)), default=0)
