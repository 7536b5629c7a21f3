"""Varvarigos and Sharma's figures 9 to 13: timed against immediate reservations on one link."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from rtchan.reproduce.frame import (
    CONFIDENCE,
    Claim,
    Estimate,
    Experiment,
    Report,
    Row,
    Run,
    curve,
    estimate,
    mean_share,
    proportion,
)
from rtchan.sim.ervc.bottleneck import Batch, Scheme, blocking, measure
from rtchan.sim.plot import Chart, Series

_LOADS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0)
_QUICK_LOADS = (0.3, 0.4, 0.5, 0.6, 1.0)
_NEUTRAL_COLOUR = 7
_LOAD_LABEL = "λ, calls of each source in a mean holding time"

_ERVC = {tolerance: Scheme(1, tolerance) for tolerance in (0, 0.5, 1)}
_ERVC_NEAR = Scheme(0.5, 0.5)
_IRVC = {round_trip: Scheme(round_trip, irvc_share=1) for round_trip in (0.1, 0.5, 1)}
_MIXED = {share: Scheme(0.5, 0.5, share) for share in (0.25, 0.5)}
_PROVISIONAL = Scheme(1, 0.5, is_decisive=False)
_SCHEMES = (*_ERVC.values(), _ERVC_NEAR, *_IRVC.values(), *_MIXED.values(), _PROVISIONAL)


class Point(NamedTuple):
    """What was measured for one scheme at one load."""

    calls: int
    blocking: Estimate
    utilization: Estimate
    ervc_blocking: Estimate
    irvc_blocking: Estimate
    ervc_share: Estimate
    """The share of ERVC calls among those that were accepted."""


_Data = Mapping[Scheme, Mapping[float, Point]]
_Measure = Literal["blocking", "utilization", "ervc_blocking", "irvc_blocking", "ervc_share"]


def reproduce(run: Run) -> Report:
    """Measure blocking and utilization for each scheme and load, beside the closed forms."""
    data: dict[Scheme, dict[float, Point]] = {scheme: {} for scheme in _SCHEMES}
    cases = [(scheme, load) for scheme in _SCHEMES for load in run.size(_LOADS, _QUICK_LOADS)]
    for scheme, load in run.track("Placing calls", cases):
        is_rare = 0.0005 < (blocking(scheme, load) or 1) < 0.02
        calls = run.size(30_000 if is_rare else 6_000, 200)
        data[scheme][load] = summarise(measure(scheme, load, calls, run.random(scheme, load)))
    checks = [
        data[scheme][load].blocking.covers(expected)
        for scheme, load in cases
        if (expected := blocking(scheme, load)) is not None
    ]
    total = sum(point.calls for points in data.values() for point in points.values())
    return Report(
        title=(
            "Varvarigos and Sharma: An efficient reservation connection control protocol for"
            " gigabit networks"
        ),
        setup=(
            "Twenty sources make Poisson calls for one unit each of a link of ten units. Times are"
            " in mean holding times, which are exponential; T is the round trip, and τ how much"
            f" longer a call will wait. Each of the {total:,} calls runs the whole protocol"
            " between nodes whose clocks disagree. Intervals come from twenty batches a point."
            " Dashed lines are closed forms: Erlang's loss formula for IRVC, and for ERVC an"
            f" M/M/10 queue that refuses a wait over τ. Of the {len(checks)} points that have one,"
            f" {sum(checks)} have it within their interval."
        ),
        claims=[*_blocking_claims(data), *_efficiency_claims(data), *_mixture_claims(data)],
        experiments=list(_figures(data)),
        departures=[
            "The shared link holds only the time that a call will use, as nothing after it can put"
            " the call off. The last plot shows what section 3.2's provisional hold costs.",
            "Times are not rounded to milliseconds, and control packets suffer no queueing.",
            "The paper's text gives no round trip for figures 12 and 13; T = 0.5 stands in. The"
            " values of T in figures 10 and 11, and the range of λ, are also our choice.",
        ],
    )


def summarise(batches: Sequence[Batch], confidence: float = CONFIDENCE) -> Point:
    """Turn the counts in a run's batches into estimates with confidence intervals."""

    def ratio(pairs: list[tuple[int, int]]) -> Estimate:
        """Blocking comes in runs, which batches allow for; Wilson's interval covers rare events."""
        parts, wholes = map(sum, zip(*pairs, strict=True))
        plain = proportion(parts, wholes, confidence)
        if not wholes:
            return plain
        errors = [(part - plain.mean * whole) * len(pairs) / wholes for part, whole in pairs]
        half = estimate(errors, confidence).high
        low, high = max(0, plain.mean - half), min(1, plain.mean + half)
        return Estimate(plain.mean, min(low, plain.low), max(high, plain.high))

    accepted = [(b.ervc - b.ervc_blocked, b.irvc - b.irvc_blocked) for b in batches]
    return Point(
        calls=sum(b.ervc + b.irvc for b in batches),
        blocking=ratio([(b.ervc_blocked + b.irvc_blocked, b.ervc + b.irvc) for b in batches]),
        utilization=mean_share((b.utilization for b in batches), confidence),
        ervc_blocking=ratio([(b.ervc_blocked, b.ervc) for b in batches]),
        irvc_blocking=ratio([(b.irvc_blocked, b.irvc) for b in batches]),
        ervc_share=ratio([(ervc, ervc + irvc) for ervc, irvc in accepted]),
    )


