"""A simulation's result as a plot."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from rtchan.model.quantity import MS, format_duration
from rtchan.sim.packets.results import Result, Wait
from rtchan.sim.plot import Chart, Series, save

_LIMIT_COLOUR = 7
_FEW = 60
_NAMED = 12


class _Row(NamedTuple):
    """A channel or a queue that is named in the plot."""

    name: str
    worst_ns: int
    allowed_ns: int
    remark: str = ""


def draw(path: Path, result: Result, name: str) -> None:
    """Save a plot of each delay against its bound, and of each queue's wait against its budget.

    Beside each of the two, those that came closest are named, with their figures.
    """
    charts = [_delays(result), _closest_channels(result)]
    if result.waits:
        charts += [_queues(result), _fullest_queues(result)]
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
    series.append(
        Series("wait = budget", [0, 100], [100, 100], style="dashed", colour=_LIMIT_COLOUR)
    )
    x_label, y_label = "Queues in use, fullest first (%)", "Longest wait (% of its budget)"
    return Chart("Each queue", x_label, y_label, series, y_range=(0, None))


def _closest_channels(result: Result) -> Chart:
    """The deliveries whose promise was broken, and then those that came closest to the bound."""
    ranked = sorted(result.deliveries, key=lambda each: (each.is_kept, -each.share))
    rows = [
        _Row(
            f"channel {each.channel_id}, {each.source} → {each.destination}",
            each.worst_ns,
            each.bound_ns,
            "" if each.is_kept else ", broken",
        )
        for each in ranked
    ]
    return _ranking("Closest to their bounds", "Worst delay (% of its bound)", rows)


def _fullest_queues(result: Result) -> Chart:
    rows = [
        _Row(f"port {wait.port}, class {wait.class_index}", wait.worst_ns, wait.allowed_ns)
        for wait in sorted(result.waits, key=lambda wait: -wait.share)
    ]
    return _ranking("Closest to their budgets", "Longest wait (% of its budget)", rows)


def _ranking(title: str, x_label: str, rows: Sequence[_Row]) -> Chart:
    shown = rows[:_NAMED]
    if len(shown) < len(rows):
        title += f": {len(shown)} of {len(rows):,}"
    shares = [100 * row.worst_ns / max(1, row.allowed_ns) for row in shown]
    notes = [f"{_rough(row.worst_ns)} of {_rough(row.allowed_ns)}{row.remark}" for row in shown]
    series = Series("", [row.name for row in shown], shares, style="rows", notes=notes)
    return Chart(title, x_label, "", [series], x_range=(0, max([100, *shares])))


def _rough(duration_ns: int) -> str:
    """The duration to three significant digits."""
    return format_duration(int(float(f"{duration_ns:.3g}")))
