"""The HTTP API as a program sees it."""

import json
import re
import shutil
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime, timedelta, timezone
from itertools import count
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from rtchan import Client, RtchanError
from rtchan.api import dispatch
from rtchan.api.access import Caller
from rtchan.protocol.to_json import parse_date
from tests.api.served import ASK, ROOT, serve

pytest_plugins = ["tests.api.fixtures"]


def ask(served, **fields):
    return served.http("POST", "/v1/channels", ASK | fields)


def test_a_channel_from_request_to_release(served):
    status, channel, _ = ask(served, match="udp/5001", burst_bytes=16_000, rate_bps=1e8)
    assert status == 201
    assert channel | ASK | {"rate_bps": 10**8, "status": "active", "end": None} == channel
    assert [hop["to"] for hop in channel["hops"]] == ["s1", "s2", "s3", "h3"]
    assert sum(hop["delay_ns"] for hop in channel["hops"]) == channel["bound_ns"] <= 10**8
    assert abs(parse_date(channel["start"]) / 1e9 - time.time()) < 60
    path = f"/v1/channels/{channel['id']}"
    shown = served.http("GET", path).body
    assert 0 < shown.pop("worst_case_ns") < channel["bound_ns"]
    assert shown == channel
    ports = served.http("GET", "/v1/network").body["ports"]
    held = {(port["from"], port["to"]) for port in ports if port["reserved_bps"] == 10**8}
    assert held == {(hop["from"], hop["to"]) for hop in channel["hops"]}
    assert served.http("DELETE", path).body["status"] == "ended"
    assert served.http("GET", "/v1/channels").body == []


def test_a_refusal_is_409_and_its_advice_is_admitted(served):
    status, refusal, _ = ask(served, deadline_ns=1000)
    assert (status, refusal["status"], refusal["reason"]) == (409, "refused", "deadline")
    assert ask(served, deadline_ns=1000, dry_run=True)[:2] == (200, refusal)
    assert ask(served, **refusal["would_fit"], dry_run=True).body["dry_run"]
    assert served.client.channels() == []
    assert ask(served, **refusal["would_fit"]).status == 201


def test_the_start_that_a_refusal_gives_is_admitted_as_written(served):
    large = {"rate_bps": 600 * 10**6, "duration_ns": 3600 * 10**9 + 123_456}
    first = ask(served, **large).body
    fit = ask(served, **large, match="udp").body["would_fit"]
    second = ask(served, **large, match="udp", start=fit["start"]).body
    assert 0 <= parse_date(second["start"]) - parse_date(first["end"]) < 10**9


def test_a_repeat_with_its_key_changes_nothing(served):
    def post(_):
        return served.http("POST", "/v1/channels", ASK, Idempotency_Key="one")[:2]

    with ThreadPoolExecutor(6) as pool:
        first, *others = pool.map(post, range(6))
    assert others == [first] * 5
    assert served.client.channels() == [first[1]]
    served.client.release(first[1]["id"])
    assert post(0) == first
    other = served.http("POST", "/v1/channels", ASK | {"rate_bps": 5}, Idempotency_Key="one")
    assert (other.status, "different call" in other.body["message"]) == (400, True)
    assert served.client.channels() == []


def test_one_callers_key_is_not_anothers(served):
    for host in ("h1", "h2"):
        token = served.new_token(host, hosts=[host])
        body = ASK | {"source": None}
        answer = served.http("POST", "/v1/channels", body, token, Idempotency_Key="same")
        assert answer.body["source"] == host


def test_pages_hold_each_channel_once_while_others_come_and_go(served):
    ids = [ask(served, match=f"udp/{port}", rate_bps=1000).body["id"] for port in range(1, 13)]
    first = served.http("GET", "/v1/channels?limit=5").body
    served.client.release(first[-1]["id"])
    rest = served.http("GET", f"/v1/channels?after={first[-1]['id']}").body
    assert [channel["id"] for channel in first + rest] == ids


def test_filters(served):
    later = (datetime.now(timezone(timedelta(hours=9))) + timedelta(hours=1)).isoformat()
    one, other = ask(served).body, ask(served, source="h5", destinations=["h4"], start=later).body
    for query, expected in {
        "source=10.0.0.1": [one],
        "destination=h4": [other],
        "via=s2": [one],
        "status=scheduled": [other],
        "timed=true": [other],
        "status=broken": [],
    }.items():
        assert served.http("GET", f"/v1/channels?{query}").body == expected


