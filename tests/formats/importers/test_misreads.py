"""Every reader gives a link the rate and delay that the file means, or says that it did not."""

import io
import json
import random

import openpyxl
import pytest

from rtchan.formats.importers import import_content
from rtchan.model.errors import InputError
from tests.formats.importers.test_importers import count, imported, trunks
from tests.formats.requests.test_table import workbook


def as_table(data, separator="\t"):
    rows = (["source", "target", *data], ["a", "b", *(f'"{it}"' for it in data.values())])
    return "\n".join(map(separator.join, rows)).encode()


def as_graphml(data):
    keys = "".join(f'<key id="d{n}" attr.name="{name}"/>' for n, name in enumerate(data))
    cells = "".join(f'<data key="d{n}">{text}</data>' for n, text in enumerate(data.values()))
    graph = f'<node id="a"/><node id="b"/><edge source="a" target="b">{cells}</edge>'
    return f"<graphml>{keys}<graph>{graph}</graph></graphml>".encode()


def as_gml(data):
    def key(name):
        return "_".join("".join(it if it.isalnum() else " " for it in name).split())

    cells = " ".join(f'{key(name)} "{text}"' for name, text in data.items())
    return f"graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 {cells} ] ]".encode()


WRITERS = {
    "tabs": as_table,
    "commas": lambda data: as_table(data, ","),
    "workbook": lambda data: workbook([["from", "to", *data], ["a", "b", *data.values()]]),
    "dict": lambda data: f"a b {data}".encode(),
    "graphml": as_graphml,
    "gml": as_gml,
    "json": lambda data: json.dumps(
        {"nodes": ["a", "b"], "links": [{"source": "a", "target": "b", **data}]}
    ).encode(),
}


@pytest.fixture(params=WRITERS)
def read(request):
    return lambda data: import_content(WRITERS[request.param](data), "a")


def measures(result):
    (link,) = trunks(result)
    return link.rate_bps, link.delay_ns


def test_headings_and_numbers_in_any_style(read):
    rng = random.Random(1)
    forms = (
        "{} in {}",
        "{} ({})",
        "{} [{}]",
        "{} {{{}}}",
        "{}_{}",
        "{} {}",
        "{}/{}",
        "Link {} (in {})",
    )
    for _ in range(15):
        rate_unit, bps = rng.choice((("kbps", 10**3), ("Mbps", 10**6), ("MBps", 8 * 10**6)))
        name, delay_unit, ns = rng.choice(
            (
                ("Delay", "ms", 10**6),
                ("latency", "µs", 1000),
                ("Length", "km", 5000),
                ("dist", "m", 5),
            )
        )
        rate, tenths = rng.randint(1, 99_999), 2 * rng.randint(1, 9999)
        data = {
            rng.choice(forms).format(rng.choice(("Bandwidth", "speed", "Data rate")), rate_unit): (
                f"{rate:,}".replace(",", rng.choice(("", " ", "’")))
            ),
            rng.choice(forms).format(name, delay_unit): (
                f"{tenths // 10}{rng.choice('.,')}{tenths % 10}"
            ),
        }
        result = read(data)
        assert measures(result) == (rate * bps, tenths * ns // 10), data
        assert not count(result, "not used")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"Bandwidth (Mbps)": "10.000", "Delay (ms)": "0,5"}, "'10.000 Mbps' is ambiguous"),
        ({"bw": "10.000", "cost": "2,25"}, "decimal commas"),
        ({"Length (km)": "1,200"}, "length: '1,200 km' is ambiguous"),
        ({"length": "1.200 km", "rate": "2,5Gbps"}, "ambiguous"),
        ({"length": "5-6 km"}, "not a length"),
        ({"length_km": "3ms"}, "not a length"),
        ({"length_km": "far"}, "not a length"),
    ],
)
def test_what_could_be_two_things_is_refused(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


@pytest.mark.parametrize(
    "other",
    [{"vlans": "10,20"}, {"length": "long"}, {"distance": "3 hops"}, {"Rate (EUR)": "3"}],
)
def test_other_data_does_not_get_in_the_way(read, other):
    result = read(other | {"rate": "1.544Mbps"})
    assert measures(result) == (1_544_000, 0)
    assert count(result, "links with data that was not used") == 1


def test_each_attribute_that_was_not_used_is_named(read):
    result = read({"rate": "5Mbps", "capacity": "9", "RTT": "4", "length": "7", "delay_cost": "1"})
    assert measures(result) == (5 * 10**6, 0)
    assert count(result, "not used: 'capacity', 'RTT', 'length', 'delay_cost'") == 1


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("from to Bandwidth in kbps Delay (us)\na b 64 30", (64_000, 30_000)),
        ("from,to,speed,unit\na,b,10,Gbps", (10**10, 0)),
        ("from,to,speed\na,b,100.000.000", (10**8, 0)),
        ("from;to;speed;delay\na;b;1.544;0.5", (1_544_000, 500_000)),
        ("from,to,Speed (MB/s),delay\na,b,2,1.250", (16 * 10**6, 1_250_000)),
        ("from,to,speed,ip\na,b,1.544,10.100.200.101", (1_544_000, 0)),
        ("from to\na b 7 2ms", (10**9, 2 * 10**6)),
        ("a b 2Mbps 200 km", (2 * 10**6, 10**6)),
        ('a,b,"1 500 kbps","0,5ms"', (1_500_000, 500_000)),
    ],
)
def test_edge_lists(text, expected):
    assert measures(imported(text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from;to;Bandwidth (Mbps)\na;b;10.000", "semicolons"),
        ("from,to,Bandwidth in furlongs\na,b,10", "unknown unit"),
        ("from,to,Bandwidth (100 Mbps)\na,b,10", "'100 Mbps' in the heading is not a unit"),
        ("from,to,Bandwidth (Mbps)\na,b,10k", "'10k' under 'Mbps' is ambiguous"),
        ("a,b,0,5ms", "'0,5ms' could be one number or two"),
        ("a b 1 500 kbps", "one number or two"),
        ("a b 1Gbps 10Mbps", "a second rate"),
        ("from to rate delay\na b 1 500 2", "5 words under 4 headings"),
    ],
)
def test_edge_lists_that_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        imported(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("from,to,Owner,rate\na,b,,5", "empty: 'Owner'"),
        ("from,to,,rate,rate\na,b,x,5,6", "'column 3', 'column 5 rate'"),
        ("a b 7", "'weight'"),
        ('graph [ node [ id 0 Country "CH" lat "47N" lon 8 ] ]', "'Country', 'lat', 'lon'"),
        ("graph [ Speed 5 node [ id 0 ] ]", "'Speed'"),
        ('{"nodes": [{"id": 1, "Site": {"lat": 1}}], "links": []}', "'[Site]'"),
        ("NODES (\n a\n)\nADMISSIBLE_PATHS (\n d (\n p ( l )\n )\n)", "'ADMISSIBLE_PATHS'"),
    ],
)
def test_the_summary_names_what_else_was_left(text, words):
    assert count(imported(text), words) == 1


def test_the_unit_that_a_workbook_shows_comes_before_the_headings():
    book = openpyxl.Workbook()
    book.active.append(["from", "to", "Rate (Mbps)", "Delay in ms"])
    book.active.append(["a", "b", 500, 1.234])
    book.active["C2"].number_format = 'General" kbps"'
    book.save(content := io.BytesIO())
    assert measures(import_content(content.getvalue(), "a")) == (500_000, 1_234_000)
