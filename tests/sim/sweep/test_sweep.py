"""`rtchan sweep` against Erlang's formula and Kaufman and Roberts's, and as a command."""

import csv
import os
import signal
import subprocess
import sys
from collections import Counter
from itertools import islice, pairwise
from math import factorial
from random import Random
from statistics import fmean, stdev

import pytest

from rtchan.formats.network.files import load_network
from rtchan.formats.requests.table import read_requests
from rtchan.lab.processes import wait_until
from rtchan.model.quantity import SECOND
from rtchan.sim.sweep.points import point
from rtchan.sim.sweep.replication import Tally
from rtchan.sim.sweep.workload import Workload
from tests.cli.commands import with_default_signals
from tests.plugins.running import parent_of

pytest_plugins = ["tests.cli.fixtures"]

HEAD = "source,destination,rate,deadline,duration"
UNIT = "h1,h4,9.5Mbps,1s,1s"
"""The bottleneck of `dumbbell` has 99 Mb/s for channels, so it takes ten of these."""


@pytest.fixture
def sweep(in_process, folder):
    def run(rows, options, network="dumbbell", head=HEAD):
        (folder / "kinds.csv").write_text(f"{head}\n{rows}\n")
        return in_process("sweep", network, "kinds.csv", *options.split())

    return run


def erlang_b(load, units):
    return load**units / factorial(units) / sum(load**n / factorial(n) for n in range(units + 1))


def test_one_bottleneck_of_ten_units_gives_erlang_b(sweep):
    points = sweep(UNIT, "--load 8,12 --arrivals 1500 --no-moves --json").json["points"]
    assert [it["load"] for it in points] == [8, 12]
    for it in points:
        blocking = erlang_b(it["load"], 10)
        assert it["blocking_low"] <= blocking <= it["blocking_high"] < it["blocking_low"] + 0.08
        assert it["admitted_load_low"] <= it["load"] * (1 - blocking) <= it["admitted_load_high"]
        assert it["admitted_bps"] == pytest.approx(it["admitted_load"] * 9.5e6)
        assert it["refusals"]["rate"] == it["refused"] == round(it["blocking"] * it["requests"])


def test_two_kinds_of_channel_give_the_blocking_of_kaufman_and_roberts(sweep):
    loads = {1: 6 * 3 / 4, 3: 6 * 1 / 4}  # by units; the small ones stay three times as long
    weights = [1]
    for busy in range(1, 11):
        weights.append(sum(n * a * weights[busy - n] for n, a in loads.items() if n <= busy) / busy)
    blocking = {n: sum(weights[11 - n :]) / sum(weights) for n in loads}
    rows = "h1,h4,9.5Mbps,1s,3min\nh2,h5,28.5Mbps,1s,1min"
    (it,) = sweep(rows, "--load 6 --arrivals 1000 --no-moves --json").json["points"]
    assert it["blocking_low"] <= fmean(blocking.values()) <= it["blocking_high"]
    carried = sum(load * (1 - blocking[n]) for n, load in loads.items())
    assert it["admitted_load_low"] <= carried <= it["admitted_load_high"]


def test_waiting_for_room_lowers_the_blocking(sweep):
    def blocking(wait):
        options = "--load 12 --arrivals 60 --runs 2 --json"
        done = sweep(f"h1,h4,9.5Mbps,50ms,1min,{wait}", options, head=f"{HEAD},wait")
        return done.json["points"][0]["blocking"]

    assert blocking("1h") == 0 < blocking("")


def test_two_way_rows_and_fixed_routes(sweep):
    options, head = "--load 2 --arrivals 50 --runs 2 --router spf --json", f"{HEAD},two_way,route"
    (it,) = sweep("h1,h4,5Mbps,1s,1s,yes,s1 s2", options, head=head).json["points"]
    assert (it["blocking"], it["admitted_bps"]) == (0, 2 * 2 * 5e6)
    assert "needs fixed hosts" in sweep("*,h4,5Mbps,1s,1s,,s1 s2", options, head=head).err


