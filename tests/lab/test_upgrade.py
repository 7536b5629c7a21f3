"""The first release runs a lab with channels, and this code takes over from it."""

import json
import sys

import pytest

from tests import first_release

TERMS = ("--rate", "2Mbps", "--deadline", "200ms", "--burst", "50kB")
"""The burst is for a switch that stalls, and then hands its meters a backlog."""
PROGRAM = """
import rtchan
with rtchan.channel("h3", rate="1Mbps", deadline="200ms", match="udp/7000") as channel:
    print(rtchan.__file__, *(each["match"] for each in rtchan.Client().channels()))
"""


@pytest.fixture(scope="module")
def upgraded(start_lab, tmp_path_factory):
    """The lab after the upgrade, and what arrived meanwhile. Its commands are the release's."""
    released = {"PYTHONPATH": str(first_release.unpack(tmp_path_factory.mktemp("released")))}
    with start_lab("ring:4", released) as lab:
        lab.json("request", "h3", *TERMS, "--match", "udp/5001", "--pace", on="h1")
        lab.json("request", "h1", *TERMS, "--match", "udp/5002", "--protect", on="h2")
        tree = lab.json("request", "h1,h2,h3", *TERMS, "--match", "udp/5003", on="h4")
        lab.json("request", "h4", *TERMS, "--start", "+1h", "--duration", "1min", on="h3")
        lab.before = lab.json("list")
        with (
            lab.stream("h1", "h3", 5001, 500) as paced,
            lab.stream("h2", "h1", 5002, 500) as protected,
            lab.stream("h4", ["h1", "h2", "h3"], 5003, 500, group=tree["group"]) as to_many,
        ):
            paced.wait_for(100)
            lab.kill_controller()
            old_env, lab.env = lab.env, lab.env | {"PYTHONPATH": ":".join(sys.path)}
            lab.start_controller()
            lab.env = old_env
            paced.wait_for(paced.sent + 500)
        lab.arrived = [got for it in (paced, protected, to_many) for got in it.results.values()]
        yield lab
        assert "Traceback" not in lab.controller_log()


def test_no_packet_is_lost_and_every_channel_stays_as_it_was(upgraded):
    assert [(got.lost, got.duplicates) for got in upgraded.arrived] == [(0, 0)] * 5
    assert "lacks" in upgraded.client.network()["switches"][0], "this code is the controller"
    now = {channel["id"]: channel for channel in upgraded.client.channels()}
    for before in upgraded.before:
        assert before.items() <= now[before["id"]].items()
    counted = upgraded.client.call("show", id="c1")["usage"]["packets"]
    assert counted >= upgraded.arrived[0].sent - 100, "the first of them may have passed it by"
    assert upgraded.client.call("audit") == {"problems": [], "fixed": []}


def test_the_releases_commands_and_python_client_work_against_it(upgraded):
    lab = upgraded
    for place in ({"on": "h1"}, {}):  # in-band, and over HTTP
        channel = lab.json("request", "h2", "--from", "h1", *TERMS, "--match", "tcp/80", **place)
        assert lab.json("modify", channel["id"], "--rate", "3Mbps", **place)["rate_bps"] == 3e6
        for command in (
            ("show", channel["id"]),
            ("list",),
            ("events",),
            ("release", channel["id"]),
        ):
            assert channel["id"] in lab.rtchan(*command, **place).stdout
        refused = lab.rtchan(
            "request", "h2", "--from", "h1", "--rate", "9Gbps", *TERMS[2:], "--json", check=False
        )
        assert (refused.returncode, json.loads(refused.stdout)["reason"]) == (3, "rate")
    assert "exactly the rules" in lab.rtchan("audit").stdout
    assert "h3 → s3" in lab.rtchan("schedule").stdout
    path, *matches = lab.run("h1", sys.executable, "-c", PROGRAM).stdout.split()
    assert path.startswith(lab.env["PYTHONPATH"])
    assert "udp/7000" in matches
