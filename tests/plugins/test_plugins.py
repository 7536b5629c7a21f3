"""Routers in files and packages, each in a process of its own."""

import json
import os
import signal
import subprocess
import sys
from collections import deque
from concurrent.futures import Future
from pathlib import Path

import pytest

from rtchan.lab.processes import wait_until
from rtchan.live.engine import Engine
from rtchan.live.journal import Journal
from rtchan.live.restart import resumed
from rtchan.live.scheduling.jobs import Job
from rtchan.model.match import parse_match
from rtchan.model.quantity import MS
from rtchan.openflow.layout import Layout
from rtchan.plugins.catalog import installed_routers, stopping
from rtchan.service.policy import Policy
from tests.cli.commands import with_default_signals
from tests.live.world import World
from tests.networks import MBPS, request_of
from tests.pairs.site import NETWORK
from tests.plugins.running import parent_of

pytest_plugins = ["tests.cli.fixtures"]

MOODY = """
import os, signal, networkx

print("loading")

def route(graph, request):
    print("routing")
    os.write(1, b"raw\\n")
    mood = request.rate_bps // 10**6
    if mood == 2:
        with open("hanging", "w") as file:
            file.write(str(os.getpid()))
        10 ** 10 ** 10  # no signal handler or thread gets a turn
    if mood == 3:
        os._exit(7)
    if mood == 4:
        os.kill(os.getpid(), signal.SIGKILL)
    if mood == 5:
        raise KeyboardInterrupt
    if mood == 6:
        input()
    return networkx.shortest_path(graph, request.source, request.destinations[0])
"""
"""The rate in Mb/s selects what it does."""


def write_table(*mbps, router=""):
    rows = (f"h1,h2,{rate}Mbps,100ms,{router}\n" for rate in mbps)
    Path("rows.csv").write_text("source,destination,rate,deadline,router\n" + "".join(rows))


def hanging_pid():
    marker = Path("hanging")
    assert wait_until(lambda: marker.exists() and marker.read_text(), 60)
    return int(marker.read_text())


def test_hanging_dying_and_printing_cost_one_refusal_each(folder):
    (folder / "moody.py").write_text(MOODY)
    write_table(1, 2, 1, 3, 4, 5, 6, 1)
    line = "-m rtchan plan ring:4 rows.csv --router ./moody.py --json --set own.timeout=1s"
    done = subprocess.run([sys.executable, *line.split()], capture_output=True, text=True)
    outcomes = [it.get("message", it.get("router")) for it in json.loads(done.stdout)["channels"]]
    expected = [
        "moody",
        "the router moody did not answer in time",
        "moody",
        "the router moody ended its process, with status 7",
        "the router moody ended its process, with signal 9",
        "the router moody raised KeyboardInterrupt (moody.py, line 19)",
        "the router moody raised EOFError",
        "moody",
    ]
    assert [it[: len(start)] for it, start in zip(outcomes, expected, strict=True)] == expected
    assert done.stderr.count("routing\nraw\n") == 8
    assert not parent_of(hanging_pid())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_hanging_router_ends_with_the_command(folder, number):
    (folder / "moody.py").write_text(MOODY)
    write_table(2)
    line = "-m rtchan plan ring:4 rows.csv --router ./moody.py --set own.timeout=1min"
    with subprocess.Popen([sys.executable, *line.split()], preexec_fn=with_default_signals) as plan:
        pid = hanging_pid()
        plan.send_signal(number)
    assert plan.returncode == (130 if number == signal.SIGINT else -number)
    assert wait_until(lambda: not parent_of(pid), 10)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (None, "there is no file './mine.py'"),
        ("def route(:", "could not be loaded: it raised SyntaxError"),
        ("import no_such_thing", "No module named 'no_such_thing' (mine.py, line 1)"),
        ("route = 3", "has no function route(graph, request)"),
    ],
)
def test_a_file_without_a_router_is_bad_input(in_process, folder, code, words):
    if code:
        (folder / "mine.py").write_text(code)
    done = in_process("plan", "ring:4", "requests.csv", "--router", "./mine.py")
    assert (done.status, done.out) == (2, "")
    assert words in done.err


