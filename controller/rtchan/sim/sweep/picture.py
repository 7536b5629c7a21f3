"""A sweep as a figure for a paper: no title, lettered panels, and one legend for all of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtchan.sim.plot import COLOURS, canvas
from rtchan.sim.sweep.points import REASONS, Point

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vPX*h"
_LINES = ("-", "--", "-.", ":")
"""With the markers, these tell the routers apart in black and white too."""
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "----", "++++", "oo")
_GREYS = ("#555555", "#DDDDDD", "#FFFFFF", "#AAAAAA")
_LOAD = "Offered load (Erlangs)"


def draw(path: Path, points: Sequence[Point]) -> None:
    """Draw blocking, admitted load, messages if any were sent, and the causes of any refusals."""
    import matplotlib

    curves = {"blocking": "Blocking probability", "admitted_load": "Admitted load (Erlangs)"}
    if any(point.messages for point in points):
        curves["messages"] = "Messages for each request"
    has_causes = any(point.refused for point in points)
    panels = len(curves) + has_causes
    rows, columns = (2, 2) if panels == 4 else (1, panels)
    # Publishers refuse Matplotlib's usual Type 3 fonts.
    for_print = matplotlib.rc_context({"pdf.fonttype": 42})
    with for_print, canvas(path, 3.7 * columns, 2.9 * rows + 0.4) as figure:
        every = [figure.add_subplot(rows, columns, place + 1) for place in range(panels)]
        for axes, (key, label) in zip(every, curves.items(), strict=False):
            _draw_curves(axes, points, key, label)
        if has_causes:
            _draw_causes(every[-1], points)
        for letter, axes in zip("abcd", every, strict=False):
            axes.set_title(f"({letter})")
        routers = list(dict.fromkeys(point.router for point in points))
        handles: list[Any] = every[0].containers
        figure.legend(handles, routers, loc="outside upper center", ncols=5)
        matplotlib.rcParams["savefig.dpi"] = 200


def _draw_curves(axes: "Axes", points: Sequence[Point], key: str, label: str) -> None:
    """One curve for each router, of the field `key` with its interval."""
    for place, router in enumerate(dict.fromkeys(point.router for point in points)):
        own = [point for point in points if point.router == router]
        values = [getattr(point, key) for point in own]
        if key == "messages" and not any(values):  # the router is not a distributed one
            continue
        below = [max(0, getattr(each, key) - getattr(each, f"{key}_low")) for each in own]
        above = [max(0, getattr(each, f"{key}_high") - getattr(each, key)) for each in own]
        axes.errorbar(
            [point.load for point in own],
            values,
            [below, above],
            color=COLOURS[place % len(COLOURS)],
            marker=_MARKERS[place % len(_MARKERS)],
            linestyle=_LINES[place % len(_LINES)],
            markersize=4.5,
            markerfacecolor="none",
            linewidth=1.2,
            elinewidth=0.8,
            capsize=2,
        )
    axes.set(xlabel=_LOAD, ylabel=label)
    blockings = [point.blocking for point in points]
    if key == "blocking" and 0 < 30 * min(blockings) < max(blockings):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
    else:
        axes.set_ylim(bottom=0)


def _draw_causes(axes: "Axes", points: Sequence[Point]) -> None:
    """For each router, its blocking at the highest load, divided by reason."""
    load = max(point.load for point in points if point.refused)
    shown = [point for point in points if point.load == load]
    reasons = [reason for reason in REASONS if any(point.refusals[reason] for point in shown)]
    ends = [0.0] * len(shown)
    for place, reason in enumerate(reasons):
        shares = [point.refusals[reason] / point.requests for point in shown]
        axes.barh(
            range(len(shown)),
            shares,
            0.6,
            ends,
            label=reason,
            color=_GREYS[place % len(_GREYS)],
            hatch=_HATCHES[place],
            edgecolor="black",
            linewidth=0.6,
        )
        ends = [end + share for end, share in zip(ends, shares, strict=True)]
    axes.set_yticks(range(len(shown)), [point.router for point in shown])
    axes.set(xlabel=f"Blocking at {load:g} Erlangs, by cause", xlim=(0, 1.05 * max(ends)))
    legend_rows = -(-len(reasons) // 3)
    axes.set_ylim(len(shown) - 0.4, -0.5 - (0.15 * legend_rows + 0.03) * (len(shown) + 1))
    axes.grid(axis="y", visible=False)
    axes.legend(loc="upper left", ncols=3, columnspacing=0.8, handlelength=1.4, handletextpad=0.4)
