"""`rtchan sweep` with its defaults: its time on Abilene, and its answer on one bottleneck."""

import json
import subprocess
import sys
import tempfile
import time
from math import factorial
from pathlib import Path

from tests.bench.figure import Figure, children_processor_s

ABILENE = {
    ("New-York", "Chicago"): 5729,
    ("New-York", "Washington-DC"): 1642,
    ("Chicago", "Indianapolis"): 1317,
    ("Washington-DC", "Atlanta"): 4360,
    ("Seattle", "Sunnyvale"): 5693,
    ("Seattle", "Denver"): 8206,
    ("Sunnyvale", "Los-Angeles"): 2516,
    ("Sunnyvale", "Denver"): 7518,
    ("Los-Angeles", "Houston"): 11034,
    ("Denver", "Kansas-City"): 4459,
    ("Kansas-City", "Houston"): 5210,
    ("Kansas-City", "Indianapolis"): 3653,
    ("Houston", "Atlanta"): 5638,
    ("Atlanta", "Indianapolis"): 3438,
}
"""The links of Internet2's backbone of that name, with their delays in microseconds."""

HEAD = "source,destination,rate,deadline,duration\n"


def abilene():
    """As `rtchan import` makes it: 1 Gb/s on every link, and a host at every switch."""
    cities = list(dict.fromkeys(city for ends in ABILENE for city in ends))
    hosts = [f"h{n}" for n in range(1, len(cities) + 1)]
    links = [{"ends": ends} for ends in zip(hosts, cities, strict=True)]
    links += [{"ends": ends, "delay": f"{us}us"} for ends, us in ABILENE.items()]
    return {"switches": cities, "hosts": hosts, "links": links}


def sweep(network, row, options):
    line = [sys.executable, "-m", "rtchan", "sweep", network, "-", "--json", *options.split()]
    return json.loads(subprocess.check_output(line, input=HEAD + row, text=True))["points"]


def run():
    with tempfile.TemporaryDirectory() as folder:
        (network := Path(folder, "abilene.json")).write_text(json.dumps(abilene()))
        began_s, used_s = time.monotonic(), children_processor_s()
        options = "--load 20,40,60,80,100 --router default --router flooding --router spf"
        points = sweep(network, "*,*,100Mbps,100ms,1min", options)
    name = "three routers at five loads on Abilene"
    yield Figure(name, time.monotonic() - began_s, "s", at_most=120)
    yield Figure(f"{name}: processor time", children_processor_s() - used_s, "s")
    yield Figure(f"{name}: the highest blocking", 100 * max(it["blocking"] for it in points), "%")
    for point in sweep("dumbbell", "h1,h4,9.5Mbps,100ms,1min", "--load 8,12"):
        terms = [point["load"] ** n / factorial(n) for n in range(11)]
        yield Figure(
            f"Erlang B for ten units at {point['load']:g} Erlangs, against the sweep's interval",
            100 * terms[-1] / sum(terms),
            "%",
            at_least=100 * point["blocking_low"],
            at_most=100 * point["blocking_high"],
        )
