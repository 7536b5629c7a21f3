import calendar
import time
from zoneinfo import ZoneInfo

import pytest

from rtchan.formats.times import parse_offline_time, parse_time
from rtchan.model.errors import InputError

BERLIN = ZoneInfo("Europe/Berlin")


def utc(*parts):
    return calendar.timegm((*parts, 0, 0, 0)[:6]) * 10**9


NOW = utc(2027, 1, 15, 9, 0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("+30s", NOW + 30 * 10**9),
        ("+ 1,5 h", utc(2027, 1, 15, 10, 30)),
        ("14:00", utc(2027, 1, 15, 13, 0)),
        ("2:30 PM", utc(2027, 1, 15, 13, 30)),
        ("12pm", utc(2027, 1, 15, 11, 0)),
        ("24:00", utc(2027, 1, 15, 23, 0)),
        ("14:00Z", utc(2027, 1, 15, 14, 0)),
        ("14:00-05:00", utc(2027, 1, 15, 19, 0)),
        ("2027-07-01", utc(2027, 6, 30, 22, 0)),
        ("2027-07-01 14:00", utc(2027, 7, 1, 12, 0)),
        ("2027-07-01T14:00:05.000000007Z", utc(2027, 7, 1, 14, 0, 5) + 7),
        ("2027-07-01T14:00+0545", utc(2027, 7, 1, 8, 15)),
        ("20270701T140005-03", utc(2027, 7, 1, 17, 0, 5)),
        ("2027-10-31T02:30+01:00", utc(2027, 10, 31, 1, 30)),
    ],
)
def test_times(text, expected):
    assert parse_time(text, NOW, BERLIN) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9:59", "is past.*for tomorrow write 2027-01-16T09:59"),
        ("2026-01-01T00:00Z", "is past"),
        ("0001-01-01", "is past|does not exist"),
        ("2099-01-01", "ahead"),
        ("03/04/2027", "ambiguous, as in 2027-03-04 or 2027-04-03"),
        ("25.04.27 14:00", "year first, as in 2027-04-25"),
        ("2027-02-30", "does not exist"),
        ("25:00", "does not exist"),
        ("14", "not understood"),
        ("30s", r"like \+30s"),
        ("+30", "no unit"),
        ("14:00 CST", "not understood"),
    ],
)
def test_what_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_time(text, NOW, BERLIN)


@pytest.fixture(params=["given", "local"])
def berlin(request, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield BERLIN if request.param == "given" else None
    time.tzset()


def test_daylight_saving(berlin):
    with pytest.raises(InputError, match="clocks go forward"):
        parse_time("2027-03-28 02:30", NOW, berlin)
    with pytest.raises(InputError, match=r"02:30:00\+02:00 or 2027-10-31T02:30:00\+01:00"):
        parse_time("2027-10-31 02:30", NOW, berlin)
    assert parse_time("14:00", utc(2027, 3, 27, 23, 30), berlin) == utc(2027, 3, 28, 12, 0)


def test_offline_times():
    assert parse_offline_time("30s", 10**10) == 3 * 10**10
    assert parse_offline_time("+30s", 10**10) == 4 * 10**10
    assert parse_offline_time("0:01:00") == 6 * 10**10
    for text, message in (("5s", "is past"), ("14:00", "starts at zero"), ("2027-01-01", "zero")):
        with pytest.raises(InputError, match=message):
            parse_offline_time(text, 10**10)
