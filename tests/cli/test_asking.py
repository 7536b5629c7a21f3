"""The commands that ask a controller: their output, and their exit statuses."""

import json
import re
import signal
import socket
import time

import pytest

from rtchan.model.quantity import format_duration
from tests.cli.commands import with_default_signals
from tests.lab.running import wait_until

pytest_plugins = ["tests.api.fixtures", "tests.cli.fixtures"]

SMALL = "--from h1 --rate 1Mbps --deadline 100ms"


@pytest.fixture
def rtchan(served, in_process):
    return lambda line: in_process(*line.split())


@pytest.fixture
def tokyo(monkeypatch):
    with monkeypatch.context() as patched:
        patched.setenv("TZ", "JST-9")
        time.tzset()
        yield
    time.tzset()


def test_request_list_show_release(rtchan):
    made = rtchan("request 10.0.0.3 --from h1 --rate 100Mbps --deadline 50ms --match udp/5001")
    name = made.out.split()[0]
    assert made.out.startswith(f"{name} active  h1 → h3  udp/5001\n")
    assert "h1 → s1 → s2 → s3 → h3" in made.out
    assert "\x1b" not in made.out
    shown = rtchan(f"show {name} --json").json
    assert f"{format_duration(shown.pop('worst_case_ns'))} at the" in rtchan(f"show {name}").out
    assert rtchan("list --json").json == [shown]
    assert (
        rtchan("list").out.splitlines()[1].split()[:7]
        == f"{name} active h1 → h3 udp/5001 100Mbps".split()
    )
    assert rtchan("list --to h2").out == "no channels match\n"
    assert re.search(r"s2 → s3 +port 3 +class \d", rtchan(f"show {name}").out)
    assert rtchan(f"release {name}") == (0, f"{name} released  h1 → h3  100Mbps\n", "")
    assert rtchan("list --json").json == []
    assert "it was released" in rtchan(f"show {name}").out
    assert [each["event"] for each in rtchan(f"events {name} --json").json][:2] == [
        "admitted",
        "ended",
    ]
    assert re.search(rf"{name} +ended +it was released", rtchan("events").out)


def test_a_refusal_exits_with_3_and_each_way_out_works_as_printed(rtchan):
    assert rtchan("request h3 --from h1 --rate 600Mbps --deadline 50ms --duration 1h").status == 0
    line = "request h3 --from h1 --rate 600Mbps --deadline 50ms --match udp"
    refused = rtchan(line)
    assert (refused.status, refused.out) == (3, "")
    assert refused.err == f"refused: {rtchan(f'{line} --json').json['message']}\n"
    ways_out = re.findall(r"--\w+ \S+", refused.err)
    assert [way.split()[0] for way in ways_out] == ["--rate", "--start"]
    for way in ways_out:
        assert rtchan(f"{line} {way} --dry-run").out.startswith("would fit")
    assert len(rtchan("list --json").json) == 1


def test_times_are_read_and_repeated_in_the_local_zone(rtchan, tokyo):
    year = time.gmtime().tm_year + 2
    out = rtchan(f"request h3 {SMALL} --start {year}-03-01T14:00 --duration 90min").out
    assert f"{year}-03-01T14:00:00+09:00\n" in out
    assert f"{year}-03-01T15:30:00+09:00, after 1h 30min\n" in out
    moved = rtchan(f"modify {out.split()[0]} --start {year}-03-02T08:00+01:00 --json").json
    assert (moved["start"], moved["end"]) == (
        f"{year}-03-02T07:00:00.000Z",
        f"{year}-03-02T08:30:00.000Z",
    )
    assert rtchan(f"modify {moved['id']} --start now").status == 0
    wait_until(lambda: rtchan("list --status active --json").json, "the booking to start")


