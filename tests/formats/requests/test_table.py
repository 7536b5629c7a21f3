import io
from datetime import datetime, timedelta

import openpyxl
import pytest

from rtchan.formats.network.files import load_network, parse_network
from rtchan.formats.requests.table import read_requests
from rtchan.model.errors import InputError
from rtchan.model.request import Destination, Request
from rtchan.service.plan import Row
from tests.formats.samples import TABLE
from tests.formats.saved import SAVED_FORMS

RING = load_network("ring:3")
ROWS = [
    Row(Request("h1", (Destination("h2"),), 1_500_000, 250_000, 2000), 0),
    Row(Request("h2", (Destination("h1"), Destination("h3")), 20_000_000, 2_500_000, 1500), 0),
]
HEADER = "source,destination,rate,deadline"
SEMICOLONS = TABLE.replace(",", ";")
TYPED_FORMS = {
    "semicolons": SEMICOLONS,
    "tabs": TABLE.replace(",", "\t"),
    "sep line": "sep=^\n" + TABLE.replace(",", "^"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": TABLE.replace("1.5 Mbps", '"1,5 Mbps"'),
    "padded": TABLE.replace(",", " , "),
    "title": "Requests, rate plan; 2027,,,,\n,,,,\n" + TABLE,
    "empty rows": TABLE.replace("\n", "\n,,,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in TABLE.splitlines()),
    "comments": "# " + TABLE + "# h3,h1,1Gbps,1kB,1ms\n",
    "header again": TABLE + TABLE.splitlines()[0],
    "addresses": TABLE.replace("h1", "10.0.0.1"),
    "units in the header": (
        " Deadline (µs) ,To,RATE (MBPS),burst [kB],From,Notes\n"
        '250,h2,1.5,2,h1,"two\nlines"\n2.5ms,"h1, h3",20,1.5,h2,a 5" disk\n'
    ),
    "units after the heading": (
        "source,destinations,rate_bps,Burst in bytes,deadline/ms\n"
        "h1,h2,1.5E+06,2000,0.25\nh2,h1 h3,20 000 000,1500.0,2.5\n"
    ),
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content, network=RING):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_requests("a.csv", network)

    return read


def workbook(*sheets, formats=()):
    book = openpyxl.Workbook()
    for index, rows in enumerate(sheets):
        sheet = book.create_sheet() if index else book.active
        for row in rows:
            sheet.append(row)
    for cell, number_format in formats:
        sheet[cell].number_format = number_format
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("saved", SAVED_FORMS)
@pytest.mark.parametrize("typed", TYPED_FORMS)
def test_every_form_gives_the_clean_result(read, typed, saved):
    assert read(SAVED_FORMS[saved](TYPED_FORMS[typed])) == ROWS


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(TABLE.encode("utf-16"))))
    assert read_requests("-", RING) == ROWS


def test_a_workbook(read):
    rows = [
        ["Requests"],
        [],
        ["Source", "Destination", "Rate", "Burst (kB)", "Deadline (ms)"],
        ["h1", "h2", 1.5, 2, 0.25],
        ["h2", "h1\u00a0h3", "20Mbps", 1.5, 2.5],
    ]
    assert read(workbook([["Read me"]], rows, formats=[("C4", '0.0 "Mbps"')])) == ROWS


def test_a_workbooks_times_and_formulas(read):
    def with_start(start):
        return workbook([[*HEADER.split(","), "start"], ["h1", "h2", "1Mbps", "1ms", start]])

    assert read(with_start(timedelta(hours=25)))[0].request.start_ns == 90_000 * 10**9
    with pytest.raises(InputError, match=r"cell E2 .* is a date"):
        read(with_start(datetime(2027, 4, 3)))
    with pytest.raises(InputError, match="formula has no result"):
        read(with_start('=1+1&"s"'))
    with pytest.raises(InputError, match="not a readable"):
        read(with_start("1s")[:-100])


def test_times_count_from_zero_and_from_the_row(read):
    rows = read(f"{HEADER},at,start\nh1,h2,1Mbps,1ms,10s,+30s\nh1,h2,1Mbps,1ms,,30s\n")
    assert [(row.at_ns // 10**9, row.request.start_ns // 10**9) for row in rows] == [
        (10, 40),
        (10, 30),
    ]


def test_a_foreign_column_is_ignored_with_a_warning(read, caplog):
    assert read(TABLE.replace("deadline", "deadline,Owner,# rates")) == ROWS
    assert caplog.messages == [
        "warning: a.csv:1: cell F1: there is no column 'Owner', so it is ignored"
    ]


def test_names_with_spaces(read):
    network = parse_network("switches: [s]\nhosts: [a b, '#c']\nlinks: [[a b, s], ['#c', s]]")
    (row,) = read(f"{HEADER}\n#c,a b,1Mbps,1ms", network)
    assert (row.request.source, row.request.destinations) == ("#c", (("a b", None),))


def test_all_errors_come_together(read):
    with pytest.raises(InputError) as caught:
        read(f'{HEADER},brust\nH1,h2,"1,500 kbps",1ms\n\nh1,s2,1Mbps,\nh1,h2,1,5Mbps,1ms,1kB\n')
    assert str(caught.value).splitlines() == [
        "a.csv has 6 problems:",
        "a.csv:1: cell E1: there is no column 'brust' "
        "(did you mean burst? A column of notes starts with #)",
        "a.csv:2: cell C2 (rate): '1,500 kbps' is ambiguous; write '1500 kbps' or '1.5 kbps'",
        "a.csv:2: cell A2 (source): there is no host 'H1' (did you mean h1?)",
        "a.csv:4: cell D4 (deadline): it must be given",
        "a.csv:4: cell B4 (destination): s2 is a switch; channels run between hosts",
        "a.csv:5: 6 cells under 5 headings; a cell that holds the separator needs quotes around it",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        ("h1,h2,1Mbps,1ms", "no header"),
        ("source,destination,rate\nh1,h2,1Mbps", "^a.csv:1: the column deadline is missing$"),
        (f"{HEADER},Rate (kbps)", "rate is a column already"),
        (f"{HEADER},burst (ms)", "'ms' is not a unit of burst"),
        (f"{HEADER},start\nh1,h2,1Mbps,1ms,03/04/2027", "cell E2 .* is ambiguous"),
        (f"{HEADER},at\nh1,h2,1Mbps,1ms,5s\nh1,h2,1Mbps,1ms,4s", "cell E3 .* before the row above"),
        (f'{HEADER},note\nh1,h2,1Mbps,1ms,"a\nh2,h1,1Mbps,1ms,b', "a.csv:2: a quote opens"),
        (f"{HEADER},,burst\nh1,h2,1Mbps,1ms,5s,1kB", "cell E2: its column has no heading"),
        (f"{HEADER}\nh1,10.0.0.1,1Mbps,1ms", "is the source as well"),
        (f"{HEADER}\nh1,h2 h2,1Mbps,1ms", "named twice"),
        (f"{HEADER},min_rate\nh1,h2,1Mbps,1ms,2Mbps", "a.csv:2: the minimum rate is above"),
        (SEMICOLONS.replace("1.5 Mbps", "1.500 kbps").replace("2.5", "2,5"), "C2 .* ambiguous"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as .xlsx"),
        ((HEADER + ",Москва").encode("cp1251"), "save it as UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not text"),
    ],
)
def test_what_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
