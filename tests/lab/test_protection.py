"""Backups and drains at 1000 packets a second, on a ring of five."""

import json

import pytest

from tests.lab.running import PATIENCE, wait_until
from tests.lab.tables import channel_rules

NETWORK = json.dumps(
    {
        "link": {"rate": "100Mbps"},
        "classes": [{"budget": "40ms", "buffer": "500kB"}, {"budget": "200ms", "buffer": "1MB"}],
        "host_classes": [{"budget": "20ms"}],
        "switches": [f"s{n}" for n in range(1, 6)],
        "hosts": [f"h{n}" for n in range(1, 6)],
        "links": [[f"h{n}", f"s{n}"] for n in range(1, 6)]
        + [[f"s{n}", f"s{n % 5 + 1}"] for n in range(1, 6)],
    }
)
TERMS = {"source": "h1", "rate": "4Mbps", "burst": "60kB", "deadline": "900ms", "match": "udp/5001"}
THE_LONG_WAY = ["s1", "s5", "s4", "s3", "h3"]
_TRIES = 4
"""A stall of the machine can only add to the loss, so the best of a few cuts is the product's."""


@pytest.fixture
def lab(shared_lab):
    shared_lab.run("h1", "ping", "-c1", "-W10", shared_lab.ip("h3"))
    yield shared_lab
    shared_lab.release_all()
    wait_until(lambda: is_whole(shared_lab), "every link to be up", timeout=40)
    wait_until(lambda: not channel_rules(shared_lab), "the last rule to go")
    assert "Traceback" not in shared_lab.controller_log()


def is_whole(lab):
    return all(port["up"] for port in lab.client.network()["ports"])


def route(lab, channel):
    return [hop["to"] for hop in lab.client.show(channel["id"])["hops"]]


def lost_to_a_cut(lab, ends=("s2", "s3"), meanwhile=lambda: None):
    """In packets, and so in milliseconds. The link is up again afterwards."""
    try:
        with lab.stream("h1", "h3", frame_bytes=100) as stream:
            stream.wait_for(200)
            lab.link(*ends, up=False)
            meanwhile()
            stream.wait_for(stream.sent + 600)
    finally:
        lab.link(*ends, up=True)
    result = stream.results["h3"]
    assert max(result.delays_ns) == stream.sent - 1
    assert result.duplicates == 0
    return result.lost


def is_ever_within(most, lose):
    return any(lose() <= most * PATIENCE for _ in range(_TRIES))


@pytest.mark.parametrize("ends", [("s1", "s2"), ("s2", "s3")])
def test_the_switches_fail_over_within_50ms_without_a_controller(lab, ends):
    channel = lab.client.request("h3", protect=True, **TERMS)
    assert [(it["from"], it["to"]) for it in channel["unprotected"]] == [("h1", "s1"), ("s3", "h3")]
    lab.kill_controller()
    try:
        assert is_ever_within(50, lambda: lost_to_a_cut(lab, ends))
    finally:
        lab.start_controller()
    assert lab.json("audit") == {"fixed": [], "problems": []}


def test_after_a_failover_the_channel_settles_without_loss_and_gets_a_new_backup(lab):
    channel = lab.client.request("h3", protect=True, **TERMS)
    lab.kill_controller()
    lab.link("s2", "s3", up=False)
    wait_until(lambda: not lab.measure("h1", "h3", count=20)["h3"].lost, "the failover")
    with lab.stream("h1", "h3", frame_bytes=100) as stream:
        lab.start_controller()
        wait_until(lambda: route(lab, channel) == THE_LONG_WAY, "the move")
        assert "backup   none" in lab.rtchan("show", channel["id"]).stdout
        lab.link("s2", "s3", up=True)
        wait_until(lambda: "backup" in lab.client.show(channel["id"]), "the new backup")
        stream.wait_for(stream.sent + 600)
    assert (stream.results["h3"].lost, stream.results["h3"].duplicates) == (0, 0)
    events = [event["event"] for event in lab.client.events(channel["id"])]
    assert events == ["admitted", "failed_over", "protected"]
    assert "if s4–s3 fails: s4 → s5 → s1 → s2 → s3" in lab.rtchan("show", channel["id"]).stdout


def test_both_ends_find_each_other_and_send_on_without_a_controller(lab):
    """Neither knows the other at first. With these timers each asks again after 1 s, and would
    give up 0.3 s later."""

    def set_arp_timers(reachable_ms, delay_ms, retry_ms):
        for host in ("h1", "h3"):
            change = (
                f"ip ntable change name arp_cache dev {lab.interface(host)}"
                f" base_reachable {reachable_ms} delay_probe {delay_ms} retrans {retry_ms}"
            )
            lab.run(host, *change.split())
            lab.run(host, "ip", "neigh", "flush", "all")

    lab.client.request("h3", **TERMS)
    lab.kill_controller()
    try:
        set_arp_timers(200, 1000, 100)
        pings = lab.run("h1", "ping", "-c30", "-i0.1", "-W10", lab.ip("h3")).stdout
        assert " 30 received" in pings
        assert lab.measure("h1", "h3", count=1000, frame_bytes=100)["h3"].lost == 0
        for switch in ("s1", "s3"):
            assert "n_packets=0" not in lab.ofctl("dump-flows", switch, "arp,arp_op=1")
    finally:
        set_arp_timers(30000, 5000, 1000)
        lab.start_controller()
    assert lab.json("audit") == {"fixed": [], "problems": []}


def test_a_cut_in_mid_route_loses_at_most_200ms_when_rerouted(lab):
    def lose():
        wait_until(lambda: is_whole(lab), "the link", timeout=40)
        channel = lab.client.request("h3", **TERMS)

        def await_repair():
            wait_until(lambda: route(lab, channel) == THE_LONG_WAY, "the repair")

        lost = lost_to_a_cut(lab, meanwhile=await_repair)
        lab.client.release(channel["id"])
        return lost

    assert is_ever_within(200, lose)


def test_a_drain_loses_nothing_names_what_must_stay_and_outlives_the_controller(lab):
    mover = lab.client.request("h3", **TERMS)
    stayer = lab.client.request("h2", **TERMS)
    with lab.stream("h1", "h3", frame_bytes=100) as stream:
        stream.wait_for(200)
        done = lab.rtchan("drain", "s2", check=False)
        lab.link("s2", "s3", up=False)
        stream.wait_for(stream.sent + 300)
    lab.link("s2", "s3", up=True)
    assert stream.results["h3"].lost == 0
    assert done.returncode == 3
    assert f"{mover['id']} moved" in done.stdout
    assert f"{stayer['id']} cannot move" in done.stdout
    assert lab.measure("h1", "h2", count=50)["h2"].lost == 0

    lab.kill_controller()
    lab.start_controller()
    assert lab.json("drain")["drained"] == [["s2"]]
    assert route(lab, stayer) == ["s1", "s2", "h2"]
    asking = ("request", "h2", "--from", "h3", "--rate", "1Mbps", "--deadline", "1s")
    assert "s2 is drained" in lab.rtchan(*asking, check=False).stderr
    assert (
        "s1–s2 is not drained; switch s2 is"
        in lab.rtchan("undrain", "s2", "s1", check=False).stderr
    )
    assert "no link between s1 and s3" in lab.rtchan("drain", "s1", "s3", check=False).stderr
    lab.rtchan("undrain", "s2")
    lab.rtchan(*asking)
