import csv
import math

import pytest
from scipy import stats

from rtchan.reproduce import frame
from rtchan.reproduce.frame import Claim, Estimate, Experiment, Report, Run
from rtchan.sim.plot import Chart, Series


def test_streams_depend_only_on_seed_and_labels():
    first = Run(7).random("load", 3).random()
    assert Run(7).random("load", 3).random() == first
    assert first not in (Run(8).random("load", 3).random(), Run(7).random("load", 4).random())


def test_progress_counts_from_nothing_to_all():
    seen = []
    run = Run(on_progress=lambda *step: seen.append(step))
    assert list(run.track("x", "ab")) == ["a", "b"]
    assert seen == [("x", 0, 2), ("x", 1, 2), ("x", 2, 2)]


def test_mean_has_students_interval():
    half = 2.776 * math.sqrt(2.5 / 5)  # t for four degrees of freedom, from a table
    assert frame.estimate([1, 2, 3, 4, 5]) == pytest.approx((3, 3 - half, 3 + half), abs=1e-3)
    assert math.isnan(frame.estimate([4]).low)


@pytest.mark.parametrize(("successes", "trials"), [(0, 10), (3, 10), (50, 50), (81, 263)])
def test_proportion_has_wilsons_interval(successes, trials):
    low, high = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    assert frame.proportion(successes, trials) == pytest.approx((successes / trials, low, high))


def test_report_data_and_plot_are_written(tmp_path):
    point = Estimate(0.5, 0.4, 0.6)
    charts = [
        Chart("$a", "x", "y", [frame.curve("one", {1: point, 2: point})], log_y=True),
        Chart("b", "x", "y", [frame.curve("", {"p": point}, "bars"), Series("", [0], [1])]),
    ]
    experiment = Experiment("e", "An experiment", [{"load": 2, "lost": point}], charts)
    claims = [Claim("a | b", f"{point:.1f}", False), Claim("c", "d", True)]
    report = Report("T", "Set-up.", claims, [experiment])

    data, picture, text = frame.write(report, Run(), tmp_path)

    assert list(csv.reader(data.read_text().splitlines())) == [
        ["load", "lost", "lost_low", "lost_high"],
        ["2", "0.5", "0.4", "0.6"],
    ]
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert "| a \\| b | 0.5 ± 0.1 | **differs** |" in text.read_text(encoding="utf-8")
    assert "| c | d | agrees |" in text.read_text(encoding="utf-8")
