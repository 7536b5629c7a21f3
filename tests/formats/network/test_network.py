import json

import networkx as nx
import pytest
import yaml

from rtchan.formats.network.files import (
    document_text,
    load_network,
    network_document,
    network_from_document,
    parse_network,
    ready_networks,
)
from rtchan.formats.network.summary import switch_graph
from rtchan.model.errors import InputError
from rtchan.model.network import Link, PriorityClass
from tests.formats.samples import NETWORK
from tests.formats.saved import SAVED_FORMS

PAIR = "switches: [s1, s2]\nhosts: [h1, h2]\nlinks: [[h1, s1], [h2, s2], [s1, s2]]\n"


def error_of(text):
    with pytest.raises(InputError) as caught:
        parse_network(text, "a.yaml")
    return str(caught.value)


def test_json_as_editors_and_spreadsheets_write_it():
    text = """// two switches
    {"switches": {"s1": {"dpid": 7.0}, "s//2": {}},
      // and no host
     "hosts": [], "links": []}"""
    assert {s.name: s.dpid for s in parse_network(text).switches.values()} == {"s1": 7, "s//2": 1}


def with_hosts(hosts):
    return PAIR.replace("[h1, h2]", hosts)


def test_every_value_is_read():
    network = parse_network(NETWORK)
    assert network.name == "Zürich"
    assert network.links[0] == Link(("h1", "s1"), 1_500_000_000, 250_000)
    assert network.links[2] == Link(("s1", "s2"), 100_000_000, 2_500_000, (5, 6))
    assert network.classes == (PriorityClass(500_000, 128_000), PriorityClass(2_000_000))
    assert [(s.dpid, s.latency_ns) for s in network.switches.values()] == [
        (7, 500_000),
        (2, 500_000),
    ]
    assert (network.hosts["h2"].ip, network.hosts["h2"].mac) == ("10.0.0.2", "00:00:00:00:00:02")


@pytest.mark.parametrize("form", SAVED_FORMS)
@pytest.mark.parametrize(
    "text",
    [NETWORK, json.dumps(yaml.safe_load(NETWORK), indent="\t", ensure_ascii=False)],
    ids=["yaml", "json"],
)
def test_saved_forms_give_the_clean_result(tmp_path, form, text):
    (path := tmp_path / "a").write_bytes(SAVED_FORMS[form](text))
    assert load_network(path) == parse_network(NETWORK)


@pytest.mark.parametrize(
    "text",
    [
        NETWORK.replace(".5", ",5"),
        NETWORK.replace("  ", "\t"),
        f"---\n{NETWORK}...\n---\n",
        NETWORK.replace(
            "{rate: 1.5 Gbps, delay: 250 µs}", "&a {rate: 1.5 Gbps, delay: 250us}"
        ).replace("{ends", "{<<: *a, ends"),
    ],
    ids=["decimal commas", "tabs", "markers", "merge"],
)
def test_typed_forms_give_the_clean_result(text):
    assert parse_network(text) == parse_network(NETWORK)


def test_one_stray_byte_does_not_garble_the_rest(tmp_path):
    (path := tmp_path / "a").write_bytes(NETWORK.encode() + b"# caf\xe9")
    assert load_network(path) == parse_network(NETWORK)


def test_yaml_types_nothing():
    names = ["no", "010", "8", "1e3", "1.10", "null", "2027-01-01", "on"]
    network = parse_network(
        f"switches: [{', '.join(names)}]\n"
        "hosts:\n  h1: {mac: 12:34:56:12:34:56}\nlinks: [[h1, 010]]"
    )
    assert list(network.switches) == names
    assert network.hosts["h1"].mac == "12:34:56:12:34:56"
    assert list(yaml.safe_load(document_text(network_document(network)))["switches"]) == names


@pytest.mark.parametrize(
    ("text", "dpid"),
    [("010", 10), ("0x10", 16), ("0000000000000010", 16), ("00:00:00:00:00:00:01:0a", 266)],
)
def test_dpids(text, dpid):
    network = parse_network(f"switches:\n s:\n  dpid: {text}\nhosts: []\nlinks: []")
    assert network.switches["s"].dpid == dpid


