"""Crashes, cut links and switches that drift, on a ring of four."""

import json
import os
import signal
import time

import pytest

from rtchan import Refused
from tests.lab.running import finished, wait_until
from tests.lab.tables import all_rules, channel_rules, clear_cache, youngest_rule_s

NETWORK = json.dumps(
    {
        "link": {"rate": "100Mbps"},
        "classes": [{"budget": "40ms", "buffer": "500kB"}, {"budget": "200ms", "buffer": "1MB"}],
        "host_classes": [{"budget": "20ms"}],
        "switches": ["s1", "s2", "s3", "s4"],
        "hosts": ["h1", "h2", "h3", "h4"],
        "links": [[f"h{n}", f"s{n}"] for n in (1, 2, 3, 4)]
        + [[f"s{n}", f"s{n % 4 + 1}"] for n in (1, 2, 3, 4)],
    }
)
ROOMY = {"source": "h1", "rate": "4Mbps", "burst": "60kB", "deadline": "900ms", "match": "udp/5001"}


@pytest.fixture
def lab(shared_lab):
    yield shared_lab
    shared_lab.release_all()
    wait_until(lambda: not down(shared_lab), "every link to be up", timeout=40)
    wait_until(lambda: not channel_rules(shared_lab), "the last rule to go")
    assert "Traceback" not in shared_lab.controller_log()


def down(lab):
    return {(p["from"], p["to"]) for p in lab.client.network()["ports"] if not p["up"]}


def middle(lab, channel):
    """The switch by which a channel from h1 reaches s3."""
    hops = lab.client.show(channel["id"])["hops"]
    return hops[1]["to"] if hops else None


def test_a_killed_controller_comes_back_without_losing_a_packet_or_touching_a_rule(lab):
    lab.client.request("h3", **ROOMY)
    lab.client.request(["h2", "h4"], **ROOMY)
    lab.client.request("h3", **ROOMY | {"match": "udp/1", "start": "+1h"})
    channels, rules = lab.client.channels(), all_rules(lab)
    with lab.stream("h1", "h3", frame_bytes=100) as stream:
        stream.wait_for(300)
        killed_s = time.monotonic()
        lab.kill_controller()
        lab.start_controller()
        stream.wait_for(stream.sent + 300)
    assert stream.results["h3"].lost == 0
    assert (lab.client.channels(), all_rules(lab)) == (channels, rules)
    assert time.monotonic() - killed_s < youngest_rule_s(lab)
    assert lab.client.request("h2", **ROOMY)["id"] not in [channel["id"] for channel in channels]


def test_a_cut_is_repaired_and_a_channel_with_no_way_left_waits_for_one(lab):
    channel = lab.client.request("h3", **ROOMY)
    first = middle(lab, channel)
    other = {"s2": "s4", "s4": "s2"}[first]
    with lab.stream("h1", "h3", frame_bytes=100) as stream:
        stream.wait_for(300)
        lab.link(first, "s3", up=False)
        wait_until(lambda: middle(lab, channel) == other, "the repair")
        stream.wait_for(stream.sent + 1000)
    assert max(stream.results["h3"].delays_ns) == stream.sent - 1
    lab.run("h3", "ping", "-c1", "-W5", lab.ip("h" + first[1]))

    lab.link(other, "s3", up=False)
    wait_until(lambda: lab.client.show(channel["id"])["status"] == "broken", "the break")
    assert "is down" in lab.client.show(channel["id"])["cause"]
    lab.link(first, "s3", up=True)
    wait_until(lambda: middle(lab, channel) == first, "the second repair")
    lab.link(other, "s3", up=True)
    kinds = [event["event"] for event in lab.client.events(channel["id"])]
    assert kinds[:4] == ["admitted", "broken", "repaired", "broken"]
    assert kinds[-1] == "repaired"


def test_a_silent_link_is_routed_around(lab):
    channel = lab.client.request("h3", **ROOMY)
    first = middle(lab, channel)
    lab.silence("s1", first)
    try:
        wait_until(lambda: middle(lab, channel) not in (first, None), "the repair")
        assert lab.measure("h1", "h3", count=100)["h3"].lost == 0
    finally:
        lab.silence("s1", first, False)


