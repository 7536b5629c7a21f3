"""Data as each release stored it. If one of these fails, mend the reader, never the files."""

import json
import shutil
from base64 import b64decode
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import pytest

from rtchan.api.errors import ApiError
from rtchan.formats.network.files import load_network
from rtchan.model.quantity import MS, SECOND, US
from rtchan.model.window import FOREVER
from rtchan.store import backup
from rtchan.store.etcd import snapshots
from rtchan.store.etcd.client import Etcd
from rtchan.store.etcd.store import sole_writer
from rtchan.store.interface import FORMAT_VERSION
from rtchan.store.sqlite import SqliteStore
from tests.networks import MBPS
from tests.service.backups import Judge
from tests.store.conftest import address, etcd
from tests.stored.asked import (
    EPOCH_NS,
    HOUR_NS,
    IDS,
    LEAD_NS,
    LIMITS,
    STATION,
    TOKENS,
    TWO_WAY,
    WARNINGS,
    amended,
    secret_of,
)
from tests.stored.station import Station

__all__ = ["address", "etcd"]

NAMES = {channel_id: name for name, channel_id in IDS.items()}
ASKED_NS = EPOCH_NS + 13 * SECOND
"""When all but the first two were asked for."""

JITTER_NS = {"1": (2 + 4 + 16) * MS, "2": (1000 + 120 + 64_000) * US}
"""The sum of the budgets that the channel `plain` was given."""

HISTORY = {
    "expired": "its lease ran out",
    "released": "it was released",
    "of_a_lab": "its network was taken down",
}
"""The last to end comes first."""
NOT_ACTIVE = {
    "booking": "scheduled",
    "waiting": "scheduled",
    "broken": "broken",
    "draining": "ended",
}
EVENTS = {
    **dict.fromkeys(HISTORY, "ended removed"),
    "moved": "moved",
    "modified": "modified",
    "tree": "joined left",
    "broken": "broken broken",
    "draining": "ended",
}
"""Of each channel, after its admission."""


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request):
    return Path(__file__).parent / "stored" / str(request.param)


@pytest.fixture
def network(stored):
    return load_network(stored / "network.yaml")


@pytest.fixture(params=["sqlite", "etcd", "backup to sqlite", "backup to etcd"])
def store(request, stored, tmp_path):
    saved = shutil.copy(stored / "backup.db", tmp_path / "backup.db")
    if request.param == "sqlite":
        shutil.copy(stored / "rtchan.db", tmp_path)
    elif request.param == "backup to sqlite":
        assert backup.restore(tmp_path, saved) == (24, None)
    with ExitStack() as opened:
        if request.param.endswith("sqlite"):
            yield opened.enter_context(closing(SqliteStore(tmp_path)))
            return
        place = request.getfixturevalue("address")
        if request.param == "etcd":
            fill(stored, opened.enter_context(closing(Etcd(place))))
        else:
            assert snapshots.restore(place, tmp_path, saved) == (24, None)
        yield opened.enter_context(sole_writer(place, "next"))


def fill(stored, client):
    for key, shown in json.loads((stored / "etcd.json").read_text("utf-8")).items():
        value = shown.encode() if isinstance(shown, str) else b64decode(shown["base64"])
        client.call("kv/txn", {"success": [client.put(key.removeprefix("/rtchan/"), value)]}, 10)


@pytest.fixture
def station(stored, store, tmp_path):
    """A controller that starts five minutes later, on empty switches."""
    return Station(
        stored, tmp_path, store, at_ns=300 * SECOND, set_back_ns=LEAD_NS, cut=("s3", "s4")
    )


def by_name(channels):
    return {NAMES[channel.id]: channel for channel in channels}


def way(hops):
    return " ".join(hop.peer for hop in hops)


