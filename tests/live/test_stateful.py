"""Random histories of requests, time and failures. STATEFUL_STEPS=100000 gives the long run.

Every step has a crash: at a random one of its writes to a switch or the disk, both are copied, and
a new controller must keep every promise on the copy. The history itself goes on, so that it also
reaches what only a long life does. A fifth of its steps are hit, after any write, by a crash, a
lost connection, a lost message or a full disk.
"""

import os
from collections import Counter
from contextlib import suppress
from functools import cache
from random import Random

import networkx as nx
import pytest

from rtchan.live.maintenance import set_drained
from rtchan.live.scheduling.deciding import FOREGROUND_UNITS
from rtchan.model.channel import Channel
from rtchan.model.errors import InputError
from rtchan.model.match import parse_match
from rtchan.model.quantity import MS, SECOND
from rtchan.model.request import Amendment, Destination
from rtchan.store.interface import StoreError
from tests.live.promises import Promises
from tests.live.world import Crash, World
from tests.networks import MBPS, STATED, random_network, request_of

STEPS = int(os.environ.get("STATEFUL_STEPS", 750))
RESTART_EVERY = int(os.environ.get("STATEFUL_RESTART_EVERY", 1))
"""Of the other crashes only the disk is checked, which takes a tenth of the time."""
_STEPS_PER_SEED = 250
_SEEDS = range(STEPS // _STEPS_PER_SEED)
_CROWD = 14
_MATCHES = [
    *("udp/1", "udp/2", "udp/3", "udp/4"),
    *("udp/1-5", "udp/3-6", "udp/1-7", "udp/2/src=8", "udp/src=9-10", "udp"),
]
"""Some lie inside others, and some cross."""


class History:
    def __init__(self, seed):
        self.random = Random(seed)
        budgets = STATED if seed % 3 == 2 else {}
        network = random_network(seed, 5, 3, meter_tick_ns=seed % 2 * MS, **budgets)
        units_at_a_time = (
            30 if seed % 2 else FOREGROUND_UNITS
        )  # so few that most go to the background
        self.world, self.promises = (
            World(network, units_at_a_time=units_at_a_time),
            Promises(network),
        )
        self.world.after_each_write = self._after_write
        self.seen = self.promises.seen
        self.has_drifted = False
        self._mishaps = {}
        """By the number of the step's write that they follow."""
        self._writes = 0
        self._crash_point = None

    def step(self):
        world, random = self.world, self.random
        acts = {
            self.ask: 30,
            self.release: 6,
            self.amend: 8,
            self.join_or_leave: 5,
            self.refresh: 2,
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
        self._writes, self._mishaps = 0, {}
        if act != self.settle and random.random() < 0.2:
            mishaps = self.crash, self.disconnect, self.lose_rule, self.fill_disk
            self._mishaps[1 + int(random.expovariate(1 / 4))] = random.choice(mishaps)
        try:
            act()
        except Crash:
            self.seen["crashes of the history itself"] += 1
            world.set_carriers(world.down)
            world.start()
            world.run(0)
        self._mishaps, world.disk.is_full = {}, False
        world.engine.save()
        self._after_write()  # a crash may also come when all is done
        self.promises.check(world, self.promises.confirmed)
        self._check_crash()

    def _after_write(self):
        self._writes += 1
        if self.random.randrange(self._writes) == 0:  # so each is as likely to be the one kept
            self._crash_point = self.world.remains(), {**self.promises.confirmed}
        if mishap := self._mishaps.get(self._writes):
            mishap()

    def _check_crash(self):
        remains, confirmed = self._crash_point
        self.promises.check_disk(remains, confirmed)
        if self.seen["crashes"] % RESTART_EVERY == 0:
            self.promises.check_restart(remains, confirmed)
            self.promises.check_settled(remains, audit=self.has_drifted)
        self.seen["crashes"] += 1
        disk = self.world.disk
        self.seen.update({name for event in disk.latest_events for name in _subjects(event, disk)})
        disk.latest_events.clear()

    # What users and operators do

    def ask(self):
        requests = [self._request() for _ in range(self.random.choice((1, 1, 1, 3)))]
        if len(self.world.living()) >= _CROWD:
            self.release()
        else:
            self._submit(*(lambda it, now, r=each: it.request(r, now) for each in requests))

    def release(self):
        if channel := self._to_change(self.world.living()):
            self.promises.released |= {channel.id, channel.partner}
            self._submit(lambda it, now: it.release(channel.id, now))

    def amend(self):
        random = self.random
        if channel := self._to_change(self.world.living()):
            changes = [Amendment(rate_bps=self._rate()), Amendment(deadline_ns=self._deadline())]
            if channel.request.duration_ns:
                changes.append(Amendment(duration_ns=random.randint(1, 8) * SECOND))
                changes.append(Amendment(start_ns=self._start()))
            if channel.way_back:
                changes.append(Amendment(return_rate_bps=self._rate()))
            change = random.choice(changes)
            self._submit(lambda it, now: it.modify(channel.id, change, now))

    def join_or_leave(self):
        if tree := self._to_change([each for each in self.world.living() if each.group]):
            host = self.random.choice(list(self.world.network.hosts))
            members = [*tree.bounds_ns, *(each.member.host for each in tree.cut_off)]
            if host in members and len(members) > 1:
                self._submit(lambda it, now: it.leave(tree.id, host, now))
            else:
                self._submit(lambda it, now: it.join(tree.id, Destination(host), now))

    def refresh(self):
        leased = [channel.id for channel in self.world.living() if channel.lease_until_ns]
        self._submit(*(lambda it, now, known=each: it.refresh(known, now) for each in leased))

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

    def settle(self):
        self.promises.check_settled(self.world, audit=self.has_drifted)
        self.has_drifted = False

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

    def _submit(self, *decides):
        replies = self.world.submit(*decides, on_reply=self._hear)
        for reply in replies:
            with suppress(InputError, StoreError):
                reply.result()

    def _hear(self, reply):
        if not reply.exception() and isinstance(outcome := reply.result().outcome, Channel):
            self.promises.confirmed[outcome.id] = outcome
            if way_back := reply.result().way_back:
                self.promises.confirmed[way_back.id] = way_back
            self.seen["confirmed"] += 1

    def _to_change(self, channels):
        channel = self.random.choice(channels or [None])
        for channel_id in (channel.id, channel.partner) if channel else ():
            if channel_id in self.promises.confirmed:
                self.promises.confirmed[channel_id] = None
        return channel

    def _start(self):
        return self.world.now_ns + self.random.randint(0, 6) * SECOND

    def _rate(self):
        return int(90 * MBPS / 30 ** self.random.random())

    def _deadline(self):
        return int(10 * MS * 30 ** self.random.random())

    def _route(self, *hosts):
        network = self.world.network
        graph = nx.Graph((port.node, port.peer) for port in network.ports.values())
        return tuple(self.random.choice(list(nx.all_simple_paths(graph, *hosts)))[1:-1])

    def _request(self):
        random = self.random
        count = random.choice((1, 1, 1, 1, 2, 3))
        source, *hosts = random.sample(list(self.world.network.hosts), count + 1)
        fields = {"match": parse_match(random.choice(_MATCHES))}
        fields["protect"] = count == 1 and random.random() < 0.5
        if count == 1 and random.random() < 0.3:
            fields |= {"two_way": True, "return_rate_bps": random.choice((None, self._rate()))}
        if count == 1 and not fields["protect"] and random.random() < 0.3:
            fields["route"] = self._route(source, hosts[0])
        if random.random() < 0.4:
            fields["start_ns"] = self._start()
            fields["duration_ns"] = random.randint(1, 8) * SECOND
            fields["wait_ns"] = random.choice((0, 10 * SECOND))
        if random.random() < 0.15:
            fields["lease_ns"] = 5 * SECOND
        return request_of(source, " ".join(hosts), self._rate(), self._deadline(), **fields)


def _subjects(event, disk):
    """What happened, and to which kind of channel."""
    yield event.kind
    if channel := disk.channels.get(event.channel_id) or disk.ended.get(event.channel_id):
        request = channel.request
        kinds = {
            "tree": channel.group,
            "booking": request.start_ns,
            "lease": request.lease_ns,
            "protected": request.protect,
            "two-way": channel.partner,
            "fixed": request.route,
        }
        yield from (f"{event.kind} {kind}" for kind, is_one in kinds.items() if is_one)


@cache
def _seen_in(seed):
    history = History(seed)
    for _ in range(_STEPS_PER_SEED):
        history.step()
    history.settle()
    return history.seen


@pytest.mark.parametrize("seed", _SEEDS)
def test_through_any_history_the_promises_and_the_tables_hold(seed):
    assert _seen_in(seed)["crashes"] == _STEPS_PER_SEED


def test_the_crashes_met_every_kind_of_channel_and_of_change():
    kinds = "tree", "booking", "lease", "protected", "two-way", "fixed"
    wanted = {f"{event} {kind}" for event in ("admitted", "ended", "broken") for kind in kinds}
    wanted |= {"modified", "joined", "left", "started", "repaired"}
    wanted |= {"modified two-way", "repaired two-way", "repaired fixed"}
    wanted |= {"moved", "failed_over", "protected", "drained", "cut_off", "rejoined"}
    seen = sum(map(_seen_in, _SEEDS), Counter())
    for seed in range(_SEEDS.stop, 20):  # a short run may miss a rare one
        if not wanted <= seen.keys():
            seen += _seen_in(seed)
    print(*(f"{count:8} {name}" for name, count in sorted(seen.items())), sep="\n")
    assert wanted <= seen.keys()
