"""What the papers' experiments share: seeds, progress, confidence intervals, and the report."""

import math
import statistics
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any, Literal, NamedTuple, TypeVar

from rtchan.formats.csv_writer import write_csv
from rtchan.sim import plot

CONFIDENCE = 0.95

_T = TypeVar("_T")


@dataclass(frozen=True)
class Run:
    """How an experiment is to be run: its seed, its size, and where it reports its progress."""

    seed: int = 1
    quick: bool = False
    """Whether to take only a few seconds, and write the same files from far fewer samples."""
    on_progress: Callable[[str, int, int], None] = lambda label, done, total: None

    def random(self, *labels: object) -> Random:
        """A random stream that depends only on the seed and the labels, not on what ran before."""
        return Random(repr((self.seed, *labels)))

    def size(self, full: _T, quick: _T) -> _T:
        """Choose between a parameter's value for a full run and its value for a quick one."""
        return quick if self.quick else full

    def track(self, label: str, items: Collection[_T]) -> Iterator[_T]:
        """Yield the items, and report progress after each."""
        for done, item in enumerate(items):
            self.on_progress(label, done, len(items))
            yield item
        self.on_progress(label, len(items), len(items))


class Estimate(NamedTuple):
    """A measured value and its confidence interval. `f"{estimate:.2f}"` gives `0.31 ± 0.02`."""

    mean: float
    low: float
    high: float

    def covers(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __format__(self, spec: str) -> str:
        spec = spec or ".3g"
        return f"{self.mean:{spec}} ± {max(self.high - self.mean, self.mean - self.low):{spec}}"


def estimate(samples: Iterable[float], confidence: float = CONFIDENCE) -> Estimate:
    """The mean of independent samples, with Student's interval; NaN for what too few leave open."""
    from scipy.special import stdtrit

    values = list(samples)
    if len(values) < 2:
        return Estimate(values[0] if values else math.nan, math.nan, math.nan)
    mean = statistics.fmean(values)
    quantile = float(stdtrit(len(values) - 1, (1 + confidence) / 2))
    half = quantile * statistics.stdev(values) / math.sqrt(len(values))
    return Estimate(mean, mean - half, mean + half)


def mean_share(shares: Iterable[float], confidence: float = CONFIDENCE) -> Estimate:
    """As `estimate`, for samples from 0 to 1.

    Student's interval is symmetric, so near either end it would reach past what is possible.
    That part of the interval is left out. The mean is as measured.
    """
    mean, low, high = estimate(shares, confidence)
    return Estimate(mean, max(low, min(mean, 0.0)), min(high, max(mean, 1.0)))


def proportion(successes: int, trials: int, confidence: float = CONFIDENCE) -> Estimate:
    """The share of independent trials that succeeded, with Wilson's interval."""
    if not trials:
        return Estimate(math.nan, math.nan, math.nan)
    share, z = successes / trials, statistics.NormalDist().inv_cdf((1 + confidence) / 2)
    centre = (successes + z * z / 2) / (trials + z * z)
    half = z * math.sqrt(trials * share * (1 - share) + z * z / 4) / (trials + z * z)
    return Estimate(share, max(0, min(share, centre - half)), min(1, max(share, centre + half)))


def curve(
    label: str,
    points: Mapping[Any, Estimate],
    style: Literal["line", "points", "bars"] = "line",
    colour: int | None = None,
) -> plot.Series:
    """A series with error bars, from each x's estimate."""
    means = [point.mean for point in points.values()]
    intervals = [(point.low, point.high) for point in points.values()]
    return plot.Series(label, list(points), means, intervals, style, colour)


Row = Mapping[str, str | int | float | Estimate]
"""In the CSV file an estimate `x` becomes the columns `x`, `x_low` and `x_high`."""


@dataclass(frozen=True)
class Experiment:
    """The data of one experiment, which is written as NAME.csv and, with charts, as NAME.png."""

    name: str
    title: str
    rows: Sequence[Row]
    charts: Sequence[plot.Chart] = ()


@dataclass(frozen=True)
class Claim:
    """One statement of a paper, beside what the experiment found."""

    paper: str
    """What the paper says, and where."""
    found: str
    """What came out, with figures."""
    holds: bool
    """The verdict, worked out from the data: whether the report says "agrees" or "differs"."""


@dataclass(frozen=True)
class Report:
    """All that repeating one paper's experiments gave, ready for `write`."""

    title: str
    """The paper's authors and title."""
    setup: str
    """What was simulated, in a paragraph."""
    claims: Sequence[Claim]
    experiments: Sequence[Experiment]
    departures: Sequence[str] = ()
    """Stand-ins, and whatever else differs from the paper's set-up, each with its reason."""


def write(report: Report, run: Run, folder: Path) -> list[Path]:
    """Write the data, the plots and report.md into an existing folder, and return their paths."""
    paths = []
    for experiment in run.track("Writing data and plots", report.experiments):
        paths.append(folder / f"{experiment.name}.csv")
        write_csv(paths[-1], (dict(_cells(row)) for row in experiment.rows))
        if experiment.charts:
            paths.append(folder / f"{experiment.name}.png")
            plot.save(paths[-1], experiment.charts, experiment.title)
    paths.append(folder / "report.md")
    paths[-1].write_text("\n".join(_markdown(report, run)), encoding="utf-8")
    return paths


def _cells(row: Row) -> Iterator[tuple[str, object]]:
    for key, value in row.items():
        parts = value if isinstance(value, Estimate) else (value,)
        for suffix, part in zip(("", "_low", "_high"), parts, strict=False):
            if isinstance(part, float):
                yield key + suffix, None if math.isnan(part) else float(f"{part:.6g}")
            else:
                yield key + suffix, part


def _markdown(report: Report, run: Run) -> Iterator[str]:
    yield f"# {report.title}\n\n{report.setup}\n"
    yield f"Seed {run.seed}. Error bars and ± are {CONFIDENCE * 100:g} % confidence intervals."
    if run.quick:
        yield "This was a quick run: its samples are too few to judge the paper by."
    yield "\n## Claims\n\n| The paper says | What came out | |\n|---|---|---|"
    for claim in report.claims:
        cells = (claim.paper, claim.found, "agrees" if claim.holds else "**differs**")
        yield "| " + " | ".join(" ".join(c.split()).replace("|", "\\|") for c in cells) + " |"
    if report.departures:
        yield "\n## Departures from the paper's set-up\n"
        yield from (f"- {departure}" for departure in report.departures)
    for experiment in report.experiments:
        yield f"\n## {experiment.title}\n"
        if experiment.charts:
            yield f"![{experiment.title}]({experiment.name}.png)\n"
        yield f"Data: [{experiment.name}.csv]({experiment.name}.csv)"
    yield ""
