import json
from collections import Counter

import networkx as nx
import pytest

from rtchan.formats.importers import import_content, import_topology
from rtchan.formats.network.files import document_text, parse_network
from rtchan.model.errors import InputError
from rtchan.model.request import Destination, Request
from rtchan.service.plan import Row, plan
from rtchan.service.policy import Policy
from tests.formats.requests.test_table import workbook
from tests.formats.samples import TOPOLOGIES
from tests.formats.saved import SAVED_FORMS

TOWNS = [(("Zürich", "Bern"), 10**10), (("Bern", "Genf"), 155 * 10**6)]


def imported(text, name="a", **options):
    return import_content(text.encode(), name, **options)


def trunks(result):
    return result.network.links[len(result.network.hosts) :]


def count(result, words):
    return sum(number for note, number in result.notes.items() if words in note)


def gml(nodes, edges, extra=""):
    lines = [f"node [ id {key} {data} ]" for key, data in enumerate(nodes)]
    lines += [f"edge [ source {near} target {far} {' '.join(data)} ]" for near, far, *data in edges]
    return "\n".join(["graph [", extra, *lines, "]"])


@pytest.mark.parametrize("form", SAVED_FORMS)
@pytest.mark.parametrize("name", TOPOLOGIES)
def test_every_format_in_every_saved_form(name, form):
    result = import_content(SAVED_FORMS[form](TOPOLOGIES[name]), "no suffix")
    assert [(link.ends, link.rate_bps) for link in trunks(result)] == TOWNS
    assert parse_network(document_text(result.document)) == result.network


@pytest.mark.parametrize(
    "content",
    [
        "Zürich,Bern,10Gbps\nBern, Genf, 155 Mbps",
        "sep=;\nZürich;Bern;10Gbps\nBern;Genf;0,155 Gbps",
        "Zürich\tBern\t10Gbps\nBern\tGenf\t155Mbps",
        'Zürich -- Bern 10Gbps % main\n"Bern" "Genf" 155 Mbps',
        "from to rate\nZürich Bern 10Gbps\nBern Genf 155Mbps",
        "Our links;;\n;;\nSpeed (Gbps);TO;From\n10;Bern;Zürich\n0,155;Genf;Bern",
        workbook(
            [["Source", "Target", "rate_mbps"], ["Zürich", "Bern", 10000], ["Bern", "Genf", 155]]
        ),
    ],
    ids=range(7),
)
def test_edge_lists(content):
    result = import_content(content.encode() if isinstance(content, str) else content, "a")
    assert [(link.ends, link.rate_bps) for link in trunks(result)] == TOWNS


@pytest.mark.parametrize(
    "write",
    [
        nx.write_graphml,
        nx.write_gml,
        nx.write_edgelist,
        lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))),
    ],
)
def test_what_networkx_writes(tmp_path, write):
    graph = nx.relabel_nodes(nx.MultiGraph(nx.petersen_graph()), "n{}".format)
    graph.add_edge("n0", "n1")
    for number, (*_, data) in enumerate(graph.edges(data=True), 1):
        data.update(rate=f"{number}Mbps", delay_us=number)
    write(graph, tmp_path / "a")
    found = {
        (frozenset(k.ends), k.rate_bps, k.delay_ns) for k in trunks(import_topology(tmp_path / "a"))
    }
    assert found == {
        (frozenset((a, b)), n * 10**6, n * 1000) for a, b, n in graph.edges(data="delay_us")
    }


def test_node_link_ids_as_tuples_and_as_places():
    grid = imported(json.dumps(nx.node_link_data(nx.grid_2d_graph(1, 2))))
    assert trunks(grid)[0].ends == ("0_0", "0_1")
    d3 = '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}'
    assert trunks(imported(d3))[0].ends == ("b", "a")


def test_every_node_and_parallel_link_is_kept():
    labels = ["New York", "New York", "New-York-2", "", "h1", "?", "$(x); y"]
    result = imported(gml([f'label "{each}"' for each in labels], [(0, 1), (1, 0), (0, 1), (2, 2)]))
    names = ["New-York", "New-York-3", "New-York-2", "s3", "h1-2", "s5", "x-y"]
    assert list(result.network.switches) == names
    assert [result.network.uplink(f"h{n}").peer for n in range(1, 8)] == names
    assert Counter(frozenset(link.ends) for link in trunks(result)) == {frozenset(names[:2]): 3}
    assert (count(result, "parallel"), count(result, "to itself"), count(result, "taken")) == (
        2,
        1,
        2,
    )


