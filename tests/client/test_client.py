"""The Python client. What sends real packets is in tests/lab/test_clients.py."""

import doctest
import pickle
import socket
import subprocess
import sys
import time
from datetime import datetime, timedelta, timezone
from itertools import combinations
from types import SimpleNamespace

import networkx as nx
import pytest

import rtchan
from rtchan.client import connection, offline
from rtchan.client.options import request_arguments
from rtchan.client.paced_socket import PacedDatagramSocket, Pacer
from rtchan.protocol.to_json import parse_date
from tests.api.served import ROOT
from tests.client.examples import examples, run_example
from tests.lab.running import wait_until

pytest_plugins = ["tests.api.fixtures"]

SMALL = {"source": "h1", "rate": "1Mbps", "deadline": "100ms"}


def test_every_public_name_loads_and_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    for name in rtchan.__all__:
        assert callable(getattr(rtchan, name))
        assert f"`{name}" in page
    for kind in (rtchan.Client, rtchan.HeldChannel):
        assert [name for name in vars(kind) if name[0] != "_" and f"`{name}" not in page] == []


def test_asking_from_a_host_imports_nothing_slow():
    code = "import sys, rtchan.cli.commands.request; rtchan.Client('in-band'); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    slow = {"pydantic", "rich", "networkx", "yaml", "eventlet", "flask", "numpy", "http", "ssl"}
    slow |= {"rtchan.admission", "rtchan.routing.settings"}
    assert slow.isdisjoint(loaded.stdout.split())


@pytest.mark.parametrize("example", examples("anywhere"), ids=lambda example: example.line)
def test_the_offline_examples_in_the_docs(example):
    run_example(example, lambda *argv: subprocess.run(argv, capture_output=True, text=True))


def test_a_block_holds_its_channel_past_the_lease_and_releases_it_on_an_error(served):
    def hold_and_fail():
        with rtchan.channel("h3", lease="4s", **SMALL) as held:
            marker = served.client.request("h4", lease="4s", **SMALL)
            wait_until(lambda: served.client.show(marker["id"])["status"] == "ended", "a lease")
            assert [each["id"] for each in served.client.channels()] == [held.id]
            assert held.address == "10.0.0.3"
            raise KeyError

    with pytest.raises(KeyError):
        hold_and_fail()
    assert served.client.channels() == []


def test_a_block_is_entered_when_its_booking_starts(served):
    start = datetime.now(timezone.utc) + timedelta(seconds=2)
    with rtchan.channel(["h3", "h4"], start=start, **SMALL) as held:
        assert time.time() >= start.timestamp()
        assert (held.details["status"], held.address) == ("active", held.details["group"])
        assert parse_date(held.details["start"]) / 1e9 >= start.timestamp() - 0.001


def test_the_holder_is_warned_when_its_channel_is_taken_away(served):
    def lose_it():
        with rtchan.channel("h3", lease="4s", **SMALL) as held:
            served.client.release(held.id)
            wait_until(lambda: held.details["status"] == "ended", "the news")

    with pytest.warns(RuntimeWarning, match="has ended: it was released"):
        lose_it()


def test_a_refusal_carries_its_advice_also_between_processes(served):
    with (
        pytest.raises(rtchan.Refused) as raised,
        rtchan.channel("h3", **SMALL | {"deadline": "1us"}),
    ):
        pass
    refused = pickle.loads(pickle.dumps(raised.value))
    assert (refused.reason, str(refused)) == ("deadline", str(raised.value))
    assert refused.would_fit["deadline_ns"] > 1000


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"rate": 5_000_000}, "has no unit"), ({"rat": "1Mbps"}, "did you mean rate")],
)
def test_a_bad_option_is_named(served, options, cause):
    with pytest.raises(rtchan.InputError, match=cause):
        served.client.request("h3", **SMALL | options)


@pytest.mark.parametrize(
    ("given", "hosts", "deadlines_ns"),
    [
        ("New York", ["New York"], None),
        ("New York@0,5 ms, h3,", ["New York", "h3"], {"New York": 500_000}),
        ('"Washington, DC"@5ms,10.0.0.2', ["Washington, DC", "10.0.0.2"], {"Washington, DC": 5e6}),
        (["Washington, DC", "h2@5 ms"], ["Washington, DC", "h2"], {"h2": 5e6}),
    ],
)
def test_only_commas_part_destinations(given, hosts, deadlines_ns):
    arguments = request_arguments(given, SMALL)
    assert (arguments["destinations"], arguments.get("deadlines_ns")) == (hosts, deadlines_ns)


def test_a_call_whose_reply_is_lost_is_repeated_but_not_done_twice(served, monkeypatch):
    client, replies = rtchan.Client(), []
    exchange = client._transport.exchange

    def lose_the_first(*arguments):
        replies.append(exchange(*arguments))
        if len(replies) == 1:
            raise connection.ConnectionLostError("lost")
        return replies[-1]

    monkeypatch.setattr(client._transport, "exchange", lose_the_first)
    monkeypatch.setattr(connection, "_RETRY_S", 60)
    assert [client.request("h3", **SMALL)] == served.client.channels() == replies[:1]


def test_following_events(served):
    first = served.client.request("h3", **SMALL)
    for client in (rtchan.Client(), served.on("h1")):
        events = client.events(first["id"], last=1, follow=True)
        next(events)
        served.client.request("h4", match=f"udp/{len(served.client.channels())}", **SMALL)
        served.client.modify(first["id"], rate=f"{len(served.client.channels())}Mbps")
        assert next(events).items() >= {"channel": first["id"], "event": "modified"}.items()
        events.close()


