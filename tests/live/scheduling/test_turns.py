"""No request holds up the controller: long decisions and waits both give way to other work."""

from random import Random

import pytest

from rtchan.admission.work import DECISION_UNITS
from rtchan.formats.network.files import load_network
from rtchan.live.engine import MOST_UNITS_A_TURN
from rtchan.model.channel import Channel
from rtchan.model.errors import UnavailableError
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS, SECOND
from rtchan.model.request import Amendment
from rtchan.routing.registry import ROUTERS, TREE_ROUTERS
from rtchan.service.service import Service
from tests.live.rig import wish
from tests.networks import MBPS, network_of
from tests.service.backups import Judge

HOUR = 3600 * SECOND
MESH = load_network("mesh:6x6")
EVERYONE = " ".join(list(MESH.hosts)[1:])


def ask(rig, request):
    return rig.submit(lambda it, now_ns: it.request(request, now_ns), request.source)


def turns_until(rig, reply):
    """The work of each."""
    steps = []
    while not reply.done():
        before = rig.engine.work_done
        rig.worker.turn()
        steps.append(rig.engine.work_done - before)
        rig.elapsed_ns += MS
        assert len(steps) < 20_000
    return steps


def book_some(rig, random, count):
    for port in range(count):
        start_ns = rig.clock.now_ns() + random.randrange(600, 86_400) * SECOND
        hosts = random.sample(list(MESH.hosts), 2)
        rig.request(*hosts, 20 * MBPS, port=1 + port, start_ns=start_ns, duration_ns=HOUR)


def hard_request(random, router):
    """Far apart, large or urgent, and with every option that makes for more searching."""
    is_tree = router in TREE_ROUTERS or (router == "default" and random.random() < 0.5)
    rate_bps = random.choice((5, 500, 990)) * MBPS
    fields = {"router": router, "duration_ns": HOUR, "wait_ns": 24 * HOUR}
    fields |= {"partial": random.random() < 0.3} if is_tree else {"protect": random.random() < 0.7}
    fields |= random.choice(({}, {"min_rate_bps": MBPS}, {"jitter_ns": 10 * MS}))
    deadline_ns, port = random.choice((12, 100)) * MS, random.randrange(1000, 60_000)
    return wish("h1", EVERYONE if is_tree else "h36", rate_bps, deadline_ns, port, **fields)


def test_no_turn_exceeds_its_stated_work_whatever_is_asked(rig_of):
    rig, random = rig_of(MESH), Random(1)
    book_some(rig, random, 30)
    totals = []
    for router in (*ROUTERS, *ROUTERS, "default", "default"):
        reply = ask(rig, hard_request(random, router))
        steps = turns_until(rig, reply)
        assert max(steps) <= MOST_UNITS_A_TURN, router
        assert sum(steps) <= DECISION_UNITS + 2 * MOST_UNITS_A_TURN, router
        totals.append(sum(steps))
        if isinstance(channel := reply.result().outcome, Channel):
            Judge(MESH).assert_sound(rig.engine.confirmed.all())
            rig.release(channel)
    assert sum(total > MOST_UNITS_A_TURN for total in totals) >= 4, "they were not hard"


def test_a_refusal_says_when_the_limit_was_reached_and_is_the_same_every_time():
    def refusal():
        service = Service(MESH)
        service.ledger.work.limit = 300
        assert service.request(wish("h1", "h36"), 0).outcome.status == "active"
        return service.request(wish("h1", EVERYONE, router="cao"), 0).outcome

    assert refusal() == refusal()
    assert refusal().reason == "router"
    assert refusal().message.endswith("the search stopped at its limit of work (300 units)")


def test_a_plain_request_is_routed_whatever_the_limit():
    service = Service(MESH)
    service.ledger.work.limit = 1
    assert service.request(wish("h1", "h36"), 0).outcome.status == "active"
    assert "the fastest route" in service.request(wish("h2", "h36", MBPS, MS), 0).outcome.message