def test_the_schedule_follows_the_bookings(served):
    hour = datetime.now(timezone.utc).replace(microsecond=0) + timedelta(hours=1)
    for minutes, rate_bps in ((0, 400 * 10**6), (5, 300 * 10**6)):
        start = (hour + timedelta(minutes=minutes)).isoformat()
        ask(
            served,
            start=start,
            duration_ns=600 * 10**9,
            rate_bps=rate_bps,
            match=f"udp/{minutes + 1}",
        )
    query = f"/v1/schedule?start={hour - timedelta(minutes=1):%FT%TZ}"
    [uplink] = (port for port in served.http("GET", query).body["ports"] if port["from"] == "h1")
    levels = [
        (round((parse_date(level["start"]) / 1e9 - hour.timestamp()) / 60), level["reserved_bps"])
        for level in uplink["levels"]
    ]
    assert levels == [(-1, 0), (0, 4e8), (5, 7e8), (10, 3e8), (15, 0)]


def test_a_crowded_schedule_is_thinned_without_hiding_its_peak(served):
    for number in range(130):
        rate = "500Mbps" if number == 77 else "1Mbps"
        options = {"start": f"+{3600 + 10 * number}s", "duration": "1s", "deadline": "100ms"}
        served.client.request("h2", source="h1", rate=rate, **options)
    for port in served.client.call("schedule")["ports"]:
        assert len(port["levels"]) <= 240
        assert max(level["reserved_bps"] for level in port["levels"]) == 500 * 10**6


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "cause"),
    [
        ("POST", "/v1/channels", "{", 400, "not JSON"),
        ("POST", "/v1/channels", "[" * 100_000, 400, "not JSON"),
        ("POST", "/v1/channels", b"\xff\xfe\xfd", 400, "not JSON"),
        ("POST", "/v1/channels", "[]", 400, "JSON object"),
        ("POST", "/v1/channels", {}, 400, "'destinations' is missing"),
        ("POST", "/v1/channels", ASK | {"rate": 5}, 400, "did you mean rate_bps"),
        ("POST", "/v1/channels", ASK | {"rate_bps": "5"}, 400, "valid integer"),
        ("POST", "/v1/channels", ASK | {"rate_bps": True}, 400, "valid integer"),
        ("POST", "/v1/channels", ASK | {"rate_bps": float("nan")}, 400, "valid integer"),
        ("POST", "/v1/channels", ASK | {"rate_bps": 0}, 400, "greater than"),
        ("POST", "/v1/channels", ASK | {"source": "\ud800"}, 400, "source"),
        ("POST", "/v1/channels", ASK | {"source": None}, 400, "which host sends"),
        ("POST", "/v1/channels", ASK | {"destinations": ["s2"]}, 400, "is a switch"),
        ("POST", "/v1/channels", ASK | {"deadlines_ns": {"h4": 5}}, 400, "not among"),
        ("POST", "/v1/channels", ASK | {"start": "2020-01-01T00:00:00Z"}, 400, "is past"),
        ("POST", "/v1/channels", ASK | {"start": "9999-01-01T00:00:00Z"}, 400, "ahead"),
        ("POST", "/v1/channels", ASK | {"start": "2099-01-01T00:00:00"}, 400, "not understood"),
        ("POST", "/v1/channels?dry_run=true", ASK, 400, "JSON body"),
        ("POST", "/v1/channels", " " * 300_000, 413, "at most 262144 bytes"),
        ("GET", "/v1/channels?limit=1001", None, 400, "1000"),
        ("GET", "/v1/channels?via=s9", None, 400, "no switch 's9'"),
        ("GET", "/v1/channels/c0", None, 404, "no channel 'c0'"),
        ("GET", "/v1/nothing", None, 404, "no route"),
        ("GET", "/dashboard/../web.py", None, 404, "no route"),
        ("PUT", "/v1/channels", {}, 405, "does not take PUT"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_errors_have_one_format_and_name_their_cause(served, method, path, body, status, cause):
    answer = served.http(method, path, body)
    assert (answer.status, sorted(answer.body)) == (status, ["message", "reason", "status"])
    assert cause in answer.body["message"]
    assert served.client.channels() == []


def test_health_needs_no_token_and_says_what_is_awaited(served):
    assert served.http("GET", "/healthz", token=None)[:2] == (200, {"status": "ready"})
    served.order(waiting_for="waiting for s3")
    answer = served.http("GET", "/healthz", token=None)
    assert (answer.status, answer.body["message"]) == (503, "waiting for s3")
    assert "rtchan_ready 0" in served.http("GET", "/metrics").body


def read_all(connection):
    connection.settimeout(30)
    try:
        return b"".join(iter(lambda: connection.recv(65536), b""))
    except ConnectionResetError:
        return b""


def test_a_huge_body_is_turned_away_before_it_is_sent(served):
    with socket.create_connection(served.address) as connection:
        connection.sendall(b"POST /v1/channels HTTP/1.1\r\nContent-Length: 10000000000\r\n\r\n")
        connection.shutdown(socket.SHUT_WR)
        head, _, body = read_all(connection).partition(b"\r\n\r\n")
    assert (head.split()[1], json.loads(body)["reason"]) == (b"413", "too_large")


def test_a_body_in_chunks_has_the_same_limit(served):
    assert served.http("POST", "/v1/channels", iter([b" " * 100_000] * 3)).status == 413
    assert served.http("POST", "/v1/channels", iter([json.dumps(ASK).encode()])).status == 201


def test_clients_that_stall_or_trickle_are_dropped():
    with serve(TEST_ARRIVAL_S="2") as served, ExitStack() as stack:
        silent, in_body, trickling = (
            stack.enter_context(socket.create_connection(served.address)) for _ in range(3)
        )
        in_body.sendall(b"POST /v1/channels HTTP/1.1\r\nContent-Length: 50\r\n\r\n{")
        trickling.sendall(b"GET /healthz HTTP/1.1\r\nSlow: ")

        def trickle():
            for _ in range(400):
                trickling.sendall(b"x")
                time.sleep(0.05)

        with pytest.raises(ConnectionError):
            trickle()
        assert read_all(silent) == b""
        assert read_all(in_body).startswith(b"HTTP/1.1 408")
        assert served.client.channels() == []


def test_more_stalled_clients_than_connections_lock_nobody_out():
    with serve(TEST_ARRIVAL_S="600") as served, ExitStack() as stack:
        stalled = [
            stack.enter_context(socket.create_connection(served.address)) for _ in range(530)
        ]
        assert ask(served).status == 201
        assert read_all(stalled[0]) == b""


def test_a_caller_past_its_rate_is_told_busy_and_others_are_not():
    with serve(TEST_CALLS_PER_SECOND="2") as served:
        token = served.new_token("eager", "read-only")
        answers = [served.http("GET", "/v1/identity", token=token) for _ in range(40)]
        busy = next(answer for answer in answers if answer.status != 200)
        assert (busy.status, busy.body["reason"], busy.headers["Retry-After"]) == (429, "busy", "1")
        assert served.http("GET", "/v1/identity").status == 200
        assert Client(served.url, token).call("identity")["name"] == "eager"  # it waits its turn


def test_costly_reading_uses_up_a_tenants_allowance_sooner(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 100, thread_time=count(0, 0.03).__next__)
    monkeypatch.setattr(dispatch, "time", clock)
    dispatcher = dispatch.Dispatcher(None, None)

    def served_calls(caller):
        return sum(dispatcher.call(caller, "identity", {}).status == 200 for _ in range(50))

    assert served_calls(Caller("video", "tenant", frozenset({"h1"}))) == 7  # 0.2 s, at 0.03 s each
    assert served_calls(Caller("operator", "operator")) == 50


def test_tls(tmp_path, monkeypatch):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    make = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=t"
    )
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key]
    subprocess.run([*make.split(), *names], check=True, capture_output=True)
    with serve(RTCHAN_TLS_CERT=str(cert), RTCHAN_TLS_KEY=str(key)) as served:
        assert served.url.startswith("https://")
        with pytest.raises(RtchanError, match="not trusted"):
            served.client.channels()
        monkeypatch.setenv("RTCHAN_CA", str(cert))
        with socket.create_connection(served.address), Client(served.url, served.token) as client:
            assert client.call("request", **ASK)["status"] == "active"  # beside a stalled handshake
            assert len(client.channels()) == 1


def promtool(*arguments, **options):
    assert shutil.which("promtool"), "install Debian's prometheus package"
    done = subprocess.run(["promtool", *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def samples(served):
    families = text_string_to_metric_families(served.http("GET", "/metrics").body)
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


def test_metrics_pass_promtool_and_do_not_grow_with_channels(served):
    ask(served, rate_bps=80 * 10**6)
    before = samples(served)
    assert before["rtchan_channels", "active"] == 1
    assert before["rtchan_port_reserved_bytes_per_second", "h1", "s1", "1"] == 10**7
    for port in range(1, 6):
        ask(served, match=f"udp/{port}")
    after = samples(served)
    assert after.keys() == before.keys()
    done = ("rtchan_calls_total", "request", "done", "")
    assert after[done] - before[done] == 5
    promtool("check", "metrics", input=served.http("GET", "/metrics").body)


def test_the_alert_rules_fire_on_metrics_that_exist(served):
    ask(served)
    rules = (ROOT / "docs" / "alerts.yml").read_text()
    assert set(re.findall(r"rtchan_\w+", rules)) <= {name for name, *_ in samples(served)}
    promtool("test", "rules", ROOT / "tests" / "api" / "alerts_test.yml")
