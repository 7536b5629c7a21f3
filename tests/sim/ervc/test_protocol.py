from random import Random

import pytest

from rtchan.model.errors import InputError
from rtchan.model.quantity import MS, SECOND, US
from rtchan.sim.ervc.machine import Timing
from rtchan.sim.ervc.messages import Ack, Commit, Last, Link, Refresh
from rtchan.sim.ervc.source import OfferedCall
from rtchan.sim.ervc.world import World

G = 10**9
FIRST, SECOND_LINK = Link("a", "b", 100 * G, 2 * MS), Link("b", "c", 10 * G, 3 * MS)
PATH = (FIRST, SECOND_LINK)  # a round trip takes 10 ms
EXACT = Timing(refresh_ns=20 * MS, tries=3, tick_ns=1)


def line(timing=EXACT, **memory_bits):
    return World(PATH, timing, Random(1), memory_bits)


def call(gbps, milliseconds, path=PATH, **more):
    return OfferedCall(path, gbps * G, gbps * milliseconds * 10**6, **more)


def sent_ms(world, placed):
    """When its data left the source, by the world's clock."""
    offset_ns = world.nodes[placed.path[0].node].clock_offset_ns
    return (placed.started_ns - offset_ns) / MS, (placed.stopped_ns - offset_ns) / MS


def lose_first(world, kind):
    lost = []
    world.loses = lambda m: isinstance(m, kind) and not lost and not lost.append(m)


def watch(world, machine):
    seen = []

    def note(who, _, state):
        if who is machine:
            seen.append((state, world.now_ns / MS))

    world.on_transition = note
    return seen


def test_a_call_passes_through_the_states_at_each_node():
    for role, expected in {
        "source": (0, 0, 10, 40),
        "relay": (2, 2, 12, 42),
        "destination": (5, 5, 15, 45),
    }.items():
        world = line()
        machines = {
            "source": world.nodes["a"].source,
            "relay": world.relays[SECOND_LINK],
            "destination": world.nodes["c"].destination,
        }
        seen = watch(world, machines[role])
        world.place(0, call(5, 30))
        world.run()
        assert seen == list(
            zip(("checking", "pending", "active", "inactive"), expected, strict=True)
        )


@pytest.mark.parametrize(
    ("kind", "tolerance_ms", "expected"),
    [("timed", 8, (34, 44)), ("timed", 4, (34, 44)), ("timed", 3, None), ("immediate", 8, None)],
)
def test_reserving_ahead_as_in_figure_2(kind, tolerance_ms, expected):
    """Half the link is taken until 14 ms after the SETUP of a call that wants all of it."""
    world = line()
    world.place(0, call(5, 24))
    wide = world.place(20 * MS, call(10, 10, tolerance_ns=tolerance_ms * MS, kind=kind))
    world.run()
    assert wide.outcome == ("completed" if expected else "blocked")
    assert not expected or sent_ms(world, wide) == expected


@pytest.mark.parametrize(("kind", "outcome"), [("timed", "completed"), ("immediate", "blocked")])
def test_a_timed_call_needs_no_room_during_its_round_trip(kind, outcome):
    world = line()
    world.place(0, call(5, 15))
    wide = world.place(16 * MS, call(10, 10, kind=kind))
    world.run()
    assert wide.outcome == outcome


