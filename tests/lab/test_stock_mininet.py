"""What users already have: their own `mn` command, and the system's Open vSwitch."""

import json

import pytest

from rtchan.lab import machine
from rtchan.lab.stream import Pattern, Stream
from rtchan.model.quantity import MS
from tests.lab.running import wait_until
from tests.lab.stock import CHECKOUT, stock_machine

CUSTOM = ("--custom", str(CHECKOUT / "topologies" / "custom.py"))
REQUEST = "h1 rtchan request 10.0.0.4 --rate 2Mbps --burst 8kB --deadline 200ms --match udp/5001"
DATAPATHS = ["userspace", "kernel"] if machine.has_kernel_datapath() else ["userspace"]


@pytest.fixture
def stock(tmp_path):
    with stock_machine(tmp_path) as stock:
        yield stock


def all_ping(stock):
    wait_until(lambda: "0% dropped (12/12" in stock.type("pingall"), "all pings", timeout=60)


def enforced_channel(stock):
    def ask(*more):
        return json.loads(stock.type(" ".join([REQUEST, "--json", *more])))

    def is_enforced():
        return not any("prepare" in note for note in ask("--dry-run").get("notes", ()))

    wait_until(is_enforced, "the controller to learn of the queues")
    return ask()


def assert_protected_from_a_flood(stock):
    """h2 and h3 each send h4 more than its 20 Mb/s link carries."""
    h1, h2, h3, h4 = (stock.host(f"h{number}", f"10.0.0.{number}") for number in (1, 2, 3, 4))
    with (
        Stream(h2, {"h4": h4}, Pattern(9, 2200, 1400, 100_000, catch_up=100), 0),
        Stream(h3, {"h4": h4}, Pattern(10, 2200, 1400, 100_000, catch_up=100), 0) as flood,
    ):
        flood.wait_for(500)
        with (
            Stream(h1, {"h4": h4}, Pattern(5002, 200, 200, 100_000)) as beside,
            Stream(h1, {"h4": h4}, Pattern(5001, 500, 200, 1000)) as channel,
        ):
            channel.wait_for(1000)
    assert channel.results["h4"].received == 1000
    assert beside.results["h4"].p50_ns > max(3 * channel.results["h4"].p50_ns, 30 * MS)


def set_up(stock):
    """All that `prepare` may change, with no counters."""
    lines = [
        "sh tc qdisc show",
        "h1 tc qdisc show",
        "h1 ip -d link",
        "h1 ip route",
        "h1 ethtool -k h1-eth0",
    ]
    lines += ["sh ovs-vsctl list QoS", "sh ovs-vsctl --columns=name,qos list Port"]
    shown = "\n".join(map(stock.type, lines))
    return sorted(line.partition(" direct_packets_stat")[0] for line in shown.splitlines())


@pytest.mark.parametrize("datapath", DATAPATHS)
def test_plain_mininet_gives_pings_and_channels_and_prepare_protects_them(stock, datapath):
    stock.mn("--topo", "tree,2", userspace=datapath == "userspace")
    all_ping(stock)
    reply = stock.type(REQUEST)
    assert "active" in reply
    assert "rtchan prepare" in reply
    stock.run("rtchan", "release", stock.json("list")[0]["id"])

    before = set_up(stock)
    stock.json("prepare")
    ports = stock.json("prepare", "--rate", "20Mbps")["ports"]
    assert [(port["rate_bps"], port["rate_from"]) for port in ports] == [(20_000_000, "--rate")] * 8
    enforced_channel(stock)
    assert_protected_from_a_flood(stock)

    assert len(stock.json("prepare", "--undo")["restored"]) == 8
    assert set_up(stock) == before
    assert stock.run("rtchan", "prepare", "s9", check=False).returncode == 2


def test_tc_links_keep_their_rate_and_delay(stock):
    delay_ms = 2 if machine.has_netem() else 0
    stock.mn("--topo", "tree,2", "--link", "tc,bw=20" + (",delay=2ms" if delay_ms else ""))
    all_ping(stock)
    before = set_up(stock)
    ports = stock.json("prepare", "--rate", "1Gbps")["ports"]
    assert {(port["rate_bps"], port["delay_ns"]) for port in ports} == {(20_000_000, delay_ms * MS)}
    enforced_channel(stock)
    assert_protected_from_a_flood(stock)
    fastest_ms = float(stock.type("h1 ping -c3 -i0.1 -q h4").split(" = ")[1].split("/")[0])
    assert fastest_ms >= 8 * delay_ms

    stock.json("prepare", "--undo")
    assert set_up(stock) == before


def test_prepare_lets_hosts_of_any_subnet_ask(stock):
    stock.mn("--topo", "single,2", "--ipbase", "192.168.5.0/24")
    stock.json("prepare")
    assert "active" in stock.type("h1 rtchan request h2 --rate 2Mbps --deadline 200ms")


def test_the_custom_link_class_needs_no_preparing(stock):
    stock.mn(*CUSTOM, "--topo", "tree,2", "--link", "rtchan,bw=20")
    all_ping(stock)
    enforced_channel(stock)
    assert_protected_from_a_flood(stock)


def test_the_custom_file_offers_the_networks(stock, tmp_path):
    stock.mn(*CUSTOM, "--topo", "rtchan,ring:4")
    all_ping(stock)
    assert [hop["to"] for hop in enforced_channel(stock)["hops"]][:2] == ["s1", "s4"]
    stock.leave_mn()
    assert not (tmp_path / "state" / "queues.json").exists()


def test_the_lab_runs_beside_another_open_vswitch(stock):
    kind = "system" if machine.has_kernel_datapath() else "netdev"
    stock.vswitch.vsctl("add-br", "s1", "--", "set", "Bridge", "s1", f"datapath_type={kind}")
    before = stock.vswitch.vsctl("show"), stock.run("ip", "-brief", "link").stdout
    stock.run("rtchan", "lab", "up", "line:2", "--detach")
    stock.run("rtchan", "lab", "exec", "h1", "--", "ping", "-c1", "-W10", "h2")
    stock.run("rtchan", "lab", "down")
    assert (stock.vswitch.vsctl("show"), stock.run("ip", "-brief", "link").stdout) == before
    assert "NORMAL" in stock.run("ovs-ofctl", "dump-flows", "s1").stdout
