"""The stored format, as text. If one of these fails, stored data would be misread."""

import json
from dataclasses import MISSING, fields
from typing import get_args

from rtchan.model.channel import Backup, Bucket, Channel, Hop, Reason, Refusal, Status, WouldFit
from rtchan.model.match import Match
from rtchan.model.request import Destination, Request
from rtchan.model.window import Window
from rtchan.store import codec
from rtchan.store.etcd.client import Etcd
from rtchan.store.etcd.store import sole_writer
from rtchan.store.interface import Event

LEAST = """{"id": "c1", "status": "broken", "bucket": [1, 2], "meter": [3, 4], "window": [5, 6],
    "hops": [], "bounds_ns": {"h2": 7}, "jitter_ns": 8,
    "request": {"source": "h1", "destinations": [["h2", null]], "rate_bps": 9, "deadline_ns": 10}
}"""
MOST = """{"id": "c2", "status": "ended", "bucket": [1, 2], "meter": [3, 4], "window": [5, 6],
    "hops": [[["h1", 1], "s1", 2, 3, 4]], "bounds_ns": {"h2": 7}, "jitter_ns": 8,
    "group": "239.1.1.1", "installed": true, "version": 9, "lease_until_ns": 10,
    "omitted": [["h3", {"reason": "rate", "message": "m",
        "would_fit": {"rate_bps": 11, "deadline_ns": 12, "start_ns": 13}}]],
    "notes": ["n"], "cause": "c", "backup": [[[["h1", 1], "s1", 2, 3, 4]], 14, 15],
    "latest_start_ns": 16,
    "request": {"source": "h1", "destinations": [["h2", 17]], "rate_bps": 30, "deadline_ns": 18,
        "burst_bytes": 29, "match": ["udp", 19], "router": "spf", "jitter_ns": 20,
        "packet_bytes": 21, "spacing_ns": 22, "partial": true, "start_ns": 23, "duration_ns": 24,
        "wait_ns": 25, "min_rate_bps": 26, "lease_ns": 1000000000, "key": "k", "protect": true}
}"""
OF_FORMAT_2 = LEAST.replace(
    '"jitter_ns": 8', '"jitter_ns": 8, "kept_class": 3, "cut_off": [[["h3", 4], "why"]]'
)
WITH_PORTS = MOST.replace('["udp", 19]', '["udp", [19, 31], 32]')
WITH_WAY_BACK = LEAST.replace('"jitter_ns": 8', '"jitter_ns": 8, "way_back": "c2"').replace(
    '"rate_bps": 9', '"rate_bps": 9, "two_way": true, "return_rate_bps": 11, "route": ["s1", "s2"]'
)
WAY_BACK = LEAST.replace('"jitter_ns": 8', '"jitter_ns": 8, "way_back_of": "c2"')
DEFAULTS = {
    Channel: {"installed": False, "version": 0, "omitted": (), "notes": (), "cut_off": ()}
    | dict.fromkeys(["group", "lease_until_ns", "cause", "backup", "latest_start_ns", "kept_class"])
    | dict.fromkeys(["way_back", "way_back_of"]),
    Request: {"router": "default", "partial": False, "wait_ns": 0, "protect": False}
    | dict.fromkeys(["burst_bytes", "match", "jitter_ns", "packet_bytes", "spacing_ns", "group"])
    | dict.fromkeys(["start_ns", "duration_ns", "size_bytes", "min_rate_bps", "lease_ns", "key"])
    | {"two_way": False, "return_rate_bps": None, "route": None},
    Refusal: {"would_fit": WouldFit()},
    WouldFit: dict.fromkeys(["rate_bps", "deadline_ns", "start_ns"]),
}


def test_a_channel_is_written_as_it_is_read():
    for text in (LEAST, MOST, OF_FORMAT_2, WITH_PORTS, WITH_WAY_BACK, WAY_BACK):
        assert json.loads(codec.encode(codec.decode(text))) == json.loads(text)


def test_places_in_a_list_keep_their_meaning():
    channel = codec.decode(MOST)
    hop = Hop(port=("h1", 1), peer="s1", class_index=2, delay_ns=3, rate_bps=4)
    assert channel.bucket == Bucket(rate_bps=1, burst_bytes=2)
    assert channel.window == Window(start_ns=5, end_ns=6)
    assert channel.backup == Backup(hops=(hop,), bound_ns=14, jitter_ns=15)
    assert channel.request.destinations == (Destination(host="h2", deadline_ns=17),)
    assert channel.request.match == Match(protocol="udp", port=19)
    assert codec.decode(WITH_PORTS).request.match == Match("udp", port=(19, 31), source_port=32)
    assert Window(start_ns=0).end_ns == 2**63 - 1


def test_what_is_left_out_keeps_its_meaning():
    for kind, defaults in DEFAULTS.items():
        assert {f.name: f.default for f in fields(kind) if f.default is not MISSING} == defaults


def test_stored_words_are_still_known():
    assert set(get_args(Status)) == {"scheduled", "active", "broken", "ended"}
    reasons = "no_route deadline jitter rate buffer headroom conflict router switch quota denied"
    assert set(get_args(Reason)) >= set(reasons.split())


def test_the_keys_and_values_in_etcd(address):
    current = codec.decode(LEAST)
    history = codec.decode(LEAST.replace("broken", "ended").replace("c1", "c2"))
    event = Event(number=3, at_ns=4, kind="ended", detail="d", channel_id="c2", source="h1")
    with sole_writer(address, "a") as store:
        store.commit([current, history], [event], 5)
        store.put_record("limit", "h/1", {"max_channels": 6})
        found = {key: value.decode() for key, value in Etcd(address).scan("")[0].items()}
    head, term = json.loads(found.pop("data/head")), json.loads(found.pop("cluster/term"))
    assert head | {"nonce": ""} == {"version": 2, "number": 2, "nonce": "", "parts": 0}
    assert term.keys() == {"number", "generation", "leader", "lease"}
    assert json.loads(found.pop("cluster/leader")) == term
    assert found == {
        "cluster/member/a": "{}",
        "data/rows/channel/c1": codec.encode(current),
        "data/rows/ended/c2": "00000000000000000001" + codec.encode(history),
        "data/rows/event/0000000000000003": '[3, 4, "ended", "d", "c2", "h1"]',
        "data/rows/counter/next_number": "5",
        "data/rows/record.limit/h%2F1": '{"max_channels": 6}',
    }
