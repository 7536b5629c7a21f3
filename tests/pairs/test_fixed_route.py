"""A channel whose switches were given keeps to them, whatever happens."""

import pytest

from rtchan.model.errors import InputError
from rtchan.model.quantity import MS, SECOND
from rtchan.service.policy import Policy
from tests.networks import MBPS
from tests.pairs.site import ONE_LINK_NS, Site
from tests.pairs.story import assert_sound

SHORT, LONG = ["s1", "s4", "s2"], ["s1", "s5", "s6", "s3", "s2"]


@pytest.fixture
def site():
    site = Site()
    site.policy = Policy()
    site.start()
    return site


def switches(shown):
    return [hop["from"] for hop in shown["hops"][1:]]


def test_it_takes_a_long_way_round_and_its_way_back_takes_that_in_reverse(site):
    reply = site.ask("h1", "h2", 10, route=LONG, two_way=True)
    assert (switches(reply), reply["route"], switches(reply["way_back"])) == (
        LONG,
        LONG,
        LONG[::-1],
    )
    assert_sound(site)


@pytest.mark.parametrize(
    ("route", "message"),
    [
        ("s1 s44 s2", "there is no switch 's44' for the route"),
        ("s1 s2", "needs a link s1–s2, and there is none; s1 has links to s3, s4, s5"),
        ("s4 s2", "must begin at s1, where h1 is, not at s4"),
        ("s1 s4", "must end at s2, where h2 is, not at s4"),
        ("s1 s4 s1 s3 s2", "passes 's1' twice"),
        ("h1 s1 s4 s2 h2", "h1 is a host"),
    ],
)
def test_a_bad_route_is_told_why(site, route, message):
    with pytest.raises(InputError, match=message):
        site.ask("h1", "h2", 10, route=route.split())
    assert not site.living()


def test_a_refusal_is_about_that_route_and_its_advice_fits_there(site):
    site.admit("hg1", "hg4", 70, ONE_LINK_NS)
    full = site.ask("h1", "h2", 50, route=SHORT)
    assert full["message"].startswith("the fixed route has no room for 50Mbps from h1 to h2")
    late = site.ask("h1", "h2", 1, 70 * MS, route=LONG)
    assert late["message"].startswith("the fixed route h1 → h2 takes")
    assert switches(site.ask("h1", "h2", 50, route=SHORT, **full["would_fit"])) == SHORT
    assert switches(site.ask("h1", "h2", 1, late["would_fit"]["deadline_ns"], route=LONG)) == LONG


def test_others_are_moved_for_it_but_it_is_moved_for_none(site):
    other = site.admit("hg1", "hg2", 60)
    route = ["s1", site.middle_of(other), "s2"]
    fixed = site.admit("h1", "h2", 60, route=route)
    assert site.middle_of(other) != route[1]
    assert site.ask("hg1", f"hg{route[1][1]}", 60, ONE_LINK_NS)["status"] == "refused"
    assert site.middle_of(fixed) == route[1]


def test_a_change_that_needs_another_route_is_refused(site):
    fixed = site.admit("h1", "h2", 20, route=SHORT)
    site.admit("hg1", "hg4", 60, ONE_LINK_NS)
    assert site.call("modify", id=fixed, rate_bps=50 * MBPS)["reason"] == "rate"
    assert switches(site.call("modify", id=fixed, rate_bps=25 * MBPS)) == SHORT


def test_a_drain_leaves_it_where_it_is_and_keeps_out_new_ones(site):
    fixed = site.admit("h1", "h2", 20, route=SHORT)
    site.drain("s4")
    site.run(3 * SECOND)
    assert site.service.stragglers(("s4",)) == {fixed: "its route is fixed"}
    assert_sound(site)
    assert "link s1–s4 is not in service" in site.ask("h1", "h2", 1, route=SHORT)["message"]


def test_a_switch_of_the_route_that_is_not_connected_is_not_avoided(site):
    site.set_connected("s4", False)
    assert site.ask("h1", "h2", 1, route=SHORT)["reason"] == "switch"


def test_a_failure_breaks_it_until_the_route_works_again(site):
    fixed = site.admit("h1", "h2", 20, route=SHORT)
    site.set_link("s4", "s2", up=False)
    site.start()
    site.run(3 * SECOND)
    assert site.service.channel(fixed).cause == (
        "the link s4 → s2 is down; the route is fixed, and its link s4–s2 is not in service"
    )
    site.set_link("s4", "s2", up=True)
    assert (site.service.channel(fixed).status, site.middle_of(fixed)) == ("active", "s4")
    assert_sound(site)
