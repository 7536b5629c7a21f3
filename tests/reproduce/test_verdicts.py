"""Each claim's verdict, both ways, on figures that are made up for the purpose.

Each paper has a table of figures that are as its text describes them, and with those every claim
must agree. Each departure changes the figures against one claim, and that claim alone must differ.
"""

from collections import defaultdict
from functools import cache
from types import SimpleNamespace

import pytest

from rtchan.model.quantity import MS
from rtchan.reproduce import chen, ervc, shin, widyono, widyono_grid, zhao
from rtchan.reproduce.frame import Estimate, Run
from rtchan.reproduce.widyono_grid import Tally
from rtchan.sim.ervc.bottleneck import Scheme


def about(value):
    return Estimate(value, 0.97 * value, 1.03 * value)


# Each triple is flooding, tickets and the shortest path, by imprecision and measure.
CHEN = {
    (10, "success"): (0.80, 0.80, 0.78),
    (50, "success"): (0.80, 0.79, 0.60),
    (10, "messages"): (80, 10, 4),
    (50, "messages"): (80, 15, 4),
    (10, "cost"): (500, 400, 500),
    (50, "cost"): (500, 420, 380),
    (50, "common_cost"): (450, 350, 400),
}
CHEN_DEPARTURES = [
    ("At 10 % imprecision tickets succeed", {(10, "success"): (0.80, 0.75, 0.70)}),
    ("At 50 % imprecision tickets succeed", {(50, "success"): (0.80, 0.75, 0.60)}),
    ("the shortest path does much worse", {(50, "success"): (0.80, 0.79, 0.77)}),
    ("At 10 % tickets send more", {(10, "messages"): (80, 3, 4)}),
    ("At 50 % tickets send more", {(50, "messages"): (80, 60, 4)}),
    ("rises with the imprecision", {(50, "messages"): (80, 8, 4)}),
    ("cost much less", {(10, "cost"): (500, 400, 410)}),
    ("short deadlines", {(50, "cost"): (500, 370, 380)}),
    ("that both establish", {(50, "common_cost"): (450, 410, 400)}),
]


def chen_claims(figures, monkeypatch):
    samples = {
        (percent, measure, scheme): {45: [value, value]}
        for (percent, measure), values in figures.items()
        for scheme, value in zip(("flooding", "tickets", "shortest path"), values, strict=True)
    }
    return list(chen._claims(samples))


MBONE, MESH, TORUS = "MBONE stand-in", "5×5 mesh", "5×5 torus"
RIVAL = "flooding beside a rival"


def success(network, **by_scheme):
    """Every request succeeds at 10 % load, and the given share of them at 50, 70 and 90 %."""
    names = {"flooding": "flooding", "rival": RIVAL} | {f"spf{n}": f"SPF-{n}" for n in (1, 3, 5)}
    return {
        (network, "success", names[scheme]): (1, share, share, share)
        for scheme, share in by_scheme.items()
    }


# Each row has the figures at 10, 50, 70 and 90 % load.
SHIN = {
    **success(MBONE, flooding=0.5, rival=0.5, spf1=0.3, spf3=0.49, spf5=0.5),
    **success(MESH, flooding=0.7, rival=0.7, spf1=0.5, spf3=0.69, spf5=0.7),
    **success(TORUS, flooding=0.9, rival=0.9, spf1=0.7, spf3=0.87, spf5=0.88),
    (MESH, "tries", "SPF-3"): (1, 1.2, 1.4, 2),
    (MESH, "messages", "flooding"): (65, 50, 25, 5),
    (TORUS, "messages", "flooding"): (85, 70, 40, 10),
    (MESH, "messages", "SPF-5"): (7, 12, 14, 9),
    **{(name, "time", "flooding"): (8, 12, 20, 30) for name in (MBONE, MESH, TORUS)},
    **{(name, "time", "SPF-5"): (14, 25, 40, 60) for name in (MBONE, MESH, TORUS)},
}
SHIN_DEPARTURES = [
    ("Under 30 % load", {(MBONE, "success", "SPF-1"): (0.8, 0.3, 0.3, 0.3)}),
    ("much better than SPF-1", success(MBONE, spf1=0.6) | success(MESH, spf1=0.8)),
    ("about as well as SPF-3", success(MESH, rival=0.4)),
    ("SPF-5 gains little", success(MBONE, spf5=0.8)),
    ("Better connectivity", success(MESH, flooding=0.95)),
    ("no scheme beats flooding", success(TORUS, spf5=0.93)),
    ("about 1.4 tries", {(MESH, "tries", "SPF-3"): (1, 1.4, 2, 2.5)}),
    ("about 65 messages", {(MESH, "messages", "flooding"): (100, 50, 25, 5)}),
    ("85 on the torus", {(TORUS, "messages", "flooding"): (50, 40, 30, 10)}),
    ("overhead falls", {(MESH, "messages", "flooding"): (65, 80, 25, 5)}),
    ("falls again near saturation", {(MESH, "messages", "SPF-5"): (7, 12, 14, 16)}),
    ("fewer than SPF-5 sends", {(MESH, "messages", "SPF-5"): (7, 12, 14, 4)}),
    ("about 5 messages", {(MESH, "messages", "flooding"): (65, 50, 25, 20)}),
    ("considerably sooner", {(MESH, "time", "flooding"): (60, 60, 60, 60)}),
]