@pytest.mark.parametrize("cell", ["./trap.py", "trap.py", "trap", "trap:route"])
def test_no_cell_or_request_loads_a_file(sealed, folder, cell):
    (folder / "trap.py").write_text("open('sprung', 'w')")
    write_table(1, router=cell)
    done = sealed("plan", "ring:4", "rows.csv")
    assert done.status == 2
    assert f"cell E2 (router): there is no router '{cell}'" in done.err
    assert not (folder / "sprung").exists()


def test_a_file_is_compared_and_simulated_even_with_a_built_in_name(in_process, folder):
    (folder / "spf.py").write_text("def route(graph, request): return None")
    (folder / "fixed.py").write_text("def route(graph, request): return 'h1 s1 s2 h2'.split()")
    write_table(1)
    routers = [f"--router={each}" for each in ("spf", "./spf.py", "fixed.py", "./fixed.py")]
    scores = in_process("compare", "ring:4", "rows.csv", *routers, "--json").json["routers"]
    admitted = [(it["router"], it["admitted"]) for it in scores]
    assert admitted == [("spf", 1), ("./spf.py", 0), ("fixed", 1)]
    done = in_process("simulate", "ring:4", "rows.csv", routers[-1], "--effort", "0.01")
    assert (done.status, "c1" in done.out) == (0, True)


def test_packages_that_are_broken_or_take_a_name_harm_no_other(
    in_process, folder, monkeypatch, caplog
):
    (folder / "theirs.py").write_text("def short(graph, request): return 'h1 s1 s2 h2'.split()")
    for package, entries in {
        "one": "Good = theirs:short\ndefault = theirs:short\ntwice = theirs:short",
        "two": "broken = gone:route\ntwice = gone:route\n../odd = theirs:short",
    }.items():
        (info := folder / f"{package}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[rtchan.routers]\n{entries}\n")
    monkeypatch.syspath_prepend(folder)
    assert {"broken", "good"} == installed_routers(["missing.py"]).keys()
    for words in ("a built-in router has", "several routers", "a name has up to", "no such file"):
        assert words in caplog.text
    rows = "".join(f"h1,h2,1Mbps,1s,{name}\n" for name in ("broken", "good", "default"))
    Path("rows.csv").write_text("source,destination,rate,deadline,router\n" + rows)
    broken, *others = in_process("plan", "ring:4", "rows.csv", "--json").json["channels"]
    assert "broken could not be loaded: it raised ModuleNotFoundError" in broken["message"]
    assert [it["router"] for it in others] == ["good", "default"]


def test_the_controller_goes_on_deciding_while_a_router_hangs(folder):
    (folder / "moody.py").write_text(MOODY)
    routers = installed_routers(["moody.py"])
    policy = Policy(router_settings={"own.timeout": "1min"}, own_routers=routers)

    class WithRouter(World):
        def new_engine(self, disk):
            journal, snapshot = Journal(disk, self.clock, 0), resumed(disk, self.now_ns)
            return Engine(Layout(NETWORK), policy, snapshot, journal, self.clock), journal

    def job(source, mbps, router):
        match = parse_match(f"udp/{mbps}")
        request = request_of(source, "hg3", mbps * MBPS, 500 * MS, router=router, match=match)
        return Job(lambda service, now_ns: service.request(request, now_ns), Future(), source)

    def turns_until(condition):
        def turn():
            jobs.extend(world.engine.recall())
            world.engine.serve(jobs) if jobs else world.engine.advance()
            return condition()

        assert wait_until(turn, 60)

    world = WithRouter(NETWORK)
    hung, own, usual = job("h1", 2, "moody"), job("h2", 1, "moody"), job("h1", 9, "default")
    with stopping(routers):
        jobs = deque([hung])
        turns_until(Path("hanging").exists)
        jobs += own, usual
        turns_until(lambda: own.reply.done() and usual.reply.done())
        assert not hung.reply.done()
        assert all("hg3" in world.send(it.reply.result().outcome) for it in (own, usual))
        os.kill(hanging_pid(), signal.SIGKILL)
        turns_until(hung.reply.done)
    assert "ended its process" in hung.reply.result().outcome.message
