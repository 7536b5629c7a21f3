"""A plan as JSON, and as rows for a spreadsheet."""

from collections.abc import Iterator, Mapping
from typing import Any

from rtchan.model.channel import Refusal
from rtchan.model.window import FOREVER
from rtchan.protocol.to_json import offline_channel_json, offline_refusal_json
from rtchan.service.plan import Plan, Row
from rtchan.service.plan_worst_cases import worst_cases_ns

COLUMNS = [
    "row",
    "status",
    "id",
    "source",
    "destinations",
    "rate_bps",
    "burst_bytes",
    "deadline_ns",
    "bound_ns",
    "start_ns",
    "end_ns",
    "hops",
    "reason",
    "message",
    "worst_case_ns",
    "return_rate_bps",
    "return_bound_ns",
]


def plan_json(plan: Plan, rows: list[Row]) -> dict[str, Any]:
    """What `rtchan plan --json` prints: the totals, and each row's channel or refusal."""
    entries = []
    worst_ns = worst_cases_ns(plan.service.network, plan.timeline)
    for number, (row, outcome, decision) in enumerate(
        zip(rows, plan.outcomes, plan.decisions, strict=True), 1
    ):
        entry: dict[str, Any] = {"row": number}
        if isinstance(outcome, Refusal):
            entry |= offline_refusal_json(outcome) | {
                "source": row.request.source,
                "destinations": list(row.request.deadlines_ns),
                "rate_bps": row.request.rate_bps,
                "deadline_ns": max(row.request.deadlines_ns.values()),
            }
        else:
            way_back = plan.ways_back.get(outcome.id)
            entry |= offline_channel_json(outcome, plan.service.network, way_back)
            entry["status"] = "admitted"
            for way in filter(None, (entry, entry.get("way_back"))):
                way["worst_case_ns"] = min(worst_ns.get(way["id"], FOREVER), way["bound_ns"])
        if decision.explanation:
            entry["explanation"] = list(decision.explanation)
        entries.append(entry)
    refused = sum(isinstance(outcome, Refusal) for outcome in plan.outcomes)
    return {
        "admitted": len(entries) - refused,
        "refused": refused,
        "admitted_bps": plan.peak_bps,
        "moves": sum(step.event == "moved" for _, step in plan.timeline),
        "channels": entries,
    }


def plan_cells(shown: Mapping[str, Any]) -> Iterator[dict[str, object]]:
    """The entries of `plan_json` as rows for a spreadsheet, with each hop as `from>to:class`."""
    for entry in shown["channels"]:
        hops = [f"{hop['from']}>{hop['to']}:{hop['class']}" for hop in entry.get("hops", ())]
        back = entry.get("way_back", {})
        returns = {f"return_{key}": back.get(key) for key in ("rate_bps", "bound_ns")}
        # After a semicolon, a spreadsheet could take the advice `--rate 5Mbps` for a formula.
        message = entry.get("message", "").replace("; --", ". --")
        yield entry | {"hops": hops, "message": message} | returns


def total_rate_bps(entry: Mapping[str, Any]) -> int:
    """The rate of an admitted entry, with that of its way back if it is two-way."""
    return int(entry["rate_bps"] + entry.get("way_back", {}).get("rate_bps", 0))
