"""A user's function as a router: what it sees, what it may return, and what its faults cost."""

import itertools
import sys
from dataclasses import replace
from random import Random

import networkx as nx
import numpy
import pytest

import rtchan
from rtchan.model.channel import Channel
from rtchan.model.network import Link
from rtchan.model.quantity import MS, SECOND
from rtchan.model.request import Amendment
from rtchan.routing.own.calling import in_this_process
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from tests.networks import MBPS, network_of, random_network, random_requests, request_of

ASK = {"source": "h1", "destination": "h2", "rate": "600Mbps", "deadline": "50ms"}
SHORT = ["h1", "s1", "s2", "h2"]
LONG = ["h1", "s1", "s4", "s3", "s2", "h2"]
SQUARE = network_of(
    [
        *((f"h{n}", f"s{n}") for n in (1, 2, 3)),
        *(Link((f"s{n}", f"s{n % 4 + 1}"), 100 * MBPS, n * MS) for n in (1, 2, 3, 4)),
    ],
    control_rate_bps=MBPS,
)


def shortest(graph, request):
    return [nx.shortest_path(graph, request.source, host) for host in request.destinations]


def service_with(function, network=SQUARE):
    return Service(network, Policy(own_routers={"mine": in_this_process(function)}))


def ask(service, destinations="h2", mbps=10, deadline_ns=100 * MS, **fields):
    request = request_of("h1", destinations, mbps * MBPS, deadline_ns, router="mine", **fields)
    return service.request(request, 0).outcome


def nodes_of(channel):
    return [channel.request.source, *(hop.peer for hop in channel.hops)]


def close_link(service, one, other):
    (port,) = (port for port in service.network.ports_of[one] if port.peer == other)
    return service.set_down([port.id, port.peer_id], 0)


def test_the_graph_has_the_working_links_and_what_is_free_in_the_window():
    seen = []
    service = service_with(lambda graph, request: seen.append((graph, request)) or SHORT)
    ask(service, mbps=30, start_ns=10 * SECOND, duration_ns=SECOND)
    close_link(service, "s2", "s3")
    service.set_drained([("s4",)])
    ask(service, mbps=5, burst_bytes=4000, duration_ns=SECOND)
    ask(service, mbps=5, start_ns=5 * SECOND)
    _, (before, request), (across, _) = seen
    assert request == ("h1", ("h2",), 5 * MBPS, 4000, 100 * MS)
    assert before["s1"]["s2"] == {"rate_bps": 100 * MBPS, "free_bps": 99 * MBPS, "delay_ns": MS}
    assert [across[a][b]["free_bps"] for a, b in (("s1", "s2"), ("s2", "s1"))] == [69e6, 99e6]
    assert {frozenset(ends) for ends in across.edges} == {
        frozenset(ends.split()) for ends in ("h1 s1", "h2 s2", "h3 s3", "s1 s2")
    }
    assert [node for node, is_host in across.nodes(data="host") if is_host] == ["h1", "h2", "h3"]


@pytest.mark.parametrize("form", [list, tuple, iter, numpy.array, lambda route: [route]])
def test_a_route_may_be_any_sequence(form):
    assert nodes_of(ask(service_with(lambda *_: form(LONG)))) == LONG


def raising(error):
    def route(graph, request):
        raise error

    return route


def altering(change):
    return lambda graph, request: change(graph) or SHORT


class UnspeakableError(Exception):
    def __str__(self):
        raise RuntimeError