def test_each_option_reaches_the_channel(rtchan):
    tree = rtchan(
        "request h2@30ms,h3,h4@1us --from h1 --deadline 90ms --smax 1000B --xmin 1ms --jitter 80ms"
        " --partial --group 239.1.2.3 --match udp/9 --router cip --size 1GB --lease 1h --json"
    ).json
    assert tree["rate_bps"] == 8_000_000
    assert tree["deadlines_ns"] == {"h2": 30_000_000, "h3": 90_000_000}
    assert (tree["group"], tree["router"], tree["lease_ns"]) == ("239.1.2.3", "cip", 3600 * 10**9)
    assert tree["jitter_ns"] <= 80_000_000
    shown = rtchan(f"show {tree['id']}").out
    assert re.search(r"left out h4: .*deadline", shown)
    assert "after 16min 40s" in shown
    assert rtchan(f"join {tree['id']} h5@40ms --json").json["deadlines_ns"]["h5"] == 40_000_000
    assert rtchan(f"join {tree['id']} h4@1us").status == 3
    assert rtchan(f"leave {tree['id']} h2 --json").json["destinations"] == ["h3", "h5"]
    less = rtchan(
        "request h5 --from h4 --rate 2Gbps --min-rate 1Mbps --deadline 1s --explain --json"
    )
    assert 900_000_000 < less.json["rate_bps"] <= 10**9
    assert less.json["explanation"]


def test_a_refused_change_leaves_the_channel(rtchan):
    before = rtchan(f"request h3 {SMALL} --json").json
    assert rtchan(f"modify {before['id']} --rate 2Gbps").status == 3
    assert rtchan(f"modify {before['id']} --rate 2Mbps --dry-run").status == 0
    assert rtchan("list --json").json == [before]
    after = rtchan(f"modify {before['id']} --rate 2Mbps --burst 9kB --deadline 90ms --json").json
    assert [after[key] for key in ("rate_bps", "burst_bytes", "deadline_ns")] == [2e6, 9000, 9e7]


def test_pacing_that_cannot_be_done_leaves_no_channel(rtchan):
    assert "only h1 itself can pace" in rtchan(f"request h3 {SMALL} --pace").err
    assert rtchan("list --json").json == []


def test_the_schedule_shows_a_booking_where_it_lies(rtchan, tmp_path, monkeypatch):
    assert rtchan("schedule").out.startswith("nothing is reserved")
    name = rtchan(
        "request h2 --from h1 --rate 500Mbps --deadline 1s --start +1h --duration 1h"
    ).out.split()[0]
    monkeypatch.setenv("COLUMNS", "67")
    out = rtchan(f"schedule --duration 4h --plot {tmp_path}/plot.svg").out
    assert re.search(r"h1 → s1  ·{9,10}▄{10,12}·{19,21} +50% +1Gbps", out)
    assert "peak 50% of 1Gbps" in (tmp_path / "plot.svg").read_text()
    assert rtchan(f"show {name} --plot {tmp_path}/route.svg").status == 0
    assert f"Channel {name}: h1 → h2" in (tmp_path / "route.svg").read_text()


def test_top_into_a_pipe_has_no_spaces_at_the_ends_of_lines(rtchan):
    rtchan("request h3 --from h1 --rate 250Mbps --deadline 50ms")
    lines = rtchan("top").out.splitlines()
    assert any(re.match(r"s1 → s2 +1Gbps +250Mbps  ██▌ ", line) for line in lines), lines
    assert [line for line in lines if line.endswith(" ")] == []


def test_tokens_and_limits(rtchan, monkeypatch):
    token = rtchan("token create video --hosts h2 --max-rate 5Mbps --horizon 7d").out.strip()
    assert rtchan("token list").out.split()[-6:] == ["video", "tenant", "h2", "5Mbps", "-", "7d"]
    rtchan("limit h3 --accept-from h1,h2")
    both = [{"host": "h3", "max_channels": 2, "accept_from": ["h1", "h2"]}]
    assert rtchan("limit 10.0.0.3 --max-channels 2 --json").json == both
    assert rtchan("limit h3 --clear").out == "h3 has no limits of its own\n"
    with monkeypatch.context() as tenant:
        tenant.setenv("RTCHAN_TOKEN", token)
        assert rtchan("request h3 --rate 5Mbps --deadline 1s --json").json["source"] == "h2"
        assert rtchan("token list").status == 1
    assert rtchan("token revoke video").status == 0
    monkeypatch.setenv("RTCHAN_TOKEN", token)
    assert rtchan("list") == (1, "", "rtchan: this token is wrong, or it was revoked\n")


