"""Best effort carries what Ryu's learning switch carries, and still lets nobody take an address."""

import json
import socket
import time

import pytest
from os_ken.lib.packet import arp, ethernet, ipv4, udp, vlan

from rtchan.lab.kernel import socket_in
from rtchan.model.marking import CLASS_DSCPS, CONTROL_DSCP
from tests.lab import user_networks
from tests.lab.running import wait_until
from tests.lab.stock import stock_machine
from tests.lab.user_networks import MACHINES, RING, TRUNKS, mac_of
from tests.openflow.fabric import serialized

DECLARED = ("a", "b", "c", "e", "router", "inside")
SET_UP = """
sh ovs-vsctl set port tag1-eth1 tag=100 -- set port tag2-eth1 tag=100 -- set port tag2-eth2 tag=200
router sysctl -w net.ipv4.ip_forward=1 net.ipv4.conf.all.arp_ignore=1
gateway sysctl -w net.ipv4.ip_forward=1
gateway nft 'add table t; add chain t p {type nat hook postrouting priority 100;}'
gateway nft add rule t p masquerade
a ip route add default via 10.0.1.1; ip address add 10.0.1.10/24 dev a-eth0
b ip route add default via 10.0.2.1
inside ip route add default via 192.168.0.1
c ip neigh add 10.0.1.4 lladdr {e} dev c-eth0
e ip neigh add 10.0.1.3 lladdr {c} dev e-eth0
gateway ethtool -K gateway-eth1 tx off
leased ethtool -K leased-eth0 tx off
"""
LEASE = """#!/bin/sh
[ "$1" != bound ] || ip address add "$ip/24" dev "$interface"
"""
REACHED = {
    "IPv6 before any IPv4": True,
    "static ARP": True,
    "across a router": True,
    "back across it": True,
    "through NAT": True,
    "with an address from DHCP": True,
    "first of a shared port": True,
    "second of a shared port": True,
    "a second address": True,
    "within a VLAN": True,
    "into another VLAN": False,
    "a host before it moves": True,
    "a host that has moved in silence": True,
}


def ip_of(name):
    return MACHINES[name][0].partition("/")[0]


def network_file(folder):
    """Some of the hosts. The others are on ports that the file does not mention."""
    links = [
        {"ends": [name, MACHINES[name][1]], "ports": [0, MACHINES[name][2]]} for name in DECLARED
    ]
    links += [{"ends": [s, t], "ports": [p, q]} for s, p, t, q in (*TRUNKS, RING)]
    hosts = {name: {"ip": ip_of(name), "mac": mac_of(name)} for name in DECLARED}
    path = folder / "network.json"
    path.write_text(json.dumps({"switches": ["s1", "s2", "s3"], "hosts": hosts, "links": links}))
    return str(path)


def start(stock, *topo):
    stock.mn(
        "--custom", user_networks.__file__, "--topo", ",".join(["users", *topo]), userspace=True
    )
    for line in SET_UP.strip().replace("{c}", mac_of("c")).replace("{e}", mac_of("e")).split("\n"):
        stock.type(line)


def reachability(stock, folder):
    """Whether the very first ping of each kind is answered."""

    def ping(host, target, patience_s=5):
        return " 1 received" in stock.type(f"{host} ping -c1 -W{patience_s} {target}")

    found = {}
    for number, host in enumerate("ce", 1):
        stock.type(f"{host} sysctl -w net.ipv6.conf.all.disable_ipv6=0")
        stock.type(f"{host} ip address add fd00::{number}/64 dev {host}-eth0 nodad")
    found["IPv6 before any IPv4"] = ping("c", "fd00::2")
    found["static ARP"] = ping("c", "10.0.1.4")
    found["across a router"] = ping("a", "10.0.2.9")
    found["back across it"] = ping("b", "10.0.1.9")
    found["through NAT"] = ping("inside", "10.0.1.9")

    (script := folder / "lease").write_text(LEASE)
    script.chmod(0o755)
    pool = "interface gateway-eth1\nstart 192.168.0.50\nend 192.168.0.60\n"
    (folder / "dhcp.conf").write_text(f"{pool}lease_file {folder}/leases\n")
    stock.type(f"gateway busybox udhcpd -a 100 {folder}/dhcp.conf")
    stock.type(f"leased busybox udhcpc -i leased-eth0 -q -n -t 5 -T 1 -s {script}")
    found["with an address from DHCP"] = ping("leased", "192.168.0.2")

    found["first of a shared port"] = ping("p1", "10.0.1.9")
    found["second of a shared port"] = ping("p2", "10.0.1.3")
    found["a second address"] = ping("p1", "10.0.1.10")
    found["within a VLAN"] = ping("v1", "10.0.3.2")
    found["into another VLAN"] = ping("v1", "10.0.3.3", patience_s=0.5)
    found["a host before it moves"] = ping("mover", "10.0.1.3")
    stock.type("sh ovs-vsctl del-port s1 s1-eth4 -- add-port s3 s1-eth4")
    found["a host that has moved in silence"] = ping("e", "10.0.1.5")
    return found


def test_ryus_learning_switch_carries_these_networks(tmp_path):
    with stock_machine(tmp_path, "ryu.app.simple_switch_13", RTCHAN_FRAMEWORK="ryu") as stock:
        start(stock)
        for switch in ("s1", "s2", "s3"):
            rules = f"sh ovs-ofctl dump-flows {switch}"
            wait_until(lambda rules=rules: "CONTROLLER" in stock.type(rules), "the controller")
        assert reachability(stock, tmp_path) == REACHED


