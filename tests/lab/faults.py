"""A seeded series of kills, pauses and partitions, with clients asking throughout.

sudo scripts/isolated python -m tests.lab.faults 50 [SEED]
"""

import itertools
import json
import random
import re
import sys
import time
from collections import Counter
from typing import NamedTuple

from tests.lab.history import asking, violations
from tests.lab.running import wait_until
from tests.lab.several import SIZE, start_cluster

HOSTS = ["h1", "h2", "h3"]
NETWORK = json.dumps(
    {
        "link": {"rate": "100Mbps"},
        "classes": [{"budget": "100ms", "buffer": "2MB"}],
        "host_classes": [{"budget": "100ms"}],
        "switches": ["s1", "s2", "s3"],
        "hosts": HOSTS,
        "links": [["h1", "s1"], ["h2", "s2"], ["h3", "s3"], ["s1", "s2"], ["s2", "s3"]],
    }
)
"""One route for each pair, so that no channel is ever moved off the ports that its reply named."""


class Fault(NamedTuple):
    action: str
    kind: str
    whom: str
    """The leader of its kind, another, or two at once."""
    lasts_s: float


def series(count, seed):
    """Each of the six kinds comes once in every six."""
    chance, faults = random.Random(seed), []
    while len(faults) < count:
        kinds = list(itertools.product(("kill", "pause", "cut_off"), ("controller", "etcd")))
        for action, kind in chance.sample(kinds, len(kinds)):
            whom = chance.choice(("leader", "leader", "leader", "other", "two"))
            faults.append(Fault(action, kind, whom, round(chance.uniform(1, 5), 1)))
    return faults[:count]


def endure(lab, faults, seed, tell=lambda line: None):
    """Returns the history. Three clients know every address, and three know one each."""
    orders = [[(first + step) % SIZE for step in range(SIZE)] for first in range(SIZE)]
    clients = [lab.at(*order) for order in orders] + [lab.at(index) for index in range(SIZE)]
    with asking(clients, HOSTS, seed) as history:
        for fault in faults:
            await_service(history)
            leader = lab.etcd_leader() if fault.kind == "etcd" else lab.leader()
            offsets = {"leader": [0], "other": [1], "two": [0, 2]}[fault.whom]
            struck = [(leader + offset) % SIZE for offset in offsets]
            for index in struck:
                getattr(lab, fault.action)(fault.kind, index)
            time.sleep(fault.lasts_s)
            lab.mend()
            for index in struck:
                if fault.action == "kill":
                    lab.start(fault.kind, index)
                lab.pause(fault.kind, index, is_paused=False)
            lab.await_health()
            tell(f"{fault}: {len(history)} requests so far")
        await_service(history)
    return history


def await_service(history, count=5):
    """Until that many more requests have been confirmed."""
    start = len(history)
    wait_until(lambda: sum(bool(e.channel) for e in history[start:]) >= count, "service", 60)


def check(lab, history):
    """Against what etcd, each controller and the switches hold in the end."""
    stored = [each for each in lab.stored().load().channels if each.status != "ended"]
    views = {"etcd": [(channel.id, str(channel.request.match)) for channel in stored]}
    for index in range(SIZE):
        with lab.at(index) as client:
            views[f"controller {index}"] = [(c["id"], c["match"]) for c in client.channels()]
    metered = re.compile(r"cookie=0x72746368(\w{8}),.*tp_dst=(\d+) .*meter:")
    flows = (metered.search(flow) for name in lab.network.switches for flow in lab.flows(name))
    views["the switches"] = [(f"c{int(at[1], 16)}", f"udp/{at[2]}") for at in flows if at]
    rates_bps = {(port.node, port.peer): port.rate_bps for port in lab.network.ports.values()}
    return violations(history, views, rates_bps)


def main(count=50, seed=1):
    with start_cluster(NETWORK) as lab:
        history = endure(lab, series(count, seed), seed, lambda line: print(line, flush=True))
        found = check(lab, history)
        outcomes = dict(Counter(entry.outcome for entry in history))
        term = lab.client.call("cluster")["term"]
        errors = lab.logs().count("Traceback")
        if found or errors:
            print(lab.logs(), *found, sep="\n")
    print(f"{count} faults, {term} terms, {outcomes}: {len(found)} violations, {errors} tracebacks")
    return bool(found or errors)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