@pytest.fixture
def nobody(rtchan, monkeypatch):
    """A port of our own on which nothing listens."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("RTCHAN_SERVER", "http://{}:{}".format(*closed.getsockname()))
        yield


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("request h3 --rate 100 --deadline 5ms", "--rate: the rate '100' has no unit"),
        ("request h3 --rate 1Mbps", "--deadline: it must be given"),
        (f"request h3 {SMALL} --match sctp", "--match"),
        (f"request h3 {SMALL} --start 2020-01-01T00:00", "is past"),
        (f"request h3 {SMALL} --duration 1s --size 1GB", "not both"),
        (f"request h3 {SMALL} --min-rate 2Mbps", "above the rate"),
        (f"request h3,h4 {SMALL} --router spf", "routes to one host"),
        (f"run h3 {SMALL} -- no-such-program", "no command 'no-such-program'"),
        (f"run h3 {SMALL}", "Missing argument"),
        ("modify c1", "say what to change"),
        ("modify c1 --rate 0", "more than 0"),
        ("join c1 h2,h3", "one at a time"),
        ("show c1 --plot picture.doc", "must end in"),
        ("schedule --duration 5", "--duration"),
        ("token create video", "--hosts"),
        ("limit --max-rate 1Mbps", "name the host"),
    ],
)
def test_bad_options_give_2_before_anything_is_contacted(sealed, line, cause):
    done = sealed(*line.split())
    assert (done.status, done.out) == (2, "")
    assert cause in done.err


def test_without_a_controller_the_way_out_is_named(rtchan, nobody):
    done = rtchan("list")
    assert (done.status, "start one with `rtchan lab up" in done.err) == (1, True)


def test_run_tells_the_command_and_passes_on_its_output_and_status(served):
    script = "echo $RTCHAN_CHANNEL $RTCHAN_ADDRESS $RTCHAN_RATE_BPS; exit 7"
    process = served.command("run", "h3", *SMALL.split(), "--json", "--", "sh", "-c", script)
    out, err = process.communicate()
    channel = json.loads(err.splitlines()[0])
    assert (process.returncode, out) == (7, f"{channel['id']} 10.0.0.3 1000000\n")
    assert served.client.channels() == []


def test_a_refused_run_does_not_start_its_command(served):
    process = served.command("run", "h3", *SMALL.split(), "--rate", "2Gbps", "--", "echo", "ran")
    assert (process.communicate()[0], process.returncode) == ("", 3)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
@pytest.mark.parametrize("start", ["now", "+1h"])
def test_a_signal_ends_run_and_releases_its_channel(served, number, start):
    process = served.command(
        *("run", "h3", *SMALL.split(), "--start", start, "--lease", "1h"),
        *("--", "sh", "-c", "echo started; exec sleep 100"),
        start_new_session=True,
        preexec_fn=with_default_signals,
    )
    wait_until(served.client.channels, "the channel", 60)
    if start == "now":
        assert process.stdout.readline() == "started\n"
    process.send_signal(number)
    out, err = process.communicate()
    assert (process.returncode, out, "Traceback" in err) == (128 + number, "", False)
    assert served.client.channels() == []


def test_without_a_token_the_place_that_was_tried_is_named(rtchan, monkeypatch, tmp_path):
    monkeypatch.setenv("RTCHAN_STATE", str(tmp_path))
    done = rtchan("list")
    assert (done.status, f"{tmp_path}/token; use sudo" in done.err) == (1, True)
