"""WoPANets files that are generated here, read back as `plan` reads the two outputs."""

import random
from contextlib import suppress
from fractions import Fraction
from math import ceil
from xml.sax.saxutils import quoteattr

import networkx as nx
import pytest

from rtchan.formats.importers import import_content
from rtchan.formats.importers.streams import table_text
from rtchan.formats.network.files import document_text, parse_network
from rtchan.formats.network.summary import summary_json
from rtchan.formats.requests.table import read_requests
from rtchan.model.errors import InputError
from rtchan.service.plan import plan
from rtchan.service.policy import Policy
from tests.formats.importers.test_importers import count
from tests.formats.saved import SAVED_FORMS
from tests.formats.test_properties import damaged

PERIODIC = 'max-payload="100" period="2" deadline="1"'
BUCKET = 'arrival-curve="leaky-bucket" lb-rate="3Mbps"'


def flow(*paths, terms=PERIODIC, source="a"):
    steps = ("".join(f"<path node={quoteattr(node)}/>" for node in path) for path in paths)
    targets = "".join(f"<target>{each}</target>" for each in steps)
    return f'<flow name="f" source={quoteattr(source)} {terms}>{targets}</flow>\n'


def wopanets(*more, links=("as", "sb"), network='overhead="40"', **own):
    """Stations are a to r and switches s to z. `own` gives attributes to a node or a link."""
    nodes = [
        f'<{"station" if name < "s" else "switch"} name="{name}" {own.get(name, "")}/>\n'
        for name in sorted(set("".join(links)))
    ]
    wires = [f'<link from="{it[0]}" to="{it[1]}" {own.get(it, "")}/>\n' for it in links]
    return "".join([f"<elements>\n<network {network}/>\n", *nodes, *wires, *more, "</elements>"])


@pytest.fixture
def load(tmp_path):
    def read(text, **options):
        content = text.encode() if isinstance(text, str) else text
        result = import_content(content, "a", with_streams=True, **options)
        network = parse_network(document_text(result.document))
        assert network == result.network
        (tmp_path / "t").write_text(table_text(result.requests), encoding="utf-8")
        return result, read_requests(tmp_path / "t", network)

    return read


def rates_mbps(result):
    return {"".join(link.ends): link.rate_bps / 10**6 for link in result.network.links}


@pytest.mark.parametrize("seed", range(25))
def test_a_random_network_comes_back_as_it_was_made(load, seed):
    rng = random.Random(seed)
    forms = ("n{}", "ES #{}", "#{}", "a,{}", "ü@{}", "x<&>{}", "{}", "a;{}", "'{}")
    names = [rng.choice(forms).format(number) for number in range(11)]
    switches, stations = names[:5], names[5:]
    graph = nx.cycle_graph(switches)
    graph.add_edges_from((name, rng.choice(switches)) for name in stations)
    latencies_us = {name: rng.randrange(50) for name in switches}
    rates = {frozenset(ends): rng.choice((10, 100, 1000)) * 10**6 for ends in graph.edges}
    overhead = rng.randrange(70)
    parts = [f"<station name={quoteattr(name)}/>" for name in stations]
    parts += [
        f'<switch name={quoteattr(k)} tech-latency="{us}"/>' for k, us in latencies_us.items()
    ]
    for near, far in graph.edges:
        bps = rates[frozenset((near, far))]
        capacity = rng.choice((bps, f"{bps // 10**6}Mbps", f"{bps:.1E}"))
        ends = f"from={quoteattr(near)} to={quoteattr(far)}"
        parts.append(f'<link {ends} transmission-capacity="{capacity}"/>')
    rng.shuffle(parts)
    expected = []
    for _ in range(6):
        source, *ends = rng.sample(stations, rng.randint(2, 4))
        paths = [nx.shortest_path(graph, source, end)[1:] for end in ends]
        payload, period, jitter = rng.randint(1, 1471), rng.randint(1, 128), rng.choice((0, 0, 3))
        terms = f'max-payload="{payload}" period="{period}" jitter="{jitter}" deadline="{period}.5"'
        parts.append(flow(*paths, terms=terms, source=source))
        frame = payload + overhead
        bucket = (
            ceil(Fraction(8000 * frame, period)),
            ceil(frame + Fraction(frame * jitter, period)),
        )
        route = tuple(paths[0][:-1]) if len(ends) == 1 else None
        expected.append(
            (source, dict.fromkeys(ends, period * 10**6 + 500_000), *bucket, route, frame)
        )
    text = f'<elements><network overhead="{overhead}"/>{"".join(parts)}</elements>'
    result, rows = load(text)
    network = result.network
    assert set(network.hosts) == set(stations)
    assert {name: it.latency_ns / 1000 for name, it in network.switches.items()} == latencies_us
    assert {frozenset(link.ends): link.rate_bps for link in network.links} == rates
    assert network.max_frame_bytes == max(each[-1] for each in expected)
    assert [
        (it.source, it.deadlines_ns, it.rate_bps, it.burst_bytes, it.route)
        for it in (row.request for row in rows)
    ] == [each[:-1] for each in expected]
    assert not any(row.request.jitter_ns for row in rows)


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_every_saved_form(load, form):
    text = wopanets(flow("sb"))
    assert load(SAVED_FORMS[form](text))[1] == load(text)[1]


