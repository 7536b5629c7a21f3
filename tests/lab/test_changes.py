"""Channels that change while packets flow: moves, modifications, windows, leases and trees."""

import json
import re
import signal
import socket

import pytest

from rtchan import Refused
from rtchan.model.quantity import MS
from rtchan.protocol.to_json import parse_date
from rtchan.routing.registry import TREE_ROUTERS, UNICAST_ROUTERS
from tests.lab.running import wait_until
from tests.lab.tables import channel_rules, clear_cache, sent_packets

# From s1 to s2 there is a direct link, and a detour through s3.
NETWORK = json.dumps(
    {
        "link": {"rate": "100Mbps"},
        "classes": [{"budget": "40ms", "buffer": "500kB"}, {"budget": "200ms", "buffer": "1MB"}],
        "host_classes": [{"budget": "20ms"}],
        "switches": ["s1", "s2", "s3", "s4"],
        "hosts": ["h1", "h2", "h3", "h4", "h5", "h6"],
        "links": [
            *(["h1", "s1"], ["h2", "s2"], ["h3", "s3"], ["h4", "s4"], ["h5", "s1"], ["h6", "s2"]),
            *(["s1", "s2"], ["s1", "s3"], ["s3", "s2"], {"ends": ["s2", "s4"], "rate": "20Mbps"}),
        ],
    }
)
# The burst is wide enough for the backlog that a stalled software switch hands to its meter.
ROOMY = {"source": "h1", "rate": "4Mbps", "burst": "60kB", "deadline": "900ms", "match": "udp/5001"}
# Two hops in the first class take 101 ms, so only a direct link will do for this.
CROWDING = {"source": "h5", "rate": "88Mbps", "burst": "3kB", "deadline": "105ms"}


@pytest.fixture
def lab(shared_lab):
    yield shared_lab
    shared_lab.release_all()
    wait_until(lambda: not channel_rules(shared_lab), "the last rule to go")
    assert "Traceback" not in shared_lab.controller_log()


def route(channel):
    return [hop["to"] for hop in channel["hops"]]


def on_the_detour(client):
    blocker = client.request("h6", **CROWDING)
    channel = client.request("h2", **ROOMY | {"rate": "12Mbps"})
    client.release(blocker["id"])
    assert route(channel) == ["s1", "s3", "s2", "h2"]
    return channel


def go_on(stream, packets=300):
    stream.wait_for(stream.sent + packets)


def assert_exactly_once(lab, channel, stream, hosts):
    """And through the channel's meter, since best effort would deliver them too."""
    for host in hosts:
        assert (stream.results[host].lost, stream.results[host].duplicates) == (0, 0)
    assert lab.client.show(channel["id"])["usage"]["dropped_packets"] == 0


def test_a_stream_loses_nothing_while_its_channel_is_moved(lab):
    client = lab.client
    first = on_the_detour(client)
    clear_cache(lab)
    with lab.stream("h1", "h2", per_second=500, frame_bytes=100) as stream:
        go_on(stream)
        before = sent_packets(lab, "s1", "s2")
        second = client.request("h3", **CROWDING)
        moved_at = stream.sent
        go_on(stream, 500)
    assert route(second) == ["s1", "s3", "h3"]
    assert route(client.show(first["id"])) == ["s1", "s2", "h2"]
    assert sent_packets(lab, "s1", "s2") - before >= stream.sent - moved_at - 250
    assert_exactly_once(lab, first, stream, ["h2"])
    assert client.show(first["id"])["usage"]["packets"] == stream.sent


def test_a_stream_loses_nothing_while_its_channel_is_modified(lab):
    client = lab.client
    channel = on_the_detour(client)
    with lab.stream("h1", "h2", per_second=500, frame_bytes=100) as stream:
        for change in (
            {"rate": "4Mbps"},
            {"burst": "20kB", "deadline": "105ms"},
            {"rate": "5Mbps"},
        ):
            go_on(stream, 200)
            changed = client.modify(channel["id"], **change)
        go_on(stream, 200)
    assert route(changed) == ["s1", "s2", "h2"]
    assert [meter for meter in lab.meters("s1") if "rate=5000 " in meter]
    assert_exactly_once(lab, channel, stream, ["h2"])


def test_the_second_of_two_timed_requests_starts_as_the_first_ends(lab):
    terms = {"rate": "12Mbps", "burst": "20kB", "deadline": "900ms", "duration": "4s"}
    client = lab.client
    with lab.flood("h2", "h4"):
        first = client.request("h4", source="h1", match="udp/5001", **terms)
        second = client.request("h4", source="h5", match="udp/5001", wait="1min", **terms)
        assert (first["status"], second["status"]) == ("active", "scheduled")
        gap_ns = parse_date(second["start"]) - parse_date(first["end"])
        assert 0 <= gap_ns <= 2 * first["bound_ns"] + 50 * MS
        with (
            lab.stream("h1", "h4", per_second=200, count=200) as own,
            lab.stream("h5", "h4", port=5002, per_second=200, count=200) as early,
        ):
            pass
        wait_until(lambda: client.show(second["id"])["status"] == "active", "the second window")
        late = lab.measure("h5", "h4", per_second=200, count=200)["h4"]
    assert client.show(first["id"])["status"] == "ended"
    for protected in (own.results["h4"], late):
        assert protected.lost == 0
        assert protected.p50_ns < early.results["h4"].p50_ns / 3
    wait_until(lambda: not channel_rules(lab), "the rules to go unasked")


