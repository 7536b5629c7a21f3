"""Features that meet where something is full, broken, drained or out of reach."""

from dataclasses import replace

import pytest

from rtchan.model.channel import Refusal
from rtchan.model.errors import InputError
from rtchan.model.network import PriorityClass
from rtchan.model.quantity import MS, SECOND
from rtchan.model.request import Amendment, Destination
from rtchan.service.placement.placer import Placer
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from rtchan.sim.packets import replay, simulate
from tests import oracle
from tests.live.rig import wish
from tests.networks import MBPS
from tests.pairs.features import NOW_NS, fill_every_way, restart
from tests.pairs.site import MIDDLE, NETWORK, ONE_LINK_NS, Site
from tests.pairs.story import Story, assert_sound


def begun(site=None, **fields):
    story = Story(site or Site(), **fields)
    story.begin(story.ask()["id"])
    return story


def block(site, switch, mbps, **fields):
    """Takes that much of the link from s1 to `switch`, and cannot be moved."""
    return site.admit("hg1", f"hg{switch[1]}", mbps, ONE_LINK_NS, **fields)


@pytest.mark.parametrize("store", ["sqlite", "etcd"])
def test_a_protected_leased_booking_survives_a_drain_between_two_restarts(store, reopening):
    window = {"start_ns": NOW_NS + 20 * SECOND, "duration_ns": 30 * SECOND}
    story = begun(Site(reopening(store)), protect=True, lease_ns=5 * SECOND, **window)
    restart(story)
    story.site.drain(switch := story.site.middle_of(story.id))
    story.shunned.add(switch)
    restart(story)
    story.run_until(story.start_ns + SECOND)
    story.check()
    story.finish()


def test_a_lease_ends_a_tree_that_is_still_waiting_for_its_start():
    story = begun(members="h2 h6", lease_ns=5 * SECOND, start_ns=NOW_NS + 60 * SECOND)
    story.finish()


def test_a_transfer_keeps_its_size_through_any_number_of_changes():
    story = begun(size_bytes=250_000_000)
    for mbps in (25, 40, 10):
        story.run_until(story.site.now_ns + 4 * SECOND)
        story.call("modify", deadline_ns=SECOND)
        story.slow_down(mbps)
        story.check()
    story.finish()


def test_the_rate_advised_for_a_transfer_under_way_allows_for_its_later_end():
    service = Service(NETWORK)
    transfer = service.request(wish("h1", "h2", 50 * MBPS, size_bytes=250_000_000), 0).outcome
    service.request(wish("hg2", "h2", 80 * MBPS, start_ns=45 * SECOND), 0)
    refusal = service.modify(transfer.id, Amendment(25 * MBPS), 20 * SECOND).outcome
    assert refusal.would_fit.rate_bps == 20 * MBPS
    slower = service.modify(transfer.id, Amendment(refusal.would_fit.rate_bps), 20 * SECOND).outcome
    assert slower.window.end_ns > 45 * SECOND


def test_the_start_advised_for_a_booking_may_overlap_its_old_window():
    service = Service(NETWORK)
    service.request(wish("hg2", "h2", 80 * MBPS, duration_ns=10 * SECOND), 0)
    late = wish("h1", "h2", 50 * MBPS, start_ns=20 * SECOND, duration_ns=60 * SECOND)
    booking = service.request(late, 0).outcome
    refusal = service.modify(booking.id, Amendment(start_ns=5 * SECOND), 0).outcome
    assert 10 * SECOND < refusal.would_fit.start_ns < 11 * SECOND


def test_a_broken_tree_takes_no_member():
    story = begun(members="h2 h6")
    story.site.set_link("h1", "s1", up=False)
    assert story.channel.status == "broken"
    with pytest.raises(InputError, match="c1 is broken, so it has no tree to join yet"):
        story.call("join", host="hg6")


def test_a_member_can_leave_while_it_is_cut_off():
    story = begun(members="h2 h6")
    story.site.set_link("h6", "s6", up=False)
    assert [each.member.host for each in story.channel.cut_off] == ["h6"]
    assert "cut_off" not in story.call("leave", host=story.members.pop())
    story.site.set_link("h6", "s6", up=True)
    story.rest()
    story.check()


