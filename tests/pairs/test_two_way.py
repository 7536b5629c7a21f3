"""Both directions or neither, where only one of them is in trouble."""

import pytest

from rtchan.api.errors import ApiError
from rtchan.formats.network.files import load_network
from rtchan.model.channel import Refusal
from rtchan.model.errors import InputError
from rtchan.model.quantity import MS, SECOND
from rtchan.model.request import Amendment
from rtchan.service.plan import Row, plan
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from rtchan.sim.packets import replay, simulate
from tests.live.rig import wish
from tests.live.world import World
from tests.networks import MBPS
from tests.pairs.site import MIDDLE, NETWORK, ONE_LINK_NS, Site
from tests.pairs.story import assert_sound
from tests.service.backups import Judge


@pytest.fixture(params=[2000, 5], ids=["at once", "in the background"])
def site(request):
    site = Site()
    site.units_at_a_time, site.policy = request.param, Policy()
    site.start()
    return site


def both(site, mbps=30, **fields):
    return site.ask("h1", "h2", mbps, caller="h1", two_way=True, **fields)


def pair(site, reply):
    return [site.service.channel(it["id"]) for it in (reply, reply["way_back"])]


def rates_mbps(site, reply):
    return [channel.bucket.rate_bps // MBPS for channel in pair(site, reply)]


def fill_the_way_back(site, mbps, **fields):
    """Every way back ends on the link to h1, which has 100 Mb/s."""
    return site.admit("hg1", "h1", mbps, **fields)


def test_the_way_back_takes_the_replies_and_has_its_own_rate_and_bound(site):
    reply = both(site, match="udp/5000-5099/src=7", return_rate_bps=MBPS)
    back = reply["way_back"]
    assert (back["id"], back["match"], back["rate_bps"]) == ("c2", "udp/7/src=5000-5099", MBPS)
    assert back["bound_ns"] == sum(hop["delay_ns"] for hop in back["hops"])
    assert "run `rtchan pace c2` there" in reply["notes"][-1]
    assert [it.get("way_back_of") for it in site.call("list")] == [None, "c1"]
    assert site.admit("h1", "h6", 1) == "c3"
    assert_sound(site)


def test_a_dry_run_shows_both_and_changes_nothing(site):
    assert both(site, dry_run=True)["way_back"]["rate_bps"] == 30 * MBPS
    assert not site.service.ledger.reservations
    reply = both(site)
    tried = site.call("modify", id=reply["id"], rate_bps=40 * MBPS, dry_run=True)
    assert (tried["way_back"]["rate_bps"], rates_mbps(site, reply)) == (40 * MBPS, [30, 30])


def test_without_room_on_the_way_back_neither_is_admitted_and_the_advice_fits_both(site):
    other = fill_the_way_back(site, 80, duration_ns=10 * SECOND)
    refusal = both(site)
    assert refusal["message"].startswith("on the way back, no route has room for 30Mbps from h2")
    assert list(site.service.ledger.reservations) == [other]
    assert refusal["would_fit"].keys() == {"rate_bps", "start"}
    for name, value in refusal["would_fit"].items():
        assert both(site, dry_run=True, **{name: value})["status"] != "refused"
    assert "it fits with --return-rate 20Mbps" in both(site, return_rate_bps=30 * MBPS)["message"]


def test_a_lower_rate_or_a_later_start_is_agreed_for_both(site):
    fill_the_way_back(site, 80, duration_ns=10 * SECOND)
    later = both(site, wait_ns=60 * SECOND, size_bytes=30_000_000)
    [(start_ns, end_ns)] = {channel.window for channel in pair(site, later)}
    assert (start_ns > site.now_ns + 10 * SECOND, end_ns - start_ns) == (True, 8 * SECOND)
    assert rates_mbps(site, both(site, min_rate_bps=MBPS, duration_ns=SECOND)) == [20, 20]
    assert_sound(site)


def test_others_are_moved_for_the_way_back(site):
    other = site.admit("hg2", "hg1", 60)
    route = ["s1", site.middle_of(other), "s2"]
    assert both(site, 60, route=route)["status"] == "active"
    assert site.middle_of(other) != route[1]
    assert_sound(site)


def test_a_match_that_is_taken_on_the_way_back_refuses_both(site):
    site.admit("h2", "h1", 1, match="tcp/80")
    assert "on the way back, channel c1 already takes" in both(site, match="tcp/5201")["message"]
    assert both(site, match="tcp/5201/src=32768-60999")["status"] == "active"


def test_tcp_gets_a_larger_burst_back_if_that_fits_and_none_was_given(site):
    def burst_back(mbps=5, **fields):
        return both(site, mbps, dry_run=True, **fields)["way_back"]["burst_bytes"]

    assert (burst_back(match="udp"), burst_back(match="tcp", burst_bytes=4000)) == (3028, 4000)
    assert burst_back(match="tcp") == burst_back(match="ip") == 10 * 1514
    site.admit("h2", "h6", 1, burst_bytes=12_000)  # the link from h2 sends 25 kB within its budget
    assert burst_back(match="tcp") == 2 * 1514
    assert "--two-way" in site.ask("h1", "h2", 1, match="tcp/80")["notes"][-1]


def test_a_change_is_made_to_both_or_to_neither(site):
    reply = both(site)
    fill_the_way_back(site, 60)
    before = pair(site, reply)
    refusal = site.call("modify", "h1", id=reply["id"], rate_bps=50 * MBPS)
    assert (refusal["message"][:16], pair(site, reply)) == ("on the way back,", before)
    assert site.call("modify", "h1", id=reply["id"], **refusal["would_fit"])["status"] == "active"
    site.call("modify", "h1", id=reply["id"], return_rate_bps=2 * MBPS)
    site.call("modify", "h1", id=reply["id"], rate_bps=50 * MBPS)
    assert rates_mbps(site, reply) == [50, 2]
    assert_sound(site)


def test_a_switch_that_refuses_the_rules_of_the_way_back_leaves_neither(site):
    switch, meters = site.switches["s2"], site.meters()
    switch.has_meters = False
    assert both(site)["reason"] == "switch"
    site.run(SECOND)
    assert (site.living(), site.disk.load().channels, site.meters()) == ([], [], meters)


def test_if_one_direction_cannot_be_repaired_both_give_up_their_ports(site):
    reply = both(site, 50)
    used = {site.middle_of(channel.id) for channel in pair(site, reply)}
    blocks = [site.admit("hg2", f"hg{it[1]}", 60, ONE_LINK_NS) for it in MIDDLE if it not in used]
    for switch in used:
        site.set_link("s2", switch, up=False)
    site.run(SECOND)
    there, back = pair(site, reply)
    assert (there.status, back.status) == ("broken", "broken")
    assert "neither direction runs without the other, and no route has room" in there.cause
    assert list(site.service.ledger.reservations) == blocks
    site.call("release", id=blocks[0])
    site.run(3 * SECOND)
    assert [channel.status for channel in pair(site, reply)] == ["active", "active"]
    assert_sound(site)


def test_a_booking_that_lost_its_way_back_starts_later_in_both_directions(site):
    window = {"start_ns": site.now_ns + 20 * SECOND, "duration_ns": 10 * SECOND}
    reply = both(site, 50, wait_ns=60 * SECOND, **window)
    used = {site.middle_of(channel.id) for channel in pair(site, reply)}
    for switch in set(MIDDLE) - used:
        site.admit("hg2", f"hg{switch[1]}", 60, ONE_LINK_NS, **window)
    for switch in used:
        site.set_link("s2", switch, up=False)
    site.run(SECOND)
    [(status, (start_ns, _))] = {(it.status, it.window) for it in pair(site, reply)}
    assert (status, 10 * SECOND < start_ns - window["start_ns"] < 11 * SECOND) == (
        "scheduled",
        True,
    )
    assert_sound(site)


def test_the_repair_of_one_direction_waits_while_the_ports_of_the_other_are_emptying(site):
    reply = both(site)
    site.set_link("s2", "h2", up=False)
    site.run(SECOND)
    site.engine._rollout._empty_at_ns[NETWORK.uplink("h2").id] = site.now_ns + SECOND // 2
    site.set_link("s2", "h2", up=True)
    assert [channel.status for channel in pair(site, reply)] == ["broken", "broken"]
    site.run(SECOND)
    assert [channel.status for channel in pair(site, reply)] == ["active", "active"]


def test_a_rule_that_one_direction_lacks_shows_both_as_broken(site):
    there, back = pair(site, both(site))
    site.engine.confirmed.set_faults({back.id: "the switch s2 is full"})
    shown = site.engine.confirmed.with_fault(there)
    assert (shown.status, shown.cause[:34]) == ("broken", "its other direction, c2, is broken")


def test_only_the_asker_controls_them_by_either_id(site):
    reply = both(site, lease_ns=2 * SECOND)
    for name, fields in {"release": {}, "refresh": {}, "modify": {"rate_bps": MBPS}}.items():
        with pytest.raises(ApiError, match="c2 is h1's, so h2 may not"):
            site.call(name, "h2", id="c2", **fields)
    with pytest.raises(InputError, match="modify c1, with --return-rate"):
        site.call("modify", "h1", id="c2", rate_bps=MBPS)
    for _ in range(3):
        site.run(SECOND)
        site.call("refresh", "h1", id="c2")
    site.call("release", "h1", id="c2")
    assert {channel.cause for channel in pair(site, reply)} == {"it was released"}


def test_each_host_must_accept_channels_from_the_other(site):
    for host in ("h1", "h2"):
        site.call("set_limit", host=host, accept_from=["h6"])
        assert both(site)["message"].startswith(f"{host} does not accept channels")
        site.call("set_limit", host=host, accept_from=["h1", "h2"])


def test_the_far_hosts_quota_limits_the_way_back(site):
    site.call("set_limit", host="h2", max_rate_bps=10 * MBPS, max_channels=2)
    refusal = both(site)
    assert refusal["message"].startswith("on the way back, h2 may reserve 10Mbps in all")
    assert refusal["would_fit"] == {"rate_bps": 10 * MBPS}
    assert both(site, return_rate_bps=11 * MBPS)["reason"] == "quota"
    fixed = both(site, return_rate_bps=4 * MBPS)
    following = both(site, min_rate_bps=MBPS)
    assert (rates_mbps(site, fixed), rates_mbps(site, following)) == ([30, 4], [6, 6])
    assert site.call("modify", id=following["id"], rate_bps=7 * MBPS)["reason"] == "quota"
    assert site.call("modify", id=fixed["id"], return_rate_bps=5 * MBPS)["reason"] == "quota"
    assert site.call("modify", id=fixed["id"], rate_bps=40 * MBPS)["status"] == "active"
    assert "may hold 2 channels" in site.ask("h2", "h6", 1, caller="h2")["message"]


def test_a_return_rate_is_no_way_round_the_askers_quota(site):
    site.call("set_limit", host="h1", max_rate_bps=10 * MBPS)
    assert both(site, 1, return_rate_bps=11 * MBPS)["reason"] == "quota"
    reply = both(site, 1, return_rate_bps=8 * MBPS)
    assert site.call("modify", "h1", id=reply["id"], return_rate_bps=11 * MBPS)["reason"] == "quota"
    assert site.ask("h1", "h6", 3, caller="h1")["would_fit"] == {"rate_bps": 2 * MBPS}


def test_a_retry_gets_the_same_pair_and_a_standby_repairs_it_as_one():
    leader, standby = Service(NETWORK), Service(NETWORK)
    asked = wish("h1", "h2", two_way=True, key="k")
    first = leader.request(asked, 0)
    assert (leader.request(asked, 0).outcome, len(leader.channels)) == (first.outcome, 2)
    assert not standby.follow(leader.channels.values(), 0)
    standby.set_down([NETWORK.uplink("h2").id], MS)
    assert [it.status for it in standby.channels.values()] == ["broken", "broken"]
    assert not standby.ledger.reservations


@pytest.mark.parametrize("units", [2000, 5])
def test_a_protected_pair_changes_at_once_though_each_backup_runs_along_the_other_direction(units):
    network = load_network("ring:5")
    world = World(network, units_at_a_time=units)
    asked = wish("h1", "h3", 300 * MBPS, two_way=True, protect=True)
    there = world.change(lambda it, now_ns: it.request(asked, now_ns))
    back, began_ns = world.service.channel(there.way_back), world.now_ns
    assert {hop.port for hop in there.backup.hops} & {hop.port for hop in back.all_hops}
    slower = Amendment(rate_bps=250 * MBPS)
    assert world.change(lambda it, now_ns: it.modify(there.id, slower, now_ns)).status == "active"
    assert (world.now_ns, [it.bucket[0] for it in world.living()]) == (began_ns, [250 * MBPS] * 2)
    Judge(network).assert_sound(world.living())
    too_fast = Amendment(rate_bps=510 * MBPS)  # a gigabit link would carry it twice
    assert isinstance(world.change(lambda it, now: it.modify(there.id, too_fast, now)), Refusal)


def test_a_plan_counts_and_simulates_both_directions():
    rows = [Row(wish("h1", "h2", 40 * MBPS, port=n, two_way=True)) for n in (1, 2, 3)]
    planned = plan(NETWORK, rows)
    assert (list(planned.ways_back), planned.peak_bps) == (["c1", "c3"], 160 * MBPS)
    result = simulate(NETWORK, replay(planned.timeline), work=20_000)
    assert len(result.deliveries) == 4