FAULTS = {
    "raised ZeroDivisionError: division by zero (test_own_routers.py, line": lambda *_: 1 / 0,
    "raised SystemExit: 3": lambda *_: sys.exit(3),
    "raised GeneratorExit": raising(GeneratorExit()),
    "raised UnspeakableError": raising(UnspeakableError()),
    "raised ValueError: ?[2J xxx": raising(ValueError("\x1b[2J\n" + "x" * 10**6)),
    "raised TypeError": lambda graph: SHORT,
    "raised KeyError": lambda *_: ({}[node] for node in SHORT),
    "raised AttributeError": lambda _, request: setattr(request, "rate_bps", 1),
    "type 'int' where a list": lambda *_: 7,
    "type 'bool' where a list": lambda *_: False,
    "type 'str' where a list": lambda *_: "h1 s1 s2 h2",
    "type 'set' where a list": lambda *_: set(SHORT),
    "type 'dict' where a list": lambda *_: dict.fromkeys(SHORT),
    "type 'list' where a node": lambda *_: ["h1", ["s1"], "s2", "h2"],
    "type 'NoneType' where a node": lambda *_: ["h1", None, "h2"],
    "more items than the graph's 8 nodes": lambda *_: itertools.cycle(SHORT),
    "more items than": lambda *_: [itertools.count()],
    "'s9', which is not a node": lambda *_: ["h1", "s9", "h2"],
    "passes s1 twice": lambda *_: ["h1", "s1", "s4", "s1", "s2", "h2"],
    "over s1 → s3, which is no working link": lambda *_: ["h1", "s1", "s3", "s2", "h2"],
    "over h3 → s2, which is no": lambda *_: ["h1", "s1", "s4", "s3", "h3", "s2", "h2"],
    "from s1, not from h1": lambda *_: SHORT[1:],
    "to s2, which is not a destination": lambda *_: SHORT[:-1],
    "two routes to h2": lambda *_: [SHORT, LONG],
    "altered the graph": altering(lambda graph: graph.clear()),
    "altered the graph;": altering(lambda graph: graph["s1"]["s2"].update(free_bps=10**12)),
    "altered the graph; let": altering(lambda graph: graph.nodes["s1"].update(seen=True)),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_costs_one_refusal_and_nothing_else(words):
    def planned(second, rows):
        routers = iter([shortest, second, shortest])
        return rtchan.plan("ring:4", rows, router=lambda *given: next(routers)(*given))["channels"]

    small = ASK | {"rate": "100Mbps"}
    first, refused, last = planned(FAULTS[words], [small, small | {"min_rate": "1Mbps"}, small])
    assert (refused["status"], refused["reason"]) == ("refused", "router")
    assert words in refused["message"]
    assert refused["message"].isprintable()
    assert len(refused["message"]) < 300
    assert [first, last | {"row": 2}] == planned(shortest, [small, small])


def test_a_link_that_is_down_or_drained_is_not_taken():
    service = service_with(lambda *_: LONG)
    close_link(service, "s2", "s3")
    assert "over s3 → s2, which is no working link" in ask(service).message
    service.set_drained([("s4",)])
    assert "over s1 → s4, which is no working link" in ask(service).message


def test_a_refusal_says_what_is_wrong_with_the_chosen_route():
    service = service_with(lambda *_: LONG)
    slow = ask(service, deadline_ns=5 * MS)
    assert slow.reason == "router"
    assert f"it chose {' → '.join(LONG)}, which takes " in slow.message
    assert isinstance(ask(service, mbps=60), Channel)
    full = ask(service, mbps=60)
    assert "where port s1 → s4 has 39Mbps of its 100Mbps left" in full.message
    assert full.would_fit.rate_bps == 39 * MBPS


@pytest.mark.parametrize("function", [lambda *_: None, raising(nx.NetworkXNoPath("none"))])
def test_where_no_route_fits_the_refusal_has_the_true_cause(function):
    assert ask(service_with(function), mbps=200).reason == "rate"
    assert ask(service_with(function), mbps=20).reason == "router"


def test_trees_whole_merged_and_partial():
    to_h3 = ["h1", "s1", "s2", "s3", "h3"]
    merged = ask(service_with(lambda *_: [to_h3, LONG]), "h2 h3")
    assert sorted(hop.peer for hop in merged.hops) == ["h2", "h3", "s1", "s2", "s3"]
    assert "merged into a tree" in merged.notes[0]
    service = service_with(lambda *_: [None, to_h3])
    assert "it gave no route to h2" in ask(service, "h2 h3").message
    assert list(ask(service, "h2 h3", partial=True).bounds_ns) == ["h3"]


def test_a_channel_is_repaired_and_modified_with_its_router_or_without():
    asked = []
    service = service_with(lambda *given: asked.append(given) or shortest(*given))
    channel = ask(service)
    close_link(service, "s1", "s2")
    assert (nodes_of(service.channel("c1")), len(asked)) == (LONG, 1)
    service.set_down([], SECOND)
    tighter = Amendment(deadline_ns=8 * MS)
    stored = service.channel("c1")
    channel = service.modify("c1", tighter, SECOND).outcome
    assert (nodes_of(channel), channel.request.router) == (SHORT, "mine")
    assert len(asked) > 1

    without = Service(SQUARE)
    without.restore([stored], 2, SECOND)
    assert nodes_of(without.channel("c1")) == LONG
    assert nodes_of(without.modify("c1", tighter, SECOND).outcome) == SHORT


@pytest.mark.parametrize("discipline", ["priority", "edd", "rate"])
def test_whatever_routes_are_chosen_no_link_is_overbooked_and_no_deadline_missed(discipline):
    random, network = Random(5), random_network(5, discipline=discipline)

    def wander(graph, request):
        ways = (nx.all_simple_paths(graph, request.source, to) for to in request.destinations)
        return [random.choice(list(paths)) for paths in ways]

    service = Service(network, Policy(advice=False, own_routers={"mine": in_this_process(wander)}))
    for width in (1, 3):
        for request in random_requests(width, network, 60, destinations=width):
            service.request(replace(request, router="mine"), 0)
    channels = service.channels.values()
    assert 20 < len(channels) < 120
    assert any(channel.group for channel in channels)
    assert all(channel.bound_ns <= channel.request.deadline_ns for channel in channels)
    for port_id, port in network.ports.items():
        crossing = (it for it in channels if any(hop.port == port_id for hop in it.hops))
        assert sum(it.bucket.rate_bps for it in crossing) <= port.rate_bps


def test_both_ways_of_a_channel_ask_the_router_and_a_fixed_route_does_not():
    asked = []

    def route(graph, request):
        asked.append(request.source)
        return shortest(graph, request)

    rows = [ASK | {"rate": "1Mbps", "two_way": True}, ASK | {"route": "s1 s4 s3 s2"}]
    _, fixed = rtchan.plan("ring:4", rows, router=route)["channels"]
    assert (asked, [hop["to"] for hop in fixed["hops"]]) == (["h1", "h2"], LONG[1:])


def test_plan_takes_a_routers_name_and_settings():
    graph, rows = nx.cycle_graph(4), [ASK | {"source": 0, "destination": 1, "rate": "60Mbps"}] * 2
    nx.set_edge_attributes(graph, "100Mbps", "rate")
    assert rtchan.plan(graph, rows, router="spf")["admitted"] == 2
    assert rtchan.plan(graph, rows, router="spf", router_settings={"spf.tries": 1})["admitted"] == 1


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"router": "spff"}, "did you mean spf"),
        ({"router": "./mine.py"}, "no file is loaded"),
        ({"router": 7}, "a name, or a function"),
        ({"router_settings": {"spf.tries": 0}}, "from 1 to 100"),
        ({"router_settings": "spf.tries=1"}, "must be a dictionary"),
    ],
)
def test_plan_refuses_what_is_no_router_or_setting(given, words):
    with pytest.raises(rtchan.InputError, match=words):
        rtchan.plan("ring:4", [ASK], **given)
