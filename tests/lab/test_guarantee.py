"""The promise, on the wire: three switches on 20 Mb/s links, with floods."""

import json
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from statistics import median

import pytest

from rtchan.lab import strain
from rtchan.model.marking import CLASS_DSCPS, CONTROL_DSCP
from rtchan.model.quantity import MS, SECOND
from tests.lab.running import wait_until
from tests.lab.tables import channel_meters

LINK_BPS = 20_000_000
ASKERS = [f"a{number}" for number in range(20)]
NETWORK = json.dumps(
    {
        "link": {"rate": "20Mbps"},
        "switches": ["s1", "s2", "s3"],
        "hosts": ["h1", "h2", "h3", "h4", *ASKERS],
        "links": [
            *(["h1", "s1"], ["h2", "s1"], ["h3", "s3"], ["h4", "s2"]),
            *(["s1", "s2"], ["s2", "s3"]),
            *([host, "s1"] for host in ASKERS),
        ],
    }
)


@pytest.fixture
def lab(shared_lab):
    yield shared_lab
    shared_lab.release_all()
    wait_until(lambda: not channel_meters(shared_lab, "s1"), "the channels' rules to go")


def ask(lab, source, rate, *more, to="h3", deadline="50ms", **options):
    terms = ("--rate", rate, "--deadline", deadline, *more, "--json")
    done = lab.rtchan("request", to, *terms, on=source, **options)
    return json.loads(done.stdout) | {"exit": done.returncode}


def test_a_channel_keeps_its_packets_and_its_bound_through_floods(lab):
    channel = ask(lab, "h1", "3Mbps", "--match", "udp/5001", "--pace")
    switch_pid = lab.vswitch.pid if lab.record.userspace else None
    lab.receive_on_one_cpu("s1", "s2", "s3", "h3")
    if not switch_pid:
        lab.measure("h1", "h3", count=50)  # a flow's first packets go the slow way, and are passed
    with (
        lab.flood("h2", "h3", dscp=CLASS_DSCPS[0]),
        lab.flood("h1", "h3", port=10, dscp=CONTROL_DSCP),
        lab.stream("h1", "h3", port=5002, per_second=100, dscp=CLASS_DSCPS[0]) as marked,
        lab.stream("h1", "h3", port=5003, per_second=100, dscp=46) as expedited,
    ):
        before = strain.sample(switch_pid)
        got = lab.measure("h1", "h3", count=5000, frame_bytes=350)["h3"]
        strained = strain.findings(before, strain.sample(switch_pid))

    lab.rtchan("release", channel["id"], on="h1")

    assert (got.received, got.duplicates, got.reordered) == (5000, 0, 0)
    # A machine that is short of CPU stalls whole runs of packets, but never most of them.
    assert (got.p50_ns if strained else got.p99_ns) <= channel["bound_ns"], strained
    for beside in (marked.results["h3"], expedited.results["h3"]):
        assert beside.lost > 0
        assert beside.p50_ns > max(5 * got.p50_ns, 30 * MS)


def test_a_source_at_twice_its_rate_gets_its_rate(lab):
    ask(lab, "h1", "10Mbps", "--match", "udp/5001", "--burst", "12kB")
    got = lab.measure("h1", "h3", count=8000, per_second=2000, frame_bytes=1250, catch_up=100)
    assert got["h3"].rate_bps == pytest.approx(10_000_000, rel=0.05)


def test_best_effort_has_all_of_a_link_that_channels_leave_idle(lab):
    ask(lab, "h1", "10Mbps", "--match", "udp/5001")
    with lab.flood("h2", "h3") as flood:
        flood.wait_for(7000)
    # An emulated link sends nothing while the machine stands still, so the mean says too little.
    arrivals_ns = flood.results["h3"].arrivals_ns[::20]
    usual_ns = median(late - early for early, late in pairwise(arrivals_ns))
    assert 20 * 1400 * 8 * SECOND / usual_ns == pytest.approx(LINK_BPS, rel=0.1)


def test_a_full_link_refuses_and_a_release_makes_room(lab):
    def rules():
        return [(lab.flows(switch), lab.meters(switch)) for switch in ("s1", "s2", "s3")]

    empty = rules()
    held = [ask(lab, host, "5Mbps", deadline="1s") for host in ASKERS[:3]]
    assert len(channel_meters(lab, "s1")) == 3

    refusal = ask(lab, "h1", "5Mbps", deadline="1s", check=False)
    assert (refusal["exit"], refusal["status"], refusal["reason"]) == (3, "refused", "rate")

    lab.rtchan("release", held.pop()["id"])
    held.append(wait_until(lambda: _admitted(lab, "h1"), "the released rate to be free"))
    for channel in held:
        lab.rtchan("release", channel["id"])
    wait_until(lambda: rules() == empty, "every meter and rule of the channels to go")


def _admitted(lab, host):
    reply = ask(lab, host, "5Mbps", deadline="1s", check=False)
    return reply if reply["exit"] == 0 else None


def test_twenty_hosts_asking_at_once_overbook_no_port(lab):
    with ThreadPoolExecutor(len(ASKERS)) as pool:
        replies = list(pool.map(lambda h: ask(lab, h, "2Mbps", deadline="2s", check=False), ASKERS))

    admitted = [reply for reply in replies if reply["exit"] == 0]
    assert {reply["exit"] for reply in replies} == {0, 3}
    assert 5 <= len(admitted) <= (LINK_BPS - lab.network.control_rate_bps) // 2_000_000
    assert sorted(each["id"] for each in lab.json("list")) == sorted(
        each["id"] for each in admitted
    )