def test_unsaid_ids_avoid_each_other_and_the_stated_ones():
    network = parse_network(
        "switches: [e1, a1, s1, s4, {x: {dpid: 4}}]\n"
        "hosts: {a: , b: {ip: 10.0.0.1}, c: }\nlinks: [[a, x], [b, x], [c, x]]"
    )
    assert [switch.dpid for switch in network.switches.values()] == [2, 3, 1, 5, 4]
    assert [host.ip for host in network.hosts.values()] == ["10.0.0.2", "10.0.0.1", "10.0.0.3"]


def test_defaults_follow_the_slowest_link():
    slow = parse_network(PAIR.replace("[s1, s2]]", "{ends: [s1, s2], rate: 64kbps}]"))
    assert slow.max_frame_bytes == 1514
    assert 0 < slow.control_rate_bps < 6400


def test_all_errors_come_together_in_order():
    text = (
        "switches: [s1, s6]\nhosts: [h1, h2]\nmax_frme: 1514B\nlinks:\n  - [h1, s1]\n"
        "  - [s1, s9]\n  - {ends: [s1, s6], rate: 100}\nname: a\nname: b\n"
    )
    assert error_of(text).splitlines() == [
        "a.yaml has 5 problems:",
        "a.yaml:2: host h2 has no link to a switch",
        "a.yaml:3: there is no key 'max_frme' (did you mean max_frame?)",
        "a.yaml:6: link s1–s9: there is no switch or host s9 (did you mean s6?)",
        "a.yaml:7: link s1–s6: rate: the rate '100' has no unit; write it like 100Mbps",
        "a.yaml:9: 'name' is repeated from line 8",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("- a", "has the keys switches"),
        ("switches: [s1]", "hosts and the key links must be given"),
        (f"```yaml\n{PAIR}```", "a.yaml:1: ``` belongs to Markdown"),
        ("switches: [s1\nhosts: []", "a.yaml:2: not valid YAML"),
        (PAIR + "---\n" + PAIR, "second document"),
        (PAIR + "name: a\x07", "a.yaml:4: not valid YAML or JSON: it holds a control"),
        (PAIR + "name: &a [*a]", "no anchor"),
        (PAIR + "version: 2", "reads version 1"),
        (PAIR + "discipline: fifo", "priority, edd, rate"),
        (PAIR + "control_rate: 1Gbps", "fill the slowest link"),
        (PAIR + "link: {rate: 0}", "is not from 100bps"),
        (PAIR + "link: {rate: 1,500 kbps}", "is ambiguous"),
        (PAIR + "classes: []", "from 1 to 6 classes"),
        (PAIR + "classes: [{budget: }]", "write a class like"),
        (PAIR + "classes: [1ms]", "write a class like"),
        (PAIR + "classes: [{budget: 2ms}, {}, {budget: 1ms}]", "shortest budget, comes first"),
        (PAIR + "classes: [{budget: 2ms}, {budget: 1ms}]", "shortest budget, comes first"),
        (with_hosts("[h1, h2, s1]"), "host s1: the name is taken"),
        (with_hosts("{h1: {ip: 10.1.1.1}, h2: {ip: 10.1.1.1}}"), "h2 has the same ip as h1"),
        (with_hosts("{h1: {mac: 02-00-00-00-00-0A}, h2: {mac: 0200.0000.000a}}"), "same mac"),
        (with_hosts("{h1: {ip: 10.255.255.254}, h2: }"), "is reserved"),
        (with_hosts("{h1: {ip: 224.0.1.1}, h2: }"), "cannot be the address"),
        (with_hosts("{h1: {mac: '01:00:00:00:00:01'}, h2: }"), "group address"),
        (with_hosts("[h1, h2, 10.0.0.1]"), "its name is the address of h1"),
        (PAIR.replace("[s1, s2]\n", "{s1: {dpid: 3}, s2: {dpid: 0x3}}\n"), "same dpid"),
        (PAIR.replace("[s1, s2]]", "[h1, s2]]"), "h1 has a link already"),
        (PAIR.replace("[s1, s2]]", "[s1, s1]]"), "ends are the same"),
        (PAIR.replace("[h1, s1], [h2, s2]", "[h1, h2]"), "joins two hosts"),
        (PAIR.replace("[s1, s2]]", "&l {ends: [s1, s2], ports: [4, 0]}, *l]"), "port 4 of s1"),
    ],
)
def test_what_is_refused(text, message):
    assert message in error_of(text)


