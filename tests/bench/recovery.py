"""A cut, a mass repair, and a restart with many channels, on a ring of four real switches."""

import json
import time
from contextlib import closing

from rtchan.model.match import Match
from rtchan.model.quantity import SECOND
from rtchan.service.service import Service
from rtchan.store.sqlite import SqliteStore
from tests.bench.figure import Figure
from tests.lab.running import start_lab, wait_until
from tests.lab.tables import youngest_rule_s
from tests.networks import request_of

NETWORK = json.dumps(
    {
        "classes": [{"budget": "100ms", "buffer": "12MB"}],
        "host_classes": [{"budget": "100ms"}],
        "switches": ["s1", "s2", "s3", "s4"],
        "hosts": ["h1", "h2", "h3", "h4"],
        "links": [[f"h{n}", f"s{n}"] for n in (1, 2, 3, 4)]
        + [[f"s{n}", f"s{n % 4 + 1}"] for n in (1, 2, 3, 4)],
    }
)
TERMS = {"source": "h1", "rate": "4Mbps", "burst": "20kB", "deadline": "1s"}
_RATE_BPS = 10_000


def run():
    with start_lab(NETWORK) as lab:
        yield Figure("traffic lost to a cut in mid-route", _cut_loss_ms(lab), "ms", at_most=200)
        yield Figure("the same with a backup", _cut_loss_ms(lab, protect=True), "ms", at_most=50)
        _preload(lab, [("h1", "h2")] * 1000)
        yield Figure("repair of a cut under 1,000 channels", _repair_s(lab, 1000), "s", at_most=2)
        yield Figure("drain of a link under 1,000 channels", _drain_s(lab, 1000), "s")
        _preload(lab, [("h1", "h3"), ("h2", "h4"), ("h3", "h1"), ("h4", "h2")] * 2250)
        yield from _restart(lab, 10_000)


def _cut_loss_ms(lab, protect=False):
    channel = lab.client.request("h3", match="udp/5001", protect=protect, **TERMS)
    middle = channel["hops"][1]["to"]
    with lab.stream("h1", "h3", per_second=1000, frame_bytes=100) as stream:
        stream.wait_for(500)
        lab.link(middle, "s3", up=False)
        stream.wait_for(stream.sent + 1500)
    lab.link(middle, "s3", up=True)
    lab.client.release(channel["id"])
    _await_links(lab)
    return stream.results["h3"].lost


def _preload(lab, pairs):
    """Straight into the store, which is quicker than asking for each."""
    lab.kill_controller()
    with closing(SqliteStore(lab.state)) as store:
        service, now_ns, stored = Service(lab.network), time.time_ns(), store.load()
        service.restore(stored.channels, stored.next_number, now_ns)
        for source, to in pairs:
            match = Match("udp", 10_000 + service.next_number)
            service.request(request_of(source, to, _RATE_BPS, SECOND, 200, match=match), now_ns)
        store.commit(list(service.channels.values()), [], service.next_number)
    lab.start_controller()
    assert lab.client.call("audit")["problems"] == []


def _repair_s(lab, count):
    client = lab.client

    def repaired():
        time.sleep(0.05)  # asking costs the controller time too
        network = client.network()
        [detour] = (p for p in network["ports"] if (p["from"], p["to"]) == ("s3", "s2"))
        return (detour["reserved_bps"], network["channels"]["active"]) == (count * _RATE_BPS, count)

    started_s = time.monotonic()
    lab.link("s1", "s2", up=False)
    wait_until(repaired, "the repair", timeout=60)
    elapsed_s = time.monotonic() - started_s
    lab.link("s1", "s2", up=True)
    _await_links(lab)
    return elapsed_s


def _drain_s(lab, count):
    started_s = time.monotonic()
    report = lab.client.call("drain", nodes=["s3", "s4"])
    elapsed_s = time.monotonic() - started_s
    assert (len(report["moved"]), report["stuck"]) == (count, [])
    lab.client.call("undrain", nodes=["s3", "s4"])
    return elapsed_s


def _restart(lab, count):
    lab.kill_controller()
    started_s = time.monotonic()
    lab.start_controller()
    lab.client.request("h2", match="udp/1", dry_run=True, **TERMS)
    elapsed_s = time.monotonic() - started_s
    assert lab.client.network()["channels"]["active"] == count
    is_touched = time.monotonic() - started_s > youngest_rule_s(lab)
    yield Figure(f"restart with {count:,} channels, until it serves", elapsed_s, "s", at_most=10)
    yield Figure("whether that changed any rule", is_touched, at_most=0)


def _await_links(lab):
    wait_until(lambda: all(port["up"] for port in lab.client.network()["ports"]), "the links")
