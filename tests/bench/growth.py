"""What ten times the bookings, and ten times the switches, cost."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from random import Random

from tests.bench.figure import Figure, children_processor_s
from tests.lab.running import start_lab, wait_until

_WEEK_S = 7 * 86_400


def run():
    for network, hosts in (("fattree:4", 16), ("ring:5", 5)):
        start, few, many = (
            min(_planning_s(network, hosts, count) for _ in range(2)) for count in (1, 500, 5000)
        )
        yield Figure(f"planning 500 bookings on {network}, 5 % without an end", few, "s")
        yield Figure("5,000 against those", many / few, "times", at_most=15)
        yield Figure("the same, less start-up", (many - start) / (few - start), "times", at_most=15)
    (few, _), (many, failures) = map(_lab_up, ("mesh:4x5", "mesh:10x20"))
    yield Figure("lab up with 20 switches", few, "s")
    yield Figure("200 against those", many / few, "times", at_most=15)
    yield Figure("links and switches falsely taken as failed", failures, at_most=0)


def _planning_s(network, hosts, count):
    """The processor time of `rtchan plan`."""
    random, rows = Random(1), ["source,destination,rate,deadline,start,duration"]
    for _ in range(count):
        source, destination = random.sample(range(1, hosts + 1), 2)
        duration = "" if random.random() < 0.05 else f"{random.randint(60, 1800)}s"
        terms = f"{random.randint(1, 10)}Mbps,50ms,{random.randrange(1, _WEEK_S)}s,{duration}"
        rows.append(f"h{source},h{destination},{terms}")
    return _plan_s(network, rows)


def _plan_s(network, rows):
    with tempfile.TemporaryDirectory() as scratch:
        (table := Path(scratch, "requests.csv")).write_text("\n".join(rows))
        before_s = children_processor_s()
        command = [sys.executable, "-m", "rtchan", "plan", network, table, "--json"]
        assert json.loads(subprocess.check_output(command))["admitted"] == len(rows) - 1
        return children_processor_s() - before_s


def _lab_up(network):
    began_s = time.monotonic()
    with start_lab(network) as lab:
        ready_s = time.monotonic()
        wait_until(lambda: lab.client.call("audit")["problems"] == [], "a clean audit", 120)
        wait_until(lambda: time.monotonic() > ready_s + 5, "longer than a link may be silent")
        kinds = [each["event"] for each in lab.client.call("events", limit=1000)]
    return ready_s - began_s, kinds.count("link_down") + kinds.count("switch_lost")