def _times(larger: Estimate, smaller: Estimate) -> float:
    """How many times larger one estimate is than the other.

    Where no call was blocked, the top of the interval keeps the factor finite.
    """
    return larger.mean / (smaller.mean or smaller.high)


def _blocking_claims(data: _Data) -> Iterator[Claim]:
    def at(scheme: Scheme, load: float) -> Estimate:
        return data[scheme][load].blocking

    loads = list(data[_ERVC[0]])
    lower = sum(at(_ERVC[0], load).high < at(_IRVC[1], load).low for load in loads)
    yield Claim(
        "At the same load ERVC blocks far fewer calls than IRVC (figure 9).",
        f"Even with τ = 0 it is clearly lower at {lower} of {len(loads)} loads; at λ = 0.3,"
        f" {at(_ERVC[0], 0.3):.3f} against {at(_IRVC[1], 0.3):.3f}.",
        lower == len(loads),
    )
    gains = [
        _times(at(less, load), at(more, load))
        for load in (0.3, 0.4)
        for less, more in pairwise(_ERVC.values())
    ]
    yield Claim(
        "For λ ≤ 0.4, each 0.5 of τ cuts blocking by about an order of magnitude (figure 9).",
        "The two steps cut it {:.1f} and {:.1f} times at λ = 0.3,"
        " and {:.1f} and {:.1f} times at λ = 0.4.".format(*gains),
        min(gains) >= 5,
    )
    heavy = [_times(at(_ERVC[0], load), at(_ERVC[1], load)) for load in (0.6, 1.0)]
    yield Claim(
        "For λ ≥ 0.6 more τ helps little, and blocking nears that of τ = 0 (figure 9).",
        "τ = 1 cuts it {:.2f} times at λ = 0.6, and {:.2f} times at λ = 1.".format(*heavy),
        heavy[1] < min(heavy[0], 1.25),
    )
    irvc = [at(scheme, 0.5) for scheme in _IRVC.values()]
    near, far = at(_ERVC_NEAR, 0.5), at(_ERVC[0.5], 0.5)
    yield Claim(
        "IRVC worsens with the round trip, and ERVC does not depend on it (figure 10).",
        "At λ = 0.5 IRVC blocks {:.2f}, {:.2f} and {:.2f} with T = 0.1, 0.5 and 1;".format(*irvc)
        + f" ERVC {near:.3f} and {far:.3f} with T = 0.5 and 1.",
        all(a.high < b.low for a, b in pairwise(irvc))
        and max(near.low, far.low) <= min(near.high, far.high),
    )
    factors = [0.1 / (blocking(_ERVC_NEAR, _load_at(_IRVC[t], 0.1)) or 1) for t in (0.5, 1)]
    yield Claim(
        "Where IRVC's blocking reaches 0.1, ERVC's is at least 100 times lower (figure 10).",
        "Too rare to measure well. By the closed forms it is {:.0f} times lower with T = 0.5,"
        " and {:.0f} times with T = 1.".format(*factors),
        min(factors) >= 100,
    )
    yield Claim(
        "Where ERVC's blocking reaches 0.1, IRVC's is 0.4 (figure 10).",
        f"At λ = 0.5 and T = 0.5: {near:.3f} and {irvc[1]:.3f}.",
        abs(near.mean - 0.1) < 0.04 and abs(irvc[1].mean - 0.4) < 0.05,
    )
    exact, provisional = at(_ERVC[0.5], 0.4), at(_PROVISIONAL, 0.4)
    yield Claim(
        "ERVC keeps capacity from other calls only for a call's holding time (section 1).",
        "Only on a link after which nothing can put the call off. Any other must hold up to τ"
        f" more for a round trip, which at λ = 0.4 and τ = 0.5 blocks {provisional:.3f}"
        f" against {exact:.3f}.",
        provisional.low <= exact.high,
    )


