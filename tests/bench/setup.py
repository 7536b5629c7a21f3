"""How long a host waits for a channel over three switches, against a bare Ryu app and the first
release."""

import secrets
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median, quantiles

from rtchan.model.marking import CONTROLLER_IP, CONTROLLER_MAC, CONTROLLER_PORT
from rtchan.protocol.in_band import Question, encode_question
from tests import first_release
from tests.bench.figure import Figure
from tests.lab.running import start_lab, wait_until

_ROUNDS, _TURNS, _REQUESTS = 3, 6, 50
_PAUSE_S = 0.02  # so that replies keep to the control rate, and none waits for it


def run():
    ours, bare = [], []
    with start_lab("line:3") as lab, _socket_of(lab) as host:
        process_s = median(_whole_process_s(lab, 5000 + number) for number in range(15))
        entry = (CONTROLLER_IP, "lladdr", CONTROLLER_MAC, "dev", lab.interface("h1"))
        lab.run("h1", "ip", "neighbour", "replace", *entry)  # the bare app answers no ARP
        for _ in range(_ROUNDS):
            lab.release_all()
            ours += _times_ms(host, expected=b'"active"')
            lab.kill_controller()
            bare += _bare_times_ms(lab, host)
            lab.start_controller()
    yield Figure("set-up over three switches, median", median(ours), "ms")
    yield Figure("set-up over three switches, p99", quantiles(ours, n=100)[-1], "ms")
    yield Figure("a bare Ryu app's meter and three flows, median", median(bare), "ms")
    yield Figure("set-up against the bare app", median(ours) / median(bare), "times", at_most=3)
    yield Figure("`rtchan request` on a host, whole process, median", process_s, "s", at_most=0.3)
    yield from _against_the_release()


def _against_the_release():
    """The two take turns, each in a lab of its own, since the machine's speed drifts."""
    ours, theirs = ([], []), ([], [])
    with tempfile.TemporaryDirectory() as scratch:
        released = {"PYTHONPATH": str(first_release.unpack(scratch))}
        for env, times_ms in (({}, ours), (released, theirs)) * _TURNS:
            with start_lab("line:3", env) as lab, _socket_of(lab) as host:
                for batch in range(_ROUNDS):
                    times_ms[batch > 0].extend(_times_ms(host, expected=b'"active"'))
                    lab.release_all()
    first, later = (median(one) / median(other) for one, other in zip(ours, theirs, strict=True))
    yield Figure("against the first release: a new lab's first 50", first, "times", at_most=1.1)
    yield Figure("against the first release: the next 100", later, "times", at_most=1.1)


def _socket_of(lab):
    host = lab.socket("h1")
    host.settimeout(10)
    host.connect((CONTROLLER_IP, CONTROLLER_PORT))
    return host


def _times_ms(host, expected):
    times_ms = []
    for number in range(_REQUESTS):
        terms = {"destinations": ["h3"], "rate_bps": 1_000_000, "deadline_ns": 100_000_000}
        terms |= {"burst_bytes": 1514, "match": f"udp/{6000 + number}"}
        datagram = encode_question(Question(secrets.token_hex(8), "request", terms))
        time.sleep(_PAUSE_S)
        start = time.perf_counter()
        host.send(datagram)
        reply = host.recv(65536)
        times_ms.append((time.perf_counter() - start) * 1000)
        assert expected in reply, reply
    return times_ms


def _bare_times_ms(lab, host):
    _wipe(lab)
    command = ["ryu-manager", "--ofp-listen-host=127.0.0.1", "tests.lab.bare_app"]
    env = lab.env | {"PYTHONPATH": str(Path(__file__).parents[2])}
    like_ours = {"stderr": subprocess.DEVNULL, "start_new_session": True}  # the same share of CPU
    with subprocess.Popen(command, env=env, **like_ours) as app:
        try:
            wait_until(lambda: all(map(lab.flows, lab.network.switches)), "the bare app's rules")
            times_ms = _times_ms(host, expected=b'"request"')
        finally:
            app.kill()
    assert (len(lab.meters("s1")), len(lab.flows("s3"))) == (_REQUESTS, _REQUESTS + 1)
    _wipe(lab)
    return times_ms


def _wipe(lab):
    for switch in lab.network.switches:
        lab.ofctl("del-flows", switch)
        lab.ofctl("del-meters", switch)


def _whole_process_s(lab, port):
    terms = ("--rate", "1Mbps", "--deadline", "100ms", "--match", f"udp/{port}")
    start = time.perf_counter()
    lab.rtchan("request", "h3", *terms, on="h1")
    return time.perf_counter() - start