def shin_claims(figures, monkeypatch):
    results = {
        key: dict(zip((10, 50, 70, 90), map(about, values), strict=True))
        for key, values in figures.items()
    }
    return [*shin._success_claims(results), *shin._overhead_claims(results)]


ZHAO = {"full_ms": (1, 30), "cached_ms": 0.1, "agreed": 2, "search_is_blind": False}
ZHAO_DEPARTURES = [
    ("Theorem 2", {"search_is_blind": True}),
    ("lose no feasible path", {"agreed": 1}),
    ("n² log n", {"full_ms": (1, 1000)}),  # ten times the switches, so this is cubic
    ("far faster", {"cached_ms": 15}),
]


def zhao_claims(figures, monkeypatch):
    """The theorem is put to the real search, or to one that never finds a path."""
    if figures["search_is_blind"]:
        monkeypatch.setattr(zhao, "full_search", lambda *_: None)
    monkeypatch.setattr(zhao._Trial, "widest_by_brute_force", _widest_by_the_real_search)
    timings = [
        zhao.Timings(
            switches,
            agreed=figures["agreed"],
            full_ms=[full_ms] * 2,
            cold_ms=[1],
            changed_ms=[1],
            cached_ms=[figures["cached_ms"]],
        )
        for switches, full_ms in zip((10, 100), figures["full_ms"], strict=True)
    ]
    return [zhao._theorem(Run(quick=True)), *zhao._claims(timings)]


def _widest_by_the_real_search(trial, query, search=zhao.full_search):
    """Stands in for brute force, which is slow, and which test_unicast_papers.py runs."""
    found = search(trial.ledger, query)
    return found[0] if found else 0


NO_WAIT, SHORT_WAIT, LONG_WAIT, NEAR = Scheme(1, 0), Scheme(1, 0.5), Scheme(1, 1), Scheme(0.5, 0.5)
IRVC = {trip: Scheme(trip, irvc_share=1) for trip in (0.1, 0.5, 1)}
MIXED, PROVISIONAL = Scheme(0.5, 0.5, 0.5), Scheme(1, 0.5, is_decisive=False)

