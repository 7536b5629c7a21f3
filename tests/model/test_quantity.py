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
        (parse_rate, "2M", 2 * 10**6),
        (parse_rate, "500k", 500_000),
        (parse_rate, "1.5 g", 15 * 10**8),
        (parse_rate, "3 megabits per second", 3 * 10**6),
        (parse_rate, "3 kilobytes / sec", 24_000),
        (parse_size, "2 kilobytes", 2000),
        (parse_duration, "10 mins", 600 * 10**9),
        (parse_duration, "2 hrs", 7200 * 10**9),
        (parse_duration, "30 secs", 30 * 10**9),
        (parse_duration, "5 Milliseconds", 5 * 10**6),
        (parse_duration, "1h30min", 5400 * 10**9),
        (parse_duration, "1h30m", 5400 * 10**9),
        (parse_duration, "1 hour 2 mins 3.5 secs", 37_235 * 10**8),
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
        (parse_duration, "10m", "unknown unit 'm'; write it like 10min or 10ms"),
        (parse_size, "16K", "write it like 16KB or 16Kbit"),
        (parse_rate, "2Mb", "write it like 2Mbps or 2MB/s"),
        (parse_rate, "100m", "write it like 100mbps"),
        (parse_rate, "2 megabytes", "unknown unit"),
        (parse_rate, "2kİbps", "unknown unit"),
        (parse_duration, "1h30", "not a number"),
        (parse_duration, "5s10m", "not a number"),
        (parse_duration, "5ms 5ms", "not a number"),
        (parse_duration, "3660d 1h", "over the limit"),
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


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 10**8), st.sampled_from(["{}d{}h{}m{}s", "{} days {} hrs {} mins {} secs"]))
def test_the_parts_of_a_duration_add_up(seconds, form):
    text = form.format(seconds // 86_400, seconds // 3600 % 24, seconds // 60 % 60, seconds % 60)
    assert parse_duration(text) == seconds * 10**9