def test_the_channel_of_a_killed_client_ends_with_its_lease(lab):
    terms = ("--rate", "1Mbps", "--deadline", "900ms", "--lease", "2s")
    run = lab.popen("h3", "rtchan", "run", "h2", *terms, "--", "sh", "-c", "echo in; exec sleep 20")
    assert run.stdout.readline() == "in\n"
    [channel] = lab.client.channels()
    run.send_signal(signal.SIGKILL)
    wait_until(lambda: not lab.client.channels(), "the lease to run out")
    assert "lease" in lab.client.show(channel["id"])["cause"]


def test_members_get_each_packet_once_and_each_link_carries_one_copy(lab):
    channel = lab.client.request(["h2", "h4", "h6"], **ROOMY)
    links = [(port.node, port.peer) for port in lab.network.ports.values() if not port.is_uplink]
    before = {link: sent_packets(lab, *link) for link in links}
    listeners = ["h2", "h3", "h4", "h5", "h6"]
    with lab.stream("h1", listeners, group=channel["group"], count=2000, frame_bytes=100) as stream:
        assert lab.groups("s2")
    assert_exactly_once(lab, channel, stream, ["h2", "h4", "h6"])
    assert stream.results["h3"].received == stream.results["h5"].received == 0
    tree = {(hop["from"], hop["to"]) for hop in channel["hops"]}
    for link in links:  # the rest are probes, and the hosts' IGMP
        assert 0 <= sent_packets(lab, *link) - before[link] - 2000 * (link in tree) < 200


def test_only_the_source_can_send_into_a_group(lab):
    channel = lab.client.request(["h2", "h3"], group="239.1.2.3", **ROOMY)
    with (
        lab.stream("h5", ["h2", "h3"], group="239.1.2.3", count=100) as outsider,
        lab.stream("h6", ["h2"], port=5002, group="239.1.2.3", count=100) as neighbour,
        lab.stream("h5", ["h2"], port=5003, group="239.1.2.4", count=100) as other_group,
    ):
        pass
    assert channel["group"] == "239.1.2.3"
    assert not any(r.received for s in (outsider, neighbour) for r in s.results.values())
    assert other_group.results["h2"].received == 100


def test_members_lose_nothing_while_others_join_and_leave(lab):
    client = lab.client
    channel = client.request(["h2", "h5"], **ROOMY)
    hosts = ["h2", "h3", "h4", "h5"]
    with lab.stream("h1", hosts, group=channel["group"], per_second=500, frame_bytes=100) as stream:
        for host in ("h3", "h4"):
            go_on(stream, 100)
            client.join(channel["id"], host)
        joined_at = stream.sent
        go_on(stream)
        leaving_at = stream.sent
        for host in ("h3", "h4"):
            client.leave(channel["id"], host)
        left_at = stream.sent
        go_on(stream, 500)
    assert_exactly_once(lab, channel, stream, ["h2", "h5"])
    for host in ("h3", "h4"):  # with a margin for the switch's cache
        numbers = set(stream.results[host].delays_ns)
        assert numbers >= set(range(joined_at + 100, leaving_at - 100))
        assert max(numbers) < left_at + 250


def test_each_router_gives_a_channel_that_carries_packets(lab):
    client = lab.client
    for router in ("default", *UNICAST_ROUTERS, *TREE_ROUTERS):
        hosts = ["h2", "h3"] if router in TREE_ROUTERS else ["h2"]
        channel = client.request(hosts, router=router, **ROOMY)
        clear_cache(lab)
        with lab.stream("h1", hosts, group=channel.get("group"), count=50) as stream:
            pass
        assert_exactly_once(lab, channel, stream, hosts)
        wait_until(lambda c=channel: client.show(c["id"])["usage"]["packets"] == 50, router)
        client.release(channel["id"])


def test_the_narrowest_match_takes_a_packet(lab):
    client = lab.client
    ids = [client.request("h2", **ROOMY | {"match": m})["id"] for m in ("udp/5001", "ip", "udp")]
    clear_cache(lab)
    lab.measure("h1", "h2", count=30)
    lab.measure("h1", "h2", port=5002, count=20)
    lab.run("h1", "ping", "-c", "3", "-i", "0.01", lab.ip("h2"))
    wait_until(lambda: [client.show(i)["usage"]["packets"] for i in ids] == [30, 3, 20], "counts")


def test_a_host_cannot_send_as_another(lab):
    with lab.socket("h2") as receiver, lab.socket("h5") as sender, lab.socket("h5") as honest:
        receiver.bind(("", 7000))
        receiver.settimeout(10)
        sender.setsockopt(socket.SOL_IP, socket.IP_TRANSPARENT, 1)
        sender.bind((lab.ip("h1"), 0))
        honest.sendto(b"first", (lab.ip("h2"), 7000))
        assert receiver.recv(100) == b"first"
        sender.sendto(b"forged", (lab.ip("h2"), 7000))
        honest.sendto(b"last", (lab.ip("h2"), 7000))
        assert receiver.recv(100) == b"last"


def test_a_full_table_is_a_refusal_that_leaves_nothing(lab):
    bridge = lab.record.node("s4").alias
    limit = ("--id=@t", "create", "Flow_Table", "flow_limit=1", "overflow_policy=refuse")
    lab.vsctl("--", *limit, "--", "set", "Bridge", bridge, "flow_tables:1=@t")
    try:
        with pytest.raises(Refused, match=re.escape("s4 could not take the rules: its flow table")):
            lab.client.request("h4", **ROOMY)
        assert not channel_rules(lab)
        assert not any(port["reserved_bps"] for port in lab.client.network()["ports"])
    finally:
        lab.vsctl("clear", "Bridge", bridge, "flow_tables")
    assert lab.client.request("h4", **ROOMY)["status"] == "active"
