"""Ports that lose their priority queues get them back, and otherwise everybody is told."""

import urllib.request

import pytest

from tests.lab.running import wait_until
from tests.lab.stock import stock_machine
from tests.lab.test_stock_mininet import (
    CUSTOM,
    all_ping,
    assert_protected_from_a_flood,
    enforced_channel,
)


@pytest.fixture
def stock(tmp_path):
    with stock_machine(tmp_path) as stock:
        yield stock


def schedulers(stock):
    return stock.run("tc", "qdisc", "show").stdout.count("qdisc htb 7d:")


def notes(stock):
    return " ".join(stock.json("show", "c1").get("notes", ()))


def is_sound(stock):
    return stock.run("rtchan", "audit", check=False).returncode == 0 and not notes(stock)


@pytest.mark.parametrize("link", ["plain", "tc,bw=20", "rtchan,bw=20"])
def test_queues_come_back_after_a_switch_and_then_ovs_vswitchd_restart(stock, link):
    stock.mn(*CUSTOM, "--topo", "tree,2", *(() if link == "plain" else ("--link", link)))
    all_ping(stock)
    if "rtchan" not in link:
        stock.json("prepare", "--rate", "20Mbps")
    enforced_channel(stock)
    assert schedulers(stock) == 8

    stock.type("switch s3 stop")
    stock.type("switch s3 start")
    wait_until(lambda: schedulers(stock) == 8 and is_sound(stock), "the queues", timeout=40)
    if "rtchan" not in link:
        assert "s3 had lost its priority queues" in stock.run("rtchan", "events").stdout

    stock.restart_vswitchd()
    all_ping(stock)
    wait_until(lambda: is_sound(stock), "the switches to be as before", timeout=40)
    assert schedulers(stock) == 8
    assert_protected_from_a_flood(stock)


def test_queues_of_the_first_release_are_left_running_until_prepare_is_run_again(stock):
    stock.mn("--topo", "tree,2")
    all_ping(stock)
    stock.json("prepare", "--rate", "20Mbps")
    enforced_channel(stock)
    stock.as_the_first_release_prepared("s3-eth2")

    wait_until(lambda: "run `rtchan prepare` again" in notes(stock), "the channel's note")
    assert "earlier rtchan" in stock.run("rtchan", "audit", "--fix", check=False).stdout
    assert schedulers(stock) == 7
    stock.json("prepare", "--rate", "20Mbps")
    wait_until(lambda: is_sound(stock), "the note to go")


def test_where_queues_cannot_come_back_the_channel_events_audit_and_metrics_say_so(start_lab):
    with start_lab("line:2") as lab:
        channel = lab.client.request("h2", source="h1", rate="1Mbps", deadline="100ms")
        port = lab.interface("s1", channel["hops"][1]["port"])

        def faulty():
            asked = urllib.request.Request(f"{lab.url}/metrics")
            asked.add_header("Authorization", f"Bearer {lab.token}")
            with urllib.request.urlopen(asked) as reply:
                lines = reply.read().decode().splitlines()
            return [
                it for it in lines if it.startswith("rtchan_port_queues_faulty") and "} 1" in it
            ]

        assert faulty() == []
        lab.run("s1", "tc", "qdisc", "replace", "dev", port, "root", "handle", "9:", "pfifo")
        wait_until(lambda: "could not be set up again" in lab.rtchan("events").stdout, "a warning")
        audit = lab.rtchan("audit", "--fix", check=False)
        assert (audit.returncode, "queues at s1 → s2 are gone" in audit.stdout) == (1, True)
        assert "priority queues at s1 → s2" in lab.client.show(channel["id"])["notes"][0]
        assert ['node="s1"' in line and 'peer="s2"' in line for line in faulty()] == [True]

        lab.run("s1", "tc", "qdisc", "del", "dev", port, "root")
        wait_until(lambda: "notes" not in lab.client.show(channel["id"]), "the queues to return")
        assert (faulty(), lab.rtchan("audit").returncode) == ([], 0)
        assert lab.client.network()["warnings"] == []