def test_every_channel_is_what_was_asked_for(store, network):
    snapshot = store.load()
    current, history = by_name(snapshot.channels), by_name(store.ended_channels(100))
    assert list(current) == [name for name in IDS if name not in HISTORY]
    assert [(name, it.cause) for name, it in history.items()] == list(HISTORY.items())
    assert snapshot.next_number == len(IDS) + 1
    for name, channel in (current | history).items():
        request = amended(name)
        is_tree = request.is_multicast or name == "partial"
        group = request.group or (f"239.192.0.{channel.id[1:]}" if is_tree else None)
        status = "ended" if name in HISTORY else NOT_ACTIVE.get(name, "active")
        assert (channel.request, channel.group) == (replace(request, group=group), group)
        assert channel.status == status
        assert channel.installed == (status == "active" or name == "draining")
        assert channel.version == (name in ("moved", "broken"))
        assert channel.bucket.rate_bps == channel.meter.rate_bps == request.rate_bps
        assert channel.meter.burst_bytes > channel.bucket.burst_bytes
    Judge(network).assert_sound(current.values())


def test_each_kind_of_channel_has_what_is_its_own(store, stored):
    found = by_name(store.load().channels)
    plain, protected, broken = found["plain"], found["protected"], found["broken"]
    assert (way(plain.hops), plain.bucket.burst_bytes) == ("s2 s1 h1", 4000)
    assert (plain.window, plain.jitter_ns) == ((ASKED_NS, FOREVER), JITTER_NS[stored.name])
    assert (broken.kept_class is None) == (stored.name == "1")
    assert (way(protected.hops), way(protected.backup.hops)) == ("s1 s2 h2", "s3 s2 h2")
    assert (broken.hops, broken.cause[:24]) == ((), "the link s3 → s4 is down")
    assert way(found["moved"].hops) == "s1 s2 s3 h3"
    assert way(found["to_be_moved"].hops) == "s5 s2 h2"
    assert [(host, why.reason) for host, why in found["partial"].omitted] == [("h4", "no_route")]
    assert found["leased"].lease_until_ns == ASKED_NS + 30 * SECOND
    assert found["transfer"].window == (ASKED_NS, ASKED_NS + 600 * SECOND)
    assert found["booking"].window == (EPOCH_NS + HOUR_NS, EPOCH_NS + 2 * HOUR_NS)
    start_ns, end_ns = found["waiting"].window
    assert (0 < start_ns - EPOCH_NS - 2 * HOUR_NS < SECOND, end_ns - start_ns) == (True, HOUR_NS)
    assert found["waiting"].latest_start_ns == EPOCH_NS + 3 * HOUR_NS


def test_every_event_is_there(store):
    events = store.events(0, 1000)
    assert [it.number for it in events] == list(range(1, store.load().last_event_number + 1))
    for name, channel_id in IDS.items():
        own = store.events(0, 10, channel_id)
        assert [it.kind for it in own] == ["admitted", *EVENTS.get(name, "").split()]
        assert {it.source for it in own} == {amended(name).source}
    assert store.events(0, 1, IDS["plain"])[0].at_ns == ASKED_NS
    assert [it.detail for it in events if it.kind == "warning"] == WARNINGS
    others = [it.kind for it in events if not it.channel_id and it.kind != "warning"]
    assert others[:6] == ["switch_connected"] * 6
    assert others[6:] == ["drained", "undrained", "drained", "link_down", "drained"]


def test_tokens_and_limits_are_in_force(station):
    assert (station.call("tokens"), station.call("limits")) == (TOKENS, LIMITS)
    for token in TOKENS:
        assert station.access.caller(secret_of(token["name"])).identity() == token
    with pytest.raises(ApiError, match="revoked"):
        station.access.caller(secret_of("revoked"))
    assert [station.access.accepts("h5", source) for source in ("h1", "h2")] == [True, False]


