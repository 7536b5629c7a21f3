"""A simulation's result as a plot."""

from pathlib import Path
from typing import Literal

from rtchan.model.quantity import MS
from rtchan.sim.packets.results import Result, Wait
from rtchan.sim.plot import Chart, Series, save

_LIMIT_COLOUR = 7
_FEW = 60


def draw(path: Path, result: Result, name: str) -> None:
    """Save a plot of each delay against its bound, and of each queue's wait against its budget."""
    charts = [_delays(result), *([_queues(result)] if result.waits else [])]
    counts = f"{result.packets:,} packets, {result.late:,} late, {result.dropped:,} dropped"
    save(path, charts, f"{name}: {counts}")


def _delays(result: Result) -> Chart:
    arrived = [each for each in result.deliveries if each.worst_ns]
    style: Literal["points", "dots"] = "points" if len(arrived) < _FEW else "dots"
    series = []
    for label, is_kept in (("promise kept", True), ("promise broken", False)):
        if chosen := [each for each in arrived if each.is_kept == is_kept]:
            bounds = [each.bound_ns / MS for each in chosen]
            delays = [each.worst_ns / MS for each in chosen]
            series.append(Series(label, bounds, delays, style=style, colour=int(not is_kept)))
    bounds = [each.bound_ns / MS for each in arrived] or [1]
    ends = [min(bounds) / 1.5, max(bounds) * 1.5]
    series.append(Series("delay = bound", ends, ends, style="dashed", colour=_LIMIT_COLOUR))
    title = "Each channel, at each destination"
    return Chart(title, "Bound (ms)", "Worst delay (ms)", series, log_x=True, log_y=True)


def _queues(result: Result) -> Chart:
    groups: dict[str, list[Wait]] = {}
    for wait in sorted(result.waits, key=lambda wait: (not wait.port.is_uplink, wait.class_index)):
        label = "host uplinks" if wait.port.is_uplink else f"switches, class {wait.class_index}"
        groups.setdefault(label, []).append(wait)
    series = []
    for label, waits in groups.items():
        shares = sorted((100 * wait.share for wait in waits), reverse=True)
        ranks = [100 * rank / len(shares) for rank in range(len(shares) + 1)]
        series.append(Series(label, ranks, [*shares, shares[-1]], style="steps"))
    series.append(Series("", [0, 100], [100, 100], style="dashed", colour=_LIMIT_COLOUR))
    x_label, y_label = "Queues in use, fullest first (%)", "Longest wait (% of its budget)"
    return Chart("Each queue", x_label, y_label, series, y_range=(0, None))