@pytest.mark.parametrize(
    ("name", "graph"),
    [
        ("line:1", nx.path_graph(1)),
        ("line:4", nx.path_graph(4)),
        ("ring:2", nx.path_graph(2)),
        ("ring:5", nx.cycle_graph(5)),
        ("mesh:3x4", nx.grid_2d_graph(3, 4)),
        ("torus:3x4", nx.grid_2d_graph(3, 4, periodic=True)),
        ("torus:2x3", nx.grid_2d_graph(2, 3, periodic=True)),
    ],
)
def test_built_in_grids(name, graph):
    network = load_network(name)
    assert nx.is_isomorphic(switch_graph(network), graph)
    assert len(network.links) == len(graph) + len(graph.edges)
    assert all(network.uplink(host).peer == f"s{host[1:]}" for host in network.hosts)


@pytest.mark.parametrize("k", [2, 4, 6])
def test_a_fat_tree_has_k_ports_a_switch_and_a_route_through_each_core(k):
    network = load_network(f"fattree:{k}")
    assert (len(network.switches), len(network.hosts)) == (5 * k * k // 4, k**3 // 4)
    assert {len(network.ports_of[switch]) for switch in network.switches} == {k}
    routes = nx.all_shortest_paths(switch_graph(network), "e1", f"e{k * k // 2}")
    assert len(list(routes)) == k * k // 4


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ring", "like ring:5"),
        ("mesh:5", "like mesh:5x5"),
        ("ring:0", "from 1 to"),
        ("mesh:9999x9999", "10,000 switches"),
        ("fattree:3", "even"),
        ("rnig:5", "did you mean ring:5"),
        ("absent.yaml", "no network file"),
        (".", "is a folder"),
    ],
)
def test_unknown_names(name, message):
    with pytest.raises(InputError, match=message):
        load_network(name)


def test_networks_come_back_equal():
    rare = (
        "discipline: rate\nhost_classes: [{budget: 1234567ns}]\nhosts: ['a \"b\", $(c) 😀']\n"
        "switches: {s1: {dpid: 0xffffffffffffffff, lag_size: 0, lag_time: 3us},"
        " s2: {latitude: 1e-5}}\n"
        "switch: {buffer: 1234B, packet_time: 1us}\nlinks: [['a \"b\", $(c) 😀', s1]]"
    )
    networks = [
        *map(parse_network, (NETWORK, rare)),
        *map(load_network, ["ring:3", *ready_networks()]),
    ]
    assert len(networks) > 3
    for network in networks:
        document = network_document(network)
        assert network_from_document(document) == network
        assert parse_network(json.dumps(document)) == network
        assert parse_network(document_text(document)) == network


def test_a_switch_class_that_states_nothing_holds_64_ms_of_its_link():
    classes = "classes: [{}, {buffer: 9kB}, {budget: 1s}]"
    network = parse_network(PAIR + classes, "a.yaml")
    port = network.reverse(network.uplink("h1"))
    assert [each.buffer_bytes for each in port.classes] == [8_000_000, 9000, None]


def with_queues(text):
    return PAIR.replace("[s1, s2]\nhosts", f"{{s1: {{queues: {text}}}, s2: }}\nhosts")


def test_a_switch_has_as_many_classes_as_queues_and_they_are_written_back():
    network = parse_network(with_queues("[7, 6, 5, 4]"))
    counts = {port.node: len(port.classes) for port in network.ports.values()}
    assert (network.switches["s1"].queues, counts["s1"], counts["s2"]) == ((7, 6, 5, 4), 4, 6)
    assert parse_network(document_text(network_document(network))) == network
    shared = parse_network("switch: {queues: [7, 6, 5, 4, 3, 2, 1]}\n" + PAIR)
    assert {len(port.classes) for port in shared.ports.values()} == {6}
    assert network_document(shared)["switch"]["queues"] == [7, 6, 5, 4, 3, 2, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[]", "from 1 to 64 queue ids"),
        (str(list(range(1, 66))), "from 1 to 64 queue ids"),
        ("[3, 2, 1, 0]", "queue 0 is where a switch puts best effort"),
        ("[7, 6, 7]", "queue 7 is listed twice"),
        ("[7, six]", "'six'"),
        ("[7, -1]", "'-1'"),
        ("[[7], 6]", "a list of numbers"),
        ("{a: 1}", "a list of numbers"),
        ("4", "a list of numbers"),
    ],
)
def test_a_bad_list_of_queues_is_named(text, words):
    assert "switch s1: queues: " in (error := error_of(with_queues(text)))
    assert words in error