def test_intervals_cover_the_truth_though_refusals_come_in_bursts():
    random, covered = Random(1), 0
    for _ in range(400):
        bursts = [20 * sum(random.random() < 0.2 for _ in range(50)) for _ in range(5)]
        it = point("r", 1, 1000, [Tally(Counter(rate=n), offered_holding_ns=1) for n in bursts])
        covered += it.blocking_low <= 0.2 <= it.blocking_high
    assert 0.92 * 400 <= covered <= 0.98 * 400
    none = point("r", 1, 1000, [Tally(offered_holding_ns=1)] * 5)
    assert none.blocking_high == pytest.approx(1 - 0.025 ** (1 / 5000))


def test_intervals_cover_erlang_b_where_refusals_are_rare():
    def run():
        busy, refused = 45, []
        while len(refused) < 90 + 400:
            if random.random() * (45 + busy) >= 45:
                busy -= 1
            else:
                refused.append(busy == 60)
                busy = min(60, busy + 1)
        return Tally(Counter(rate=sum(refused[90:])), offered_holding_ns=1)

    random = Random(2)
    points = [point("r", 45, 400, [run() for _ in range(5)]) for _ in range(100)]
    assert sum(it.blocking_low <= erlang_b(45, 60) <= it.blocking_high for it in points) >= 92


def test_arrivals_are_poisson_and_hosts_and_rows_equally_likely(folder):
    (folder / "kinds.csv").write_text(f"{HEAD}\n*,h1,1Mbps,1s,1s\n*,* *,2Mbps,1s,3s\n")
    network = load_network("ring:4")
    workload = Workload(network, read_requests("kinds.csv", network, allows_any_host=True))
    drawn = list(islice(workload.arrivals(10, Random(1)), 6000))
    gaps_s = [(b.at_ns - a.at_ns) / SECOND for a, b in pairwise(drawn)]
    held_s = [it.request.duration_ns / SECOND for it in drawn if it.request.is_multicast]
    for values, mean in ((gaps_s, 0.2), (held_s, 3)):  # an exponential's deviation is its mean
        assert (fmean(values), stdev(values)) == pytest.approx((mean, mean), rel=0.08)
    sources = Counter(it.request.source for it in drawn if not it.request.is_multicast)
    assert sources == pytest.approx(dict.fromkeys(("h2", "h3", "h4"), 1000), rel=0.1)
    trees = (it.request for it in drawn if it.request.is_multicast)
    assert all(len({tree.source, *tree.deadlines_ns}) == 3 for tree in trees)


def test_a_point_depends_on_its_seed_alone(sweep):
    def points(options):
        return sweep(UNIT, f"--arrivals 60 --runs 2 --json {options}").json["points"]

    *_, last = points("--load 12,8 --router spf --router default --jobs 2")
    assert points("--load 12 --jobs 1") == [last] != points("--load 12 --seed 2")


def test_the_table_the_csv_and_the_plot_with_a_users_router(sweep, folder):
    (folder / "shaky.py").write_text(
        "import random\n"
        "def route(graph, request):\n"
        "    return ['h1', 's1', 's2', 'h4'] if random.random() < 0.5 else 1 / 0\n"
    )
    routers = "--router spf --router ./shaky.py"
    done = sweep(UNIT, f"--load 1 --arrivals 100 --runs 2 {routers} --csv out.csv --plot out.svg")
    assert [line.split()[:2] for line in done.out.splitlines()[1:3]] == [
        ["spf", "1"],
        ["shaky", "1"],
    ]
    assert "warning: the router shaky raised ZeroDivisionError" in done.err
    spf, shaky = csv.DictReader((folder / "out.csv").read_text().splitlines())
    assert (spf["refused"], spf["messages"]) == ("0", "6.0")  # three links, there and back
    assert 70 < int(shaky["refused_router"]) == int(shaky["refused"]) < 130
    assert all(text in (folder / "out.svg").read_text() for text in ("shaky", "Offered load"))


