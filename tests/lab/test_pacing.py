"""Pacing on a real interface: one veth pair in a namespace, with nothing at the far end."""

import contextlib
import json
import socket
import subprocess
import time
from itertools import pairwise

import pytest

from rtchan.host import pacing, programs
from rtchan.host.buckets import Buckets
from rtchan.host.paced import list_file
from rtchan.host.programs import run, run_batch, run_json
from rtchan.host.shaper import Shaper, site_of
from rtchan.lab.kernel import force_buffers, network_of
from rtchan.lab.queues import port_lines
from rtchan.model.errors import RtchanError
from rtchan.model.marking import CLASS_DSCPS, CONTROL_DSCP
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


@pytest.fixture(params=["nftables", "tc alone"])
def _either_way(request, monkeypatch):
    """Packets reach their buckets through nftables, or where that is missing through `tc`."""
    if request.param == "tc alone":
        locate = programs.locate
        monkeypatch.setattr(programs, "locate", lambda it: None if it == "nft" else locate(it))


def pace(channel_id, match, rate_bps=1_000_000, burst_bytes=3000, class_index=0):
    bucket = {"rate_bps": rate_bps, "burst_bytes": burst_bytes, "class_index": class_index}
    pacing.pace(channel_id, destination_ip=PEER, match=parse_match(match), **bucket)


def queueing():
    """All that `tc` shows, but for the count of references."""
    shown = [run("tc", kind, "show", "dev", "near") for kind in ("qdisc", "class", "filter")]
    shown += [run("ip", "-brief", "link"), run("tc", "filter", "show", "dev", "near", "egress")]
    if programs.locate("nft"):
        shown.append(run("nft", "list", "ruleset"))
    return [sorted(text.splitlines()) for text in shown]


def arrived_bytes():
    return run_json("ip", "-s", "link", "show", "dev", "far")[0]["stats64"]["rx"]["bytes"]


@contextlib.contextmanager
def ports_in_order(count):
    """Gives a list, which afterwards has the UDP ports of the first frames to arrive."""
    with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM) as tap:
        force_buffers(tap, 0, 1 << 24)
        tap.bind(("far", 0x0800))
        tap.settimeout(20)
        yield (ports := [])
        ports += [int.from_bytes(tap.recv(100)[22:24], "big") for _ in range(count)]