@pytest.mark.parametrize("server", ["ftp://127.0.0.1", "http://", "127.0.0.1:port", "http://a b"])
def test_a_bad_server_address_is_bad_input(server):
    with pytest.raises(rtchan.InputError, match="the server"):
        rtchan.Client(server, "token")


def test_a_bucket_of_one_message_keeps_its_period_though_every_sleep_overshoots(monkeypatch):
    now_ns = 0

    def sleep(seconds):
        nonlocal now_ns
        now_ns += round(seconds * 1e9) + 150_000

    clock = SimpleNamespace(monotonic_ns=lambda: now_ns, sleep=sleep)
    monkeypatch.setattr("rtchan.client.paced_socket.time", clock)
    pacer = Pacer(rate_bps=8 * 142 * 1000, burst_bytes=142)
    for _ in range(3001):
        pacer.wait(142)
        began_ns, now_ns = now_ns, now_ns + 50_000
        pacer.charge(142, began_ns)
    assert began_ns == pytest.approx(3e9, abs=250_000)


def test_a_paced_socket_never_exceeds_its_bucket():
    """Each send is timed from before it to after, so a slow machine can only help."""
    rate_bps, burst_bytes, times = 8_000_000, 3000, []
    with (
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sink,
        PacedDatagramSocket(Pacer(rate_bps, burst_bytes)) as paced,
    ):
        sink.bind(("127.0.0.1", 0))
        paced.connect(sink.getsockname())
        sends = (paced.send, paced.sendall, lambda data: paced.sendto(data, sink.getsockname()))
        for number in range(90):
            before_s = time.monotonic()
            sends[number % 3](bytes(1000 - 42))
            times.append((before_s, time.monotonic()))
        with pytest.raises(rtchan.InputError, match="at most 1472 bytes"):
            paced.send(bytes(1473))
    for first, last in combinations(range(90), 2):
        allowed_bytes = burst_bytes + rate_bps / 8 * (times[last][1] - times[first][0])
        assert 1000 * (last - first + 1) <= allowed_bytes + 1


def test_a_graph_plans_as_the_same_network_file_does():
    graph = nx.Graph()
    graph.add_nodes_from(["s1", "s2", "s3"])
    graph.add_nodes_from(["h1", "h2", "h3"], host=True)
    graph.add_edges_from([("h1", "s1"), ("h2", "s2"), ("h3", "s3"), ("s1", "s2"), ("s2", "s3")])
    asked = [{"source": "h1", "destination": "h3", "rate": "300Mbps", "deadline": "50ms"}] * 4
    planned = rtchan.plan(graph, asked)
    assert planned == rtchan.plan("line:3", asked)
    assert (planned["admitted"], planned["refused"]) == (3, 1)
    assert doctest.testmod(offline).failed == 0


def test_parallel_edges_and_their_rates_count():
    graph = nx.MultiGraph([(0, 1, {"rate": "100Mbps"}), (0, 1, {"rate": "100Mbps", "weight": 3})])
    asked = [{"source": 0, "destination": 1, "rate": "60Mbps", "deadline": "100ms"}] * 3
    assert [each["status"] for each in rtchan.plan(graph, asked)["channels"]][1:] == [
        "admitted",
        "refused",
    ]


def test_a_grids_nodes_name_hosts_and_rows_keep_their_times():
    ask = {"source": (0, 0), "destination": (1, 1), "rate": "600Mbps", "deadline": "50ms"}
    rows = [ask | {"duration": "10s"}, ask | {"at": "11s"}, ask | {"destination": [(0, 1), (1, 0)]}]
    planned = rtchan.plan(nx.grid_2d_graph(2, 2), rows)["channels"]
    assert [each.get("start_ns") for each in planned] == [0, 11 * 10**9, None]
    assert planned[2]["destinations"] == ["(0, 1)", "(1, 0)"]


@pytest.mark.parametrize(
    ("graph", "row", "cause"),
    [
        (nx.DiGraph([(0, 1)]), {}, "undirected"),
        (nx.Graph([(1, "1")]), {}, "same name"),
        (nx.Graph([(0, 1, {"rate": 100})]), {}, "unit"),
        (nx.Graph([(0, 1)]), {"destination": 7}, "row 1: there is no host '7'"),
        (nx.Graph([(0, 1)]), {"rate": "fast"}, "row 1: rate"),
    ],
)
def test_a_bad_graph_or_row_is_named(graph, row, cause):
    asked = {"source": 0, "destination": 1, "rate": "1Mbps", "deadline": "1s"}
    with pytest.raises(rtchan.InputError, match=cause):
        rtchan.plan(graph, [asked | row])


def test_without_a_server_an_operator_asks_where_the_controller_listens(served, monkeypatch):
    monkeypatch.setattr(connection, "is_on_link", lambda address: False)
    monkeypatch.delenv("RTCHAN_SERVER")
    monkeypatch.delenv("RTCHAN_LISTEN", raising=False)
    assert rtchan.Client().server == "http://127.0.0.1:8470"
    monkeypatch.setenv("RTCHAN_LISTEN", f"0.0.0.0:{served.address[1]}")
    assert rtchan.Client().server == served.url
