"""Three controllers on three members of etcd, with real switches."""

import json
import re
import time
import urllib.error
import urllib.request

import pytest
from playwright.sync_api import expect

from rtchan.lab.relay import openflow_address
from tests.api.browser import chromium, dashboard
from tests.lab import faults
from tests.lab.history import asking
from tests.lab.running import wait_until
from tests.lab.several import SIZE, start_cluster
from tests.lab.tables import youngest_rule_s

TERMS = {"source": "h1", "rate": "2Mbps", "burst": "200kB", "deadline": "1s"}


def http(lab, index, path, body=None, key=None):
    """Asks once, where a client would try again."""
    headers = {"Authorization": f"Bearer {lab.token}"} | ({"Idempotency-Key": key} if key else {})
    data = body and json.dumps(body).encode()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        reply = opener.open(urllib.request.Request(lab.urls[index] + path, data, headers), None, 30)
    except urllib.error.HTTPError as error:
        reply = error
    with reply:
        return reply.status, reply.read().decode()


def wish(port):
    terms = {"source": "h1", "destinations": ["h3"], "rate_bps": 10**5, "deadline_ns": 10**9}
    return terms | {"match": f"udp/{port}"}


@pytest.fixture(scope="module")
def cluster():
    with start_cluster(faults.NETWORK) as lab:
        yield lab
        assert "Traceback" not in lab.logs()


@pytest.fixture
def lab(cluster):
    """Whole again, whatever the last test did to it."""
    cluster.mend()
    for kind in ("etcd", "controller"):
        for index in range(SIZE):
            if cluster.process(kind, index).poll() is not None:
                cluster.start(kind, index)
            cluster.pause(kind, index, is_paused=False)
    cluster.await_health()
    cluster.release_all()
    return cluster


def test_standbys_answer_reads_and_pass_writes_on(lab):
    leader = lab.leader()
    one, other = (lab.at((leader + step) % SIZE) for step in (1, 2))
    for port in range(1, 6):
        channel = one.request("h3", match=f"udp/{port}", **TERMS)
        assert other.show(channel["id"])["hops"] == channel["hops"]
    assert max(port["reserved_bps"] for port in other.network()["ports"]) == 10_000_000
    assert other.release(channel["id"])["status"] == one.show(channel["id"])["status"] == "ended"
    assert "ended" in [event["event"] for event in one.events(channel["id"])]
    both = one.request("h3", match="udp/10-19", two_way=True, **TERMS)
    back_id = other.modify(both["id"], return_rate="1Mbps")["way_back"]["id"]
    assert one.show(both["id"])["way_back"]["rate_bps"] == 1_000_000
    other.release(back_id)
    assert one.show(both["id"])["status"] == one.show(back_id)["status"] == "ended"
    shown = lab.json("cluster")
    assert sorted(each["role"] for each in shown["members"]) == ["leader", "standby", "standby"]
    assert {each["pid"] for each in shown["members"]} == {c.process.pid for c in lab.controllers}
    metrics = [http(lab, index, "/metrics")[1] for index in range(SIZE)]
    assert all("\nrtchan_cluster_members 3.0" in text for text in metrics)
    assert sum("\nrtchan_cluster_leader 1.0" in text for text in metrics) == 1
    with chromium() as browser, dashboard(browser, one.dashboard_link()) as page:
        expect(page.locator("#cluster")).to_contain_text(re.compile(r"3 controllers, .*:\d+ leads"))


def test_everything_carries_on_when_the_leader_is_killed(lab):
    client, leader = lab.client, lab.leader()
    client.request("h3", match="udp/5001", **TERMS)
    both = client.request("h3", match="udp/10-19", two_way=True, **TERMS)
    leased = client.request("h3", match="udp/1", lease="20s", **TERMS)
    token = client.call("create_token", name="t", role="tenant", hosts=["h1"])["token"]
    status, first = http(lab, leader, "/v1/channels", wish(2), key="once")
    booked = client.request("h3", match="udp/3", start="+3s", duration="1h", **TERMS)
    with lab.stream("h1", "h3", per_second=200) as stream:
        with asking([lab.client], ["h2", "h3"]) as history:
            faults.await_service(history)
            lab.kill("controller", leader)
            lab.leader(other_than=leader)
            faults.await_service(history)
        stream.wait_for(stream.sent + 100)
    assert stream.results["h3"].lost == 0
    again = http(lab, lab.leader(other_than=leader), "/v1/channels", wish(2), key="once")
    assert (again[0], json.loads(again[1])["id"]) == (status, json.loads(first)["id"])
    assert type(client)(lab.url, token).refresh(leased["id"])["status"] == "active"
    wait_until(lambda: client.show(booked["id"])["status"] == "active", "the booking")
    in_band = ("request", "h2", "--rate=1Mbps", "--deadline=1s")
    assert lab.json(*in_band, on="h1")["status"] == "active"
    for is_up, state in ((False, "broken"), (True, "active")):
        lab.link("s2", "s3", up=is_up)
        wait_until(lambda: client.show(booked["id"])["status"] == state, state)  # noqa: B023
    back_id = both["way_back"]["id"]
    wait_until(lambda: client.show(back_id)["status"] == "active", "the way back")
    assert client.modify(both["id"], rate="1Mbps")["way_back"]["rate_bps"] == 1_000_000
    client.release(both["id"])
    assert client.show(back_id)["status"] == "ended"
    assert client.call("audit")["problems"] == []


