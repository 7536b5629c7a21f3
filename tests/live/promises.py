"""What must hold of a `World` at every moment, and what once it has settled."""

from collections import Counter
from contextlib import ExitStack
from dataclasses import replace

from rtchan.model.channel import Refusal
from rtchan.model.quantity import MS, SECOND
from rtchan.service.contract import contract_of
from rtchan.service.placement.placer import Placer
from rtchan.service.service import Service
from tests.service.backups import Judge, way_round


class Promises:
    def __init__(self, network):
        self.confirmed = {}
        """Each channel as its user was last told of it; None while a change may be under way."""
        self.released = set()
        self.seen = Counter()
        self._judge = Judge(network)
        self._judged = {}

    def check(self, world, confirmed):
        """The controller holds what the disk does, and no channel lies on a dead link."""
        self._check_stored(world, confirmed)
        assert _unleased(world.disk.channels) == _unleased(world.service.channels)
        down = world.down
        for channel in world.living():
            assert channel.status == "broken" or way_of(channel, down)
            if channel.request.route and channel.hops:
                assert tuple(hop.node for hop in channel.hops[1:]) == channel.request.route

    def check_disk(self, world, confirmed):
        """A new service takes in every stored channel where it is."""
        self._check_stored(world, confirmed)
        assert not Service(world.network).follow(world.disk.channels.values(), world.now_ns)

    def check_restart(self, world, confirmed):
        """A new controller takes over `world`, and breaks no channel that still has a way."""
        down = world.down
        stored = world.disk.channels
        whole = {it.id for it in stored.values() if it.hops and way_of(it, down)}
        whole = {it for it in whole if (stored[it].partner or it) in whole}
        world.start()
        self.seen["restarts"] += 1
        assert not whole & {it.channel_id for it in world.disk.latest_events if it.kind == "broken"}
        world.run(0)
        self.check(world, confirmed)

    def check_settled(self, world, *, audit):
        """The tables equal the channels, packets take their routes, and no repair is forgotten."""
        for switch in world.switches.values():
            switch.flow_limit = float("inf")
        world.connect_all(audit=audit)
        world.run(3 * SECOND)
        fresh = _engine_at_rest(world)
        self.seen["settlings"] += 1
        for name in world.switches.keys() - world.dead:
            assert fresh.reconciler.audit(world.switches[name].connection, fix=False) == []
        for channel in world.living():
            if channel.status == "active":
                self._check_packets(world, channel)
            if partner := world.service.channels.get(channel.partner):
                assert (channel.status == "broken") == (partner.status == "broken")

    def _check_stored(self, world, confirmed):
        """Nothing in `confirmed` is lost, and no port is overbooked."""
        disk = world.disk
        for channel_id, told in confirmed.items():
            if ended := disk.ended.get(channel_id):
                is_over = ended.window.end_ns <= world.now_ns or "lease" in ended.cause
                assert channel_id in self.released or is_over, ended
            else:
                stored = disk.channels[channel_id]
                assert not told or (told.status != "ended" and _asked(told) == _asked(stored))
        for channel in disk.channels.values():
            if channel.partner and channel.status != "ended":
                _check_pair(channel, (disk.ended | disk.channels)[channel.partner], world.now_ns)
        if disk.channels != self._judged:
            self._judged = {**disk.channels}
            self._judge.assert_sound(disk.channels.values())

    def _check_packets(self, world, channel):
        found, way = world.send(channel), way_of(channel, world.down)
        assert found.keys() == channel.bounds_ns.keys()
        crossed = {leg for legs in found.values() for leg in legs}
        assert crossed == {(hop.port, hop.class_index) for hop in way[1:]}
        for hop in channel.hops if channel.backup else ():
            down = world.down | {hop.port, world.network.ports[hop.port].peer_id}
            if channel.backup.detour(hop) and (way := way_of(channel, down)):
                world.set_carriers(down)
                legs = [(each.port, each.class_index) for each in way[1:]]
                assert world.send(channel) == {way[-1].peer: legs}
                self.seen["failovers"] += 1
        world.set_carriers(world.down)


def _check_pair(channel, partner, now_ns):
    """A change is never stored for only one direction of a two-way channel."""
    assert (partner.partner, partner.window) == (channel.id, channel.window)
    assert partner.status != "ended" or channel.window.end_ns <= now_ns
    assert partner.request.deadline_ns == channel.request.deadline_ns
    if channel.way_back:
        rate_bps = channel.request.return_rate_bps or channel.bucket.rate_bps
        assert partner.bucket.rate_bps == rate_bps


def way_of(channel, down):
    """The hops that its packets take; None if they are lost."""
    cuts = [place for place, hop in enumerate(channel.hops) if hop.port in down]
    if not cuts:
        return channel.hops
    way = channel.backup and way_round(channel.hops, channel.backup.hops, cuts[0])
    return way if way and not any(hop.port in down for hop in way) else None


def _engine_at_rest(world):
    """A new one, made when it finds nothing to repair. It does not know of the guard times of
    channels that have just ended, so it may be a moment ahead of the old one. That is excused only
    while the old one's ledger has no room."""
    for _ in range(20):
        while _is_in_motion(world):
            world.run(100 * MS)
        _check_broken(world)
        engine, _ = world.new_engine(disk := world.disk.copy())
        if not any(event.kind == "repaired" for event in disk.latest_events):
            return engine
        world.run(100 * MS)
    raise AssertionError("a repair is forgotten")


def _check_broken(world):
    placer = Placer(world.service.ledger, world.service.policy)
    for channel in world.living():
        if channel.status == "broken":
            assert channel.cause
            is_over = channel.window.end_ns <= world.now_ns
            both = filter(None, (channel, world.service.channels.get(channel.partner)))
            assert is_over or not _all_fit(placer, *both), "forgotten"
        elif channel.window.end_ns > world.now_ns:
            for member, _ in channel.cut_off:
                back = world.service.copy().join(channel.id, member, world.now_ns)
                assert isinstance(back.outcome, Refusal), "a member is forgotten"


def _all_fit(placer, *channels):
    """Whether each has a place beside those before it. A way back comes last."""
    with ExitStack() as held:
        for channel in sorted(channels, key=lambda it: bool(it.way_back_of)):
            if not (found := placer.place(contract_of(channel)).reservation):
                return False
            held.enter_context(placer.ledger.holding(found.shares))
    return True


def _asked(channel):
    """The request, with the members that are cut off too, in any order."""
    members = {*channel.request.destinations, *(each.member for each in channel.cut_off)}
    return replace(channel.request, destinations=tuple(sorted(members, key=str)))


def _is_in_motion(world):
    engine = world.engine
    ids = (f"c{number}" for number in range(1, world.service.next_number))
    return any(
        engine.is_moving(it) or (engine.has_rules(it) and not engine.confirmed.get(it))
        for it in ids
    )


def _unleased(channels):
    """Leases start afresh after a crash."""
    return {
        name: replace(each, lease_until_ns=None) if each.lease_until_ns else each
        for name, each in channels.items()
    }
