"""One channel from h1, what its owner expects of it, and the check that this is so."""

from contextlib import contextmanager
from dataclasses import replace

from rtchan.model.quantity import MS, SECOND
from rtchan.model.window import FOREVER
from tests.networks import MBPS
from tests.pairs.site import MIDDLE, NETWORK
from tests.service.backups import Judge, way_round

_JUDGE = Judge(NETWORK)


class Story:
    """The expectations are kept here by plain arithmetic, never read from the service."""

    def __init__(self, site, mbps=50, **fields):
        self.site = site
        self.members = fields.pop("members", "h2").split()
        self.fields = fields
        self.mbps = mbps
        self.start_ns = fields.get("start_ns", site.now_ns)
        self.end_ns = FOREVER
        self.shunned = set()
        """Switches that it must not use."""
        self.id = None
        self._standing_meters = site.meters()

    @property
    def channel(self):
        return self.site.service.channel(self.id)

    def ask(self, **fields):
        members = " ".join(self.members)
        return self.site.ask("h1", members, self.mbps, caller="h1", **self.fields | fields)

    def begin(self, channel_id):
        self.id = channel_id
        asked_ns, self.start_ns = self.start_ns, self.channel.window.start_ns
        assert 0 <= self.start_ns - asked_ns < SECOND
        if size_bytes := self.fields.get("size_bytes"):
            self.end_ns = self.start_ns + size_bytes * 8 * SECOND // (self.mbps * MBPS)
        elif duration_ns := self.fields.get("duration_ns"):
            self.end_ns = self.start_ns + duration_ns

    def call(self, name, **arguments):
        return self.site.call(name, "h1", id=self.id, **arguments)

    def slow_down(self, mbps):
        before_ns = max(self.site.now_ns, self.start_ns)
        assert self.call("modify", rate_bps=mbps * MBPS)["status"] != "refused"
        if "size_bytes" in self.fields:
            self.end_ns = before_ns + (self.end_ns - before_ns) * self.mbps // mbps
        self.mbps = mbps

    def run_until(self, at_ns):
        """A lease is kept up meanwhile."""
        site = self.site
        while site.now_ns < at_ns:
            step_ns = self.fields.get("lease_ns", FOREVER) // 2
            if "lease_ns" in self.fields:
                self.call("refresh")
            site.run(min(step_ns, at_ns - site.now_ns))

    def rest(self):
        self.run_until(self.site.now_ns + 3 * SECOND // 2)

    @contextmanager
    def without_loss(self):
        """After each single write to a switch, a packet must still reach the members."""
        site, channel, reached = self.site, self.channel, []
        members = set(self.members)
        if channel.status == "active":
            site.after_each_write = lambda: reached.append(site.send(channel).keys())
        yield
        self.rest()
        site.after_each_write = lambda: None
        assert all(hosts >= members.intersection(self.members) for hosts in reached)

    def check(self):
        site, channel = self.site, self.channel
        assert_sound(site)
        assert channel.status == ("active" if self.start_ns <= site.now_ns else "scheduled")
        assert (list(channel.bounds_ns), channel.bucket[0]) == (self.members, self.mbps * MBPS)
        assert channel.window.start_ns == self.start_ns
        assert abs(channel.window.end_ns - self.end_ns) < 10
        assert not site.switches_of(self.id) & self.shunned
        if self.fields.get("two_way"):
            self._check_way_back()
        if route := self.fields.get("route"):
            assert [hop.node for hop in channel.hops[1:]] == route
        if channel.status == "scheduled":
            assert not site.send(channel)
        elif self.fields.get("protect") and len(set(MIDDLE) - self.shunned) > 1:
            self._check_failovers()

    def finish(self):
        """It lasts until its lease or its time is up, no longer, and leaves nothing behind."""
        site = self.site
        if lease_ns := self.fields.get("lease_ns"):
            self.call("refresh")
            end_ns, cause = site.now_ns + lease_ns, "its lease ran out"
        else:
            end_ns, cause = self.end_ns, "its time was up"
        if end_ns < FOREVER:
            site.run(end_ns - MS - site.now_ns)
            self.check()
            site.run(10 * MS)
            assert (self.channel.status, self.channel.cause) == ("ended", cause)
            assert not site.send(self.channel)
            if way_back := self.channel.way_back:
                assert site.service.channel(way_back).cause == cause
        for channel in site.living():
            site.call("release", id=channel.id)
        site.cut.clear()
        site.tell_of_links()
        site.run(2 * SECOND)
        assert not (site.service.ledger.reservations)
        assert not (site.disk.load().channels)
        assert site.meters() == self._standing_meters

    def _check_way_back(self):
        channel = self.channel
        back = self.site.service.channel(channel.way_back)
        assert (back.request.source, list(back.bounds_ns)) == (self.members[0], ["h1"])
        assert (back.status, back.window) == (channel.status, channel.window)
        assert back.bucket.rate_bps == self.mbps * MBPS
        assert bool(back.backup) == bool(channel.backup)
        assert not self.site.switches_of(back.id) & self.shunned

    def _check_failovers(self):
        site, channel = self.site, self.channel
        for place, hop in list(enumerate(channel.hops))[1:-1]:
            site.set_carriers(site.down | {hop.port, NETWORK.ports[hop.port].peer_id})
            way = way_round(channel.hops, channel.backup.hops, place)
            assert site.send(channel) == {"h2": _legs(way)}
        site.set_carriers(site.down)


def assert_sound(site):
    """No port is overbooked, the store has every channel, and packets take the stated routes."""
    channels = site.service.channels.values()
    _JUDGE.assert_sound(channels)
    assert _unleased(site.disk.load().channels) == _unleased(channels)
    for channel in channels:
        if channel.status == "active":
            found = site.send(channel)
            assert found.keys() == channel.bounds_ns.keys()
            assert {leg for legs in found.values() for leg in legs} == set(_legs(channel.hops))


def _legs(hops):
    return [(hop.port, hop.class_index) for hop in hops[1:]]


def _unleased(channels):
    """Leases start afresh after a restart."""
    return {each.id: replace(each, lease_until_ns=None) for each in channels}
