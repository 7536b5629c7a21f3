import json

import pytest
from click.testing import CliRunner

from rtchan.admission.priority.load import PriorityLoad
from rtchan.cli.group import rtchan
from rtchan.model.errors import InputError

NETWORK = """
link: {rate: 100Mbps}
switch: {latency: 0s, meter_tick: 0s}
classes: [{budget: 2ms, buffer: 30kB}]
host_classes: [{budget: 2ms}]
switches: [s1]
hosts: [h1, h2, h3, h4]
links: [[h1, s1], [h2, s1], [h3, s1], [h4, s1]]
"""


@pytest.fixture
def simulate(tmp_path):
    def run(rows, *options):
        (tmp_path / "net.yaml").write_text(NETWORK)
        (tmp_path / "rows.csv").write_text("source,destination,rate,burst,deadline\n" + rows)
        files = [str(tmp_path / "net.yaml"), str(tmp_path / "rows.csv")]
        return CliRunner().invoke(rtchan, ["simulate", *files, "--effort", "0.05", *options])

    return run


def test_each_destination_is_reported_against_its_bound(simulate, tmp_path):
    rows = "h1,h2 h3,5Mbps,3kB,10ms\nh2,h3,5Mbps,100B,10ms\nh2,h4,5Gbps,3kB,10ms\n"
    result = simulate(rows, "--json", "--plot", str(tmp_path / "delays.svg"))

    shown = json.loads(result.stdout)
    assert (result.exit_code, shown["admitted"], shown["refused"], shown["held"]) == (0, 2, 1, True)
    found = [each for channel in shown["channels"] for each in channel["destinations"]]
    assert [each["host"] for each in found] == ["h2", "h3", "h3"]
    assert all(0 < each["worst_delay_ns"] <= each["bound_ns"] == 4_000_000 for each in found)
    drawn = (tmp_path / "delays.svg").read_text(encoding="utf-8")
    for text in ("channel c2, h2 → h3", "of 4ms", "port s1 → h3, class 0", "of 2ms"):
        assert text in drawn
    assert simulate(rows, "--json").stdout == result.stdout


def test_a_long_table_is_cut_to_the_closest_unless_all_are_wanted(simulate):
    rows = "h1,h2,100kbps,100B,10ms\n" * 25
    assert "and 5 more" in simulate(rows).stdout
    assert simulate(rows, "--all").stdout.count(" h2 ") >= 25


def test_faulty_admission_gives_status_1(simulate, monkeypatch):
    monkeypatch.setattr(PriorityLoad, "breach", lambda *arguments, **options: None)
    result = simulate("".join(f"h{n},h4,5Mbps,20kB,10ms\n" for n in (1, 2, 3)))
    assert result.exit_code == 1
    assert "dropped at the buffer of s1 → h4, class 0" in result.stdout


def test_with_nothing_admitted_there_is_nothing_to_simulate(simulate, tmp_path):
    result = simulate("h1,h2,5Gbps,3kB,10ms\n", "--plot", str(tmp_path / "empty.png"))
    assert result.exit_code == 0
    assert "nothing to simulate" in result.stdout


@pytest.mark.parametrize("name", ["delays.txt", "missing/delays.png"])
def test_a_plot_that_cannot_be_saved_is_refused_before_the_work(simulate, tmp_path, name):
    result = simulate("not even a row\n", "--plot", str(tmp_path / name))
    assert isinstance(result.exception, InputError)
    assert "plot" in str(result.exception)