# Each row has the blocking at λ = 0.3, 0.4, 0.5, 0.6 and 1, unless it names another measure.
ERVC = {
    NO_WAIT: (0.04, 0.12, 0.2, 0.3, 0.54),
    SHORT_WAIT: (0.004, 0.012, 0.1, 0.2, 0.51),
    LONG_WAIT: (0.0004, 0.0012, 0.05, 0.18, 0.5),
    NEAR: (0.004, 0.012, 0.1, 0.2, 0.51),
    PROVISIONAL: (0.004, 0.012, 0.1, 0.2, 0.51),
    IRVC[0.1]: (0.06, 0.15, 0.25, 0.34, 0.58),
    IRVC[0.5]: (0.17, 0.3, 0.4, 0.5, 0.68),
    IRVC[1]: (0.3, 0.44, 0.54, 0.6, 0.76),
    MIXED: (0.08, 0.15, 0.25, 0.3, 0.53),
    ("utilization", NEAR): (0.6, 0.8, 0.9, 0.94, 0.99),
    ("utilization", IRVC[0.5]): (0.5, 0.56, 0.59, 0.6, 0.64),
    ("ervc_share", MIXED): (0.55, 0.6, 0.65, 0.7, 0.95),
    "closed form of ERVC": 0.0005,
}
ERVC_DEPARTURES = [
    ("far fewer calls", {IRVC[1]: (0.3, 0.44, 0.54, 0.6, 0.54)}),
    ("order of magnitude", {LONG_WAIT: (0.0004, 0.006, 0.05, 0.18, 0.5)}),
    ("more τ helps little", {LONG_WAIT: (0.0004, 0.0012, 0.05, 0.18, 0.35)}),
    ("IRVC worsens with the round trip", {IRVC[0.1]: (0.06, 0.15, 0.4, 0.45, 0.58)}),
    ("ERVC does not depend on it", {SHORT_WAIT: (0.004, 0.012, 0.15, 0.2, 0.51)}),
    ("100 times lower", {"closed form of ERVC": 0.002}),
    ("IRVC's is 0.4", {IRVC[0.5]: (0.17, 0.3, 0.32, 0.5, 0.68)}),
    ("only for a call's holding time", {PROVISIONAL: (0.02, 0.05, 0.2, 0.3, 0.6)}),
    ("about 0.90 of the link", {("utilization", NEAR): (0.6, 0.7, 0.8, 0.94, 0.99)}),
    ("56 % above", {("utilization", IRVC[0.5]): (0.5, 0.6, 0.7, 0.8, 0.9)}),
    ("At light load a mixture", {MIXED: (0.17, 0.15, 0.25, 0.3, 0.53)}),
    ("At heavy load a mixture", {MIXED: (0.08, 0.15, 0.25, 0.3, 0.66)}),
    ("goes towards one", {("ervc_share", MIXED): (0.55, 0.6, 0.65, 0.7, 0.7)}),
]


def ervc_claims(figures, monkeypatch):
    figures = dict(figures)
    closed_form = figures.pop("closed form of ERVC")
    monkeypatch.setattr(
        ervc, "blocking", lambda scheme, load: load if scheme.irvc_share else closed_form
    )
    data = defaultdict(lambda: defaultdict(SimpleNamespace))
    for key, values in figures.items():
        measure, scheme = ("blocking", key) if isinstance(key, Scheme) else key
        for load, value in zip((0.3, 0.4, 0.5, 0.6, 1.0), values, strict=True):
            setattr(data[scheme][load], measure, about(value))
    parts = ervc._blocking_claims, ervc._efficiency_claims, ervc._mixture_claims
    return [claim for part in parts for claim in part(data)]


def by_router(experiment, **figures):
    return {(experiment, router): figure for router, figure in figures.items()}


def twins(experiment, constrained, unconstrained):
    names = ("ip", "mic", "ao", "hao")
    figures = {f"c{name}": constrained for name in names} | {"default": constrained}
    return by_router(experiment, **figures, **{f"u{name}": unconstrained for name in names})


# Destinations reached, or for `time` milliseconds. A cost has its figures below 60 ms and from it.
WIDYONO = {
    "busiest link": 22,
    ("cost", "bandwidth"): (400, 420),
    ("cost", "delay"): (350, 250),
    ("cost", "constant"): (200, 176),
    ("cost", "both"): (400, 415),
    **by_router("repeated", cip=285, cmic=400, chao=400, cao=420, default=430),
    **by_router("repeated", uip=275, umic=380, uhao=380, uao=400),
    **twins("tight", 900, 800),
    **twins("loose", 1400, 1500),
    **twins("time", 10, 20),
    **by_router("time", cip=2, chao=30),
}
WIDYONO_DEPARTURES = [
    ("saturates at 22", {"busiest link": 23}),
    ("exactly 176", {("cost", "constant"): (200, 177)}),
    ("more at some lower bounds", {("cost", "constant"): (170, 176)}),
    ("Bandwidth is a better cost", {("cost", "delay"): (500, 400)}),
    ("much worse at high bounds", {("cost", "delay"): (350, 340)}),
    ("no gain of note", {("cost", "both"): (450, 470)}),
    ("about 280", by_router("repeated", uip=200)),
    ("Incremental cost", by_router("repeated", umic=300)),
    ("The order is CAO", by_router("repeated", cmic=420)),
    ("unconstrained twin", by_router("repeated", uhao=410)),
    ("5 to 20 ms", by_router("tight", uao=950)),
    ("20 to 50 ms", by_router("loose", cip=1600, cao=1600)),
    ("much the same time", by_router("time", uip=10)),
    ("CIP runs CBF once", by_router("time", cip=12)),
    ("much the slowest", by_router("time", chao=11)),
]

