"""`check`, `import` and `draw`, as a user runs them."""

import json
import subprocess
import sys

import pytest

from tests.formats.samples import TABLE, TOPOLOGIES


@pytest.fixture
def rtchan(tmp_path):
    def run(*arguments, status=0, text=""):
        command = [sys.executable, "-m", "rtchan", *arguments]
        done = subprocess.run(command, cwd=tmp_path, input=text, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done

    return run


def test_check_counts(rtchan):
    found = json.loads(rtchan("check", "ring:5", "-", "--json", text=TABLE).stdout)
    assert [found[key] for key in ("switches", "hosts", "links", "requests")] == [5, 5, 10, 2]
    assert found["warnings"] == []


def test_check_warns_of_what_cannot_work(rtchan):
    text = (
        "{switches: [a, b, c], hosts: [h, i], links: [[h, a], [i, c], {ends: [a, b], rate: 1Mbps}],"
        " classes: [{budget: 5ms}, {budget: 1s}]}"
    )
    shown = rtchan("check", "-", text=text).stdout
    assert "2 separate parts" in shown
    assert "class 0 can carry no channel on a → b" in shown
    assert "class 1 can" not in shown


def test_check_shows_the_defaults_in_force_and_no_others(rtchan):
    text = (
        "{switches: {a: {latency: 2us}, b: }, hosts: [h, i], links: [[h, a], [i, b], [a, b]],"
        " link: {rate: 100Mbps}, switch: {meter_tick: 1ms}, classes: [{buffer: 90kB}]}"
    )
    found = json.loads(rtchan("check", "-", "--json", text=text).stdout)
    assert found["defaults"] == {
        "delay": "0s",
        "latency": "500us (1 of 2)",
        "max_frame": "1.514kB",
        "control_rate": "1Mbps",
        "host_classes": "6",
    }
    shown = rtchan("check", "-", text=text).stdout
    assert "1 class of 90kB, with budgets that rtchan finds" in shown
    assert all(f"{key:<13}{value}" in shown for key, value in found["defaults"].items())


def test_check_refuses_a_bad_file(rtchan):
    done = rtchan("check", "-", status=2, text="switches: [s1]\nhosts: [h1]\nlinks: [[h1, s2]]")
    assert "standard input:3: link h1–s2" in done.stderr


def test_import_to_a_pipe(rtchan):
    done = rtchan("import", "-", "--rate", "10Mbps", text="a b\nb b")
    assert "1  links from a node to itself, dropped" in done.stderr
    assert "switch ports at 10Mbps" in rtchan("check", "-", text=done.stdout).stdout


def test_import_then_draw(rtchan, tmp_path):
    (tmp_path / "swiss.gml").write_text(TOPOLOGIES["a.gml"])
    found = json.loads(rtchan("import", "swiss.gml", "-o", "a.json", "--json").stdout)
    assert (found["switches"], found["switch_links"]) == (3, 2)
    assert json.loads((tmp_path / "a.json").read_text())["hosts"] == ["h1", "h2", "h3"]
    assert rtchan("draw", "a.json").stdout == "wrote swiss.png\n"
    assert (tmp_path / "swiss.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_import_changes_no_file(rtchan, tmp_path):
    (tmp_path / "a").write_text("x y")
    rtchan("import", "a", "-o", "./a", status=2)
    rtchan("import", "-", "-o", "a", status=2, text="graph [")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["x y"]
