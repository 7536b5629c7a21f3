"""Rates and totals from counters that are read, missed and reset."""

from types import SimpleNamespace

import pytest

from rtchan.api import usage
from rtchan.live.readings import ChannelCounters

CHANNEL = SimpleNamespace(id="c1", request=SimpleNamespace(source="h1"))


@pytest.fixture
def read(monkeypatch):
    switch = SimpleNamespace(now_s=0, counters={}, channels=lambda: [CHANNEL])
    switch.channel_counters = lambda: switch.counters
    monkeypatch.setattr(usage, "time", SimpleNamespace(monotonic=lambda: switch.now_s))
    readings = usage.Usage(switch)

    def read(at_s, *counters):
        switch.now_s, switch.counters = at_s, {"c1": ChannelCounters(*counters)} if counters else {}
        return readings.channels()["c1"]["rate_bps"], readings.totals["h1"]["packets"]

    return read


def test_the_rate_is_what_passed_between_two_readings(read):
    assert read(100, 10, 10_000, 0, 0) == (None, 10)
    assert read(102, 40, 40_000, 5, 5000) == (100_000, 40)
    assert read(102.1, 99, 99_000, 5, 5000) == (100_000, 40)  # too soon to ask the switches again
    assert read(200, 99, 99_000, 5, 5000) == (None, 99)


def test_totals_survive_a_missed_reading_and_a_new_meter(read):
    read(100, 10, 1000, 0, 0)
    assert read(101)[1] == 10
    assert read(102, 15, 1500, 0, 0)[1] == 15
    assert read(103, 2, 200, 0, 0) == (None, 17)