def _load_at(scheme: Scheme, wanted: float) -> float:
    """The load at which the closed form gives the `wanted` blocking."""
    from scipy.optimize import brentq

    return float(brentq(lambda load: (blocking(scheme, load) or 0) - wanted, 0.01, 1))


def _efficiency_claims(data: _Data) -> Iterator[Claim]:
    used = data[_ERVC_NEAR][0.5].utilization
    yield Claim(
        "At a blocking of 0.1, ERVC uses about 0.90 of the link (figure 11).",
        f"{used:.3f} at λ = 0.5.",
        abs(used.mean - 0.9) < 0.05,
    )
    ervc, irvc = (data[scheme][0.6].utilization for scheme in (_ERVC_NEAR, _IRVC[0.5]))
    gain = ervc.mean / irvc.mean - 1
    yield Claim(
        "At λ = 0.6 and T = 0.5, ERVC's utilization is about 56 % above IRVC's (figure 11).",
        f"{ervc:.3f} against {irvc:.3f}: {100 * gain:.0f} % above.",
        abs(gain - 0.56) < 0.1,
    )


def _mixture_claims(data: _Data) -> Iterator[Claim]:
    def trio(load: float) -> list[Estimate]:
        return [data[scheme][load].blocking for scheme in (_ERVC_NEAR, _MIXED[0.5], _IRVC[0.5])]

    _, mixed, irvc = trio(0.3)
    yield Claim(
        "At light load a mixture blocks less than IRVC, even if half of it is IRVC (figure 12).",
        f"At λ = 0.3: {mixed:.3f} against {irvc:.3f}.",
        mixed.high < irvc.low,
    )
    places = [(b.mean - a.mean) / (c.mean - a.mean or math.nan) for a, b, c in map(trio, (0.4, 1))]
    yield Claim(
        "At heavy load a mixture's blocking nears that of pure ERVC (figure 12).",
        "With half IRVC it lies {:.0%} of the way from ERVC's to IRVC's at λ = 0.4,"
        " and {:.0%} at λ = 1.".format(*places).replace("%", " %"),
        places[1] < min(places[0], 0.5),
    )
    shares = [data[_MIXED[0.5]][load].ervc_share for load in (0.3, 0.6, 1.0)]
    yield Claim(
        "As load rises, ERVC's share of the accepted calls goes towards one (figure 13).",
        "With half IRVC: {:.2f}, {:.2f} and {:.2f} at λ = 0.3, 0.6 and 1.".format(*shares),
        all(a.high < b.low for a, b in pairwise(shares)),
    )