def test_others_are_served_and_a_cut_is_repaired_while_one_host_asks_for_hard_things(rig_of):
    rig = rig_of(MESH)
    book_some(rig, Random(1), 30)
    victim = rig.request("h15", "h16")
    fields = {"protect": True, "duration_ns": HOUR, "wait_ns": 24 * HOUR}
    hard = [
        ask(rig, wish("h1", "h36", 900 * MBPS, 30 * MS, port, **fields)) for port in range(1, 9)
    ]
    other = ask(rig, wish("h20", "h21"))
    assert len(turns_until(rig, other)) <= 2
    assert other.result().outcome.status == "active"
    rig.set_carrier(rig.ends("s15", "s16"), up=False)
    assert len(rig.route(rig.fabric.udp("h15", "h16")[0])) == 4
    assert rig.shown(victim).status == "active"
    assert not any(reply.done() for reply in hard)


def test_a_tree_found_in_the_background_gets_a_free_id_and_group_and_its_whole_duration(rig_of):
    rig = rig_of(MESH)
    slow = ask(rig, wish("h1", EVERYONE, router="cao", duration_ns=HOUR))
    rig.worker.turn()
    rig.worker.turn()
    quick = ask(rig, wish("h2", "h3 h4"))
    turns_until(rig, quick)
    assert not slow.done()
    turns_until(rig, slow)
    quick, slow = quick.result().outcome, slow.result().outcome
    assert (quick.id, slow.id, slow.status) == ("c1", "c2", "active")
    assert quick.group != slow.group
    assert slow.window.end_ns - slow.window.start_ns == HOUR
    assert slow.window.start_ns > quick.window.start_ns
    assert len(rig.fabric.udp("h1", slow.group)) == 35


def test_a_plan_whose_room_was_taken_meanwhile_is_not_made(rig_of):
    rig = rig_of(MESH)
    slow = ask(rig, wish("h1", EVERYONE, 100 * MBPS, router="cao"))
    rig.worker.turn()
    rig.worker.turn()
    taken = ask(rig, wish("h35", "h36", 950 * MBPS))
    turns_until(rig, slow)
    assert (taken.result().outcome.status, slow.result().outcome.reason) == ("active", "rate")


def test_a_long_repair_goes_to_the_background_and_is_made(rig_of):
    rig = rig_of(MESH)
    tree = rig.request("h1", EVERYONE)
    rig.engine.service.ledger.work.units_at_a_time = 100
    hop = next(hop for hop in tree.hops[1:] if hop.peer in MESH.switches)
    rig.set_carrier(rig.ends(hop.node, hop.peer), up=False)
    assert rig.shown(tree).status == "broken"
    rig.run(SECOND)
    assert len(rig.fabric.udp("h1", tree.group)) == 35
    assert (rig.shown(tree).status, rig.shown(tree).cut_off) == ("active", ())


def test_a_running_channel_is_repaired_in_the_turn_of_the_cut_and_bookings_after_it(rig_of):
    rig = rig_of(load_network("ring:5"))
    for port in range(1, 301):
        start_ns = rig.clock.now_ns() + port * HOUR
        rig.request("h1", "h2", deadline_ns=40 * MS, port=port, start_ns=start_ns, duration_ns=HOUR)
    running, before = rig.request("h1", "h2", port=999), rig.journal.last_event_number
    rig.set_carrier(rig.ends("s1", "s2"), up=False)
    rig.run(SECOND)
    events = [it for it in rig.store.events(before, 1000) if it.channel_id]
    assert [(it.channel_id, it.kind) for it in events[:2]] == [
        (running.id, "broken"),
        (running.id, "repaired"),
    ]
    repaired = [it.channel_id for it in events[2:] if it.kind == "repaired"]
    assert repaired == [f"c{number}" for number in range(1, 301)]


ONE_BURST = network_of(
    [("h1", "s1"), ("h2", "s2"), ("h3", "s1"), ("h4", "s2"), Link(("s1", "s2"), 100 * MBPS)],
    control_rate_bps=100_000,
    classes=(PriorityClass(20 * MS),),
    host_classes=(PriorityClass(2 * MS),),
)
"""The link between the switches holds one burst of 150 kB within its budget, and not two."""
SLOW = {"rate_bps": 64_000, "burst_bytes": 150_000}
EMPTIES_NS = 150_000 * 8 * SECOND // 64_000


