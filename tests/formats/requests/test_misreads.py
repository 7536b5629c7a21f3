"""A table is read as its author saw it, or refused, and what is not read is named."""

import io
import random
from datetime import datetime, time
from decimal import Decimal

import openpyxl
import pytest
from openpyxl.formatting.rule import Rule
from openpyxl.styles.differential import DifferentialStyle
from openpyxl.styles.numbers import NumberFormat

from rtchan.formats import workbook as workbook_reader
from rtchan.formats.number_format import shown_number
from rtchan.formats.requests.table import read_requests
from rtchan.model.errors import InputError
from tests.formats.requests.test_table import HEADER, RING, read, workbook

__all__ = ["read"]

ROW = "h1,h2,1Mbps,1ms"
COLUMNS = ["source", "destination", "Rate (Mbps)", "Deadline (ms)"]
SECOND = 10**9


def with_rate(value, number_format):
    return workbook([COLUMNS, ["h1", "h2", value, 5]], formats=[("C2", number_format)])


def edited(content, edit):
    book = openpyxl.load_workbook(io.BytesIO(content))
    edit(book.active)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    ("value", "number_format", "rate_bps"),
    [
        (500, 'General" kbps"', 500_000),
        (500, r"0\ \k\b\p\s", 500_000),
        (500, '0" kbps";-0" kbps"', 500_000),
        (500, '[Blue]#,##0.0_)"kb/s";[Red](#,##0.0)"kb/s";"-"', 500_000),
        (500, '[$-407]0" k""bps"', 500_000),
        (500, r"#,##0\ [$kbps-409]", 500_000),
        (500, '0.00E+00" kbps"', 500_000),
        (500, '"≤ "0" kbps"', 500_000),
        ("500", '@" kbps"', 500_000),
        ("500", '0;0;0;@" kbps"', 500_000),
        (2_540_000, '0.0,," Mbps"', 2_540_000),
        (1_544_000, '#,##0," kbps"', 1_544_000),
        (500, '[>=1000]0.0," Mbps";0" kbps"', 500_000),
        (1544, '[>=1000]0.0," Mbps";0" kbps"', 1_544_000),
        (7, '[>=1000000]0,," Mbps";[>=1000]0," kbps";0" bps"', 7),
        (1.544, "0.0", 1_544_000),
        (1500, "#,##0", 1_500_000_000),
        (1500, r"#\ ##0", 1_500_000_000),
        (1.5, "# ?/?", 1_500_000),
        (1.5, "# ?/8", 1_500_000),
        (1.5, '_(* #,##0.00_);_(* (#,##0.00);_(* "-"??_);_(@_)', 1_500_000),
        (1.5, "@", 1_500_000),
    ],
)
def test_a_cell_means_what_it_shows(read, value, number_format, rate_bps):
    assert read(with_rate(value, number_format))[0].request.rate_bps == rate_bps


@pytest.mark.parametrize(
    "number_format",
    [
        "0%",
        "0,",
        '0"000"',
        '0"."00',
        '"kbps "0',
        "[$€-407]0",
        '0" ms"',
        '0"k"',
        "yyyy-mm-dd",
        "[h]:mm",
    ],
)
def test_a_cell_that_shows_no_rate_is_refused(read, number_format):
    with pytest.raises(InputError, match=r"cell C2 \(rate\)"):
        read(with_rate(500, number_format))


def test_any_way_to_write_a_format_keeps_its_unit_and_scale():
    rng = random.Random(1)
    for _ in range(500):
        unit, commas = rng.choice(["kbps", "Mb/s", "ms", "µs", "B"]), rng.randrange(3)
        literal = rng.choice([f'"{unit}"', "\\" + "\\".join(unit), f"[${unit}-409]"])
        digits = rng.choice(["0", "0.00", "#,##0", "#,##0.0#", "??0"]) + "," * commas
        form = rng.choice(["", "[Red]", "[$-407]", "_(", "* "]) + digits + "\\ " + literal
        form = rng.choice(["{}", '{};-0"x"', '{};0;"-";@', '[<0]0"x";{}', '[>0]{};0"x"']).format(
            form
        )
        value = Decimal(rng.randrange(1, 10**9))
        number, shown_unit = shown_number(value, form).split()
        assert (Decimal(number) * 1000**commas, shown_unit) == (value, unit), form


