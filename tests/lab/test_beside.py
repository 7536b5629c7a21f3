"""The controller among what users already have: other applications, other switches, no file."""

import json
import urllib.request

import pytest

from tests.lab.running import wait_until
from tests.lab.tables import channel_rules

TERMS = {"rate": "4Mbps", "burst": "6kB", "deadline": "500ms", "match": "udp/5001"}
COUNTS = ("packet_in_count:", "0: packet_count:")
RYU_APPS = ["ryu.app.ofctl_rest", "ryu.topology.switches", "--observe-links"]


def warnings(lab):
    return "\n".join(lab.client.network()["warnings"])


def carries_a_channel(lab):
    channel = lab.client.request("h3", source="h1", **TERMS)
    with lab.stream("h1", "h3", per_second=200, frame_bytes=100) as stream:
        wait_until(lambda: lab.client.show(channel["id"])["usage"]["packets"] >= 20, "the meter")
    assert stream.results["h3"].lost == 0
    return channel


class TestOnOsKen:
    @pytest.fixture(scope="class")
    @classmethod
    def lab(cls, start_lab, tmp_path_factory):
        path = tmp_path_factory.mktemp("settings") / "ryu.conf"
        path.write_text("[rtchan]\nheadroom = 50%\n")
        options = ["--config-file", str(path)]
        with start_lab("ring:4", {"RTCHAN_FRAMEWORK": "os-ken"}, options) as lab:
            yield lab
            assert "os_ken.controller.ofp_handler" in lab.controller_log()
            assert "Traceback" not in lab.controller_log()

    def test_settings_come_from_the_configuration_file(self, lab):
        terms = ("--rate", "600Mbps", "--deadline", "1s", "--json")
        refusal = lab.rtchan("request", "h2", *terms, on="h1", check=False)
        assert json.loads(refusal.stdout)["reason"] == "headroom"

    @pytest.mark.parametrize(
        ("settings", "message"),
        [
            (["protocols=OpenFlow10"], "speaks only OpenFlow 1.0, and rtchan needs 1.3"),
            (["protocols=OpenFlow12,OpenFlow14"], "speaks only OpenFlow 1.2 and 1.4, and"),
            (["other_config:datapath-id=0000000000000001"], "and extra have the same dpid, 0x1"),
            (["other_config:datapath-id=0000000000000099"], "no switch has the dpid 0x99 of extra"),
        ],
    )
    def test_a_switch_that_does_not_fit_gets_a_plain_message(self, lab, settings, message):
        datapath = "netdev" if lab.record.userspace else "system"
        target = lab.vsctl("get-controller", lab.record.node("s1").alias).strip()
        bridge = ("set", "Bridge", "extra", f"datapath_type={datapath}", *settings)
        lab.vsctl("add-br", "extra", "--", *bridge, "--", "set-controller", "extra", target)
        try:
            wait_until(lambda: message in warnings(lab), message)
            lab.client.release(carries_a_channel(lab)["id"])
        finally:
            lab.vsctl("del-br", "extra")


class TestBesideRyusApplications:
    @pytest.fixture(scope="class")
    @classmethod
    def lab(cls, start_lab):
        with start_lab("ring:4", {"RTCHAN_FRAMEWORK": "ryu"}, RYU_APPS) as lab:
            yield lab
            assert "Traceback" not in lab.controller_log()

    def test_beside_ofctl_rest_and_ryus_own_discovery(self, lab):
        channel = carries_a_channel(lab)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open("http://127.0.0.1:8080/stats/flow/1", timeout=20) as reply:
            flows = json.load(reply)["1"]
        assert any(flow["match"].get("tp_dst") == 5001 for flow in flows)
        assert lab.json("audit", "--fix") == {"fixed": [], "problems": []}
        assert any("dl_type=0x88cc" in flow for flow in lab.flows("s1"))
        lab.client.release(channel["id"])

    def test_a_host_that_floods_the_controller_is_held_at_its_switch(self, lab):
        with lab.socket("h2") as flooder:
            lab.rtchan("list", on="h2")
            for _ in range(20_000):
                flooder.sendto(b"{", ("10.255.255.254", 8470))
            asked = lab.json("request", "h3", "--rate", "1Mbps", "--deadline", "1s", on="h1")
        lab.client.release(asked["id"])
        counts = lab.ofctl("meter-stats", "s2")
        offered, dropped = (int(counts.split(name)[1].split()[0]) for name in COUNTS)
        assert dropped > offered / 2 > 250

    def test_without_a_file_switches_links_and_hosts_are_discovered(self, lab):
        lab.settings.lab_network_file.unlink()
        wait_until(lambda: lab.client.network()["name"] == "discovered", "discovery")
        for host in lab.network.hosts:
            lab.run(host, "ip", "neighbour", "flush", "all")
        terms = ("--rate", "1Mbps", "--deadline", "1s")
        channel = lab.json("request", lab.ip("h4"), *terms, on="h1")
        assert [hop["to"] for hop in channel["hops"]] == ["s1", "s4", lab.ip("h4")]
        lab.run("h2", "ping", "-c1", "-W5", lab.ip("h1"))
        assert channel_rules(lab)
        assert len([port for port in lab.client.network()["ports"] if port["up"]]) >= 2 * (4 + 3)
        nobody = lab.rtchan("request", "10.0.0.99", *terms, on="h1", check=False)
        assert nobody.returncode == 2
        assert nobody.stderr.startswith("rtchan: no host answers at 10.0.0.99;")
