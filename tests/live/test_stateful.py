"""Random histories of requests, time and failures. STATEFUL_STEPS=100000 gives the long run.

Any step may be hit, after any write to a switch or the disk, by a crash, a lost connection, a lost
message or a full disk. And after every step the disk alone must give back all that was confirmed.
"""

import os
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from random import Random

import pytest

from rtchan.live.drains import set_drained
from rtchan.model.channel import Channel
from rtchan.model.errors import InputError
from rtchan.model.match import Match
from rtchan.model.quantity import MS, SECOND
from rtchan.model.request import Amendment, Destination
from rtchan.service.placer import Placer
from rtchan.service.service import Service
from rtchan.service.terms import terms_of
from rtchan.store.interface import StoreError
from tests.live.world import Crash, World
from tests.networks import MBPS, random_network, request_of
from tests.service.backups import Judge, way_round

STEPS = int(os.environ.get("STATEFUL_STEPS", 1500))
_STEPS_PER_SEED = 250
_CROWD = 12


class History:
    def __init__(self, seed):
        self.random = Random(seed)
        network = random_network(seed, switches=5, extra_links=3, meter_tick_ns=seed % 2 * MS)
        self.world, self.judge = World(network), Judge(network)
        self.confirmed, self.released = set(), set()
        self.has_drifted = False
        self.seen = Counter()
        self._checked = {}

    def step(self):
        world, random = self.world, self.random
        acts = {
            self.ask: 30,
            self.release: 6,
            self.amend: 10,
            self.wait: 14,
            self.link: 12,
            self.switch: 3,
            self.drain: 5,
            self.disconnect: 2,
            self.reconnect: 4,
            self.fill_table: 1,
            self.settle: 4,
        }
        [act] = random.choices(list(acts), list(acts.values()))
        if act != self.settle and random.random() < 0.2:
            mishaps = self.crash, self.disconnect, self.lose_rule, self.fill_disk
            world.mishap = int(random.expovariate(1 / 4)), random.choice(mishaps)
        try:
            act()
        except Crash:
            self.seen["crashes"] += 1
            world.set_carriers(world.down)
            world.start()
            world.run(0)
        world.mishap, world.disk.is_full = None, False
        world.engine.save()
        self.check()

    # What users and operators do

    def ask(self):
        requests = [self._request() for _ in range(self.random.choice((1, 1, 1, 3)))]
        if len(self._living()) >= _CROWD:
            self.release()
        else:
            self._submit(*(lambda it, now, r=each: it.request(r, now) for each in requests))

    def release(self):
        if channel := self._any():
            self.released.add(channel.id)
            self._submit(lambda it, now: it.release(channel.id, now))

    def amend(self):
        random, channel = self.random, self._any()
        host = random.choice(list(self.world.network.hosts))
        if channel and channel.group and len(channel.bounds_ns) > 1 and host in channel.bounds_ns:
            self._submit(lambda it, now: it.leave(channel.id, host, now))
        elif channel and channel.group and random.random() < 0.6:
            self._submit(lambda it, now: it.join(channel.id, Destination(host), now))
        elif channel:
            change = random.choice(({"rate_bps": self._rate()}, {"deadline_ns": self._deadline()}))
            self._submit(lambda it, now: it.modify(channel.id, Amendment(**change), now))

    def drain(self):
        world, random = self.world, self.random
        port = random.choice([port for port in world.network.ports.values() if not port.is_uplink])
        place = random.choice(((port.node,), *2 * [tuple(sorted((port.node, port.peer)))]))
        drained = world.service.drained
        with suppress(StoreError):
            set_drained(world.journal, world.service, drained[0] if drained else place, not drained)
        world.run(0)

    def wait(self):
        self.world.run(int(MS * 3000 ** self.random.random()))

    # What goes wrong

    def link(self):
        world, random = self.world, self.random
        if random.random() < len(world.cut) / 2:
            world.cut.remove(random.choice(sorted(world.cut, key=lambda port: port.id)))
        else:
            world.cut.add(random.choice([p for p in world.network.ports.values() if not p.is_last]))
        world.tell_of_links()

    def switch(self):
        world = self.world
        if world.dead:
            world.switches[world.dead.pop()].reboot()
        else:
            world.dead.add(name := self.random.choice(list(world.switches)))
            world.disconnect(name)
        world.tell_of_links()
        world.connect_all()

    def disconnect(self):
        self.world.disconnect(self.random.choice(list(self.world.switches)))

    def reconnect(self):
        self.world.connect_all()

    def fill_table(self):
        switch = self.random.choice(list(self.world.switches.values()))
        switch.flow_limit, self.has_drifted = len(switch.flows) + self.random.randint(0, 2), True

    def lose_rule(self):
        """As if a switch had confirmed its latest flow and never taken it."""
        flows = self.random.choice(list(self.world.switches.values())).flows
        self.has_drifted = True
        if flows:
            flows.popitem()

    def fill_disk(self):
        self.world.disk.is_full = True

    def crash(self):
        raise Crash

    # What must hold

    def check(self):
        world = self.world
        service, disk = world.service, world.disk
        for channel_id in list(self.confirmed):
            if ended := disk.ended.get(channel_id):
                is_over = ended.window.end_ns <= world.now_ns or "lease" in ended.cause
                assert channel_id in self.released or is_over, ended
                self.confirmed.remove(channel_id)
            else:
                assert channel_id in disk.channels
        assert _unleased(disk.channels) == _unleased(service.channels)
        if disk.channels != self._checked:
            self._checked = dict(disk.channels)
            self.judge.assert_sound(service.channels.values())
            assert not Service(world.network).follow(disk.channels.values(), world.now_ns)
        for channel in self._living():
            assert channel.status == "broken" or self._way(channel, world.down)

    def settle(self):
        world = self.world
        for switch in world.switches.values():
            switch.flow_limit = float("inf")
        world.connect_all(audit=self.has_drifted)
        self.has_drifted = False
        world.run(3 * SECOND)
        while any(self._is_in_motion(channel_id) for channel_id in self._known_ids()):
            world.run(100 * MS)
        self.seen["settlings"] += 1
        fresh, _ = world.new_engine(world.disk.copy())
        for name in world.switches.keys() - world.dead:
            assert fresh.reconciler.audit(world.switches[name].connection, fix=False) == []
        placer = Placer(world.service.ledger, world.service.policy)
        for channel in self._living():
            self.seen[channel.status] += 1
            if channel.status == "broken":
                assert channel.cause
                is_over = channel.window.end_ns <= world.now_ns
                assert is_over or not placer.place(terms_of(channel)).reservation, "forgotten"
            elif channel.status == "active":
                self._check_packets(channel)

    def _check_packets(self, channel):
        world = self.world
        found, way = world.send(channel), self._way(channel, world.down)
        assert found.keys() == channel.bounds_ns.keys()
        crossed = {leg for legs in found.values() for leg in legs}
        assert crossed == {(hop.port, hop.class_index) for hop in way[1:]}
        for hop in channel.hops if channel.backup else ():
            down = world.down | {hop.port, world.network.ports[hop.port].peer_id}
            if channel.backup.detour(hop) and (way := self._way(channel, down)):
                world.set_carriers(down)
                legs = [(each.port, each.class_index) for each in way[1:]]
                assert world.send(channel) == {way[-1].peer: legs}
                self.seen["failovers"] += 1
        world.set_carriers(world.down)

    def _way(self, channel, down):
        cuts = [place for place, hop in enumerate(channel.hops) if hop.port in down]
        if not cuts:
            return channel.hops
        way = channel.backup and way_round(channel.hops, channel.backup.hops, cuts[0])
        return way if way and not any(hop.port in down for hop in way) else None

    def _is_in_motion(self, channel_id):
        engine = self.world.engine
        return engine.is_moving(channel_id) or (
            engine.has_rules(channel_id) and not engine.roll.get(channel_id)
        )

    def _known_ids(self):
        return [f"c{number}" for number in range(1, self.world.service.next_number)]

    def _submit(self, *decides):
        replies = []
        try:
            self.world.submit(*decides, replies=replies)
        finally:
            for reply in replies:
                with suppress(InputError, StoreError):
                    if reply.done() and isinstance(outcome := reply.result().outcome, Channel):
                        self.confirmed.add(outcome.id)
                        self.seen["confirmed"] += 1

    def _living(self):
        return [each for each in self.world.service.channels.values() if each.status != "ended"]

    def _any(self):
        return self.random.choice(self._living() or [None])

    def _rate(self):
        return int(90 * MBPS / 30 ** self.random.random())

    def _deadline(self):
        return int(10 * MS * 30 ** self.random.random())

    def _request(self):
        random = self.random
        count = random.choice((1, 1, 1, 1, 2, 3))
        source, *hosts = random.sample(list(self.world.network.hosts), count + 1)
        fields = {"match": Match("udp", random.randint(1, 4))}
        fields["protect"] = count == 1 and random.random() < 0.5
        if random.random() < 0.4:
            fields["start_ns"] = self.world.now_ns + random.randint(0, 6) * SECOND
            fields["duration_ns"] = random.randint(1, 8) * SECOND
            fields["wait_ns"] = random.choice((0, 10 * SECOND))
        if random.random() < 0.1:
            fields["lease_ns"] = 5 * SECOND
        return request_of(source, " ".join(hosts), self._rate(), self._deadline(), **fields)


def _unleased(channels):
    """Leases start afresh after a crash."""
    return {name: replace(each, lease_until_ns=None) for name, each in channels.items()}


@pytest.mark.parametrize("seed", range(STEPS // _STEPS_PER_SEED))
def test_through_any_history_the_promises_and_the_tables_hold(seed):
    history = History(seed)
    for _ in range(_STEPS_PER_SEED):
        history.step()
    history.settle()
    assert history.seen["confirmed"]
