"""Real Open vSwitch, made to seem a lesser switch by a proxy.

One lab has a ring of four switches for each limit, and one for all the limits together. Every ring
has the hosts `a` and `f` on its first switch, `b` on the third and `c` on the fourth.
"""

import contextlib
import json
import re

import pytest

from rtchan.client import Refused
from rtchan.model.marking import CLASS_DSCPS
from rtchan.model.quantity import MS
from tests.lab import proxy as lesser
from tests.lab.running import wait_until
from tests.lab.tables import clear_cache

RINGS = {limit: (limit,) for limit in lesser.LIMITS} | {"all": lesser.LIMITS}
SAID = {
    "ids": "meters for only",
    "packets": "do not count packets",
    "arp": "cannot answer ARP",
    "rounding": "in steps of 64kbps",
    "groups": "no fast failover",
    "flows": "only 85 flows",
}
CONTROLLER_PORT = 6700


def dpid_of(ring, number):
    return 10 * list(RINGS).index(ring) + number


def network_text():
    switches, hosts, links = {}, [], []
    for ring, limits in RINGS.items():
        for number in range(1, 5):
            queues = {"queues": lesser.QUEUES} if "queues" in limits else {}
            switches[f"{ring}{number}"] = {"dpid": dpid_of(ring, number), **queues}
            links.append([f"{ring}{number}", f"{ring}{number % 4 + 1}"])
        for host, number in (("a", 1), ("f", 1), ("b", 3), ("c", 4)):
            hosts.append(f"{ring}_{host}")
            links.append([hosts[-1], f"{ring}{number}"])
    network = {"link": {"rate": "10Mbps"}, "switches": switches, "hosts": hosts, "links": links}
    return json.dumps(network)


@pytest.fixture(scope="module")
def lab(start_lab):
    limits = {dpid_of(ring, number): RINGS[ring] for ring in RINGS for number in range(1, 5)}
    with contextlib.ExitStack() as stack:
        proxies = []

        def start_proxy():
            proxies.append(lesser.Proxy(6653, CONTROLLER_PORT, limits))
            stack.callback(proxies[0].close)

        arguments = "--ofp-tcp-listen-port", str(CONTROLLER_PORT)
        with start_lab(network_text(), controller_args=arguments, first=start_proxy) as lab:
            [lab.proxy] = proxies
            yield lab
            assert "Traceback" not in lab.controller_log()
            assert lab.proxy.absent_queues == []


def ask(lab, ring, to="b", port=5001, rate="1Mbps", source="a", **options):
    hosts = [f"{ring}_{host}" for host in to]
    terms = {"rate": rate, "deadline": "2s", "match": f"udp/{port}"} | options
    return lab.client.request(hosts, source=f"{ring}_{source}", **terms)


def meter_of(lab, channel):
    """The rate and burst of the meter that Open vSwitch itself holds the channel's packets to."""
    first, cookie = channel["hops"][0]["to"], f"0x72746368{int(channel['id'][1:]):08x}"
    [number] = re.findall(rf"{cookie}.*meter:(\d+)", "\n".join(lab.flows(first)))
    [meter] = (each for each in lab.meters(first) if each.startswith(f"meter={number} "))
    rate_kbps, burst_kb = re.search(r"rate=(\d+) burst_size=(\d+)", meter).groups()
    return int(rate_kbps) * 1000, int(burst_kb) * 125


@pytest.mark.parametrize("ring", RINGS)
def test_hosts_ping_and_a_channel_is_policed_and_protected(lab, ring):
    a, f, b = (f"{ring}_{host}" for host in "afb")
    for source in (a, f):
        lab.run(source, "ping", "-c1", "-W10", lab.ip(b))
    policed = ask(lab, ring, rate="2Mbps", burst="30kB")
    timely = ask(lab, ring, port=5002, rate="500kbps", burst="30kB")
    assert "notes" not in policed
    rate_bps, burst_bytes = meter_of(lab, policed)
    assert rate_bps == (2_048_000 if "rounding" in RINGS[ring] else 2_000_000)
    clear_cache(lab)

    with (
        lab.flood(f, b, rate_bps=15_000_000) as flood,
        lab.stream(a, b, count=600, per_second=600, frame_bytes=1250, catch_up=20) as thrice,
        lab.stream(a, b, port=5002, count=200, per_second=200) as honest,
    ):
        pass
    arrivals_ns = thrice.results[b].arrivals_ns
    span_s = (arrivals_ns[-1] - arrivals_ns[0]) / 1e9
    allowed_bytes = burst_bytes + rate_bps / 8 * span_s
    assert thrice.results[b].received * 1250 == pytest.approx(allowed_bytes, rel=0.1)
    assert honest.results[b].lost == 0
    assert honest.results[b].p50_ns < min(timely["bound_ns"], flood.results[b].p50_ns / 3)
    assert flood.results[b].p50_ns > 30 * MS