_small_grid = cache(lambda grid=widyono_grid.grid: grid(2, 2))


def widyono_claims(figures, monkeypatch):
    """The experiments run in full, on a test bed and a clock that give the figures."""
    clock = SimpleNamespace(now_ns=0, process_time_ns=lambda: clock.now_ns)

    def repeated(router, deadline_ms, settings):
        has_delay, k1 = "trees.delay" in settings, settings.get("trees.k1")
        cost = {(False, None): "bandwidth", (False, "0"): "constant", (True, "0"): "delay"}
        count = figures["cost", cost.get((has_delay, k1), "both")][deadline_ms >= 60]
        return Tally(count, 0, figures["busiest link"])

    def offer(network, requests, settings):
        first = next(requests)
        return Tally(
            figures["tight" if first.deadline_ns < 20 * MS else "loose", first.router], 0, 0
        )

    def place(request):
        clock.now_ns += figures["time", request.router] * MS
        return SimpleNamespace(reservation=None)

    monkeypatch.setattr(widyono_grid, "grid", lambda *_: _small_grid())
    monkeypatch.setattr(widyono_grid, "offer", offer)
    monkeypatch.setattr(widyono, "time", clock)
    monkeypatch.setattr(widyono, "contract_for", lambda request, *_: request)
    monkeypatch.setattr(widyono, "Placer", lambda *_: SimpleNamespace(place=place))
    monkeypatch.setattr(widyono_grid, "repeated", repeated)
    _, of_costs = widyono._cost_functions(Run())
    monkeypatch.setattr(
        widyono_grid, "repeated", lambda router, *_: Tally(figures["repeated", router], 0, 0)
    )
    _, of_algorithms = widyono._algorithms(Run())
    _, of_traces = widyono._random_traces(Run())
    _, of_times = widyono._running_times(Run(quick=True))
    return [*of_costs, *of_algorithms, *of_traces, *of_times]


PAPERS = {
    "chen": (chen_claims, CHEN, CHEN_DEPARTURES),
    "shin": (shin_claims, SHIN, SHIN_DEPARTURES),
    "zhao": (zhao_claims, ZHAO, ZHAO_DEPARTURES),
    "ervc": (ervc_claims, ERVC, ERVC_DEPARTURES),
    "widyono": (widyono_claims, WIDYONO, WIDYONO_DEPARTURES),
}


@pytest.mark.parametrize("paper", PAPERS)
def test_figures_as_the_paper_describes_them_agree(paper, monkeypatch):
    claims_from, figures, departures = PAPERS[paper]
    claims = claims_from(figures, monkeypatch)
    assert [claim.paper for claim in claims if not claim.holds] == []
    untried = [c.paper for c in claims if not any(words in c.paper for words, _ in departures)]
    assert untried == [], "each claim needs a departure"
    assert len(claims) >= 4


@pytest.mark.parametrize(
    ("paper", "words", "changes"),
    [
        pytest.param(paper, words, changes, id=f"{paper}: {words}")
        for paper, (_, _, departures) in PAPERS.items()
        for words, changes in departures
    ],
)
def test_a_departure_makes_its_claim_differ_and_no_other(paper, words, changes, monkeypatch):
    claims_from, figures, _ = PAPERS[paper]
    claims = claims_from(figures | changes, monkeypatch)
    (expected,) = [claim.paper for claim in claims if words in claim.paper]
    assert [claim.paper for claim in claims if not claim.holds] == [expected]
