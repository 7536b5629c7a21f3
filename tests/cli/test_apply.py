"""`rtchan apply` against the real API and service. tests/lab/test_apply.py has the switches."""

import csv
import io
import random
import time
from datetime import datetime, timedelta

import pytest

from rtchan.protocol.to_json import parse_date
from tests.lab.running import wait_until

pytest_plugins = ["tests.api.fixtures", "tests.cli.fixtures"]

HEAD = "source,destination,rate,deadline,match,start,duration,at"
ROW = "h1,h2,1Mbps,50ms"


@pytest.fixture
def apply(served, in_process, tmp_path):
    def run(rows, *options, head=HEAD):
        (tmp_path / "table.csv").write_text("\n".join([head, *rows]) + "\n")
        return in_process("apply", tmp_path / "table.csv", *options)

    return run


def column(done, key):
    assert done.status == 0, done.err
    return [entry.get(key) for entry in done.json["channels"]]


def state(served):
    """All that a change would show in. Rules of earlier tests' channels may still be leaving."""
    events = [it for it in served.client.events(last=1000) if it["event"] != "removed"]
    return served.client.channels(), events[-1:]


def random_rows(chance):
    rows = []
    for _ in range(30):
        source, *others = chance.sample(["h1", "h2", "h3", "h4", "h5"], 3)
        to = " ".join(others[: chance.choice([1, 1, 1, 2])])
        match = chance.choice(["", "", "", "udp/5001", "udp/20001", "ip"])
        times = chance.choice([",", ",", "+1h,10min", "2h,10min"])
        row = f"{source},{to},{chance.choice([1, 50, 300])}Mbps,{chance.choice([10, 80])}ms"
        rows += [f"{row},{match},{times}"] * chance.choice([1, 1, 2])
    return rows


@pytest.mark.parametrize("seed", range(2))
def test_it_decides_as_plan_does_and_only_once(served, apply, in_process, tmp_path, seed):
    chance = random.Random(seed)
    rows, empty = random_rows(chance), state(served)
    dry = apply(rows, "--dry-run", "--json")
    assert state(served) == empty
    planned, real = (
        in_process("plan", "ring:5", tmp_path / "table.csv", "--json"),
        apply(rows, "--json"),
    )
    assert 0 < planned.json["refused"] < len(rows)
    for key in ("row", "status", "reason", "hops", "bound_ns", "rate_bps", "start_ns"):
        assert column(planned, key) == column(dry, key) == column(real, key), key
    for key in planned.json.keys() - {"channels"}:
        assert planned.json[key] == dry.json[key] == real.json[key], key
    for planned_row, real_row in zip(planned.json["channels"], real.json["channels"], strict=True):
        assert planned_row.keys() <= real_row.keys()
    applied = state(served)
    assert [it["id"] for it in applied[0]] == list(filter(None, column(real, "id")))
    assert column(apply(rows, "--json"), "id") == column(real, "id")
    chance.shuffle(rows)
    again = apply(rows, "--json").json
    assert (again["unchanged"], again["others"]) == (real.json["admitted"], [])
    assert state(served) == applied


def test_a_dry_run_judges_the_rows_together(apply):
    done = apply(["h1,h2,600Mbps,50ms", "h1,h3,600Mbps,50ms"], "--dry-run", "--json")
    assert column(done, "reason") == [None, "rate"]


def test_rows_without_a_match_are_flows_of_their_own(served, apply):
    served.client.request("h3", source="h1", rate="1Mbps", deadline="50ms")
    rows = [ROW, ROW, f"{ROW},udp/20001", ROW, "h1,h3,1Mbps,50ms", "h2,h1,1Mbps,50ms"]
    matches = ["ip", "udp/20002", "udp/20001", "udp/20003", "udp/20001", "ip"]
    assert column(apply(rows, "--json"), "match") == matches
    one_after_another = ["h4,h5,1Mbps,50ms,,1h,1min", "h4,h5,1Mbps,50ms,,2h,1min"]
    assert column(apply(one_after_another, "--json"), "match") == ["ip", "ip"]
    beside_a_source_port = ["h5,h4,1Mbps,50ms" + each for each in ("", "", ",udp/src=4000")]
    assert column(apply(beside_a_source_port, "--json"), "status") == ["admitted"] * 3


def test_added_changed_and_released_rows(served, apply):
    first, second = column(apply([ROW, f"{ROW},udp/1"], "--json"), "id")
    respelt = ["10.0.0.1,h2,1000kbps,0.05s,UDP:1", "h3,h4,1Mbps,50ms", ROW]
    done = apply(respelt, "--json")
    assert (column(done, "id")[::2], column(done, "unchanged")) == ([second, first], [1, 0, 1])
    added = column(done, "id")[1]
    changed = apply(["h1,h2,2Mbps,50ms", "h1,h2,2Mbps,50ms,udp/1"], "--json")
    assert column(changed, "reason") == [None, "conflict"]
    assert changed.json["others"] == [first, second, added]
    assert served.client.show(second)["rate_bps"] == 10**6
    served.client.release(second)
    served.client.modify(first, rate="3Mbps")
    done = apply([ROW, f"{ROW},udp/1"], "--json")
    assert (column(done, "unchanged"), column(done, "rate_bps")) == ([1, 0], [3 * 10**6, 10**6])


