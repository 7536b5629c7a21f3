import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtchan.model import quantity
from rtchan.model.errors import InputError
from rtchan.model.quantity import parse_duration, parse_rate, parse_size


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_rate, "100Mbps", 10**8),
        (parse_rate, "100mbps", 10**8),
        (parse_rate, "100MBPS", 10**8),
        (parse_rate, "100mbit", 10**8),
        (parse_rate, "100 Mb/s", 10**8),
        (parse_rate, "1.5 Gbit/s", 15 * 10**8),
        (parse_rate, "12MB/s", 96 * 10**6),
        (parse_rate, "0", 0),
        (parse_size, "1530B", 1530),
        (parse_size, "16kB", 16_000),
        (parse_size, "64KiB", 65_536),
        (parse_size, "20GB", 2 * 10**10),
        (parse_duration, "250us", 250_000),
        (parse_duration, "250\u00a0µs", 250_000),
        (parse_duration, "0.1ms", 100_000),
        (parse_duration, "10min", 600 * 10**9),
        (parse_duration, "1h", 3600 * 10**9),
    ],
)
def test_reads(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_rate, "100", "has no unit; write it like 100Mbps"),
        (parse_rate, "100MB", "unknown unit"),
        (parse_rate, "-5Mbps", "negative"),
        (parse_rate, "1e30Gbps", "over the limit"),
        (parse_size, "5Mb", "unknown unit"),
        (parse_duration, "10m", "unknown unit"),
        (parse_duration, "0.1ns", "smallest step"),
        (parse_duration, "nan", "not a number"),
    ],
)
def test_names_the_cause(parse, text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 10**13))
def test_exact_text_reads_back(value):
    assert parse_rate(quantity.format_rate(value, exact=True)) == value
    assert parse_size(quantity.format_size(value, exact=True)) == value
    assert parse_duration(quantity.format_duration(value, exact=True)) == value