def test_a_unit_from_conditional_formatting_is_refused(read):
    def rule(form):
        style = DifferentialStyle(numFmt=NumberFormat(200, form))
        rule = Rule("cellIs", operator="greaterThan", formula=["99"], dxf=style)
        return lambda sheet: sheet.conditional_formatting.add("C2", rule)

    assert read(edited(with_rate(500, "0"), rule("0.0")))[0].request.rate_bps == 500 * 10**6
    with pytest.raises(InputError, match="conditional formatting"):
        read(edited(with_rate(500, "0"), rule('0" kbps"')))


def test_a_merged_cell_serves_each_of_its_rows(read, monkeypatch):
    row = ["h1", "h2", 1, 5]
    content = workbook([[*COLUMNS, "duration"], [*row, "9s"], row, [], row])
    content = edited(content, lambda sheet: sheet.merge_cells("E2:E4"))
    assert [each.request.duration_ns for each in read(content)] == [9 * SECOND, 9 * SECOND, None]
    monkeypatch.setattr(workbook_reader, "MAX_MERGED_CELLS", 0)
    with pytest.raises(InputError, match="limit of 0 merged cells"):
        read(content)


def test_a_second_sheet_of_requests_is_named(read, caplog):
    rows = [COLUMNS, ["h1", "h2", 1, 5]]
    assert len(read(workbook(rows, [["Read me"]], rows))) == 1
    assert caplog.messages == ["warning: a.csv: only the sheet 'Sheet' is read, and not 'Sheet2'"]
    links = [["source", "target", "bandwidth", "latency"], ["s1", "s2", "1G", "1ms"]]
    assert read(workbook(links, rows)) == read(workbook(rows))


@pytest.mark.parametrize(
    "headings",
    [
        "Rate in kbps,Deadline in us,Burst in kB",
        "Bandwidth (kbit/s),Latency [µs],Burst size (kB)",
        "bw_kbps,max_latency_us,max_burst_kB",
        "rateKbps,deadlineUs,burstKB",
        '"Rate, kbps",End-to-end delay: us,"Burst, kB"',
        "Data rate in kilobits per second,Deadline in microseconds,Burst size in kilobytes",
    ],
)
def test_headings_in_other_words(read, headings, caplog):
    ((request, _),) = read(f"Source host,Target,{headings}\nh1,h2,500,250,3")
    assert (request.rate_bps, request.deadline_ns, request.burst_bytes) == (500_000, 250_000, 3000)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("start,end", "10s,40s"),
        ("Start time (s),End time (s)", "10,40"),
        ("start_s,end_s", "10,40"),
        ("begin,stop", "0:00:10,0:00:40"),
        ("at,until", "10s,40s"),
        ("at,start,finish", "5s,+5s,+35s"),
        ("start,end,duration", "10s,40s,30s"),
        ("start,end,duration", "10s,soon,30s"),
    ],
)
def test_an_end_gives_the_duration(read, headings, cells):
    ((request, at_ns),) = read(f"{HEADER},{headings}\n{ROW},{cells}")
    assert (request.start_ns or at_ns, request.duration_ns) == (10 * SECOND, 30 * SECOND)


def test_dates_in_a_table_that_is_applied(tmp_path):
    def applied(start, end):
        rows = [[*COLUMNS, "start", "end"], ["h1", "h2", 1, 5, start, end]]
        (tmp_path / "a").write_bytes(workbook(rows))
        return read_requests(tmp_path / "a", RING, now_ns=1_800_000_000 * SECOND)[0].request

    two, three = datetime(2027, 2, 3, 14), datetime(2027, 2, 3, 15)
    assert applied(two, three).duration_ns == 3600 * SECOND
    with pytest.raises(InputError, match="or neither"):
        applied("5s", three)
    with pytest.raises(InputError, match="could be a time of day"):
        applied(time(14), None)


