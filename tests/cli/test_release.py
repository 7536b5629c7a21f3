"""Releasing several channels at once, and the lab's commands that need no lab."""

import pytest

from rtchan.formats.network.files import load_network, parse_network, with_link_rate

pytest_plugins = ["tests.api.fixtures", "tests.cli.fixtures"]


@pytest.fixture
def ids(served):
    """Two channels and a booking from h1, and a channel from h2 to h1."""
    terms = {"rate": "1Mbps", "deadline": "50ms"}
    asked = [("h1", "h2", None), ("h1", "h3", None), ("h1", "h4", "+1h"), ("h2", "h1", None)]
    return [
        served.client.request(to, source=source, start=start, **terms)["id"]
        for source, to, start in asked
    ]


def left(served):
    return [channel["id"] for channel in served.client.channels()]


def test_one_id_gives_an_object_and_several_give_a_list(served, ids, in_process):
    assert in_process("release", ids[0], "--json").json["status"] == "ended"
    several = in_process("release", ids[2], ids[1], ids[2], "--json").json
    assert [(it["id"], it["status"]) for it in several] == [(ids[2], "ended"), (ids[1], "ended")]
    assert left(served) == ids[3:]


def test_a_wrong_id_releases_nothing(served, ids, in_process):
    done = in_process("release", ids[0], "c0", ids[1])
    assert done == (2, "", "rtchan: there is no channel 'c0'\n")
    assert in_process("release", ids[0], "--all").status == in_process("release").status == 2
    assert left(served) == ids


def test_all_takes_bookings_too_and_is_harmless_with_none(served, ids, in_process):
    lines = in_process("release", "--all").out.splitlines()
    assert [line.split()[:2] for line in lines] == [[each, "released"] for each in ids]
    assert left(served) == []
    assert in_process("release", "--all") == (0, "there is no channel to release\n", "")
    assert in_process("release", "--all", "--json").json == []


def test_a_host_releases_only_what_it_sends(served, ids, in_process, monkeypatch):
    monkeypatch.setattr("rtchan.cli.commands.release.Client", lambda: served.on("h1"))
    monkeypatch.setattr("rtchan.cli.commands.release.copy", lambda _: served.on("h1"))
    denied = in_process("release", ids[0], ids[3])
    assert (denied.status, left(served)) == (1, ids)
    assert f"{ids[3]} is h2's" in denied.err
    assert in_process("release", "--all").status == 0
    assert left(served) == ids[3:]


def test_a_reader_may_release_nothing(served, ids, in_process, monkeypatch):
    monkeypatch.setenv("RTCHAN_TOKEN", served.new_token("watcher", "read-only"))
    assert in_process("release", "--all").status == 1
    assert left(served) == ids


def test_lab_status_without_a_lab(sealed, monkeypatch):
    monkeypatch.setattr("os.geteuid", lambda: 0)
    done = sealed("lab", "status")
    assert done == (1, "no lab is up; start one with `rtchan lab up NETWORK`\n", "")
    assert sealed("lab", "status", "--json").json == {"up": False, "starting": False}


@pytest.mark.parametrize("stated", ["", "max_frame: 9kB\ncontrol_rate: 50kbps\n"])
def test_a_rate_for_the_lab_gives_the_network_of_a_file_with_that_rate(stated):
    text = stated + "switches: [s1]\nhosts: [h1]\nlinks: [{ends: [h1, s1], delay: 1ms, rate: %s}]"
    assert with_link_rate(parse_network(text % "10Gbps"), 10**7) == parse_network(text % "10Mbps")
    assert {it.rate_bps for it in with_link_rate(load_network("dumbbell"), 10**7).links} == {10**7}