def send(port, count, dscp=0):
    """Frames of 1000 bytes, all at once."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
        force_buffers(sender, 1 << 24, 0)
        for _ in range(count):
            sender.sendto(bytes(958), (PEER, port))


def seconds_to_send(port, count):
    start, goal = time.monotonic(), arrived_bytes() + 1000 * count
    send(port, count)
    wait_until(lambda: arrived_bytes() >= goal, "the frames")
    return time.monotonic() - start


@pytest.mark.usefixtures("_either_way")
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


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("order", [1, -1])
def test_the_narrowest_match_wins(order):
    for channel in [("c1", "ip", 8), ("c2", "udp", 8), ("c3", "udp/5001", 1_000_000)][::order]:
        pace(*channel)
    assert seconds_to_send(5001, 28) >= 0.2  # at a byte a second they would never arrive


def packets_in_each_bucket():
    shown = run_json("tc", "-s", "qdisc", "show", "dev", Buckets("near").device)
    return {it["parent"]: it["packets"] for it in shown if it["kind"] == "tbf"}


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("order", [1, -1])
def test_of_ranges_inside_ranges_the_narrowest_wins(order):
    """The first two ranges share the block of ports from 5008 to 5023."""
    packets = {
        "udp": (5100, 4000),
        "udp/5000-5099": (5024, 4000),
        "udp/5008-5023": (5023, 4000),
        "udp/5009": (5009, 3999),
        "udp/5009/src=4000-4100": (5009, 4100),
        "udp/5009/src=4001": (5009, 4001),
    }
    before, matches = queueing(), list(packets)[::order]

    def assert_taken_by(match, port, source_port):
        counts = packets_in_each_bucket()
        counts[f"7d:{0x100 + matches.index(match):x}"] += 1
        with ports_in_order(1), socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.bind(("", source_port))
            sender.sendto(b"", (PEER, port))
        assert packets_in_each_bucket() == counts, match

    for match in matches:
        pace(match, match)
    for match, ports in packets.items():
        assert_taken_by(match, *ports)
    for narrowest, next_wider in pairwise(reversed(packets)):
        assert pacing.unpace(narrowest)
        assert_taken_by(next_wider, 5009, 4001)
    assert pacing.unpace("udp")
    assert queueing() == before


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
    [bucket] = (q for q in run_json("tc", "qdisc", "show") if q["kind"] == "tbf")
    assert bucket["options"]["rate"] * 8 == rate_bps


def test_a_channel_overtakes_what_is_queued():
    run_batch("tc", pacing.uplink_lines(Shaper("near", 100_000)))
    pace("c1", "udp/5001", rate_bps=50_000)
    with ports_in_order(3) as ports:
        send(9, 40)  # 3.2 s of the link
        send(5001, 1)
    assert 5001 in ports


@pytest.mark.usefixtures("_either_way")
def test_channels_of_one_class_share_one_fifo():
    run_batch("tc", pacing.uplink_lines(Shaper("near", 200_000)))
    for port in (1, 2):
        pace(f"c{port}", f"udp/{port}", rate_bps=1000, burst_bytes=10_000)
    with ports_in_order(12) as ports:
        send(1, 6)
        send(2, 6)
    assert ports == [1] * 6 + [2] * 6


@pytest.mark.parametrize("is_changed", [False, True])
def test_a_channel_is_served_in_its_class(is_changed):
    run_batch("tc", pacing.uplink_lines(Shaper("near", 100_000)))
    pace("c1", "udp/1", rate_bps=1000, burst_bytes=10_000, class_index=1)
    pace("c2", "udp/2", rate_bps=1000, burst_bytes=10_000, class_index=2 * is_changed)
    assert pacing.repace("c2", rate_bps=1000, burst_bytes=10_000, class_index=0)
    with ports_in_order(6) as ports:
        send(1, 3)
        send(2, 3)
    assert ports == [1, 2, 2, 2, 1, 1]


def test_a_switch_port_blocks_for_one_frame_though_every_queue_was_idle():
    run_batch("tc", port_lines(Shaper("near", 100_000)))
    lowest_first = [0, CONTROL_DSCP, *reversed(CLASS_DSCPS)]
    with ports_in_order(9) as ports:
        send(9, 1)  # is being sent for the next 80 ms
        for place, dscp in enumerate(lowest_first):
            send(8 - place, 1, dscp)
    assert ports == [9, 1, 2, 3, 4, 5, 6, 7, 8]


def test_an_idle_link_does_not_run_ahead_of_its_rate():
    run_batch("tc", port_lines(Shaper("near", 80_000)))
    assert seconds_to_send(9, 3) >= 0.199  # the first leaves at once, and then one each 100 ms


def test_a_sender_that_is_too_fast_is_made_to_wait():
    pace("c1", "udp/5001", rate_bps=8)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        sender.connect((PEER, 5001))
        with pytest.raises(BlockingIOError):
            list(map(sender.send, [bytes(958)] * 1500))


def paced_by_the_first_release():
    """c1 and c2 as that release left them: a leaf with a bucket for each, in a single HTB."""
    selectors = {
        "c1": f"match ip dst {PEER}/32 match ip protocol 17 0xff"
        " match u16 0 0x3fff at 6 match ip dport 1 0xffff",
        "c2": f"match ip dst {PEER}/32",
    }
    leaf = "rate 8bit burst 1 ceil 400kbit cburst 3028 quantum 1514"
    lines = [
        "qdisc add dev near root handle 7c: htb default f",
        "class add dev near parent 7c: classid 7c:1 htb rate 400kbit quantum 1514",
        f"class add dev near parent 7c:1 classid 7c:f htb prio 7 {leaf}",
    ]
    entries = {}
    for slot, (name, selector) in enumerate(selectors.items()):
        preference, queue = 10 + 2001 * slot, f"7c:10{slot}"
        lines += [
            f"class add dev near parent 7c:1 classid {queue} htb prio 0 {leaf}",
            f"qdisc add dev near parent {queue} tbf rate 80kbit burst 6000 limit 2000000",
            f"filter add dev near parent 7c: pref {preference} protocol ip u32 {selector}"
            f" flowid {queue}",
        ]
        entries[name] = {"interface": "near", "slot": slot, "preference": preference}
        entries[name] |= {"selector": selector, "borrowed": True}
    run_batch("tc", lines)
    list_file(pacing.FOLDER).write_text(json.dumps({"version": 1, "channels": entries}))


def test_what_the_first_release_paced_stays_paced_and_is_brought_up_to_date():
    before = queueing()
    paced_by_the_first_release()
    pace("c3", "udp/3")
    assert (site_of("near").is_strict, site_of("near").rate_bps) == (True, 400_000)
    with ports_in_order(10) as ports:
        send(1, 5)
        send(2, 5)
    assert ports == [1] * 5 + [2] * 5
    assert seconds_to_send(1, 9) >= 0.25  # at least 3 kB past its burst, at 80 kb/s
    assert all(pacing.unpace(name) for name in ("c1", "c2", "c3"))
    assert queueing() == before


def test_what_the_first_release_paced_can_be_changed_and_released():
    before = queueing()
    paced_by_the_first_release()
    assert pacing.unpace("c2")
    assert pacing.repace("c1", rate_bps=40_000, burst_bytes=1000)
    assert seconds_to_send(1, 2) >= 0.19
    assert pacing.unpace("c1")
    assert queueing() == before


def test_a_qdisc_that_could_not_be_restored_is_left_alone():
    run_batch("tc", ["qdisc add dev near root handle 1: pfifo limit 77"])
    before = queueing()
    with pytest.raises(RtchanError, match="near has a pfifo qdisc"):
        pace("c1", "ip")
    assert queueing() == before


def test_pacing_again_after_somebody_removed_the_queues():
    before = queueing()
    pace("c1", "udp/5001")
    run("tc", "qdisc", "del", "dev", "near", "root")
    pace("c1", "udp/5001")
    assert seconds_to_send(5001, 28) >= 0.2
    pacing.unpace("c1")
    assert queueing() == before