@pytest.mark.parametrize(("kind", "efficiency"), [("timed", 1), ("immediate", 0.57)])
def test_the_efficiency_of_equation_1(kind, efficiency):
    """0.2 Gbit at 10 Gb/s over 1500 km, at 5 µs a kilometre."""
    link = Link("a", "b", 10 * G, 1500 * 5 * US)
    world, held_ns = World([link], EXACT, Random(1)), []
    relay = world.relays[link]

    def count(until_ns):
        if relay.used.at(relay.node.now_ns()):
            held_ns.append(until_ns - world.now_ns)

    world.place(0, OfferedCall((link,), 10 * G, G // 5, kind=kind))
    world.run(count)
    assert round(20 * MS / sum(held_ns), 2) == efficiency


def test_offsets_add_up_along_the_path_as_in_figure_5():
    links = (Link("a", "b", G, 2 * MS), Link("b", "c", G, 3 * MS))
    world = World(links, EXACT, Random(1))
    world.place(0, call(1, 11, links[:1]))  # on the first link from 4 to 15 ms
    world.place(0, call(1, 20, links[1:]))  # on the second from 6 to 26 ms
    late = world.place(1 * MS, call(1, 5, links, tolerance_ns=20 * MS))
    world.run()
    assert sent_ms(world, late) == (24, 29)


@pytest.mark.parametrize(("least", "granted"), [(2, 4), (4, 4), (5, 0)])
def test_the_rate_is_negotiated_down_to_the_minimum(least, granted):
    world = line()
    world.place(0, call(6, 100))
    flexible = world.place(MS, call(8, 10, min_rate_bps=least * G))
    world.run()
    assert flexible.granted_bps == granted * G
    assert not granted or sent_ms(world, flexible) == (11, 31)


def test_commit_frees_what_was_granted_in_excess():
    world = line()
    world.place(0, call(6, 100))
    world.place(0, call(8, 10, min_rate_bps=G))
    relay, held = world.relays[FIRST], []
    for at_ms in (9, 11):
        world.at(at_ms * MS, lambda: held.append([r.amount for r in relay.records.values()]))
    world.run()
    assert held == [[6 * G, 8 * G], [6 * G, 4 * G]]


def test_a_call_of_unknown_duration_holds_the_link_until_its_last():
    world = line()
    world.place(0, call(10, 30, kind="open"))
    before = world.place(39 * MS, call(1, 1, tolerance_ns=SECOND))
    after = world.place(41 * MS, call(1, 1))
    world.run()
    assert (before.outcome, after.outcome) == ("blocked", "completed")


def test_the_destination_puts_off_or_refuses_what_its_memory_cannot_take():
    world = line(c=30 * 10**6)
    world.place(0, call(1, 20))
    patient = world.place(0, call(1, 20, tolerance_ns=50 * MS))
    hasty = world.place(0, call(1, 20))
    world.run()
    assert sent_ms(world, patient) == (30, 50)
    assert (hasty.outcome, hasty.cause) == ("blocked", "c has too little memory")


def test_times_are_rounded_against_the_network():
    world = line(Timing(refresh_ns=20 * MS, tick_ns=MS))
    world.place(0, OfferedCall(PATH, 10 * G, 10 * 10_300_000))  # 10.3 ms
    second = world.place(0, call(10, 1, tolerance_ns=20 * MS))
    world.run()
    assert sent_ms(world, second)[0] in (21, 22, 23)


def test_a_lost_ack_leads_to_a_release_and_another_attempt():
    world = line()
    lose_first(world, Ack)
    placed = world.place(0, call(10, 5, tolerance_ns=50 * MS))
    world.run()
    assert placed.attempts == 2
    assert sent_ms(world, placed)[0] == pytest.approx(20, abs=0.001)


def test_a_source_stops_after_so_many_attempts():
    world = line()
    world.loses = lambda message: True
    placed = world.place(0, call(1, 5, tolerance_ns=SECOND))
    world.run()
    assert (placed.outcome, placed.attempts) == ("blocked", 3)


def test_a_refresh_stands_in_for_a_lost_commit():
    world = line()
    lose_first(world, Commit)
    seen = watch(world, world.relays[SECOND_LINK])
    placed = world.place(0, call(1, 200))
    world.run()
    assert ("active", 22) in seen
    assert placed.outcome == "completed"


def test_without_refreshes_the_source_gives_up_first_and_the_relay_last():
    ends_ms = []
    for pick in (
        lambda world: world.nodes["a"].source,
        lambda world: world.nodes["c"].destination,
        lambda world: world.relays[SECOND_LINK],
    ):
        world = line()
        world.loses = lambda message, world=world: world.now_ns > 15 * MS
        seen = watch(world, pick(world))
        world.place(0, call(1, 1000))
        world.run()
        ends_ms.append(seen[-1][1])
    assert ends_ms == [4 * 20, 15 + 5 * 20, 12 + 7 * 20]


def test_a_lost_last_is_made_up_for_by_the_time_out():
    world = line()
    lose_first(world, Last)
    seen = watch(world, world.relays[SECOND_LINK])
    world.place(0, call(1, 5, kind="open"))
    world.run()
    assert seen[-1] == ("inactive", 12 + 7 * 20)


def test_a_failed_link_is_reported_to_the_source():
    world = line()
    placed = world.place(0, call(1, 100))
    world.at(30 * MS, world.set_link, SECOND_LINK, False)
    world.run()
    assert (placed.outcome, placed.cause) == ("dropped", "b → c failed")
    assert sent_ms(world, placed) == (10, 32)


def test_a_failed_processor_ahead_ends_pending_calls_only():
    world = line()
    running = world.place(0, call(1, 100))
    pending = world.place(29 * MS, call(1, 100))
    world.at(30 * MS, world.fail, "b", MS)
    world.run()
    assert (running.outcome, pending.cause) == ("completed", "b failed")


def test_a_recovering_node_relearns_calls_and_bookings_and_takes_no_new_ones():
    world = line()
    seen = watch(world, world.relays[SECOND_LINK])
    running = world.place(0, call(10, 500))
    booked = world.place(0, call(10, 50, tolerance_ns=SECOND))
    world.at(50 * MS, world.fail, "b", 5 * MS)
    during = world.place(100 * MS, call(1, 1, tolerance_ns=SECOND))
    after = world.place(300 * MS, call(1, 1, tolerance_ns=SECOND))
    world.run()
    assert ("recover", 50) in seen
    assert during.cause == "b → c is out of service"
    assert [sent_ms(world, c) for c in (running, booked, after)] == [
        (10, 510),
        (510, 560),
        (560, 561),
    ]


@pytest.mark.parametrize("name", ["a", "c"])
def test_a_failed_end_loses_its_calls(name):
    world = line()
    placed = world.place(0, call(1, 500))
    world.at(50 * MS, world.fail, name, MS)
    world.run()
    assert placed.outcome == "dropped"


def test_impossible_calls_are_refused():
    with pytest.raises(InputError, match="chain"):
        line().place(0, call(1, 1, PATH[::-1]))
    with pytest.raises(InputError, match="cannot negotiate"):
        call(2, 1, kind="open", min_rate_bps=G)


class Audit:
    """Checks each stretch between events against when data truly crosses each link."""

    def __init__(self, world, calls):
        self.world, self.calls = world, calls
        self.uncovered = self.passages = 0

    def __call__(self, until_ns):
        world = self.world
        flowing = {link: [] for link in world.relays}
        for each in self.calls:
            if each.started_ns is None:
                continue
            shift_ns = -world.nodes[each.path[0].node].clock_offset_ns
            for link in each.path:
                first_ns = max(world.now_ns, each.started_ns + shift_ns)
                last_ns = min(until_ns, (each.stopped_ns or 2**62) + shift_ns)
                if first_ns < last_ns:
                    flowing[link].append((first_ns, last_ns, each.granted_bps))
                    self.check_covered(world.relays[link], each, first_ns, last_ns)
                shift_ns += link.delay_ns
        for link, relay in world.relays.items():
            now_ns = relay.node.now_ns()
            held = [
                (max(now_ns, r.window.start_ns), r.window.end_ns, r.amount)
                for r in relay.records.values()
            ]
            assert peak(held) <= link.rate_bps
            assert peak(flowing[link]) <= link.rate_bps

    def check_covered(self, relay, each, first_ns, last_ns):
        record, offset_ns = relay.records.get(each.circuit.number), relay.node.clock_offset_ns
        self.passages += 1
        self.uncovered += not (
            record
            and record.amount >= each.granted_bps
            and record.window.start_ns <= first_ns + offset_ns
            and last_ns + offset_ns <= record.window.end_ns
        )


def peak(spans):
    return max((sum(r for a, b, r in spans if a <= t < b) for t, _, _ in spans), default=0)


def storm(seed, loss, failures):
    """Calls of every kind on a ring, with rounding, jitter and clocks that disagree."""
    random = Random(seed)
    names = "abcde"
    ring = [
        Link(name, peer, random.choice((4, 10)) * G, random.randint(US, 4 * MS), peer == "a")
        for name, peer in zip(names, names[1:] + names[0], strict=True)
    ]
    tick_ns, jitter_ns = random.choice((1, MS)), random.choice((0, 20 * US, MS))
    timing = Timing(20 * MS, random.randint(3, 6), tick_ns, jitter_ns)
    world = World(ring, timing, random, {"c": 3 * 10**8})
    world.loses = lambda message: random.random() < (1.5 if type(message) is Refresh else 1) * loss
    calls = []
    for _ in range(50):
        first, gbps = random.randrange(5), random.randint(1, 4)
        kind = random.choice(("timed", "timed", "timed", "open", "immediate"))
        wanted = call(
            gbps,
            random.choice((random.randint(1, 40), random.randint(1, 300))),
            tuple((ring * 2)[first : first + random.randint(1, 4)]),
            min_rate_bps=random.choice((None, G)) if kind == "timed" else None,
            tolerance_ns=random.choice((0, 30 * MS, 400 * MS)),
            kind=kind,
        )
        calls.append(world.place(random.randrange(SECOND), wanted))
    for _ in range(failures):
        link, at_ns = random.choice(ring), random.randrange(SECOND)
        down_ns = random.choice((1, random.randrange(200 * MS)))
        if random.random() < 0.6:
            world.at(at_ns, world.fail, link.node, down_ns)
        else:
            world.at(at_ns, world.set_link, link, False)
            world.at(at_ns + down_ns, world.set_link, link, True)
    audit = Audit(world, calls)
    world.run(audit)
    return world, calls, audit


@pytest.mark.parametrize(("loss", "failures"), [(0, 0), (0.15, 0), (0, 4), (0.1, 4)])
def test_nothing_is_overbooked_or_left_behind(loss, failures):
    outcomes = set()
    for seed in range(15):
        world, calls, audit = storm(seed, loss, failures)
        assert audit.passages
        assert failures or not audit.uncovered, f"seed {seed}"
        for holder in (*world.relays.values(), *(n.destination for n in world.nodes.values())):
            holder.used.forget(holder.node.now_ns())
            assert (holder.records, len(holder.used), holder.used.at(0)) == ({}, 1, 0)
            assert all(holder.state(n) == "inactive" for n in range(1, 50 * 6))
        outcomes |= {each.outcome for each in calls}
    assert outcomes == {"completed", "blocked", *(["dropped"] if loss or failures else [])}


def test_the_audit_notices_reservations_that_ignore_jitter(monkeypatch):
    from rtchan.sim.ervc import source

    made = source.Circuit
    monkeypatch.setattr(source, "Circuit", lambda number, path, doubt_ns: made(number, path, 0))
    with pytest.raises(AssertionError):
        assert not any(storm(seed, 0, 0)[2].uncovered for seed in range(15))