@pytest.mark.parametrize(
    ("headings", "cells", "message"),
    [
        ("start,end", "40s,10s", r"cell F2 \(end\): '10s' is not after the start"),
        ("start,end", "10s,+30s", "could count from the start"),
        ("end,duration", "40s,30s", "40s after the start, unlike the duration"),
        ("end,wait", "40s,5s", "the start may move"),
        ("end,stop", "4s,5s", "end is a column already"),
        ("Valid until", "40s", "'Valid until' .did you mean duration or end"),
        ("End date", "2027-01-01", "did you mean duration or end"),
        ("Holding time (s)", "40", "did you mean duration or end"),
        ("Booking start", "40s", "did you mean start"),
        ("Start date", "2027-01-01", "did you mean start"),
        ("Valid from", "2027-01-01", "did you mean start"),
        ("To date", "03/04/2027", "did you mean duration or end"),
        ("Valid until", "Dec 31 2027", "did you mean duration or end"),
        ("Concert ends", "22:30", "did you mean duration or end"),
        ("Concert ends", "2 hrs", "did you mean duration or end"),
        ("concert_end_s", "40", "did you mean duration or end"),
        ("End-to-end jitter", "2ms", "did you mean jitter"),
        ("arrival", "4s", "did you mean at"),
        ("Bucket depth", "40kB", "did you mean burst"),
        ("Lease in fortnights", "4", "did you mean lease"),
        ("burst (100 kB)", "5", "not a unit of burst"),
        ("Duration (s)", "1h30", "not a number with a unit"),
        ("Burst (kB),Unit", "5,MB", "put each unit in the cell"),
    ],
)
def test_a_column_that_changes_the_meaning_is_not_passed_over(read, headings, cells, message):
    with pytest.raises(InputError, match=message):
        read(f"{HEADER},{headings}\n{ROW},{cells}")


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *((each, "3") for each in ("priority", "cost", "vlan", "Room", "No.", "frame count")),
        *((each, "3") for each in ("End port", "A-End", "Bus stop", "Cost bucket", "Start node")),
        ("End port", "1/0/24"),
        ("Far end", "10.0.0.7"),
        ("End device", "00:11:22:33:44:55"),
        ("Customer since", "2019-04-01"),
        ("Measured jitter", "2ms"),
        ("Time to repair", "4h"),
        ("Status", "open"),
        ("Source IP", "10.0.0.1"),
    ],
)
def test_an_ordinary_column_is_named_and_changes_nothing(read, caplog, heading, cell):
    assert read(f"{HEADER},{heading}\n{ROW},{cell}") == read(f"{HEADER}\n{ROW}")
    assert f"'{heading}', so it is ignored" in caplog.text


def test_every_column_that_is_not_used_is_named(read, caplog):
    unused = ["latency", "bandwidth", "End system", "End-to-end id", "Path", "name", "Notes"]
    rows = read(f",{HEADER},{','.join(unused)}\n0,{ROW},3ms,9Mbps,4,5,/a,b,c")
    assert all(heading in caplog.text for heading in [*unused, "column A"])
    assert "did you mean route?" in caplog.text
    assert rows == read(f"{HEADER}\n{ROW}")


@pytest.mark.parametrize(
    ("separator", "other_row", "rate_bps"),
    [
        (",", "h2|2|5|", 1500),
        (";", "h2|2|0.25|", 1500),
        (";", "h2|2|5|", None),
        ("\t", "h2|2|0,25|", None),
        ("\t", "h2@0,5ms|2|5|", None),
        ("\t", "h2|1.000.000|5|", None),
        ("\t", "h2|2|5|0,75", None),
    ],
)
def test_a_point_that_may_group_thousands(read, separator, other_row, rate_bps):
    table = f"from|to|Rate (kbps)|Deadline (ms)|cost\nh1|h2|1.500|5\nh1|{other_row}"
    if rate_bps:
        assert read(table.replace("|", separator))[0].request.rate_bps == rate_bps
    else:
        with pytest.raises(InputError, match=r"cell C2 .* is ambiguous"):
            read(table.replace("|", separator))


@pytest.mark.parametrize(
    ("headings", "cells"), [("message,period", "1.500B,1ms"), ("Rate (bps),burst", "64.000,3kB")]
)
def test_nobody_means_a_fraction_of_a_byte_or_a_bit(read, headings, cells):
    with pytest.raises(InputError, match="is ambiguous"):
        read(f"from,to,deadline,{headings}\nh1,h2,5ms,{cells}")


def test_numbers_of_any_country_are_read_rightly_or_refused(read):
    rng, outcomes = random.Random(2), set()
    for _ in range(300):
        group, mark, separator = rng.choice([",.\t", ".,;", " ,;", "'.;", "_.,"])
        rates_bps = [rng.randrange(1, 10**4) * 10 ** rng.randrange(6) for _ in range(3)]
        marks = str.maketrans(",.", group + mark)
        cells = [f"{Decimal(each) / 1000:,f}".translate(marks) for each in rates_bps]
        lines = ["from|to|Rate in kbps|deadline", *(f"h1|h2|{cell}|5ms" for cell in cells)]
        try:
            rows = read("\n".join(lines).replace("|", separator))
        except InputError as error:
            outcomes.add("ambiguous" if "is ambiguous" in str(error) else str(error))
        else:
            outcomes.add(
                "right" if [row.request.rate_bps for row in rows] == rates_bps else str(cells)
            )
    assert outcomes == {"right", "ambiguous"}