def test_delays_follow_the_great_circle():
    london, new_york = "Latitude 51.5074 Longitude -0.1278", "Latitude 40.7128 Longitude -74.006"
    result = imported(
        gml([london, new_york, london, "", "", ""], [(0, 1), (0, 2), (0, 3), (3, 1), (4, 5)])
    )
    crossing_ns = 5570 * 5000  # the published distance in km, at two thirds of the speed of light
    expected = [crossing_ns, 0, crossing_ns / 2, crossing_ns / 2, 0]
    assert [link.delay_ns for link in trunks(result)] == pytest.approx(expected, rel=0.001)
    assert (count(result, "amid"), count(result, "no delay")) == (2, 1)


def test_coordinates_on_a_grid_give_no_delay():
    result = imported(
        "NODES (\n a ( 10 20 )\n b ( 30 40 )\n c ( 500 300 )\n)\nLINKS (\n l ( a b ) 0 0 0 0 ( )\n)"
    )
    assert (trunks(result)[0].delay_ns, count(result, "not degrees")) == (0, 3)


def test_opposite_directed_edges_are_one_link():
    edges = [(0, 1, 'rate "5Mbps"'), (1, 0, 'rate "3Mbps" delay "2ms"'), (0, 1)]
    result = imported(gml(["", ""], edges, "directed 1"), rate_bps=7000)
    assert [(link.rate_bps, link.delay_ns) for link in trunks(result)] == [
        (3 * 10**6, 2 * 10**6),
        (7000, 0),
    ]
    assert (count(result, "one-way"), count(result, "given 7kbps")) == (1, 1)


def test_a_drawing_that_is_only_marked_as_directed_keeps_its_parallel_links():
    result = imported(gml([""] * 4, [(0, 1), (1, 0), (1, 2), (2, 3)], "directed 1"))
    assert (len(trunks(result)), count(result, "parallel")) == (4, 1)


def test_graphml_defaults_and_declared_encoding():
    text = TOPOLOGIES["a.graphml"].replace("utf-8", "iso-8859-2").replace("Bern", "Łódź")
    text = text.replace(
        "  <graph ", '<key id="x" attr.name="delay"><default>3ms</default></key><graph '
    )
    link = trunks(import_content(text.encode("iso-8859-2"), "a"))[0]
    assert (link.ends, link.delay_ns) == (("Zürich", "Łódź"), 3_000_000)


def test_slow_links_and_separate_parts_can_be_planned():
    network = imported("a b 56kbps\nb c 10Gbps\nd e").network
    asked = [
        ("h1", "h3", 10**4, 10**10),
        ("h2", "h3", 5 * 10**9, 10**8),
        ("h1", "h4", 1000, 10**10),
    ]
    rows = [Row(Request(a, (Destination(b),), rate, deadline), 0) for a, b, rate, deadline in asked]
    outcomes = plan(network, rows, Policy()).outcomes
    assert [getattr(each, "reason", "admitted") for each in outcomes] == [
        "admitted",
        "admitted",
        "no_route",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no nodes"),
        ("switches: [s1]", "needs no import"),
        ("<html/>", "not GraphML"),
        ("\n<graphml>\n<graph>\n</graphml>", "a:4: not valid XML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "declares XML entities"),
        ("<graphml><graph/><graph/></graphml>", "second graph"),
        (gml([""], [(0, 7)]), "a:4: there is no node '7'"),
        (gml(["", "id 1"], [], "node [ id 0 ]"), "used twice"),
        (gml(["", ""], [(0, 1, 'rate "fast"')]), "a:5: link '0–1': speed"),
        ("graph [\n node [ id 1 ]", "a:1: .* never closed"),
        ('{"nodes": []}', "a list of links"),
        ("NODES (\n a\n", "never closed"),
        ("a b c", "'c' is not a rate or a delay"),
        ("a b 1,500kbps", "ambiguous"),
        ("a b {1", "is not like"),
    ],
)
def test_what_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        imported(text)