def test_a_lost_control_connection_is_not_a_lost_link(lab):
    channel = lab.client.request("h2", **ROOMY)
    bridge = lab.record.node("s2").alias
    target = lab.vsctl("get-controller", bridge).strip()
    lab.vsctl("set", "Controller", bridge, 'target="tcp:127.0.0.1:1"')
    try:
        wait_until(lambda: not lab.client.network()["switches"][1]["connected"], "the loss")
        assert lab.measure("h1", "h2", count=4000, frame_bytes=100)["h2"].lost == 0
        assert not down(lab)
        assert lab.client.show(channel["id"])["status"] == "active"
        with pytest.raises(Refused, match="s2 could not take the rules: it is not connected"):
            lab.client.request("h2", **ROOMY | {"match": "udp/1"})
    finally:
        lab.vsctl("set", "Controller", bridge, f'target="{target}"')
    wait_until(lambda: lab.client.network()["switches"][1]["connected"], "the connection")


def test_a_stalled_switch_takes_no_link_down(lab):
    last = list(lab.client.events())[-1]["number"]
    os.kill(lab.vswitch.pid, signal.SIGSTOP)
    try:
        lab.measure("h1", "h3", count=3, per_second=1)  # longer than a silent link is given
    finally:
        os.kill(lab.vswitch.pid, signal.SIGCONT)
    lab.run("h1", "ping", "-c1", "-W10", lab.ip("h3"))
    assert not [e for e in lab.client.events() if e["number"] > last and e["event"] == "link_down"]


def test_drift_is_mended_unasked_and_other_rules_are_left_alone(lab):
    lab.client.request(["h2", "h3", "h4"], **ROOMY)
    lab.ofctl("add-flow", "s1", "cookie=7,priority=5,in_port=77,actions=drop")
    lab.ofctl("add-meter", "s2", "meter=9,pktps,band=type=drop,rate=5")
    rules = all_rules(lab)
    meter = next(meter for meter in lab.meters("s1") if "kbps" in meter).split()[0]
    lab.ofctl("mod-meter", "s1", f"{meter},kbps,band=type=drop,rate=999999")
    lab.ofctl("del-groups", "s1")
    lab.ofctl("del-flows", "s2", "table=1")
    lab.ofctl("mod-flows", "s3", "table=2,actions=drop")
    lab.ofctl("add-flow", "s4", "cookie=0x7274636800000063,table=1,priority=9,actions=drop")
    wait_until(lambda: all_rules(lab) == rules, "the audit", timeout=30)
    assert lab.json("audit") == {"fixed": [], "problems": []}


def test_a_restarted_switch_is_refilled(lab):
    lab.client.request(["h2", "h3"], **ROOMY)
    channel = lab.client.request("h3", **ROOMY)
    lab.restart_switches()
    wait_until(lambda: not lab.rtchan("audit", check=False).returncode, "the rules")
    wait_until(lambda: not down(lab), "the links")
    clear_cache(lab)
    assert lab.measure("h1", "h3", count=100)["h3"].lost == 0
    wait_until(lambda: lab.client.show(channel["id"])["usage"]["packets"] == 100, "the meter")


def test_a_backup_brings_back_its_channels_after_the_database_is_damaged(lab, tmp_path):
    kept = lab.client.request("h3", **ROOMY)
    rules = all_rules(lab)
    lab.rtchan("backup", tmp_path / "backup.db")
    lab.client.release(kept["id"])
    lab.client.request("h2", **ROOMY)
    assert "already using" in lab.rtchan("restore", tmp_path / "backup.db", check=False).stderr

    lab.controller.terminate()
    assert lab.controller.wait() == 0
    for path in lab.state.glob("rtchan.db*"):
        path.write_bytes(b"rubbish " * 1000)
    start = finished(["ryu-manager", "rtchan.app"], env=lab.env, check=False)
    assert start.returncode == 1
    assert "is damaged" in start.stderr
    assert "Traceback" not in start.stderr

    lab.rtchan("restore", tmp_path / "backup.db")
    lab.start_controller()
    assert [channel["id"] for channel in lab.client.channels()] == [kept["id"]]
    assert all_rules(lab) == rules


def test_a_second_controller_refuses_to_start(lab, tmp_path):
    elsewhere = {"RTCHAN_STATE": str(tmp_path)}
    for settings, options, message in (
        ({}, ["--ofp-tcp-listen-port", "6699"], "already using the state folder"),
        (elsewhere, [], "another controller is listening"),
        (elsewhere, ["--ofp-tcp-listen-port", "6699"], "8470"),
    ):
        argv = ["ryu-manager", *options, "rtchan.app"]
        second = finished(argv, env=lab.env | settings, check=False)
        assert second.returncode == 1
        assert message in second.stderr
        assert "Traceback" not in second.stderr
    listening = finished(["ss", "-Hltn", "sport = :6653 or sport = :6633"]).stdout
    assert sorted(line.split()[3] for line in listening.splitlines()) == [
        "127.0.0.1:6633",
        "127.0.0.1:6653",
    ]