@pytest.fixture(scope="module", params=["discovered", "from a file"])
def stock(request, tmp_path_factory):
    """With loops, and with a channel, so that its ends are protected with a file and without."""
    folder = tmp_path_factory.mktemp("users")
    settings = {"RTCHAN_NETWORK": network_file(folder)} if request.param == "from a file" else {}
    with stock_machine(folder, **settings) as stock:
        stock.folder, stock.has_file = folder, bool(settings)
        start(stock, "looped")
        wait_until(lambda: "active" in ask(stock, "10.0.1.9", "10.0.1.1").stdout, "a channel")
        yield stock
        assert "Traceback" not in (folder / "controller.log").read_text()


def ask(stock, source, destination):
    terms = "--rate", "1Mbps", "--deadline", "1s", "--match", "udp/5001"
    return stock.run("rtchan", "request", destination, "--from", source, *terms, check=False)


def test_rtchan_carries_them_too_and_then_falls_quiet(stock):
    assert reachability(stock, stock.folder) == REACHED

    def frames():
        links = json.loads(stock.run("ip", "-j", "-s", "link").stdout)
        return {
            it["ifname"]: it["stats64"]["tx"]["packets"] for it in links if it["ifname"] != "lo"
        }

    for host in ("a", "p1", "v1", "leased"):
        stock.type(f"{host} ping -b -c2 -i0.01 -W0.01 -I {host}-eth0 255.255.255.255")
    start_s, before = time.monotonic(), frames()
    time.sleep(1)  # the span over which frames are counted
    after, span_s = frames(), time.monotonic() - start_s
    # One frame in a loop would cross each of its ports hundreds of times a second.
    assert max(after[port] - before[port] for port in before) < 40 * span_s


def test_a_request_that_cannot_be_guaranteed_is_told_why(stock):
    for host, target in (("v1", "10.0.3.2"), ("p1", "10.0.1.9"), ("p2", "10.0.1.9")):
        stock.type(f"{host} ping -c1 -W5 {target}")
    assert "by way of a router" in " ".join(ask(stock, "10.0.1.9", "10.0.2.9").stdout.split())
    stock.type("v1 ip route add 10.255.255.254 dev v1-eth0")
    own_words = " ".join(
        stock.type("v1 rtchan request 10.0.3.2 --rate 1Mbps --deadline 1s").split()
    )
    if stock.has_file:
        assert "10.0.3.1, at s1 port 5, is not a host of the network file" in own_words
        return
    assert "10.0.3.1 is on VLAN 100" in own_words
    assert "beyond a router" in ask(stock, "10.0.1.9", "172.16.0.1").stderr
    assert "other machines share" in " ".join(ask(stock, "10.0.1.22", "10.0.1.9").stdout.split())
    assert "10.0.1.21 shares s3 port 4 with 10.0.1.22" in ask(stock, "10.0.1.21", "10.0.1.9").stderr


def test_forged_and_self_marked_frames_gain_nothing_whatever_their_tags(stock):
    """`e` forges `a`, which is the end of a channel, and `router` listens."""
    stock.type("router ping -c1 -W5 10.0.1.9; ping -c1 -W5 10.0.1.4")
    every_type = socket.htons(3)
    forger, ear = (
        socket_in(stock.host(name, None).pid, socket.AF_PACKET, socket.SOCK_RAW, every_type)
        for name in ("e", "router")
    )

    def send(tags, ethertype, layers, source="e"):
        kinds = [0x8100] * len(tags) + [ethertype]
        frame = ethernet.ethernet(mac_of("router"), mac_of(source), kinds[0])
        for vid, kind in zip(tags, kinds[1:], strict=True):
            frame /= vlan.vlan(vid=vid, ethertype=kind)
        for layer in layers:
            frame /= layer
        forger.sendto(serialized(frame), ("e-eth0", 0))

    def packet(source, text, **header):
        ip = ipv4.ipv4(src=ip_of(source), dst=ip_of("router"), proto=17, **header)
        return 0x0800, [ip, udp.udp(9, 5001), text]

    def heard_until(last):
        heard = [ear.recv(2000)]
        while last not in heard[-1]:
            heard.append(ear.recv(2000))
        return heard

    with forger, ear:
        ear.settimeout(20)
        send((), 0x0800, [ipv4.ipv4(src="172.16.0.4"), b"opens"])
        heard = heard_until(b"opens")  # from now on the switch lets `e` use other addresses
        claim = arp.arp_ip(
            arp.ARP_REPLY, mac_of("e"), ip_of("a"), mac_of("router"), ip_of("router")
        )
        for tags in ((), (100,), (0,), (0, 0)):
            send(tags, *packet("a", b"forged", ttl=64))
            send(tags, *packet("a", b"forged", ttl=63))
            send(tags, *packet("e", b"forged"), source="a")
            send(tags, 0x0806, [claim, b"forged"])
            for dscp in (*CLASS_DSCPS, CONTROL_DSCP):
                send(tags, *packet("e", b"marked", tos=dscp << 2))
        # ARP passes through the controller, and so arrives after all that it held back.
        own = arp.arp_ip(arp.ARP_REPLY, mac_of("e"), ip_of("e"), mac_of("router"), ip_of("router"))
        send((), 0x0806, [own, b"the last"])
        heard += heard_until(b"the last")

    assert not [frame for frame in heard if b"forged" in frame]
    # The kernel takes a frame's outer tag off before a socket sees it.
    marks = [frame[15] >> 2 for frame in heard if b"marked" in frame and frame[23] == 17]
    assert marks == [0] * 3 * (len(CLASS_DSCPS) + 1)
    assert " 1 received" in stock.type("router ping -c1 -W5 10.0.1.9")