def test_times_count_from_the_first_application(served, apply):
    soon = (datetime.now() + timedelta(seconds=1)).isoformat()
    rows = [f"{ROW},udp/1,{soon}", f"{ROW},udp/2,1h", f"{ROW},udp/3,,,2h", f"{ROW},udp/4,+1h"]
    before_ns, done = time.time_ns(), apply(rows, "--json")
    hours = [round((parse_date(it) - before_ns) / 3.6e12, 2) for it in column(done, "start")]
    assert hours == [0, 1, 2, 3]
    wait_until(lambda: served.client.channels(status="active"), "the date to pass")
    assert column(apply(rows, "--json"), "start") == column(done, "start")


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("h1,h9,1Mbps,50ms", "cell B3 (destination): there is no host 'h9'"),
        ("h1,10.9.9.9,1Mbps,50ms", "row 2: there is no host '10.9.9.9'"),
        ("h1,h3,fast,50ms", "cell C3 (rate)"),
        (
            "h1,h3,1Mbps,50ms,2020-01-01T00:00Z",
            "row 2: the start '2020-01-01T00:00:00.000Z' is past",
        ),
        ("h1,h3,1bps,50ms,,100TB", "row 2: at this rate the size takes over"),
        ("h1,h3,1Mbps,50ms,,,./mine.py", "./mine.py"),
        ("h1,h3,1Mbps,50ms,,,mine", "row 2: there is no router 'mine'"),
        ("\n".join([ROW] * 1000), "1,001 rows, over the limit of 1,000"),
    ],
    ids=range(8),
)
def test_a_bad_row_changes_nothing(served, apply, cells, words):
    before = state(served)
    done = apply([ROW, cells], head="source,destination,rate,deadline,start,size,router")
    assert (done.status, done.out, words in done.err) == (2, "", True), done.err
    assert state(served) == before


def test_a_tenant_s_table_keeps_to_its_hosts_and_its_quota(served, apply, monkeypatch):
    assert apply(["h3,h4,1Mbps,50ms"]).status == 0
    monkeypatch.setenv("RTCHAN_TOKEN", served.new_token("video", hosts=["h1"], max_channels=2))
    before, foreign = state(served), apply([ROW, "h3,h4,1Mbps,50ms"])
    assert (foreign.status, "row 2: video may not" in foreign.err) == (1, True)
    assert state(served) == before
    for options in (["--dry-run"], [], []):
        done = apply([ROW] * 3, "--json", *options)
        assert (column(done, "reason"), done.json["others"]) == ([None, None, "quota"], [])


def test_a_broken_channel_is_not_reported_as_admitted(served, apply):
    apply([ROW])
    served.order(down=["h2", "s2"])
    assert "broken" in apply([ROW]).out
    done = apply([ROW], "--json")
    assert (column(done, "status"), done.json["admitted"]) == (["broken"], 0)


def test_the_text_and_the_csv_are_those_of_plan_with_the_match(apply, in_process, tmp_path):
    rows = [ROW, ROW, "h1,h2,5Gbps,50ms"]
    lines = apply(rows).out.splitlines()
    planned = in_process("plan", "ring:5", tmp_path / "table.csv").out.splitlines()
    assert [it for it in lines[0].split() if it != "MATCH"] == planned[0].split()
    assert ("udp/20001" in lines[2], lines[-3:]) == (True, planned[-3:])
    assert apply(rows).out.endswith("all admitted rows had their channels already\n")
    cells = list(csv.DictReader(io.StringIO(apply(rows, "--csv", "-").out)))
    head = in_process("plan", "ring:5", tmp_path / "table.csv", "--csv", "-").out.splitlines()[0]
    assert list(cells[0]) == [*head.split(","), "match", "unchanged"]
    assert [it["status"] for it in cells] == ["admitted", "admitted", "refused"]


def test_two_runs_at_once_make_one_set_of_channels(served, tmp_path):
    (tmp_path / "table.csv").write_text("\n".join([HEAD, *[ROW] * 60]))
    runs = [served.command("apply", tmp_path / "table.csv") for _ in range(2)]
    assert [run.communicate()[1] for run in runs] == ["", ""]
    assert len(served.client.channels()) == 60


def test_two_way_rows_and_fixed_routes_are_passed_on(served, apply, in_process):
    head, chance = "source,destination,rate,deadline,two_way,return_rate,route", random.Random(1)
    ends, ways = ("h1,h2", "h2,h1"), (",", "yes,", "yes,2Mbps")
    rows = [f"{chance.choice(ends)},1Mbps,80ms,{chance.choice(ways)}," for _ in range(20)]
    rows.append("h1,h3,1Mbps,80ms,yes,3Mbps,s1 s5 s4 s3")
    before, bad = state(served), apply([*rows, "h1,h3,1Mbps,80ms,,,s1 s9 s3"], head=head)
    assert (bad.status, "s9" in bad.err, state(served)) == (2, True, before)
    dry, real = apply(rows, "--dry-run", "--json", head=head), apply(rows, "--json", head=head)
    assert column(real, "status") == ["admitted"] * len(rows)
    assert column(dry, "way_back") == column(real, "way_back")
    back = column(real, "way_back")[-1]
    assert [hop["to"] for hop in back["hops"]] == ["s3", "s4", "s5", "s1", "h1"]
    assert back["rate_bps"] == 3 * 10**6
    applied = state(served)
    assert "`rtchan pace ID`" in apply(rows[::-1], head=head).out
    assert state(served) == applied
    assert len(in_process("release", "--all", "--json").json) == len(rows)
    assert served.client.channels() == []


def test_a_way_back_is_reported_with_its_own_worst_case(served, apply):
    head = "source,destination,rate,deadline,two_way,return_rate"
    (back,) = column(apply([f"{ROW},yes,90Mbps"], "--json", head=head), "way_back")
    assert back["worst_case_ns"] == served.client.show(back["id"])["worst_case_ns"]
    assert ", worst " in apply([f"{ROW},yes,90Mbps"], head=head).out
