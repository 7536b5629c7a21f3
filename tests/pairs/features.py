"""Each feature, as what it adds to the story of one channel."""

from collections.abc import Callable
from typing import NamedTuple

from rtchan.model.quantity import SECOND
from rtchan.routing.registry import ROUTERS
from tests.networks import MBPS
from tests.pairs.site import MIDDLE, ONE_LINK_NS

NOW_NS = 1000 * SECOND


class Feature(NamedTuple):
    fields: dict | None = None
    """Of the request."""
    before: Callable | None = None
    """Sets the scene for the request. It may return what is to follow the reply."""
    act: Callable | None = None
    """Happens to the channel once it is admitted."""


def _preferred_switch(story):
    hops = story.ask(dry_run=True).get("hops", ())
    return next((hop["from"] for hop in hops if hop["from"] in MIDDLE), MIDDLE[0])


def drain_its_way(story):
    story.site.drain(switch := _preferred_switch(story))
    story.shunned.add(switch)


def disconnect_its_way(story):
    """A booking needs no rules yet, so it may use the switch, which is back for its start."""
    story.site.set_connected(switch := _preferred_switch(story), False)
    if story.fields.keys() & {"start_ns", "wait_ns"}:
        return lambda: story.site.set_connected(switch, True)
    story.shunned.add(switch)
    return None


def fill_every_way(story):
    """Each way has 36 Mb/s left or less, until one of two channels on the first is moved."""
    site = story.site
    _, *others = (switch for switch in MIDDLE if switch not in story.shunned)
    fixed = [site.admit("hg1", f"hg{switch[1]}", 65, ONE_LINK_NS) for switch in others]
    plugs = [site.admit("hg1", f"hg{switch[1]}", 20, ONE_LINK_NS) for switch in others]
    movable = [site.admit("hg1", "hg2", 32) for _ in range(2)]
    for channel_id in plugs:
        site.call("release", id=channel_id)
    assert len(set(map(site.middle_of, movable))) == 1

    def one_was_moved():
        assert len(set(map(site.middle_of, movable))) == 2
        story.check()
        for channel_id in fixed + movable:
            site.call("release", id=channel_id)

    return one_was_moved


def fill_its_destination(story):
    story.start_ns += 10 * SECOND
    story.site.admit("hg2", "h2", 80, duration_ns=story.start_ns - story.site.now_ns)


def set_quota(story):
    quota = {"max_rate_bps": 60 * MBPS, "max_channels": 2, "horizon_ns": 100 * SECOND}
    story.site.call("set_limit", host="h1", **quota)


def exceed_quota(story):
    """A tree or a backup counts once; a booking counts whenever it lies."""
    site, left = story.site, 60 - story.mbps
    over = site.ask("h1", "hg1", left + 1, caller="h1")
    assert (over["reason"], over["would_fit"]) == ("quota", {"rate_bps": left * MBPS})
    assert story.call("modify", rate_bps=61 * MBPS)["reason"] == "quota"
    assert story.call("modify", start_ns=site.now_ns + 101 * SECOND)["reason"] == "quota"
    other = site.admit("h1", "hg1", 1, caller="h1")
    assert "may hold 2 channels" in site.ask("h1", "hg1", 1, caller="h1")["message"]
    site.call("release", id=other)


def modify(story):
    with story.without_loss():
        assert story.call("modify", deadline_ns=SECOND)["deadline_ns"] == SECOND
        assert story.call("modify", rate_bps=200 * MBPS)["status"] == "refused"
        story.slow_down(35)


def join_and_leave(story):
    with story.without_loss():
        assert "hg6" in story.call("join", host="hg6")["destinations"]
        story.members.append("hg6")
    story.check()
    with story.without_loss():
        story.call("leave", host=story.members.pop(-2))


def be_in_the_way(story):
    """A newcomer can use only the first link of its route. A protected channel stays."""
    site, before = story.site, story.channel
    switch = site.middle_of(story.id)
    start_ns = story.start_ns + SECOND if before.status == "scheduled" else None
    with story.without_loss():
        reply = site.ask("hg1", f"hg{switch[1]}", 70, ONE_LINK_NS, start_ns=start_ns)
    if story.fields.get("protect"):
        assert (reply["status"], story.channel.hops) == ("refused", before.hops)
        return
    assert reply["status"] != "refused", reply
    assert site.middle_of(story.id) != switch
    assert all(story.channel.bounds_ns[host] <= ns for host, ns in before.bounds_ns.items())
    story.check()
    site.call("release", id=reply["id"])


def drain(story):
    with story.without_loss():
        story.site.drain(switch := story.site.middle_of(story.id))
    story.shunned.add(switch)


def cut(story):
    switch = story.site.middle_of(story.id)
    for end in ("s1", "s2", "s6"):
        story.site.set_link(end, switch, up=False)
    story.shunned.add(switch)


def restart(story):
    site = story.site
    story.rest()
    drained, changes = site.service.drained, [it.changes for it in site.switches.values()]
    site.start()
    assert site.service.drained == drained
    assert [it.changes for it in site.switches.values()] == changes


FEATURES = {
    "drained": Feature(before=drain_its_way),
    "disconnected": Feature(before=disconnect_its_way),
    "tree": Feature({"members": "h2 h6"}),
    "booking": Feature({"start_ns": NOW_NS + 20 * SECOND, "duration_ns": 30 * SECOND}),
    "wait": Feature({"wait_ns": 60 * SECOND}, before=fill_its_destination),
    "size": Feature({"size_bytes": 250_000_000, "duration_ns": None}),
    "lease": Feature({"lease_ns": 5 * SECOND}),
    "protect": Feature({"protect": True}),
    "ports": Feature({"match": "udp/5000-5099/src=4000-4009"}),
    "two-way": Feature({"two_way": True}),
    "route": Feature({"route": ["s1", "s4", "s2"]}),
    "room": Feature(before=fill_every_way),
    "quota": Feature(before=set_quota, act=exceed_quota),
    "modify": Feature(act=modify),
    "join": Feature({"group": "239.1.2.3"}, act=join_and_leave),
    "moved": Feature(act=be_in_the_way),
    "drain": Feature(act=drain),
    "repair": Feature(act=cut),
    "sqlite": Feature(act=restart),
    "etcd": Feature(act=restart),
    **{router: Feature({"router": router}) for router in ROUTERS},
}
"""Scenes are set in this order. A store stands for a restart on it."""