@pytest.mark.parametrize(
    ("row", "options", "words"),
    [
        (UNIT, "--load 0", "'0' is not a number of Erlangs"),
        (UNIT, "--load 8,,inf", "'' is not a number of Erlangs"),
        (UNIT, "--load " + ",".join(map(str, range(1, 102))), "limit of 100 loads"),
        (UNIT, "--load 100000 --warm-up 500", "over 10,000,000 requests"),
        (UNIT, "--load 1 --runs 1", "--runs"),
        ("", "--load 1", "no rows"),
        ("h1,h4,1Mbps,1s,", "--load 1", "row 1: a sweep needs a duration"),
        ("h1,h4,1Mbps,1s,1us", "--load 1", "from 1ms to 30 days"),
        ("h1,h4,1Mbps,1s,30d", "--load 0.01", "over 100 years"),
        ("h1,h4,1Mbps,1s,1s,5s", "--load 1", "leave out `at`"),
        ("h1,h4,1Mbps,1s,1s,,5s", "--load 1", "leave out the lease"),
        ("*,* * * * * *,1Mbps,1s,1s", "--load 1", "needs 7 different hosts"),
        ("*,* *,1Mbps,1s,1s", "--load 1 --router spf", "row 1 asks for a tree"),
    ],
)
def test_bad_input(sweep, row, options, words):
    done = sweep(row, options, head=f"{HEAD},at,lease")
    assert (done.status, done.out) == (2, "")
    assert words in done.err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_command(folder, number):
    (folder / "kinds.csv").write_text(f"{HEAD}\n{UNIT}\n")
    (folder / "slow.py").write_text(
        "import os, time\n"
        "def route(graph, request):\n"
        "    open(f'{os.getpid()}.pid', 'w').close()\n"
        "    time.sleep(60)\n"
    )
    line = "-m rtchan sweep dumbbell kinds.csv --load 5 --router ./slow.py --jobs 2"
    with subprocess.Popen(
        [sys.executable, *line.split(), "--set", "own.timeout=1min"],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=with_default_signals,
    ) as command:
        assert wait_until(lambda: len(list(folder.glob("*.pid"))) == 2, 60)
        routers = [int(path.stem) for path in folder.glob("*.pid")]
        workers = [parent_of(pid) for pid in routers]
        (os.killpg if number == signal.SIGINT else os.kill)(command.pid, number)
        assert command.stderr.read().strip() == b""
    assert command.returncode == (130 if number == signal.SIGINT else -number)
    assert wait_until(lambda: not any(map(parent_of, routers + workers)), 10)


@pytest.mark.parametrize("cells", ["udp/5000-5099,", "tcp/5201,yes", "icmp,yes"])
def test_requests_of_a_row_with_a_match_do_not_block_each_other(sweep, cells):
    options = "--load 5 --arrivals 20 --runs 2 --jobs 1 --json"
    done = sweep(f"h1,h4,1Mbps,1s,1s,{cells}", options, head=f"{HEAD},match,two_way")
    assert done.json["points"][0]["refused"] == 0


def test_requests_of_a_row_with_a_group_do_not_block_each_other(sweep):
    options = "--load 5 --arrivals 20 --runs 2 --jobs 1 --json"
    done = sweep("h1,h4 h5,1Mbps,1s,1s,239.1.2.3", options, head=f"{HEAD},group")
    assert done.json["points"][0]["refused"] == 0


@pytest.mark.parametrize("refused", [0, 9, 40])
def test_runs_that_happen_to_agree_leave_the_admitted_load_as_unsure_as_the_blocking(refused):
    tally = Tally(Counter(rate=refused), holding_ns=40 - refused, offered_holding_ns=40)
    it = point("default", 12, 40, [tally, tally])
    assert it.admitted_load_low == pytest.approx(12 * (1 - it.blocking_high))
    assert it.admitted_load_high == pytest.approx(12 * (1 - it.blocking_low))