@pytest.mark.parametrize("ahead_ns", [None, SECOND])
def test_a_request_for_room_that_empties_slowly_is_told_a_start_that_is_kept(rig_of, ahead_ns):
    rig = rig_of(ONE_BURST)
    rig.release(rig.request("h1", "h2", **SLOW))
    released_ns = rig.clock.now_ns()
    start_ns = ahead_ns and released_ns + ahead_ns
    booked = rig.request("h1", "h2", port=2, start_ns=start_ns, duration_ns=HOUR, **SLOW)
    assert rig.clock.now_ns() - released_ns < 50 * MS
    assert EMPTIES_NS < booked.window.start_ns - released_ns < EMPTIES_NS + SECOND
    assert (booked.status, booked.window.end_ns - booked.window.start_ns) == ("scheduled", HOUR)
    assert "later than asked" in booked.notes[0]
    assert rig.request("h4", "h3").status == "active"
    rig.run(released_ns + EMPTIES_NS - rig.clock.now_ns())
    assert not rig.fabric.udp("h1", "h2", 2)[0].meters
    rig.run(booked.window.start_ns - rig.clock.now_ns())
    assert (rig.shown(booked).status, len(rig.fabric.udp("h1", "h2", 2)[0].meters)) == ("active", 1)


def test_a_request_starts_at_once_if_another_class_has_room_beside_what_empties(rig_of):
    network = network_of([link.ends for link in ONE_BURST.links], control_rate_bps=100_000)
    rig = rig_of(network)
    rig.release(rig.request("h1", "h2", **SLOW))
    began_ns = rig.clock.now_ns()
    assert rig.request("h1", "h2", port=2, **SLOW).status == "active"
    assert rig.clock.now_ns() - began_ns < 50 * MS


def test_a_short_wait_is_a_timer_during_which_others_are_served(rig_of):
    rig, brisk = rig_of(ONE_BURST), {"rate_bps": MBPS, "burst_bytes": 150_000}
    rig.release(rig.request("h1", "h2", **brisk))
    waiting = ask(rig, wish("h1", "h2", port=2, **brisk))
    assert rig.request("h4", "h3").status == "active"
    rig.run(1200 * MS - 50 * MS)
    assert not waiting.done()
    rig.run(200 * MS)
    assert waiting.result(0).outcome.status == "active"


def test_a_change_that_needs_room_which_empties_slowly_is_told_when_to_ask_again(rig_of):
    rig = rig_of(ONE_BURST)
    small = rig.request("h3", "h4")
    rig.release(rig.request("h1", "h2", **SLOW))

    def modify():
        return rig.change(lambda it, now: it.modify(small.id, Amendment(burst_bytes=150_000), now))

    assert modify().message.endswith("still emptying; ask again in 19s")
    rig.run(19 * SECOND)
    assert modify().bucket.burst_bytes == 150_000


def test_a_fault_that_repeats_fails_its_callers_and_is_forgotten_once_it_stops(rig_of):
    rig = rig_of(ONE_BURST)
    advance, reply = rig.engine.advance, ask(rig, wish("h1", "h2"))
    rig.engine.advance = lambda: 1 / 0
    for _ in range(3):
        assert (reply.done(), rig.worker.fault) == (False, None)
        rig.worker.guarded_turn()
    with pytest.raises(UnavailableError, match=r"keeps failing.*ZeroDivisionError"):
        reply.result(0)
    assert "ZeroDivisionError" in rig.worker.fault
    rig.engine.advance = advance
    rig.worker.guarded_turn()
    assert (rig.worker.fault, rig.request("h1", "h2").status) == (None, "active")


def test_a_hard_request_that_has_queued_for_too_long_is_told_so(rig_of):
    rig = rig_of(MESH)
    first, second = (ask(rig, wish("h1", EVERYONE, port=port, router="cao")) for port in (1, 2))
    for _ in range(3):
        rig.worker.turn()
    rig.elapsed_ns += 21 * SECOND
    turns_until(rig, second)
    assert first.result(0).outcome.status == "active"
    with pytest.raises(UnavailableError, match="busy with requests that take a long search"):
        second.result()
