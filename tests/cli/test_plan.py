import json
import subprocess
import sys

import pytest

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
