"""Charts as data, and the one style in which they are drawn."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from rtchan.model.errors import InputError, quoted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7"),
    *("#E69F00", "#56B4E9", "#6A3D9A", "#333333", "#8C6D31"),
)
"""The first six are Okabe and Ito's, which colour-blind readers can tell apart."""

FORMATS = (".png", ".svg", ".pdf")

_MARKERS = "osD^vPX*h"
_LEAST_ROWS = 4
"""A chart has room for so many rows, so that a single one is not drawn as a slab."""
_LONGEST_NAME = 32
_MOST_LABELS_INSIDE = 5
"""A longer legend goes under its chart, where it hides no data."""
_PANEL_INCHES = (5.6, 4.2)
_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E4E4E4",
    "legend.fontsize": 9,
    "legend.edgecolor": "none",
    "text.parse_math": False,  # names come from users, and a $ in one is only a $
    "savefig.dpi": 130,
    "svg.hashsalt": "rtchan",
}


@dataclass(frozen=True)
class Series:
    """One line, set of points or set of bars in a chart."""

    label: str
    """Its name in the legend. An empty label keeps it out of the legend."""
    x: Sequence[float] | Sequence[str]
    y: Sequence[float]
    intervals: Sequence[tuple[float, float]] | None = None
    """The low and high end of each point's error bar."""
    style: Literal["line", "dashed", "points", "dots", "steps", "bars", "rows"] = "line"
    """`dashed` is for theory and limits, and `dots` for clouds of many points.

    `rows` are bars that lie down, which leaves room for long names. `x` has their names.
    """
    colour: int | None = None
    """An index into COLOURS, to tie series together. None means the series' place in its chart."""
    notes: Sequence[str] = ()
    """For `rows`, the text at the end of each, such as its value."""


@dataclass(frozen=True)
class Chart:
    """One panel of a picture: its axes, and the series that are drawn on them."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    y_range: tuple[float | None, float | None] = (None, None)
    x_range: tuple[float | None, float | None] = (None, None)


def check_path(path: Path) -> None:
    """Refuse a place where no picture can be saved, before the work that it would show."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"the plot {quoted(path)} must end in {' or '.join(FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {quoted(path.parent)} to put the plot in")
    if path.is_dir():
        raise InputError(f"the plot {quoted(path)} is a folder")


@contextmanager
def canvas(path: Path, width_inches: float, height_inches: float) -> Iterator["Figure"]:
    """An empty figure in the project's style, saved to `path` when the block ends."""
    import matplotlib
    from matplotlib.figure import Figure

    check_path(path)
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(width_inches, height_inches), layout="constrained")
        yield figure
        figure.savefig(path)


def save(path: Path, charts: Sequence[Chart], title: str = "") -> None:
    """Draw the charts side by side: up to three in a row, and four as a square."""
    columns = 2 if len(charts) == 4 else min(3, len(charts))
    rows = -(-len(charts) // columns)
    width, height = _PANEL_INCHES
    if max(map(_labels, charts)) > _MOST_LABELS_INSIDE:
        height += 0.7
    with canvas(path, max(7.5, width * columns), height * rows + 0.4) as figure:
        if any(series.notes for chart in charts for series in chart.series):
            figure.set_layout_engine("constrained", wspace=0.08, hspace=0.06)
        if title:
            figure.suptitle(title, fontweight="bold")
        for place, chart in enumerate(charts, 1):
            _draw_chart(figure.add_subplot(rows, columns, place), chart)


def _draw_chart(axes: "Axes", chart: Chart) -> None:
    axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label)
    if chart.log_x:
        axes.set_xscale("log")
    if chart.log_y:
        axes.set_yscale("log")
    bars = [series for series in chart.series if series.style == "bars"]
    for place, series in enumerate(chart.series):
        shade = (place if series.colour is None else series.colour) % len(COLOURS)
        if series.style == "bars":
            _draw_bars(axes, series, COLOURS[shade], bars)
        elif series.style == "rows":
            _draw_rows(axes, series, COLOURS[shade])
        else:
            _draw_curve(axes, series, shade)
    if chart.y_range != (None, None):
        axes.set_ylim(*chart.y_range)
    if chart.x_range != (None, None):
        axes.set_xlim(*chart.x_range)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            label_plainly(axis)
    labels = _labels(chart)
    if labels > _MOST_LABELS_INSIDE:
        columns = 3 if max(len(series.label) for series in chart.series) < 16 else 2
        axes.legend(ncols=columns, loc="upper center", bbox_to_anchor=(0.5, -0.16))
    elif labels:
        axes.legend()


def _labels(chart: Chart) -> int:
    """How many entries the chart's legend has."""
    return sum(bool(series.label) for series in chart.series)


def label_plainly(axis: "Axis") -> None:
    """A logarithmic axis gets ordinary numbers, and more than one of them if it is short."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _draw_curve(axes: "Axes", series: Series, shade: int) -> None:
    marker = {"marker": _MARKERS[shade], "markersize": 4.5}
    looks: dict[str, dict[str, Any]] = {
        "line": marker,
        "points": marker | {"linestyle": "none"},
        "dots": {"marker": ".", "markersize": 4, "linestyle": "none", "alpha": 0.6},
        "dashed": {"linestyle": "--", "linewidth": 1},
        "steps": {"drawstyle": "steps-post"},
    }
    axes.plot(series.x, series.y, label=series.label, color=COLOURS[shade], **looks[series.style])
    if series.intervals:
        axes.errorbar(
            series.x, series.y, _errors(series), fmt="none", ecolor=COLOURS[shade], capsize=2
        )


def _draw_bars(axes: "Axes", series: Series, colour: str, bars: Sequence[Series]) -> None:
    names = list(dict.fromkeys(str(name) for each in bars for name in each.x))
    width = 0.8 / len(bars)
    shift = width * (bars.index(series) + 0.5) - 0.4
    places = [names.index(str(name)) + shift for name in series.x]
    errors = _errors(series) if series.intervals else None
    axes.bar(places, series.y, width, yerr=errors, label=series.label, color=colour, capsize=2)
    axes.set_xticks(range(len(names)), names)
    axes.grid(axis="x", visible=False)


def _draw_rows(axes: "Axes", series: Series, colour: str) -> None:
    """Draw a bar for each name, from the top down, with the notes in a column on the right."""
    places = range(len(series.y))
    axes.barh(places, series.y, 0.7, label=series.label, color=colour)
    axes.set_yticks(places, [shortened(str(name)) for name in series.x])
    axes.set_ylim(max(len(places), _LEAST_ROWS) - 0.5, -0.5)
    axes.set_xlim(0, 1.02 * max(series.y, default=0) or 1)
    axes.grid(axis="y", visible=False)
    axes.tick_params(axis="y", length=0)
    beside = axes.get_yaxis_transform()
    for place, note in enumerate(series.notes):
        axes.text(1.02, place, note, transform=beside, va="center")


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 11]}…{name[-10:]}"


def _errors(series: Series) -> list[list[float]]:
    """How far each error bar reaches below and above its point, as Matplotlib wants it."""
    ends = list(zip(series.y, series.intervals or (), strict=True))
    return [[max(0, y - low) for y, (low, _) in ends], [max(0, high - y) for y, (_, high) in ends]]
