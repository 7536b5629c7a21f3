"""`rtchan probe` as a tool: what it sends, and what it reports."""

import csv
import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.lab.running import wait_until
from tests.lab.tables import channel_meters

NETWORK = json.dumps(
    {
        "link": {"rate": "20Mbps"},
        "switches": ["s1", "s2", "s3"],
        "hosts": ["h1", "h2", "h3", "h4"],
        "links": [
            ["h1", "s1"],
            ["h2", "s1"],
            ["h3", "s3"],
            ["h4", "s2"],
            ["s1", "s2"],
            ["s2", "s3"],
        ],
    }
)


@pytest.fixture
def lab(shared_lab):
    yield shared_lab
    shared_lab.release_all()
    wait_until(lambda: not channel_meters(shared_lab, "s1"), "the channels' rules to go")


def ask(lab, source="h1", to="h3", rate="1Mbps", deadline="500ms", **more):
    return lab.client.request(to, source=source, rate=rate, deadline=deadline, **more)


def assert_held_agrees_with_the_rows(report):
    """A busy machine may delay any packet, but the verdict must follow from what was counted."""
    for channel in report["channels"]:
        faults = sum(row["lost"] + row["late"] for row in channel["destinations"])
        assert channel["held"] is (faults == 0)
    assert report["held"] is all(channel["held"] for channel in report["channels"])


def test_a_probe_tells_a_channel_from_best_effort(lab):
    channel = ask(lab, rate="3Mbps", deadline="50ms", match="udp/5001")
    with lab.flood("h2", "h3"), lab.flood("h4", "h3", port=10):
        report = lab.json("probe", channel["id"], "--duration", "1s")

    [own], [beside] = report["destinations"], report["best_effort"]
    assert (own["host"], own["sent"], own["bound_ns"]) == ("h3", 938, channel["bound_ns"])
    assert 0 < own["p50_ns"] <= own["bound_ns"] < beside["p50_ns"]
    assert (own["late"] > 0) == (own["max_ns"] > own["bound_ns"])
    assert_held_agrees_with_the_rows(report)
    assert report["held"] or report["out_of_cpu"]


def test_csv_on_standard_output_leaves_the_notes_to_standard_error(lab):
    there = ask(lab, two_way=True)
    done = lab.rtchan("probe", there["id"], "--duration", "100ms", "--csv", "-")
    assert [row["id"] for row in csv.DictReader(done.stdout.splitlines())] == [there["id"]]
    assert f"`rtchan probe {there['id']} {there['way_back']['id']}` measures both" in done.stderr


def test_a_probe_reaches_each_member_of_a_group(lab):
    channel = ask(lab, to="h3,h4")
    report = lab.json("probe", channel["id"], "--duration", "500ms", on="h1")
    assert [(row["host"], row["lost"]) for row in report["destinations"]] == [("h3", 0), ("h4", 0)]


def test_a_probe_reports_loss(lab):
    channel = ask(lab, match="udp/5001")
    lab.run("h1", "ip", "route", "add", "blackhole", lab.ip("h3"))
    try:
        shown = lab.rtchan("probe", channel["id"], "--duration", "200ms").stdout
        report = lab.json("probe", channel["id"], "--duration", "200ms")
    finally:
        lab.run("h1", "ip", "route", "del", "blackhole", lab.ip("h3"))
    assert ("62 lost" in shown, report["held"]) == (True, False)


def test_one_channel_that_loses_its_packets_spoils_the_verdict_of_all(lab):
    cut, whole = ask(lab, match="udp/5001")["id"], ask(lab, to="h4", match="udp/5001")["id"]
    lab.run("h1", "ip", "route", "add", "blackhole", lab.ip("h3"))
    try:
        report = lab.json("probe", cut, whole, "--duration", "200ms")
    finally:
        lab.run("h1", "ip", "route", "del", "blackhole", lab.ip("h3"))
    found = {channel["id"]: channel for channel in report["channels"]}
    [lost], [arrived] = found[cut]["destinations"], found[whole]["destinations"]
    assert lost["lost"] == lost["sent"] > 0
    assert arrived["received"] > 0
    assert (found[cut]["held"], report["held"]) == (False, False)
    assert_held_agrees_with_the_rows(report)


def test_a_probe_says_when_the_switch_was_kept_from_running(lab):
    channel = ask(lab, match="udp/5001")
    spin = "import time\nend = time.time() + 30\nwhile time.time() < end: pass"
    spinners = [lab.popen("h2", "python", "-c", spin) for _ in range(2 * os.cpu_count())]
    try:
        report = lab.json("probe", channel["id"], "--duration", "1s")
    finally:
        for spinner in spinners:
            spinner.kill()
    assert report["out_of_cpu"]


def test_each_kind_of_match_gets_its_own_packets_and_no_others(lab):
    matches = ["ip", "udp", "udp/20000", "tcp", "tcp/80", "icmp"]
    ids = [
        ask(lab, rate=f"{100 + 50 * n}kbps", burst="1kB", match=match)["id"]
        for n, match in enumerate(matches)
    ]
    report = lab.json("probe", *ids, "--duration", "500ms")
    sent = {each["id"]: each["destinations"][0]["received"] + 1 for each in report["channels"]}

    def metered():
        return {name: lab.client.show(name)["usage"]["packets"] for name in ids}

    assert (report["held"], len(set(sent.values()))) == (True, len(matches))
    wait_until(lambda: metered() == sent, "each meter to count its stream and its first packet")


def test_probes_run_beside_each_other_and_leave_a_listener_alone(lab):
    ids = [ask(lab, source, match="udp/5001")["id"] for source in ("h1", "h2")]
    with lab.socket("h3") as listener, ThreadPoolExecutor(2) as pool:
        listener.bind(("", 5001))
        listener.setblocking(False)
        reports = list(pool.map(lambda it: lab.json("probe", it, "--duration", "2s"), ids))
        with pytest.raises(BlockingIOError):
            listener.recv(100)
    assert [each["destinations"][0]["received"] for each in reports] == [625, 625]


def test_the_csv_has_a_row_for_each_channel_and_destination(lab, tmp_path):
    one, tree = ask(lab)["id"], ask(lab, "h2", "h3,h4")["id"]
    booking = ask(lab, "h4", "h1", start="+1h", duration="1min")["id"]
    table, picture = tmp_path / "delays.csv", tmp_path / "delays.svg"
    queueing = lab.run("h1", "sh", "-c", "tc qdisc; tc filter show dev h1-eth0 parent 7d:").stdout
    options = ("--worst-case", "--duration", "500ms", "--csv", table, "--plot", picture)
    shown = lab.rtchan("probe", "--all", *options).stdout

    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [(row["id"], row["host"]) for row in rows] == [(one, "h3"), (tree, "h3"), (tree, "h4")]
    public = "id source host sent received lost duplicates reordered p50_ns p99_ns max_ns jitter_ns"
    assert list(rows[0]) == [*public.split(), "bound_ns", "late"]
    assert all(0 < int(row["max_ns"]) <= int(row["bound_ns"]) for row in rows)
    assert f"left out: {booking}" in shown
    assert picture.read_text().startswith("<?xml")
    after = lab.run("h1", "sh", "-c", "tc qdisc; tc filter show dev h1-eth0 parent 7d:").stdout
    assert after == queueing


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [((), "or give --all"), (("c1", "--all"), "not both"), (("--all",), "no channel is active")],
)
def test_a_probe_of_nothing_is_bad_input(lab, arguments, complaint):
    done = lab.rtchan("probe", *arguments, check=False)
    assert (done.returncode, complaint in done.stderr) == (2, True)