def test_a_controller_carries_on_from_it(station, network):
    controller = station.controller
    station.run(5 * SECOND)
    assert controller.to_wall_ns(ASKED_NS) == ASKED_NS - LEAD_NS
    assert controller.drained == (("s2", "s5"), ("s6",))
    found = by_name(controller.channels())
    statuses = {name: NOT_ACTIVE.get(name, "active") for name in IDS if name not in HISTORY}
    del statuses["draining"]
    assert {name: channel.status for name, channel in found.items()} == statuses
    Judge(network).assert_sound(found.values())
    assert way(found["to_be_moved"].hops) == "s5 s1 s2 h2"
    for channel in found.values():
        assert not any({hop.node, hop.peer} == {"s2", "s5"} for hop in channel.all_hops)
        if channel.status == "active":
            request = channel.request
            to = channel.group or request.destinations[0].host
            sent = station.fabric.udp(request.source, to, request.match.port)
            assert {it.to: len(it.meters) for it in sent} == dict.fromkeys(request.deadlines_ns, 1)

    assert station.request("h1", "h3", port=1, key="once").id == IDS["moved"]
    assert station.request("h5", "h1", MBPS).id == f"c{len(IDS) + 1}"
    station.set_carrier(station.ends("s3", "s4"), up=True)
    station.run(40 * SECOND)
    assert way(controller.channel(IDS["broken"]).hops) == "s1 s3 s4 h4"
    assert controller.channel(IDS["leased"]).cause == "its lease ran out"


def test_a_link_that_was_down_is_not_waited_for(stored, network, store, tmp_path):
    """Before any switch has connected, only the record can say so."""
    station = Station(
        stored, tmp_path, store, at_ns=300 * SECOND, set_back_ns=LEAD_NS, connect=False
    )
    down = {network.ports[port_id].peer for port_id in station.controller.health().down}
    assert down == {"s3", "s4"}


def test_a_network_that_was_discovered_is_known_before_any_switch_connects(
    stored, network, tmp_path
):
    shutil.copy(stored / "discovered.db", tmp_path / "rtchan.db")
    with closing(SqliteStore(tmp_path)) as store:
        station = Station(
            stored, tmp_path, store, at_ns=300 * SECOND, described=False, connect=False
        )
        known, names = station.controller.network, {f"10.0.0.{n}": f"h{n}" for n in range(1, 6)}
        assert {
            tuple((names.get(node, node), number) for node, number in (port.id, port.peer_id))
            for port in known.ports.values()
        } == {(port.id, port.peer_id) for port in network.ports.values()}
        for switch in station.dpids:
            station.connect(switch)
        station.run(2 * SECOND)
        [channel], [sent] = station.controller.channels(), station.fabric.udp("h1", "h4")
        assert (channel.id, channel.status) == ("c1", "active")
        assert (station.route(sent), len(sent.meters)) == (["s1", "s3", "s4"], 1)


@pytest.mark.parametrize("stored", range(2, FORMAT_VERSION + 1), indirect=True)
def test_a_two_way_channel_keeps_its_ports_its_route_and_its_way_back(stored, tmp_path):
    shutil.copy(stored / "two_way.db", tmp_path / "rtchan.db")
    with closing(SqliteStore(tmp_path)) as store:
        station = Station(stored, tmp_path, store, at_ns=300 * SECOND)
        there, back = station.controller.channels()
        assert (there.request, there.way_back, back.way_back_of) == (TWO_WAY, "c2", "c1")
        assert (there.bucket.rate_bps, back.bucket.rate_bps) == (MBPS, 2 * MBPS)
        [sent] = station.fabric.udp("h1", "h3", 5099, udp_src=4000)
        [reply] = station.fabric.udp("h3", "h1", 4000, udp_src=5099)
        assert (station.route(sent), len(sent.meters)) == (["s1", "s2", "s3"], 1)
        assert (station.route(reply), len(reply.meters)) == (["s3", "s2", "s1"], 1)
        station.run(40 * SECOND)
        assert {station.controller.channel(it).cause for it in ("c1", "c2")} == {
            "its lease ran out"
        }


@pytest.mark.parametrize("stored", range(2, FORMAT_VERSION + 1), indirect=True)
def test_stations_and_what_a_switch_can_do_are_known_before_it_connects(stored, tmp_path):
    shutil.copy(stored / "learnt.db", tmp_path / "rtchan.db")
    with closing(SqliteStore(tmp_path)) as store:
        station = Station(stored, tmp_path, store, at_ns=300 * SECOND, connect=False)
        able = station.controller.network.switches["s1"].abilities
        assert (able.highest_meter_id, able.meter_steps.burst_bytes.least) == (100, 255 * 125)
        assert station.engine.layout.learnt.stations == {STATION.mac: ("s1", 1)}
        [channel] = station.controller.channels()
        assert (channel.status, channel.meter.burst_bytes) == ("active", 255 * 125)
