"""A channel ends, and a member loses its branch, only for a cause of its own."""

import json
from contextlib import closing
from dataclasses import replace

import pytest

from rtchan.formats.network.files import load_network, network_document
from rtchan.model.channel import Refusal
from rtchan.model.errors import UnavailableError
from rtchan.model.network import Link
from rtchan.model.quantity import MS, SECOND
from rtchan.store.interface import StoreError
from rtchan.store.sqlite import SqliteStore
from tests.live.rig import wish
from tests.networks import MBPS, network_of
from tests.stored.station import Station

LINE = load_network("line:3")
LEASE = 4 * SECOND


def leased(rig):
    """Past the new lease that every channel gets when its switch connects."""
    rig.run(2 * LEASE)
    return rig.request("h1", "h3", lease_ns=LEASE)


def assert_a_whole_lease_is_left(rig, channel):
    rig.run(LEASE - 500 * MS)
    assert rig.shown(channel).status == "active"
    rig.run(2 * SECOND)
    assert rig.engine.service.channel(channel.id).cause == "its lease ran out"


def test_a_lease_runs_out_on_time_when_nothing_is_in_the_way(rig_of):
    rig = rig_of(LINE)
    channel = leased(rig)
    rig.disconnect("s3")
    rig.run(LEASE - MS)
    assert rig.shown(channel)
    rig.run(MS)
    assert not rig.shown(channel)


@pytest.mark.parametrize("away_ns", [LEASE - SECOND, 10 * LEASE])
def test_a_lease_lasts_while_the_source_s_switch_has_no_control_connection(rig_of, away_ns):
    rig = rig_of(LINE)
    channel = leased(rig)
    rig.disconnect("s1")
    rig.run(away_ns)
    rig.connect("s1")
    assert_a_whole_lease_is_left(rig, channel)


def test_a_lease_lasts_while_the_disk_is_full(rig_of):
    rig = rig_of(LINE)
    channel, commit = leased(rig), rig.store.commit

    def full(*_):
        raise StoreError("the disk is full")

    rig.store.commit = full
    with pytest.raises(StoreError):
        rig.change(lambda it, now: it.refresh(channel.id, now))
    rig.run(5 * LEASE)
    rig.store.commit = commit
    assert_a_whole_lease_is_left(rig, channel)


def test_a_refresh_counts_while_it_waits_and_when_it_is_turned_away_as_busy(rig_of):
    rig = rig_of(LINE)
    channel = leased(rig)
    with pytest.raises(UnavailableError), rig.engine.leases.refreshing(channel.id):  # noqa: PT012
        rig.run(3 * LEASE)
        raise UnavailableError("busy")
    assert_a_whole_lease_is_left(rig, channel)


def test_a_controller_that_stood_still_reads_its_refreshes_first(rig_of):
    rig = rig_of(LINE)
    channel = leased(rig)
    rig.elapsed_ns += 5 * LEASE
    rig.run(100 * MS)
    assert rig.change(lambda it, now: it.refresh(channel.id, now)).status == "active"


def test_health_says_when_changes_cannot_be_stored(tmp_path):
    (tmp_path / "given").mkdir()
    (tmp_path / "given" / "network.yaml").write_text(json.dumps(network_document(LINE)))
    with closing(SqliteStore(tmp_path)) as store:
        station = Station(tmp_path / "given", tmp_path, store)
        assert station.controller.health().ready
        store._db.execute("PRAGMA query_only = ON")
        with pytest.raises(StoreError):
            station.request("h1", "h2")
        assert station.controller.health().trouble.startswith("changes cannot be stored: ")
        store._db.execute("PRAGMA query_only = OFF")
        station.run(SECOND)
        assert station.controller.health().ready


def lab_up(rig, lab_id, network=LINE):
    rig.settings.lab_id_file.parent.mkdir(exist_ok=True)
    rig.settings.lab_id_file.write_text(lab_id)
    rig.settings.lab_network_file.write_text(json.dumps(network_document(network)))
    rig.run(SECOND)


def lose_lab_files(rig):
    rig.settings.lab_id_file.unlink()
    rig.settings.lab_network_file.unlink()
    rig.run(SECOND)


def lab_down(rig):
    rig.settings.ended_labs_file.write_text(f"version 1\n{rig.settings.lab_id_file.read_text()}\n")
    lose_lab_files(rig)


