import json
import subprocess
import sys

import pytest

import rtchan
from rtchan.model.quantity import format_duration

pytest_plugins = ["tests.cli.fixtures"]

TABLE = """source,destination,rate,burst,deadline,duration,wait
h1,h3,600Mbps,,20ms,10s,
h2,h3,600Mbps,,20ms,10s,
h2,h3,600Mbps,,20ms,10s,1min
h1,h2,1Mbps,,1ms,,
"""


@pytest.fixture
def plan(tmp_path):
    (tmp_path / "requests.csv").write_text(TABLE)

    def run(*options):
        command = [sys.executable, "-m", "rtchan", "plan", "line:3", "requests.csv", *options]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return run


def test_json_has_an_entry_for_each_row(plan):
    result = plan("--json")
    shown = json.loads(result.stdout)
    assert (result.returncode, shown["admitted"], shown["refused"]) == (0, 2, 2)
    first, full, waiting, hasty = shown["channels"]
    assert (first["row"], first["status"], first["end_ns"]) == (1, "admitted", 10**10)
    assert [hop["to"] for hop in first["hops"]] == ["s1", "s2", "s3", "h3"]
    assert (full["reason"], hasty["reason"]) == ("rate", "deadline")
    assert 10**10 < waiting["start_ns"] <= full["would_fit"]["start_ns"] < 10.1 * 10**9


def test_text_and_csv(plan):
    assert plan("--explain").stdout.endswith("2 admitted (at most 600Mbps at once), 2 refused\n")
    assert plan("--csv", "-").stdout.splitlines()[2].startswith("2,refused,,h2,h3,600000000,")


@pytest.mark.parametrize(
    ("options", "cause"),
    [(["--headroom", "15"], "like 15%"), (["--set", "spf.tries=0"], "spf.tries")],
)
def test_a_bad_option_is_status_2_with_its_cause(plan, options, cause):
    result = plan(*options)
    assert result.returncode == 2
    assert cause in result.stderr


def test_a_protected_row_shows_its_backup_and_the_links_that_it_leaves_out(tmp_path):
    table = tmp_path / "protected.csv"
    table.write_text("source,destination,rate,deadline,protect\nh1,h3,1Mbps,1s,yes\n")

    def shown(network):
        command = [sys.executable, "-m", "rtchan", "plan", network, table]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    assert ", not for h1–s1, s3–h3\n" in shown("ring:5")
    assert "s3 → h3; no backup\n" in shown("line:3")


def test_a_way_back_has_the_worst_case_of_the_same_channel_asked_for_by_itself(in_process, folder):
    terms = {"rate": "5Mbps", "deadline": "20ms"}
    there = terms | {"source": "h1", "destination": "h3"}
    back = terms | {"source": "h3", "destination": "h1", "rate": "90Mbps"}
    _, alone = rtchan.plan("line:3", [there, back])["channels"]
    (folder / "both.csv").write_text(
        "source,destination,rate,deadline,two_way,return_rate\nh1,h3,5Mbps,20ms,yes,90Mbps"
    )
    (both,) = in_process("plan", "line:3", "both.csv", "--json").json["channels"]
    assert both["way_back"]["worst_case_ns"] == alone["worst_case_ns"] != both["worst_case_ns"]
    worst = format_duration(alone["worst_case_ns"])
    assert f", worst {worst}, h3 →" in in_process("plan", "line:3", "both.csv").out


@pytest.mark.parametrize("command", ["check", "plan"])
def test_every_route_that_the_network_lacks_is_reported_with_its_cell(in_process, folder, command):
    rows = [f"h1,h3,1Mbps,1s,{route}" for route in ("s1 s3", "s1 s2 s3", "s2 s3", "s1 s9 s3")]
    (folder / "routes.csv").write_text("\n".join(["source,destination,rate,deadline,route", *rows]))
    done = in_process(command, "ring:5", "routes.csv")
    assert done.status == 2
    assert [f"cell E{line} (route)" in done.err for line in range(2, 6)] == [1, 0, 1, 1]


@pytest.mark.parametrize("command", ["compare", "simulate"])
def test_a_command_that_only_counts_refusals_names_a_routers_error(in_process, folder, command):
    (folder / "faulty.py").write_text("def route(graph, request):\n    raise KeyError('cost')\n")
    done = in_process(command, "ring:5", "requests.csv", "--router", "./faulty.py")
    assert done.err.count("the router faulty raised KeyError: 'cost' (faulty.py, line 2)") == 1


def test_a_sweeps_table_is_pointed_to_sweep(in_process, folder):
    (folder / "kinds.csv").write_text("source,destination,rate,deadline\n*,*,1Mbps,1s")
    done = in_process("plan", "ring:5", "kinds.csv")
    assert "only in `rtchan sweep`" in done.err
    assert (done.status, "as well" in done.err) == (2, False)