def _figures(data: _Data) -> Iterator[Experiment]:
    tolerances = {f"ERVC, τ = {t:g}": scheme for t, scheme in _ERVC.items()} | {"IRVC": _IRVC[1]}
    trips = {"ERVC, T = 0.5": _ERVC_NEAR, "ERVC, T = 1": _ERVC[0.5]}
    trips |= {f"IRVC, T = {t:g}": scheme for t, scheme in _IRVC.items()}
    mixtures = {f"{100 * share:g} % IRVC": scheme for share, scheme in _MIXED.items()}
    holds = {"exact": _ERVC[0.5], "provisional, up to τ longer": _PROVISIONAL, "IRVC": _IRVC[1]}
    everything = {"ERVC": _ERVC_NEAR, **mixtures, "IRVC": _IRVC[0.5]}

    def compared(name: str, title: str, schemes: Mapping[str, Scheme]) -> Experiment:
        series = _series(data, schemes, "blocking")
        charts = [
            Chart(
                "Logarithmic, for light loads",
                _LOAD_LABEL,
                "Blocking",
                [_measurable(each) for each in series],
                log_y=True,
                y_range=(1e-4, 1),
            ),
            Chart("Linear, for heavy loads", _LOAD_LABEL, "Blocking", series, y_range=(0, None)),
        ]
        return Experiment(name, title, _rows(data, schemes), charts)

    yield compared("figure-09", "Figure 9: blocking and the tolerated wait (T = 1)", tolerances)
    yield compared("figure-10", "Figure 10: blocking and the round trip (τ = 0.5)", trips)
    used = _series(data, trips, "utilization")
    yield Experiment(
        "figure-11",
        "Figure 11: utilization and the round trip (τ = 0.5)",
        _rows(data, trips),
        [Chart("", _LOAD_LABEL, "Share of the link that carries data", used, y_range=(0, None))],
    )
    yield compared("figure-12", "Figure 12: mixed traffic (τ = 0.5, T = 0.5)", everything)
    apart = [
        *_series(data, {f"ERVC calls, {k}": v for k, v in mixtures.items()}, "ervc_blocking"),
        *_series(data, {f"IRVC calls, {k}": v for k, v in mixtures.items()}, "irvc_blocking", 2),
    ]
    shares = _series(data, mixtures, "ervc_share")
    yield Experiment(
        "figure-13",
        "Figure 13: the two kinds of call in a mixture (τ = 0.5, T = 0.5)",
        _rows(data, mixtures),
        [
            Chart("Each kind's blocking", _LOAD_LABEL, "Blocking", apart, y_range=(0, 1)),
            Chart("Accepted calls", _LOAD_LABEL, "Share that is ERVC", shares, y_range=(0, 1.02)),
        ],
    )
    yield compared("hold", "What a link holds until a call is confirmed (τ = 0.5, T = 1)", holds)


def _series(
    data: _Data, schemes: Mapping[str, Scheme], what: _Measure, first_colour: int = 0
) -> list[Series]:
    series = []
    for colour, (label, scheme) in enumerate(schemes.items(), first_colour):
        points = {load: getattr(point, what) for load, point in data[scheme].items()}
        if blocking(scheme, 1) is None:
            series.append(curve(label, points, "line", colour))
            continue
        loads = [step / 100 for step in range(15, 101)]
        lost = [blocking(scheme, load) or 0 for load in loads]
        carried = [2 * load * (1 - share) for load, share in zip(loads, lost, strict=True)]
        theory = carried if what == "utilization" else lost
        series.append(curve(label, points, "points", colour))
        series.append(Series("", loads, theory, style="dashed", colour=colour))
    if any(each.style == "dashed" for each in series):
        series.append(Series("closed form", [], [], style="dashed", colour=_NEUTRAL_COLOUR))
    return series


def _measurable(series: Series) -> Series:
    """Leave out the points at which no call was blocked, which a logarithmic axis cannot show."""
    y = [value or math.nan for value in series.y]
    return Series(series.label, series.x, y, series.intervals, series.style, series.colour)


def _rows(data: _Data, schemes: Mapping[str, Scheme]) -> list[Row]:
    return [
        {
            "scheme": label,
            "round_trip": scheme.round_trip,
            "tolerance": scheme.tolerance,
            "irvc_share": scheme.irvc_share,
            "load": load,
            "closed_form": blocking(scheme, load) or math.nan,
            **point._asdict(),
        }
        for label, scheme in schemes.items()
        for load, point in data[scheme].items()
    ]
