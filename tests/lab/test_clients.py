"""Commands, programs and metrics against real switches."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.client.examples import examples, run_example
from tests.lab.running import finished, wait_until

NETWORK = "ring:5"
ASK = ("h3", "--rate", "2Mbps", "--deadline", "50ms", "--match", "udp/5001")


@pytest.fixture
def lab(shared_lab):
    yield shared_lab
    shared_lab.release_all()


def queueing(lab):
    device = lab.interface("h1")
    script = "; ".join(f"tc {kind} show dev {device}" for kind in ("class", "filter"))
    shown = lab.run("h1", "sh", "-c", f"{script}; tc qdisc show").stdout
    return re.sub(r"direct_packets_stat \d+", "", shown)


def metrics(lab):
    request = urllib.request.Request(
        f"{lab.url}/metrics", None, {"Authorization": f"Bearer {lab.token}"}
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
        return response.read().decode()


def metric(lab, name, **labels):
    families = text_string_to_metric_families(metrics(lab))
    samples = (sample for family in families for sample in family.samples)
    return next(each.value for each in samples if (each.name, each.labels) == (name, labels))


def usage_of(lab, channel_id, packets):
    """Open vSwitch hands its counters up a little after the packets have passed."""

    def counted():
        usage = lab.client.show(channel_id)["usage"]
        return usage["packets"] >= packets and usage

    return wait_until(counted, f"{packets} packets to be counted")


def test_a_host_asks_in_band_with_no_token_and_cannot_release_anothers(lab):
    plain = ("env", "RTCHAN_STATE=/nonexistent", "rtchan")
    channel = json.loads(lab.run("h1", *plain, "request", *ASK, "--json").stdout)
    assert channel["source"] == "h1"
    for host, status in (("h2", 2), ("h3", 1)):
        assert lab.rtchan("release", channel["id"], on=host, check=False).returncode == status
    assert lab.json("list", on="h3") == lab.json("list") == [channel]
    assert lab.json("list", on="h2") == []
    assert lab.json("release", channel["id"], on="h1")["status"] == "ended"


def test_a_list_longer_than_a_datagram_reaches_a_host(lab):
    client = lab.client
    for port in range(1, 121):
        client.request(
            "h2", source="h1", rate="1kbps", burst="100B", deadline="1s", match=f"udp/{port}"
        )
    assert lab.json("list", on="h1") == client.channels()
    with ThreadPoolExecutor(20) as pool:
        list(pool.map(lambda channel: lab.client.release(channel["id"]), client.channels()))


def test_counters_agree_with_the_packets_sent(lab):
    def total(name):
        return metric(lab, f"rtchan_channel_{name}_total", source="h4")

    options = {"rate": "100kbps", "burst": "50kB", "deadline": "200ms", "match": "udp/5001"}
    channel_id = lab.client.request("h5", source="h4", **options)["id"]
    result = lab.measure("h4", "h5", count=500, per_second=500, frame_bytes=400)["h5"]
    usage = usage_of(lab, channel_id, 500)
    assert (usage["packets"], usage["bytes"]) == (500, 500 * 400)
    assert 0 < usage["dropped_packets"] == 500 - result.received
    assert usage["dropped_bytes"] == 400 * usage["dropped_packets"]
    wait_until(lambda: total("packets") == 500, "the metrics")
    assert (total("bytes"), total("dropped_packets")) == (500 * 400, usage["dropped_packets"])
    finished(["promtool", "check", "metrics"], input=metrics(lab))
    assert "exceeds its bucket" in lab.rtchan("show", channel_id, on="h4").stdout
    row = lab.rtchan("top").stdout.splitlines()[3].split()
    assert (row[0], row[-1]) == (channel_id, str(usage["dropped_packets"]))


def test_top_shows_what_a_channel_and_its_links_carry(lab):
    lab.client.request("h2", source="h1", rate="8Mbps", burst="100kB", deadline="200ms")

    def near_2_mbps():
        shown = lab.json("top")
        [port] = (each for each in shown["ports"] if (each["from"], each["to"]) == ("s1", "s2"))
        assert port["reserved_bps"] == 8_000_000
        rates = (port["used_bps"], shown["channels"][0]["usage"]["rate_bps"])
        return rates == pytest.approx((2e6, 2e6), rel=0.25)

    with lab.stream("h1", "h2", per_second=250, frame_bytes=1000):
        wait_until(near_2_mbps, "the rates to be measured", 40)


def test_pace_lasts_until_release_and_follows_modify(lab):
    before = queueing(lab)
    channel = lab.json("request", *ASK, "--pace", on="h1")
    assert "rate 2Mbit" in queueing(lab)
    lab.rtchan("modify", channel["id"], "--rate", "3Mbps", on="h1")
    assert "rate 3Mbit" in queueing(lab)
    lab.rtchan("release", channel["id"], on="h1")
    assert queueing(lab) == before


@pytest.mark.parametrize("victim", ["command", "rtchan"])
def test_run_cleans_up_after_sigkill(lab, victim):
    before = queueing(lab)
    script = "echo $$ $PPID; exec sleep 100"
    lease = "1h" if victim == "command" else "3s"
    process = lab.popen("h1", "rtchan", "run", *ASK, "--lease", lease, "--", "sh", "-c", script)
    command, rtchan = map(int, process.stdout.readline().split())
    assert "rate 2Mbit" in queueing(lab)
    if victim == "rtchan":
        os.kill(rtchan, signal.SIGKILL)
    os.kill(command, signal.SIGKILL)
    assert process.wait() in (128 + signal.SIGKILL, -signal.SIGKILL)
    if victim == "rtchan":
        wait_until(lambda: queueing(lab) == before and not lab.client.channels(), "the lease")
    assert (queueing(lab), lab.client.channels()) == (before, [])


SEND_FLAT_OUT = """
import os, rtchan, warnings
rtchan.channel, rtchan.Client("in-band")
import rtchan.host.pacing
os.seteuid(65534)
with warnings.catch_warnings(record=True) as heard, rtchan.channel(
    "h3", rate="2Mbps", burst="30kB", deadline="200ms", match="udp/5001"
) as channel:
    sender = channel.socket()
    for _ in range(300):
        sender.send(bytes(1000))
    print(channel.id, len(heard), flush=True)
    input()