def test_the_plan_answers_for_the_equipment_and_not_the_emulator(load):
    terms = 'max-payload="100" period="2" deadline="0.02"'
    result, rows = load(wopanets(flow("sb", terms=terms), s='tech-latency="3"'))
    assert set(summary_json(result.network)["defaults"]) == {"classes", "host_classes"}
    (channel,) = plan(result.network, rows, Policy()).outcomes
    assert not hasattr(channel, "reason")  # the emulator's 500us a switch would refuse it


def test_a_link_inherits_its_capacity_from_its_ends_and_then_from_the_network(load):
    def capacity(mbps):
        return f'transmission-capacity="{mbps}Mbps"'

    own = {"a": capacity(20), "t": capacity(30), "tb": capacity(40)}
    text = wopanets(flow("stb"), links=("as", "cs", "st", "tb"), network=capacity(10), **own)
    result, _ = load(text)
    assert rates_mbps(result) == {"as": 20, "cs": 10, "st": 30, "tb": 40}
    assert count(result, "more capacity") == count(result, "without an overhead") == 1


def test_service_curves_count_where_frames_are_sent(load):
    text = wopanets(
        flow("stb", terms=f'{BUCKET} lb-burst="8kb"'),
        links=("as", "st", "ts", "tb"),
        network='service-latency="2us" maximum-packet-size="300B" prop-delay="1us"',
        s='service-rate="4Mbps" service-latency="10us"',
        st='transmission-capacity="10Mbps"',
        tb='service-rate="7Mbps" service-latency="5us"',
    )
    result, (row,) = load(text, rate_bps=9 * 10**6)
    assert rates_mbps(result) == {"as": 9, "st": 4, "tb": 7}
    assert [link.delay_ns for link in result.network.links] == [3000, 1000, 1000]
    assert [switch.latency_ns for switch in result.network.switches.values()] == [10_000, 5000]
    assert (row.request.burst_bytes, row.request.rate_bps) == (1000, 3 * 10**6)
    assert result.network.max_frame_bytes == 300


@pytest.mark.parametrize(
    ("terms", "options", "burst_bytes", "deadline_ms"),
    [
        (f'{BUCKET} lb-burst="10" maximum-packet-size="50"', {}, 50, 1000),
        (f'{BUCKET} lb-burst="2kB"', {"deadline_ns": 7 * 10**6}, 2000, 7),
        ('max-payload="60B" period="4ms" max-simultaneous-packets="3"', {}, 300, 4),
        ('max-payload="1" period="0.5" minimum-packet-size="64" deadline="0"', {}, 64, 0.5),
    ],
)
def test_what_a_flow_leaves_unsaid(load, terms, options, burst_bytes, deadline_ms):
    result, (row,) = load(wopanets(flow("sb", terms=terms)), **options)
    assert (row.request.burst_bytes, row.request.deadline_ns) == (burst_bytes, deadline_ms * 10**6)
    assert count(result, "without a deadline") == 1


def test_targets_by_name_and_with_their_own_deadlines(load):
    targets = '<target name="b" deadline="0.3"/><target name="c"><path node="s"/></target>'
    text = wopanets(f'<flow source="a" {PERIODIC}>{targets}</flow>', links=("as", "sb", "sc"))
    assert load(text)[1][0].request.deadlines_ns == {"b": 300_000, "c": 10**6}


def test_two_redundant_networks_give_two_hosts_and_two_rows(load):
    _, rows = load(wopanets(flow("sb", "tb"), links=("as", "at", "sb", "tb")))
    assert [(it.request.source, *it.request.deadlines_ns, *it.request.route) for it in rows] == [
        ("a", "b", "s"),
        ("a-2", "b-2", "t"),
    ]