def test_a_member_that_leaves_a_broken_tree_is_not_in_its_repair():
    story = begun(members="h2 h6")
    story.site.set_link("h6", "s6", up=False)
    assert story.call("leave", host=story.members.pop(0))["status"] == "broken"
    restart(story)
    story.site.set_link("h6", "s6", up=True)
    story.check()


@pytest.mark.parametrize("fields", [{}, {"members": "h2 h6"}, {"protect": True}])
def test_a_broken_channel_can_ask_for_less(fields):
    story = begun(**fields)
    site = story.site
    for link in (up := [("s1", other) for other in MIDDLE]):
        site.set_link(*link, up=False)
    booking = {"start_ns": site.now_ns + 100 * SECOND}
    site.drain("h1", "s1")
    for link in up:
        site.set_link(*link, up=True)
        block(site, link[1], 60, **booking)
    assert "(h1–s1 is drained)" in story.channel.cause
    site.drain("h1", "s1", is_drained=False)
    assert story.call("modify", rate_bps=45 * MBPS)["reason"] == "rate"
    assert story.channel.status == "broken"
    story.slow_down(10)
    story.rest()
    story.check()


def test_a_broken_booking_can_be_put_off():
    story = begun(start_ns=NOW_NS + 20 * SECOND, duration_ns=10 * SECOND)
    site = story.site
    first, *others = sorted(MIDDLE, key=lambda switch: switch != site.middle_of(story.id))
    for switch in others:
        block(site, switch, 80, duration_ns=40 * SECOND)
    site.set_link("s1", first, up=False)
    assert story.channel.status == "broken"
    story.start_ns, story.end_ns = NOW_NS + 50 * SECOND, NOW_NS + 60 * SECOND
    story.call("modify", start_ns=story.start_ns)
    story.check()
    story.finish()


def test_a_tree_that_is_stuck_on_a_drained_link_can_gain_members_and_take_less_but_not_more():
    story = begun(members="h2 h6")
    story.site.drain("h1", "s1")
    assert story.site.service.stragglers(("h1", "s1")) == {"c1": "it has no other route"}
    story.members.append("hg6")
    assert story.call("join", host="hg6")["destinations"] == story.members
    story.slow_down(30)
    assert "h1–s1 is drained" in story.call("modify", rate_bps=31 * MBPS)["message"]
    story.rest()
    story.check()


def test_a_channel_that_is_stuck_on_a_drained_link_leaves_it_once_it_takes_less():
    story = begun()
    site, switch = story.site, story.site.middle_of(story.id)
    for other in set(MIDDLE) - {switch}:
        block(site, other, 60)
    site.drain(switch)
    assert "no route has room" in site.service.stragglers((switch,))[story.id]
    with story.without_loss():
        story.slow_down(20)
    story.shunned.add(switch)
    story.check()


@pytest.mark.parametrize(("router", "mbps", "deadline_ms"), [("default", 10, 45), ("spf", 40, 100)])
def test_a_drain_takes_a_slower_class_where_the_old_and_new_routes_meet(router, mbps, deadline_ms):
    """In the class that it has, the last hop cannot take packets from two inlets at once."""
    network = replace(NETWORK, classes=tuple(PriorityClass(ms * MS) for ms in (1, 4, 16, 64)))
    service = Service(network)
    asked = wish("hg1", "h2", mbps * MBPS, deadline_ms * MS, router=router)
    [admitted] = service.request(asked, 0).steps
    service.set_drained([(switch := admitted.after.hops[1].peer,)])
    [moved] = service.move(SECOND)
    assert switch not in {hop.node for hop in moved.after.hops}
    oracle.assert_sound(network, [moved.after])
    assert not simulate(network, replay([(0, admitted), (SECOND, moved)]), work=20_000).broken


def test_room_is_not_made_by_a_move_that_would_need_a_slower_class():
    """It is in the fastest class throughout, and h2's cannot take two inlets at once."""
    story = begun(mbps=37, router="spf")
    site, before = story.site, story.channel
    switch = site.middle_of(story.id)
    assert site.ask("hg1", f"hg{switch[1]}", 70, ONE_LINK_NS)["status"] == "refused"
    assert story.channel == before
    story.check()