def test_a_lab_s_channels_outlive_its_files_and_end_when_it_is_taken_down(rig_of):
    rig = rig_of(LINE)
    lab_up(rig, "one")
    channel = rig.request("h1", "h3")
    lose_lab_files(rig)
    rig.start()
    assert rig.shown(channel) == channel
    lab_up(rig, "one")
    assert rig.shown(channel) == channel
    lab_down(rig)
    assert rig.engine.service.channel(channel.id).cause == "its network was taken down"


@pytest.mark.parametrize("network", [LINE, load_network("ring:4")])
def test_a_lab_ends_no_channel_from_before_it(rig_of, network):
    rig = rig_of(LINE)
    before = rig.request("h1", "h3")
    lab_up(rig, "one", network)
    meanwhile = rig.request("h1", "h2")
    lab_down(rig)
    assert rig.shown(before) == before
    assert bool(rig.shown(meanwhile)) == (network is not LINE)


STAR = network_of(
    [("h1", "s1"), ("h2", "s2"), ("h3", "s3"), ("h4", "s2"), ("s1", "s2"), ("s2", "s3")],
    control_rate_bps=100_000,
)


def receivers(rig, tree):
    return sorted(each.to for each in rig.fabric.udp("h1", tree.group))


@pytest.mark.parametrize("link", [("h3", "s3"), ("s2", "s3")])
def test_a_member_that_is_cut_off_costs_the_others_nothing_and_is_taken_back(rig_of, link):
    rig = rig_of(STAR)
    tree = rig.request("h1", "h2 h3")
    seen = []
    rig.fabric.after_each_change = lambda: seen.append(rig.fabric.udp("h1", tree.group))
    rig.set_carrier(rig.ends(*link), up=False)
    rig.run(SECOND)
    cut = rig.shown(tree)
    assert (cut.status, cut.bounds_ns) == ("active", {"h2": tree.bounds_ns["h2"]})
    assert [each.member.host for each in cut.cut_off] == ["h3"]
    assert receivers(rig, tree) == ["h2"]
    rig.set_carrier(rig.ends(*link), up=True)
    rig.run(2 * SECOND)
    assert (receivers(rig, tree), rig.shown(tree).cut_off) == (["h2", "h3"], ())
    assert rig.shown(tree).bounds_ns["h2"] == tree.bounds_ns["h2"]
    kinds = [each.kind for each in rig.store.events(0, 10, tree.id)]
    assert kinds == ["admitted", "cut_off", "rejoined"]
    assert seen
    for deliveries in seen:
        assert [(it.to, len(it.meters)) for it in deliveries if it.to != "h3"] == [("h2", 1)]


def test_a_member_stays_cut_off_over_a_restart_and_is_still_taken_back(rig_of):
    rig = rig_of(STAR)
    tree = rig.request("h1", "h2 h3")
    rig.set_carrier(rig.ends("h3", "s3"), up=False)
    rig.start()
    assert receivers(rig, tree) == ["h2"]
    rig.set_carrier(rig.ends("h3", "s3"), up=True)
    rig.run(2 * SECOND)
    assert receivers(rig, tree) == ["h2", "h3"]


def test_a_repair_serves_the_members_that_fit_when_one_has_no_room(rig_of):
    links = [link.ends for link in STAR.links]
    rig = rig_of(network_of([*links, Link(("s1", "s3"), 5 * MBPS)], control_rate_bps=100_000))
    tree = rig.request("h1", "h2 h3", 10 * MBPS)
    rig.set_carrier(rig.ends("s2", "s3"), up=False)
    rig.run(SECOND)
    [(member, cause)] = rig.shown(tree).cut_off
    assert (member.host, receivers(rig, tree)) == ("h3", ["h2"])
    assert "port s1 → s3 has 4.9Mbps of its 5Mbps left" in cause


def test_destinations_that_were_denied_are_stored_as_omitted(rig_of):
    rig, denied = rig_of(STAR), [("h3", Refusal("denied", "no"))]
    request = replace(wish("h1", "h2"), partial=True)
    tree = rig.change(lambda it, now: it.request(request, now, denied=denied))
    rig.start()
    assert (list(rig.shown(tree).omitted), receivers(rig, tree)) == (denied, ["h2"])