"""


def test_a_paced_socket_needs_no_root_and_loses_nothing_to_the_meter(lab):
    process = lab.popen("h1", sys.executable, "-c", SEND_FLAT_OUT, stdin=subprocess.PIPE)
    channel_id, warnings = process.stdout.readline().split()
    usage = usage_of(lab, channel_id, 300)
    process.communicate("\n")
    assert (usage["packets"], usage["bytes"], warnings) == (300, 300 * 1042, "1")
    # Unpaced, nine in ten would go. A switch that stalls hands its meter a few too many at once.
    assert usage["dropped_packets"] < 100
    assert (process.returncode, lab.client.channels()) == (0, [])


@pytest.mark.parametrize("example", examples("h1"), ids=lambda example: example.line)
def test_the_examples_for_a_host(lab, example):
    with lab.socket("h2") as receiver:
        receiver.bind((lab.ip("h2"), 5001))
        receiver.settimeout(20)
        run_example(example, lambda *argv: lab.run("h1", *argv))
        if "socket()" in example.code:
            assert receiver.recv(100) == b"hello"
    assert lab.client.channels() == []


@pytest.mark.parametrize("example", examples("operator"), ids=lambda example: example.line)
def test_the_examples_for_an_operator(lab, example):
    run_example(example, lambda *argv: finished(argv, env=lab.env))


def test_the_switches_stay_served_while_clients_stall_and_send_too_much(lab):
    address = lab.settings.listen
    with ExitStack() as stack:
        stalled = [stack.enter_context(socket.create_connection(address)) for _ in range(100)]
        for connection in stalled:
            connection.sendall(b"POST /v1/channels HTTP/1.1\r\nContent-Length: 9\r\n\r\n{")
        huge = stack.enter_context(socket.create_connection(address, timeout=20))
        huge.sendall(
            b"POST /v1/channels HTTP/1.1\r\nContent-Length: 99999999\r\n\r\n" + bytes(50_000)
        )
        assert huge.recv(12) == b"HTTP/1.1 413"
        channel = lab.json("request", *ASK, on="h1")
        assert channel["status"] == "active"
        stalled[-1].settimeout(20)
        assert stalled[-1].recv(12) == b"HTTP/1.1 408"
    assert all(switch["connected"] for switch in lab.client.network()["switches"])
    assert "switch_lost" not in {event["event"] for event in lab.client.events(last=1000)}