def test_a_leader_that_no_switch_reaches_gives_way(lab):
    old = lab.leader()

    def connect(indexes):
        for name in lab.network.switches:
            targets = ("tcp:{}:{}".format(*openflow_address(index)) for index in indexes)
            lab.vsctl("set-controller", name, *targets)
        for row in lab.vsctl("--bare", "--columns=_uuid", "list", "Controller").split():
            lab.vsctl("set", "Controller", row, "max_backoff=1000", "connection-mode=out-of-band")

    connect(set(range(SIZE)) - {old})
    try:
        lab.leader(other_than=old)
        assert lab.at(old).request("h3", **TERMS)["status"] == "active"
    finally:
        connect(range(SIZE))


def test_without_a_quorum_channels_run_on_and_requests_are_unavailable(lab):
    channel, leader = lab.client.request("h3", match="udp/5001", **TERMS), lab.leader()
    survivor = (leader + 1) % SIZE
    assert lab.at(survivor).show(channel["id"])["status"] == "active"
    lab.kill("etcd", 0)
    lab.kill("etcd", 1)
    lab.kill("controller", leader)
    wait_until(lambda: "no quorum" in http(lab, survivor, "/healthz")[1], "it to be noticed")
    status, text = http(lab, survivor, "/v1/channels", wish(1))
    assert (status, json.loads(text)["reason"]) == (503, "unavailable")
    assert "no quorum" in text
    assert lab.at(survivor).show(channel["id"])["status"] == "active"
    assert http(lab, survivor, "/v1/channels/c9999")[0] == 503
    assert lab.rtchan("cluster", check=False).returncode == 1
    lab.run("h1", "ip", "neighbour", "flush", "all")
    ping = ("ping", "-c1", "-W1", lab.ip("h3"))
    wait_until(lambda: lab.run("h1", *ping, check=False).returncode == 0, "an ARP reply")
    assert lab.measure("h1", "h3", count=100, per_second=200)["h3"].lost == 0
    asked = lab.rtchan("request", "h2", "--rate=1Mbps", "--deadline=1s", on="h1", check=False)
    assert (asked.returncode, "no quorum" in asked.stderr) == (1, True)


def test_a_short_series_of_faults_leaves_a_sound_history(lab):
    history = faults.endure(lab, faults.series(6, seed=1), seed=1)
    assert faults.check(lab, history) == []
    assert {"confirmed", "refused"} <= {entry.outcome for entry in history}


@pytest.mark.parametrize("is_stubborn", [False, True], ids=["plain", "stubborn"])
def test_a_leader_paused_past_its_lease_writes_nothing(lab, is_stubborn):
    old = _stubborn_leader(lab) if is_stubborn else lab.leader()
    others = lab.at(*set(range(SIZE)) - {old})
    # On waking it will want to store this one's end, and to take away the rules of the next.
    doomed = lab.at(old).request("h3", match="udp/1", duration="2s", **TERMS)
    lab.pause("controller", old)
    lab.leader(other_than=old)
    others.request("h3", match="udp/2", **TERMS)
    wait_until(lambda: lab.stored().ended_channel(doomed["id"]), "its end")
    wait_until(lambda: others.call("audit")["problems"] == [], "its rules to go")
    resumed_s, before = time.monotonic(), _state(lab)
    lab.pause("controller", old, is_paused=False)
    wait_until(lambda: http(lab, old, "/v1/audit", {"fix": True})[0] == 200, "it to mend rules")
    if is_stubborn:
        wait_until(lambda: "no longer leads" in lab.logs(), "etcd to reject its write")
        lab.kill("controller", old)
    assert _state(lab) == before
    passed_s = time.monotonic() - resumed_s
    assert youngest_rule_s(lab) > passed_s


def _state(lab):
    store = lab.stored()
    rules = [(lab.flows(name), lab.meters(name)) for name in lab.network.switches]
    events = [event for event in store.events(None, 10**5) if event.channel_id]
    return store.load().channels, store.next_number, events, rules


def _stubborn_leader(lab):
    chosen = (lab.leader() + 1) % SIZE
    lab.kill("controller", chosen)
    lab.start("controller", chosen, ["tests.lab.stubborn"])
    lab.await_health()
    for index in set(range(SIZE)) - {chosen}:
        lab.cut_off("controller", index)
    wait_until(lambda: lab.leader() == chosen, "it to lead")
    lab.mend()
    lab.await_health()
    return chosen
