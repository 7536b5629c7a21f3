"""What users already have: their own `mn` command, and the system's Open vSwitch."""

import json

import pytest

from rtchan.lab import machine
from rtchan.model.quantity import MS
from tests.lab.running import wait_until
from tests.lab.stock import CHECKOUT, stock_machine
from tests.lab.stream import Pattern, Stream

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
    lines.append("sh ovs-vsctl --columns=name,other_config list Bridge")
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


def test_prepare_turns_in_band_control_off_and_undo_puts_it_back(stock):
    stock.mn("--topo", "single,2")
    stock.vswitch.vsctl("remove", "Bridge", "s1", "other_config", "disable-in-band")

    def has_hidden_rules():
        return "NORMAL" in stock.run("ovs-appctl", "bridge/dump-flows", "s1").stdout

    wait_until(has_hidden_rules, "Open vSwitch's own rules")
    stock.json("prepare")
    wait_until(lambda: not has_hidden_rules(), "those rules to go")
    stock.json("prepare", "--undo")
    wait_until(has_hidden_rules, "those rules to return")


def test_preparing_again_keeps_a_hosts_pacing(stock):
    stock.mn("--topo", "tree,2")
    all_ping(stock)
    stock.json("prepare", "--rate", "50Mbps")
    stock.type(f"{REQUEST} --pace")
    stock.json("prepare", "--rate", "20Mbps")
    assert "match 00001389" in stock.type("h1 tc filter show dev h1-eth0 parent 7d:")  # port 5001
    assert "rate 20Mbit" in stock.type("h1 tc class show dev h1-eth0")


def test_the_worst_case_probe_works_on_a_users_own_mininet(stock):
    stock.mn("--topo", "tree,2", "--link", "tc,bw=2")
    all_ping(stock)
    stock.json("prepare")
    for source in ("h1", "h3"):
        assert "active" in stock.type(f"{source} rtchan request h4 --rate 300kbps --deadline 2s")
    report = stock.json("probe", "--all", "--worst-case", "--duration", "2s")
    assert [(each["source"], each["held"]) for each in report["channels"]] == [
        ("10.0.0.1", True),
        ("10.0.0.3", True),
    ]
    assert not any("flood" in note for note in report["notes"])


@pytest.mark.parametrize("prepared", [True, False])
def test_the_default_burst_carries_jumbo_frames(stock, prepared):
    stock.mn("--topo", "single,2")
    for node, interface in (
        ("h1", "h1-eth0"),
        ("h2", "h2-eth0"),
        ("sh", "s1-eth1"),
        ("sh", "s1-eth2"),
    ):
        stock.type(f"{node} ip link set dev {interface} mtu 9000")
    wait_until(lambda: " 0% packet loss" in stock.type("h1 ping -c1 -W1 -s 8000 h2"), "a ping")
    terms = "h2 --rate 1Mbps --deadline 1s"
    if prepared:
        stock.json("prepare", "--rate", "20Mbps")
        ask = f"sh rtchan request {terms.replace('h2', '10.0.0.2')} --from 10.0.0.1"
        wait_until(lambda: "18.03kB" in stock.type(f"{ask} --dry-run"), "the MTU to be known")
        stock.type(ask)
    else:
        stock.type(f"h1 rtchan request {terms} --pace")
    assert " 0% packet loss" in stock.type("h1 ping -c3 -i0.2 -W2 -M do -s 8972 h2")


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
