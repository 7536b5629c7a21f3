"""Every two features, in the life of one channel. docs/limits.md lists those that are refused."""

from itertools import combinations

import pytest

from rtchan.model.errors import InputError
from rtchan.model.quantity import SECOND
from rtchan.routing.registry import ROUTERS
from tests.pairs.features import FEATURES
from tests.pairs.site import Site
from tests.pairs.story import Story, assert_sound

STORES = ("sqlite", "etcd")
_TREES = ("tree", "join")
_TO_ONE_HOST = ("flooding", "spf", "tickets", "planes")

BAD_INPUT = {
    **{frozenset((tree, "protect")): "only a channel to one host can be" for tree in _TREES},
    **{frozenset((tree, "two-way")): "only a channel to one host can be two" for tree in _TREES},
    **{frozenset((tree, "route")): "only a channel to one host can be given" for tree in _TREES},
    **{frozenset(("route", router)): "a route or a router, not both" for router in ROUTERS[1:]},
    frozenset(("route", "protect")): "a backup leaves the route",
    **{
        frozenset((tree, router)): f"the router {router} finds routes to one host"
        for tree in _TREES
        for router in _TO_ONE_HOST
    },
}
NO_ROOM = {frozenset(("room", other)) for other in ("protect", "wait", *ROUTERS[1:])}
NO_OTHER_WAY = {
    frozenset(("route", other))
    for other in ("drained", "disconnected", "room", "moved", "drain", "repair")
}
"""These stories need the channel to go elsewhere. test_fixed_route.py has what happens instead."""


def stories():
    """Acts come in both orders, and both before and after a start that lies ahead."""
    for pair in combinations(FEATURES, 2):
        if set(pair) <= set(ROUTERS) or set(pair) <= set(STORES):
            continue  # a channel has one of each
        if frozenset(pair) in NO_OTHER_WAY:
            continue
        acts = [name for name in pair if FEATURES[name].act]
        yield pytest.param(pair, acts, False, id="+".join(pair))
        if len(acts) == 2:
            yield pytest.param(pair, acts[::-1], False, id="+".join(pair[::-1]))
        if acts and {"booking", "wait"} & set(pair):
            yield pytest.param(pair, acts, True, id="+".join((*pair, "early")))


@pytest.mark.parametrize(("pair", "acts", "is_early"), list(stories()))
def test_pair(pair, acts, is_early, reopening):
    site = Site(next((reopening(name) for name in pair if name in STORES), None))
    features = [FEATURES[name] for name in pair]
    fields = {key: value for each in features for key, value in (each.fields or {}).items()}
    if "moved" in pair and set(pair) & set(_TO_ONE_HOST):
        fields["members"] = "hg2"  # their fastest class at h2 has no room for a handover
    story = Story(site, 37, **fields)
    if message := BAD_INPUT.get(frozenset(pair)):
        with pytest.raises(InputError, match=message):
            story.ask()
        return
    sequels = [each.before(story) for each in features if each.before]
    others = site.living()
    reply = story.ask()
    if frozenset(pair) in NO_ROOM:
        assert (reply["reason"], site.living()) == ("rate", others)
        assert_sound(site)
        return
    assert reply["status"] != "refused", reply
    story.begin(reply["id"])
    for sequel in filter(None, sequels):
        sequel()
    story.check()
    if not is_early:
        story.run_until(story.start_ns + SECOND)
    for name in acts:
        FEATURES[name].act(story)
        story.rest()
        story.check()
    story.run_until(story.start_ns + SECOND)
    story.check()
    story.finish()
