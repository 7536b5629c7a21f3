from datetime import datetime, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtchan.model.channel import Refusal, WouldFit
from rtchan.model.errors import InputError
from rtchan.protocol import in_band, to_json

NOON_NS = int(datetime(2026, 12, 21, 12, tzinfo=timezone.utc).timestamp()) * 10**9


@pytest.mark.parametrize(
    "text",
    ["2026-12-21T12:00:00Z", "2026-12-21t12:00:00.000z", "2026-12-21T17:30:00+05:30"],
)
def test_dates_are_read_with_their_zone(text):
    assert to_json.parse_date(text) == NOON_NS
    assert to_json.format_date(NOON_NS) == "2026-12-21T12:00:00.000Z"


@pytest.mark.parametrize("text", ["", "2026-12-21T12:00:00", "2026-02-30T12:00:00Z", "14:00"])
def test_a_date_without_a_zone_or_a_day_is_refused(text):
    with pytest.raises(InputError, match="write it like"):
        to_json.parse_date(text)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 2**62))
def test_an_exact_date_loses_nothing(time_ns):
    assert to_json.parse_date(to_json.format_date(time_ns, exact=True)) == time_ns


def test_a_refusal_ends_with_options_that_can_be_typed():
    refusal = Refusal("rate", "full", WouldFit(12_345_678, 3_500_000, NOON_NS + 1))
    start = "2026-12-21T12:00:00.000000001Z"
    assert to_json.refusal_json(refusal) == {
        "status": "refused",
        "reason": "rate",
        "message": f"full; --rate 12.345678Mbps or --deadline 3.5ms or --start {start} would fit",
        "would_fit": {"rate_bps": 12_345_678, "deadline_ns": 3_500_000, "start": start},
    }
    offline = to_json.offline_refusal_json(Refusal("rate", "full", WouldFit(start_ns=90 * 10**9)))
    assert offline["message"] == "full; --start 90s would fit"
    assert offline["would_fit"] == {"start_ns": 90 * 10**9}


@pytest.mark.parametrize("length", [0, 250, 300, 20_000])
def test_any_reply_fits_datagrams_and_comes_back_whole(length):
    reply = [number * 7919 % 10_007 for number in range(length)]
    parts = in_band.split(reply)
    answers = [in_band.Answer("i" * 64, 999, 1000, part) for part in parts]
    datagrams = list(map(in_band.encode_answer, answers))
    assert max(map(len, datagrams)) <= 1400
    assert in_band.join([in_band.decode_answer(d).body for d in datagrams]) == reply
