"""Set-up time on etcd against SQLite, and takeovers, with three members and three controllers."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

from rtchan.model.marking import CONTROLLER_IP, CONTROLLER_PORT
from rtchan.model.match import Match
from rtchan.model.quantity import SECOND
from rtchan.service.service import Service
from rtchan.store.etcd.store import sole_writer
from tests.bench.figure import Figure
from tests.bench.recovery import NETWORK, TERMS
from tests.bench.setup import _times_ms
from tests.lab.running import start_lab
from tests.lab.several import SIZE, start_cluster
from tests.networks import request_of

_CHANNELS = 10_000
_CROWD, _EACH = 16, 20


def run():
    with start_lab("line:3") as lab:
        sqlite_ms = _set_up_ms(lab)
    with start_cluster("line:3") as lab:
        etcd_ms = _set_up_ms(lab)
    yield Figure("set-up on SQLite, median", sqlite_ms, "ms")
    yield Figure("set-up on three members of etcd, median", etcd_ms, "ms")
    yield Figure("set-up on etcd against SQLite", etcd_ms / sqlite_ms, "times", at_most=3)
    with start_cluster(NETWORK) as lab:
        yield from _crowd(lab)
        yield from _takeover(lab, "one channel")
        lab.release_all()
        yield Figure(f"one write of {_CHANNELS:,} channels to etcd", _preload_s(lab), "s")
        yield from _takeover(lab, f"{_CHANNELS:,} channels")
        assert lab.client.network()["channels"]["active"] == _CHANNELS + 2


def _set_up_ms(lab):
    times_ms = []
    with lab.socket("h1") as host:
        host.settimeout(10)
        host.connect((CONTROLLER_IP, CONTROLLER_PORT))
        for _ in range(3):
            times_ms += _times_ms(host, expected=b'"active"')
            lab.release_all()
    return median(times_ms)


def _crowd(lab):
    leader = lab.leader()
    stat = Path(f"/proc/{lab.process('controller', leader).pid}/stat")

    def cpu_ms():
        ticks = stat.read_text().rpartition(")")[2].split()[11:13]
        return sum(map(int, ticks)) * 1000 / os.sysconf("SC_CLK_TCK")

    def ask(first_port):
        with lab.at(leader) as client:
            for port in range(first_port, first_port + _EACH):
                client.request(
                    "h3", match=f"udp/{port}", **TERMS | {"rate": "10kbps", "burst": "200B"}
                )

    before_ms, started_s, count = cpu_ms(), time.monotonic(), _CROWD * _EACH
    with ThreadPoolExecutor(_CROWD) as pool:
        list(pool.map(ask, range(1000, 1000 + count, _EACH)))
    per_second = count / (time.monotonic() - started_s)
    yield Figure(f"channels admitted by one leader for {_CROWD} clients", per_second, "/s")
    yield Figure("the leader's processor time for each", (cpu_ms() - before_ms) / count, "ms")
    lab.release_all()


def _preload_s(lab):
    """Straight into the store, which is quicker than asking for each."""
    for index in range(SIZE):
        lab.kill("controller", index)
    service, now_ns = Service(lab.network), time.time_ns()
    service.next_number = lab.stored().next_number
    pairs = [("h1", "h3"), ("h2", "h4"), ("h3", "h1"), ("h4", "h2")] * (_CHANNELS // 4)
    for port, (source, to) in enumerate(pairs, 10_000):
        match = Match("udp", port)
        service.request(request_of(source, to, 10_000, SECOND, 200, match=match), now_ns)
    with sole_writer(lab.address, "bench") as store:
        started_s = time.monotonic()
        store.commit(list(service.channels.values()), [], service.next_number)
        elapsed_s = time.monotonic() - started_s
    lab.start_controllers()
    lab.await_health()
    assert lab.client.call("audit")["problems"] == []
    return elapsed_s


def _takeover(lab, load):
    client = lab.client
    client.request("h3", match="udp/5001", **TERMS)
    leader = lab.leader()
    with lab.stream("h1", "h3", per_second=200) as stream:
        stream.wait_for(100)
        killed_s = time.monotonic()
        lab.kill("controller", leader)
        client.request("h2", match="udp/1", **TERMS)
        elapsed_s = time.monotonic() - killed_s
        stream.wait_for(stream.sent + 100)
    yield Figure(f"SIGKILL of the leader with {load}, until served", elapsed_s, "s", at_most=5)
    yield Figure("packets of a running stream lost to that", stream.results["h3"].lost, at_most=0)
