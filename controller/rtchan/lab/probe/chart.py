"""A probe's picture: each channel's measured delay beside its bound."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rtchan.model.quantity import MS
from rtchan.sim.plot import Chart, Series, save

_MOST_BARS = 8


def draw(path: Path, rows: Sequence[dict[str, Any]], title: str) -> None:
    """Chart the CSV's rows: a few as bars, and many as a cloud under the bound's line."""
    heard = [row for row in rows if row["received"]]

    def column(key: str, of: Sequence[dict[str, Any]] = heard) -> list[float]:
        return [(row[key] or 0) / MS for row in of]

    if len(rows) <= _MOST_BARS:
        names = [f"{row['id']}\n{row['host']}" for row in rows]
        kinds = ("median", "p50_ns"), ("worst", "max_ns"), ("bound", "bound_ns")
        series = [Series(label, names, column(key, rows), style="bars") for label, key in kinds]
        x_label, top = (
            "channel and destination",
            1.3 * max(column("bound_ns", rows) + column("max_ns")),
        )
    else:
        limits = [0, max(column("bound_ns", rows))]
        series = [
            Series("median", column("bound_ns"), column("p50_ns"), style="points"),
            Series("worst", column("bound_ns"), column("max_ns"), style="points"),
            Series("bound", limits, limits, style="dashed", colour=7),
        ]
        x_label, top = "the channel's bound (ms)", None
    lost, late = (sum(row[key] for row in rows) for key in ("lost", "late"))
    verdict = f"{sum(row['sent'] for row in rows):,} packets: {lost:,} lost, {late:,} late"
    save(path, [Chart(verdict, x_label, "one-way delay (ms)", series, y_range=(0, top))], title)
