"""Pacing on a real interface: one veth pair in a namespace, with nothing at the far end."""

import socket
import subprocess
import time

import pytest

from rtchan.host import pacing
from rtchan.host.programs import run, run_batch, run_json
from rtchan.host.shaper import Shaper, site_of
from rtchan.lab.kernel import force_buffers, network_of
from rtchan.model.errors import RtchanError
from rtchan.model.match import parse_match
from tests.lab.running import wait_until

PEER = "10.0.0.2"
SETUPS = {
    "default": [],
    "lab": pacing.uplink_lines(Shaper("near", 20_000_000)),
    "mininet's tc link": [
        "qdisc add dev near root handle 5: htb default 1",
        "class add dev near parent 5: classid 5:1 htb rate 20mbit burst 15k quantum 1514",
    ],
}


@pytest.fixture(autouse=True)
def _host(tmp_path, monkeypatch):
    monkeypatch.setattr(pacing, "FOLDER", tmp_path)
    command = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with network_of(holder.pid):
            lines = [
                "link add name near type veth peer name far",
                *(f"link set dev {end} addrgenmode none" for end in ("near", "far")),
                *(f"link set dev {end} up" for end in ("near", "far")),
                "address add 10.0.0.1/8 dev near",
                f"neighbour add {PEER} lladdr 02:00:00:00:00:02 dev near",
            ]
            run_batch("ip", lines)
            yield


def pace(channel_id, match, rate_bps=1_000_000, burst_bytes=3000):
    bucket = {"rate_bps": rate_bps, "burst_bytes": burst_bytes}
    pacing.pace(channel_id, destination_ip=PEER, match=parse_match(match), **bucket)


def queueing():
    """All that `tc` shows, but for the count of references."""
    shown = [run("tc", kind, "show", "dev", "near") for kind in ("qdisc", "class", "filter")]
    return [sorted(text.splitlines()) for text in shown]


def arrived_bytes():
    return run_json("ip", "-s", "link", "show", "dev", "far")[0]["stats64"]["rx"]["bytes"]


def send(port, count):
    """Frames of 1000 bytes, all at once."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        force_buffers(sender, 1 << 24, 0)
        for _ in range(count):
            sender.sendto(bytes(958), (PEER, port))


def seconds_to_send(port, count):
    start, goal = time.monotonic(), arrived_bytes() + 1000 * count
    send(port, count)
    wait_until(lambda: arrived_bytes() >= goal, "the frames")
    return time.monotonic() - start


@pytest.mark.parametrize("setup", SETUPS)
def test_the_last_channel_restores_the_queueing(setup):
    run_batch("tc", SETUPS[setup])
    before = queueing()
    pace("c1", "udp/5001")
    pace("c2", "ip")
    assert pacing.unpace("c1")
    assert seconds_to_send(5001, 28) >= 0.2  # c2 takes it: 25 kB past the burst at 1 Mb/s
    assert pacing.unpace("c2")
    assert not pacing.unpace("c2")
    assert queueing() == before
    assert not list(pacing.FOLDER.iterdir())


@pytest.mark.parametrize("order", [1, -1])
def test_the_narrowest_match_wins(order):
    for channel in [("c1", "ip", 8), ("c2", "udp", 8), ("c3", "udp/5001", 1_000_000)][::order]:
        pace(*channel)
    assert seconds_to_send(5001, 28) >= 0.2  # at a byte a second they would never arrive


def test_repacing_changes_the_rate():
    pace("c1", "udp/5001", rate_bps=8)
    assert pacing.repace("c1", rate_bps=2_000_000, burst_bytes=3000)
    assert not pacing.repace("c2", rate_bps=8, burst_bytes=3000)
    assert seconds_to_send(5001, 53) >= 0.2


def test_a_new_channel_takes_over_the_match_of_one_that_ended():
    pace("c1", "udp/5001", rate_bps=8)
    pace("c2", "udp/5001")
    assert seconds_to_send(5001, 28) >= 0.2
    assert not pacing.unpace("c1")


def test_an_id_that_a_new_store_gives_again_gets_its_new_match():
    pace("c1", "udp/9")
    pace("c1", "udp/5001")
    assert seconds_to_send(5001, 28) >= 0.2


@pytest.mark.parametrize(
    ("text", "complaint"), [('{"version": 3}', "a newer rtchan"), ("", "is damaged")]
)
def test_a_newer_or_damaged_list_of_paced_channels_is_left_alone(text, complaint):
    pace("c1", "udp/5001")
    [file], before = pacing.FOLDER.iterdir(), queueing()
    file.write_text(text)
    for change in (lambda: pace("c2", "ip"), lambda: pacing.unpace("c1")):
        with pytest.raises(RtchanError, match=complaint):
            change()
    assert (file.read_text(), queueing()) == (text, before)


@pytest.mark.parametrize("rate_bps", [8_000, 1_234_000, 40 * 10**9, 4 * 10**12])
def test_a_links_rate_is_read_back_also_past_32_bits(rate_bps):
    run_batch("tc", pacing.uplink_lines(Shaper("near", rate_bps)))
    pace("c1", "ip", rate_bps)
    assert site_of("near").rate_bps == rate_bps
    [bucket] = (q for q in run_json("tc", "qdisc", "show", "dev", "near") if q["kind"] == "tbf")
    assert bucket["options"]["rate"] * 8 == rate_bps


def test_a_channel_overtakes_what_is_queued():
    run_batch("tc", pacing.uplink_lines(Shaper("near", 100_000)))
    pace("c1", "udp/5001", rate_bps=50_000)
    with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM) as tap:
        tap.bind(("far", 0x0800))
        tap.settimeout(20)
        send(9, 40)  # 3.2 s of the link
        send(5001, 1)
        ahead = 0
        while int.from_bytes(tap.recv(100)[22:24], "big") != 5001:
            ahead += 1
    assert ahead < 20


def test_a_qdisc_that_could_not_be_restored_is_left_alone():
    run_batch("tc", ["qdisc add dev near root handle 1: pfifo limit 77"])
    before = queueing()
    with pytest.raises(RtchanError, match="near has a pfifo qdisc"):
        pace("c1", "ip")
    assert queueing() == before


def test_pacing_again_after_somebody_removed_the_queues():
    pace("c1", "udp/5001")
    run("tc", "qdisc", "del", "dev", "near", "root")
    before = queueing()
    pace("c1", "udp/5001")
    assert seconds_to_send(5001, 28) >= 0.2
    pacing.unpace("c1")
    assert queueing() == before