def test_headroom_that_small_channels_have_used_does_not_stop_a_join():
    service = Service(NETWORK, Policy(headroom=0.4))
    tree = service.request(wish("h1", "h2 h6", 50 * MBPS), 0).outcome
    for port in range(5):
        assert service.request(wish("hg2", "h2", 3 * MBPS, port=port + 1), 0).steps
    assert "hg6" in service.join(tree.id, Destination("hg6"), 0).outcome.bounds_ns


@pytest.mark.parametrize("is_drained", [True, False])
def test_room_is_not_made_on_a_drained_link_or_a_switch_out_of_reach(is_drained):
    story = begun()
    site, switch = story.site, story.site.middle_of(story.id)
    full, free = sorted(set(MIDDLE) - {switch})
    block(site, full, 60)
    if is_drained:
        site.drain(free)
    else:
        site.set_connected(free, False)
    assert site.ask("hg1", f"hg{switch[1]}", 70, ONE_LINK_NS)["status"] == "refused"
    story.rest()
    story.shunned.add(free)
    story.check()


@pytest.mark.parametrize("jitter_ns", [None, 400 * MS])
def test_room_is_made_for_a_modify_but_never_reroutes_a_channel_with_a_jitter_bound(jitter_ns):
    site = Site()
    for switch in MIDDLE[:2]:
        site.drain(switch)
    channel_id = site.admit("h1", "h2", 5, jitter_ns=jitter_ns)
    for switch in MIDDLE[:2]:
        site.drain(switch, is_drained=False)
    fill_every_way(Story(site))
    reply = site.call("modify", id=channel_id, rate_bps=50 * MBPS)
    if jitter_ns:
        assert (reply["reason"], site.middle_of(channel_id)) == ("jitter", "s5")
    else:
        assert (reply["rate_bps"], site.middle_of(channel_id)) == (50 * MBPS, "s3")
    site.run(SECOND)
    assert_sound(site)


@pytest.mark.parametrize("dry_run", [False, True])
def test_with_no_way_round_a_switch_out_of_reach_the_refusal_names_it(dry_run):
    site = Site()
    site.set_connected("s2", False)
    reply = site.ask("h1", "h2", 1, dry_run=dry_run)
    assert reply["message"] == "the switch s2 could not take the rules: it is not connected"
    partial = site.ask("h1", "h2 h6", 1, partial=True, dry_run=dry_run)
    assert partial["destinations"] == ["h6"]
    assert "s2 could not take the rules" in str(partial["omitted"])


def test_a_backup_that_waited_for_a_switch_comes_when_that_connects():
    story = begun(protect=True)
    site, switch = story.site, story.site.middle_of(story.id)
    absent, _ = sorted(set(MIDDLE) - {switch})
    site.set_connected(absent, False)
    site.drain(switch)
    story.shunned |= {switch, absent}
    story.rest()
    story.check()
    assert not story.channel.backup
    site.set_connected(absent, True)
    story.shunned.remove(absent)
    story.rest()
    story.check()


def test_a_wait_among_many_bookings_runs_the_router_a_few_times_only(monkeypatch):
    """Only the backup is blocked, which no quick search for a route can see."""
    service = Service(NETWORK, Policy(advice=False))
    for host in ("hg4", "hg5"):
        service.request(wish("hg1", host, 80 * MBPS, ONE_LINK_NS, duration_ns=900 * SECOND), 0)
    brief = wish("hg6", "h6", MBPS, duration_ns=SECOND // 2)
    for second in range(1, 300):
        assert service.request(replace(brief, start_ns=3 * second * SECOND), 0).steps
    runs, place = [], Placer.place
    monkeypatch.setattr(Placer, "place", lambda *given: runs.append(given) or place(*given))
    asked = wish("h1", "h2", 50 * MBPS, SECOND, protect=True, wait_ns=3600 * SECOND)
    channel = service.request(asked, 0).outcome
    assert not isinstance(channel, Refusal)
    assert 900 * SECOND < channel.window.start_ns < 1400 * SECOND
    assert len(runs) < 40
