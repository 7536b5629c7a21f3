"""Whatever is done to a file, reading it ends in a value or in an InputError."""

import random
from contextlib import suppress

import pytest

from rtchan.formats.importers import import_content
from rtchan.formats.network.files import (
    document_text,
    load_network,
    network_document,
    parse_network,
)
from rtchan.formats.requests.options import parse_request
from rtchan.formats.requests.table import read_requests
from rtchan.formats.times import parse_offline_time, parse_time
from rtchan.model.errors import InputError
from tests.formats.requests.test_table import workbook
from tests.formats.samples import NETWORK, TABLE, TOPOLOGIES

PIECES = [
    *"[]{}()<>\"',;:&*#@!|-+.\\\n\t 0µ²٣\0",
    *("9" * 30, "9" * 5000, "1e99", "nan", "null", "<<: ", "&a ", "*a", "\\ud800", "&#0;", "1,500"),
]


def damaged(text, count):
    rng = random.Random(text)
    for _ in range(count):
        changed = text
        for _ in range(rng.randint(1, 3)):
            at, other = (rng.randrange(len(changed) + 1) for _ in range(2))
            piece = rng.choice([rng.choice(PIECES), "", changed[other : other + 20]])
            changed = changed[:at] + piece + changed[at + rng.choice([0, 1, 1, 8]) :]
        yield changed


def accepted(read, texts):
    """Some must be read and some refused, or the damage tests nothing."""
    texts, values = list(texts), []
    for text in texts:
        with suppress(InputError):
            values.append(read(text))
    assert 0 < len(values) < len(texts)
    return values


def test_network_files():
    for network in accepted(parse_network, damaged(NETWORK, 2000)):
        assert len(network.ports) == 2 * len(network.links)
        assert parse_network(document_text(network_document(network))) == network


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_topologies(name):
    texts = damaged(TOPOLOGIES[name], 500)
    for result in accepted(lambda text: import_content(text.encode(), name), texts):
        assert parse_network(document_text(result.document)) == result.network


@pytest.mark.parametrize("is_workbook", [False, True])
def test_tables(tmp_path, is_workbook):
    network = load_network("ring:3")

    def read(content):
        (tmp_path / "a").write_bytes(content)
        return read_requests(tmp_path / "a", network)

    contents = [text.encode() for text in damaged(TABLE, 1000)]
    if is_workbook:
        clean, rng = workbook([line.split(",") for line in TABLE.splitlines()]), random.Random(1)
        places = [rng.randrange(len(clean)) for _ in range(150)]
        contents = [clean[:at] + rng.randbytes(1) + clean[at + 1 :] for at in places]
    for rows in accepted(read, contents):
        assert all(set(row.request.deadlines_ns) <= set(network.hosts) for row in rows)


@pytest.mark.parametrize(
    "text", ["2027-04-03T14:00:05.5+02:00", "20270403T1400Z", "2:30 pm", "+1,5h"]
)
def test_times(text):
    now_ns = 1_800_000_000 * 10**9
    assert min(accepted(lambda each: parse_time(each, now_ns), damaged(text, 1000))) >= now_ns


def test_options():
    names = "source destination rate burst deadline match router jitter partial group start"
    names += " duration wait min_rate lease"

    def read(text):
        cells = dict(zip(names.split(), text.split("|"), strict=False))
        return parse_request(cells, parse_offline_time)

    text = "h1|h2@5ms,h3|2Mbps|3kB|10ms|udp/1-9|cao|1ms|yes|239.1.1.1|+1s|0:01:00|1s|1Mbps|2s"
    assert all(request.rate_bps > 0 for request in accepted(read, damaged(text, 3000)))
