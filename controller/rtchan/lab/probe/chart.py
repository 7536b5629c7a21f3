"""A probe's picture: each channel's measured delay beside its bound."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtchan.model.quantity import MS
from rtchan.sim.plot import COLOURS, Chart, Series, canvas, label_plainly, save, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS, _MOST_LINES = 8, 120
_LINES_IN_A_COLUMN, _MOST_COLUMNS = 25, 3
_LINE_INCHES = 0.21
_BOUND_COLOUR, _FAULT_COLOUR = "#D9D9D9", "#C00000"
_DELAY_LABEL = "one-way delay (ms)"

_Rows = Sequence[dict[str, Any]]


def draw(path: Path, rows: _Rows, title: str) -> None:
    """Chart the CSV's rows: a few as bars, dozens with a line each, and more as a cloud."""
    lost, late = (sum(row[key] for row in rows) for key in ("lost", "late"))
    verdict = f"{sum(row['sent'] for row in rows):,} packets: {lost:,} lost, {late:,} late"
    if len(rows) <= _MOST_BARS:
        save(path, [_bars(rows, verdict)], title)
    elif len(rows) <= _MOST_LINES:
        count = len({row["id"] for row in rows})
        _draw_lines(path, rows, f"{title}\n{count} channel{'s' * (count > 1)}, {verdict}")
    else:
        save(path, [_cloud(rows, verdict)], title)


def _column_ms(rows: _Rows, key: str) -> list[float]:
    return [(row[key] or 0) / MS for row in rows]


def _bars(rows: _Rows, verdict: str) -> Chart:
    names = [f"{row['id']}\n{row['host']}" for row in rows]
    kinds = ("median", "p50_ns"), ("worst", "max_ns"), ("bound", "bound_ns")
    series = [Series(label, names, _column_ms(rows, key), style="bars") for label, key in kinds]
    top = 1.3 * max(_column_ms(rows, "bound_ns") + _column_ms(rows, "max_ns"))
    return Chart(verdict, "channel and destination", _DELAY_LABEL, series, y_range=(0, top))


def _cloud(rows: _Rows, verdict: str) -> Chart:
    heard = [row for row in rows if row["received"]]
    bounds, limits = _column_ms(heard, "bound_ns"), [0, max(_column_ms(rows, "bound_ns"))]
    series = [
        Series("median", bounds, _column_ms(heard, "p50_ns"), style="points"),
        Series("worst", bounds, _column_ms(heard, "max_ns"), style="points"),
        Series("bound", limits, limits, style="dashed", colour=7),
    ]
    return Chart(verdict, "the channel's bound (ms)", _DELAY_LABEL, series, y_range=(0, None))


def _draw_lines(path: Path, rows: _Rows, title: str) -> None:
    """Give each row a named line, with the shortest bounds first, in columns on one scale.

    The scale is logarithmic, because a bound is often a hundred times the delay that is measured.
    """
    rows = sorted(rows, key=lambda row: row["bound_ns"])
    columns = min(_MOST_COLUMNS, -(-len(rows) // _LINES_IN_A_COLUMN))
    lines = -(-len(rows) // columns)
    delays_ms = [
        ms for key in ("p50_ns", "max_ns", "bound_ns") for ms in _column_ms(rows, key) if ms > 0
    ]
    with canvas(path, max(7.5, 5.6 * columns), 1.9 + _LINE_INCHES * lines) as figure:
        figure.suptitle(title, fontweight="bold")
        for column in range(columns):
            axes = figure.add_subplot(1, columns, column + 1)
            axes.set(xscale="log", xlim=(min(delays_ms) / 1.5, max(delays_ms) * 1.3))
            axes.set(xlabel=_DELAY_LABEL, ylim=(lines - 0.4, -0.6))
            _draw_column(axes, rows[column * lines : (column + 1) * lines])
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _draw_column(axes: "Axes", rows: _Rows) -> None:
    places = range(len(rows))
    axes.barh(places, _column_ms(rows, "bound_ns"), 0.72, color=_BOUND_COLOUR, label="bound")
    heard = [row for row in rows if row["received"]]
    at = [place for place in places if rows[place]["received"]]
    medians, worst = _column_ms(heard, "p50_ns"), _column_ms(heard, "max_ns")
    axes.hlines(at, medians, worst, color=COLOURS[7], linewidth=0.8)
    axes.plot(medians, at, "o", color=COLOURS[0], markersize=4.5, label="median")
    axes.plot(worst, at, "D", color=COLOURS[1], markersize=4, label="worst")
    axes.set_yticks(places, list(map(_name, rows)), fontsize=9)
    for row, label in zip(rows, axes.get_yticklabels(), strict=True):
        if row["lost"] or row["late"]:
            label.set(color=_FAULT_COLOUR, fontweight="bold")
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)
    label_plainly(axes.xaxis)


def _name(row: dict[str, Any]) -> str:
    """Like `c7  h1 → h3`, after the count of any packets that were lost or late."""
    faults = "".join(f"{row[key]:,} {key}, " for key in ("lost", "late") if row[key])
    ends = shortened(f"{row['source']} → {row['host']}")
    return f"{faults}{row['id']}  {ends}"