def test_redundant_paths_keep_their_routes_and_a_tree_says_that_it_does_not(load):
    links = ("as", "st", "su", "ut", "tb", "tc")
    result, rows = load(wopanets(flow("stb", "sutb", "stb"), flow("stb", "sutc"), links=links))
    assert [row.request.route for row in rows] == [tuple("st"), tuple("sut"), None]
    assert count(result, "paths were dropped") == 1


def test_a_cable_between_stations_gets_a_switch(load):
    result, rows = load(wopanets(flow("b"), '<station name="idle"/>', links=("ab",)))
    assert (list(result.network.hosts), len(result.network.switches)) == (["a", "b"], 1)
    assert (len(rows), count(result, "adds a hop"), count(result, "without a link")) == (1, 1, 1)


def test_names_that_a_spreadsheet_would_compute_are_changed(load):
    text = wopanets(flow("sb")).replace('"a"', '"=a"').replace('"b"', "'b\"'")
    result, (row,) = load(text.replace('"f"', '"=1+1"'))
    assert (row.request.source, *row.request.deadlines_ns) == ("_a", "b_")
    assert ",'=1+1\n" in table_text(result.requests)


def test_what_was_not_used_is_named():
    text = wopanets(flow("sb", terms=f'{PERIODIC} Offset="1"'), "<shaper/>", s='buffer-size="9"')
    result = import_content(text.encode(), "a")
    for words in ("'Offset'", "'<shaper>'", "'buffer-size'", "--requests writes them"):
        assert count(result, words) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<elements/>", "no station and no switch"),
        (wopanets(), "holds no streams"),
        (wopanets("<network/>"), "a second network"),
        (wopanets(network='x-type="HALF"'), "half duplex"),
        (wopanets('<switch name="a"/>'), "a:8: switch 'a': the name is used twice"),
        (wopanets('<link from="a" to="S"/>'), r"no station or switch 'S' \(did you mean s"),
        (wopanets(sb='transmission-capacity="100"'), "write it like 100Mbps"),
        (wopanets(sb='transmission-capacity="100.000"'), "ambiguous"),
        (wopanets(sb='service-rate="0Mbps"'), "too slow"),
        (wopanets(s='service-latency="10"'), "service-latency: .* has no unit"),
        (wopanets(flow()), "no target"),
        (wopanets(flow("b")), "from 'a' to 'b' without a link"),
        (wopanets(flow("s")), "ends at the switch 's'"),
        (wopanets(flow("sa")), "also its target"),
        (wopanets(flow("sbtc"), links=("as", "sb", "bt", "tc")), "through the station 'b'"),
        (wopanets(flow("sb", terms='period="1"')), "needs max-payload and period"),
        (wopanets(flow("sb", terms='max-payload="9" period="0"')), "needs max-payload and period"),
        (wopanets(flow("sb", terms='max-payload="1,500" period="1"')), "ambiguous"),
        (wopanets(flow("sb", terms='max-payload="9" period="2h"')), "must be from 1ns to 1h"),
        (wopanets(flow("sb", terms=BUCKET)), "needs lb-burst"),
        (wopanets(flow("sb", terms='arrival-curve="stairs"')), "not leaky-bucket or periodic"),
        ('<!DOCTYPE e [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><elements>&b;', "declares XML entit"),
        ('<!DOCTYPE e [<!ENTITY a SYSTEM "no-such-file">]><elements>&a;', "declares XML entities"),
        ('<!DOCTYPE e SYSTEM "no.dtd"><elements a="1&zero;"/>', "entity '&zero;' of another file"),
        ("<elements>" + "<station/>" * 20_001 + "</elements>", "limit of 20,000 stations"),
        ("<elements>" + "<flow/>" * 100_001 + "</elements>", "limit of 100,000 streams"),
    ],
    ids=lambda value: value[-30:],
)
def test_what_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_a_bad_value_is_not_also_reported_as_missing(load):
    with pytest.raises(InputError, match=r"lb-burst: .* is ambiguous") as refusal:
        load(wopanets(flow("sb", terms=f'{BUCKET} lb-burst="1.500B"')))
    assert "needs" not in str(refusal.value)


def test_a_damaged_file_is_refused_or_gives_files_that_can_be_read(load):
    text = wopanets(flow("sb"), flow("sb", terms=f'{BUCKET} lb-burst="90B"'), s='tech-latency="2"')
    accepted = 0
    for changed in damaged(text, 600):
        content, result = changed.encode(errors="replace"), None
        with suppress(InputError):
            result = import_content(content, "a", with_streams=True)
        if result:
            accepted += 1
            assert len(load(content)[1]) == len(result.requests)
    assert accepted > 10
