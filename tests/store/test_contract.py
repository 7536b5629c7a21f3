"""What every store must do."""

import os
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from rtchan.formats.network.files import load_network
from rtchan.model.channel import Refusal, WouldFit
from rtchan.model.quantity import SECOND
from rtchan.service.service import Service
from rtchan.store import sqlite
from rtchan.store.etcd.store import sole_writer
from rtchan.store.interface import Event, StoreError
from tests.live.rig import wish


@pytest.fixture(params=["sqlite", "etcd"])
def reopen(request, tmp_path):
    """Closes the store, if it is open, and opens it again."""
    with ExitStack() as opened:

        def again():
            opened.close()
            if request.param == "etcd":
                return opened.enter_context(sole_writer(request.getfixturevalue("address"), "a"))
            return opened.enter_context(closing(sqlite.SqliteStore(tmp_path)))

        yield again


def some_channels(count):
    service = Service(load_network("ring:4"))
    wishes = (wish("h1", "h3", 1000, port=n, burst_bytes=100) for n in range(1, count + 1))
    return [service.request(each, 0).outcome for each in wishes]


def ended(channel):
    return replace(channel, status="ended", installed=False)


def events(numbers, channel_id=None):
    return [Event(number, 5, "moved", "é → '\"", channel_id, "h1") for number in numbers]


def test_channels_come_back_equal_and_in_order(reopen):
    tree = wish("h1", "h2 h4", lease_ns=SECOND, key="k\0é", start_ns=2**60, duration_ns=SECOND)
    booked = Service(load_network("ring:4")).request(tree, 2**60 - SECOND // 2).outcome
    omitted = (("h3", Refusal("rate", "no", WouldFit(rate_bps=5))),)
    channels = [*some_channels(11), replace(booked, id="c12", omitted=omitted, notes=("a",))]
    reopen().commit(channels[::-1], events([1, 2]), 13)
    snapshot = reopen().load()
    assert snapshot == (channels, 13, 2)
    assert snapshot.channels[-1].hops[1].node == "s1"
    assert snapshot.channels[-1].omitted[0][1].would_fit.rate_bps == 5


def test_a_channel_is_either_current_or_history(reopen):
    store, [channel] = reopen(), some_channels(1)
    store.commit([channel, ended(channel)], [], 2)
    assert (store.load().channels, store.ended_channel("c1")) == ([], ended(channel))
    store.commit([channel], [], 2)
    assert (store.load().channels, store.ended_channel("c1")) == ([channel], None)


def test_history_is_bounded(reopen, monkeypatch):
    for module in ("sqlite", "etcd.store"):
        monkeypatch.setattr(f"rtchan.store.{module}.MAX_ENDED_CHANNELS", 3)
        monkeypatch.setattr(f"rtchan.store.{module}.MAX_EVENTS", 4)
    store = reopen()
    for number, channel in enumerate(some_channels(9), 1):
        store.commit([ended(channel)], events([number]), number + 1)
    assert [channel.id for channel in store.ended_channels(100)] == ["c9", "c8", "c7"]
    assert store.events(0, 100) == events([6, 7, 8, 9])


def test_events_are_paged_and_filtered(reopen):
    store = reopen()
    store.commit([], events([1, 2], "c1") + events([3, 4, 5], "c2"), 1)
    for arguments, numbers in (((None, 2), [4, 5]), ((1, 2), [2, 3]), ((None, 9, "c1"), [1, 2])):
        assert [event.number for event in store.events(*arguments)] == numbers


def test_an_event_may_quote_a_file_name_that_is_not_unicode(reopen):
    reopen().commit([], [Event(1, 5, "warning", os.fsdecode(b"caf\xe9.yaml is gone"))], 1)
    [event] = reopen().events(0, 9)
    assert event.detail.endswith(".yaml is gone")


def test_records_last(reopen):
    store = reopen()
    for kind, name in (("token", "a"), ("token", "b"), ("quota", "a")):
        store.put_record(kind, name, {"of": [kind, name]})
    store.put_record("token", "b", {"new": None})
    store.delete_record("token", "a")
    assert reopen().records("token") == {"b": {"new": None}}
    assert reopen().records("quota") == {"a": {"of": ["quota", "a"]}}


def test_a_commit_of_many_channels_and_a_large_record_come_back(reopen):
    [first] = some_channels(1)
    channels = [replace(first, id=f"c{number}") for number in range(1, 1501)]
    history = [ended(channel) for channel in channels[1001:]]
    store, survey = reopen(), {"hosts": [[n, f"10.0.{n >> 8}.{n % 256}"] for n in range(10**5)]}
    store.commit(channels + history, events(range(1, 1501)), 1501)
    store.put_record("controller", "survey", survey)
    store = reopen()
    assert store.load() == (channels[:1001], 1501, 1500)
    assert store.ended_channels(1000) == history[::-1]
    assert store.records("controller") == {"survey": survey}


@pytest.mark.parametrize("reopen", ["sqlite"], indirect=True)
def test_a_full_disk_keeps_nothing_of_the_commit(reopen):
    store, channels = reopen(), some_channels(60)
    store.commit(channels[:1], [], 2)
    store._db.execute("PRAGMA max_page_count = 1")  # no more than it has now
    with pytest.raises(StoreError, match="disk is full"):
        store.commit([ended(channels[0]), *channels[1:]], events([1]), 61)
    assert reopen().load() == (channels[:1], 2, 0)