def test_a_tree_needs_no_groups_and_a_backup_is_refused_without_them(lab):
    trees = {ring: ask(lab, ring, "fb", port=6000) for ring in ("ids", "groups", "all")}
    clear_cache(lab)
    with contextlib.ExitStack() as stack:
        streams = [
            stack.enter_context(
                lab.stream(
                    f"{ring}_a", list(tree["bounds_ns"]), 6000, 200, count=40, group=tree["group"]
                )
            )
            for ring, tree in trees.items()
        ]
    assert [got.received for stream in streams for got in stream.results.values()] == [40] * 6
    assert ask(lab, "ids", port=6001, protect=True)["backup"]
    for ring in ("groups", "all"):
        with pytest.raises(Refused, match=f"switch {ring}1 has no fast-failover") as refused:
            ask(lab, ring, port=6001, protect=True)
        assert refused.value.reason == "switch"


def test_each_class_goes_to_the_queue_that_the_file_puts_in_its_place(lab):
    for port, source in enumerate("aaff", 6100):  # one class's buffer cannot take all these bursts
        ask(lab, "queues", "c", port, "100kbps", source, deadline="20s", burst="300kB")
    pairs = re.findall(r"set_field:(\d+)->ip_dscp,set_queue:(\d+)", "\n".join(lab.flows("queues1")))
    used = {(int(dscp), int(queue)) for dscp, queue in pairs}
    assert len(used) > 1
    assert used <= set(zip(CLASS_DSCPS, lesser.QUEUES, strict=False))


@pytest.mark.parametrize("ring", ["flows", "all"])
def test_routes_go_round_a_full_table_and_then_the_refusal_names_it(lab, ring):
    held = lab.proxy.flows[dpid_of(ring, 2)]
    held.update(range(lesser.MOST_FLOWS - len(held)))  # as if they were another application's
    for port in range(7000, 7003):
        hops = ask(lab, ring, port=port, rate="10kbps", source="f", deadline="5s")["hops"]
        assert f"{ring}2" not in [hop["to"] for hop in hops]
    last = lab.proxy.flows[dpid_of(ring, 4)]
    last.update(range(lesser.MOST_FLOWS - len(last)))
    with pytest.raises(Refused, match=rf"switch {ring}[24] .* flow table is full"):
        ask(lab, ring, port=7100, rate="10kbps", source="f", deadline="5s")
    for flows in (held, last):
        flows.difference_update(range(lesser.MOST_FLOWS))
    assert ask(lab, ring, port=7100, rate="10kbps", source="f", deadline="5s")["status"] == "active"


def test_what_a_switch_lacks_is_said_once_and_shown(lab):
    lacks = {switch["name"]: switch["lacks"] for switch in lab.client.network()["switches"]}
    for ring, limits in RINGS.items():
        said = " ".join(lacks[f"{ring}2"])
        assert {limit for limit, words in SAID.items() if words in said} == SAID.keys() & limits
    events = lab.client.call("events", after=0, limit=1000)
    [event] = (each for each in events if each["detail"].startswith("switch arp2:"))
    assert lacks["arp2"][0] in event["detail"]
    checks = json.loads(lab.rtchan("doctor", "--json", check=False).stdout)["checks"]
    assert {"name": "switch arp2", "status": "limited", "detail": lacks["arp2"][0]} in checks


def test_no_rule_is_rewritten_and_another_applications_meters_are_left_alone(lab):
    used = {int(re.match(r"meter=(\d+)", meter)[1]) for meter in lab.meters("ids1")}
    next_free = max(set(range(1, lesser.HIGHEST_ID + 1)) - used)
    for number in (1, next_free):
        lab.ofctl("add-meter", "ids1", f"meter={number},kbps,band=type=drop,rate=77")
    channel = ask(lab, "ids", port=8000)
    assert meter_of(lab, channel)[0] == channel["rate_bps"]

    def is_clean():
        return lab.client.call("audit", fix=True) == {"problems": [], "fixed": []}

    wait_until(is_clean, "the last rules of undone channels to go")
    before = lab.proxy.changes.copy()
    assert is_clean()
    lab.kill_controller()
    lab.start_controller()
    assert is_clean()
    assert lab.proxy.changes == before

    for each in lab.client.channels(source="ids_a"):
        lab.client.release(each["id"])
    wait_until(lambda: len(lab.meters("ids1")) == 4, "the channels' meters to go")
    assert sum("rate=77" in meter for meter in lab.meters("ids1")) == 2
