"""Switches that can do less than Open vSwitch, on a model of them."""

from random import Random

import pytest

from rtchan.formats.network.files import load_network
from rtchan.model.channel import Channel
from rtchan.model.match import parse_match
from rtchan.model.quantity import MS, SECOND
from rtchan.openflow import encoding
from rtchan.openflow.switches import PortState
from tests.networks import MBPS

RING = load_network("ring:4")
ROUNDINGS = {
    "up": lambda rate, burst: (-(-rate // 64) * 64, max(burst, 1024)),
    "down": lambda rate, burst: (max(rate // 100, 1) * 100, max(burst // 32, 1) * 32),
    "nearest": lambda rate, burst: (round(rate / 48) * 48, round(burst / 8) * 8),
    "powers of two": lambda *both: tuple(1 << (each - 1).bit_length() for each in both),
    "two digits": lambda *both: tuple(int(float(f"{each:.2g}")) for each in both),
}


def lesser(rig_of, *names, **limits):
    rig = rig_of(RING, connect=False)
    for name in names:
        vars(rig.switch(name)).update(limits)
    rig.start()
    return rig


def audit(rig, fix=False):
    return rig.worker.auditor.audit_all(fix=fix)


def route(channel):
    return [hop.peer for hop in channel.hops[:-1]]


def held_meter(rig, channel):
    request = channel.request
    [got] = rig.fabric.udp(request.source, request.destinations[0].host, request.match.port)
    band = rig.switch(channel.hops[0].peer).band(*got.meters)
    return band.rate * 1000, band.burst_size * 125


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_admission_counts_the_meter_that_the_switch_really_holds(rig_of, rounding):
    rig, random = lesser(rig_of, "s1", holds=ROUNDINGS[rounding]), Random(1)
    for port in range(1, 16):
        rate_bps, burst_bytes = int(10 ** random.uniform(3, 7.3)), random.randrange(1600, 50_000)
        channel = rig.request("h1", "h3", rate_bps, SECOND, port, burst_bytes=burst_bytes)
        assert held_meter(rig, channel) == channel.meter
        assert channel.meter.rate_bps >= rate_bps
        assert channel.meter.burst_bytes > burst_bytes
        shares = rig.engine.service.ledger.reservations[channel.id].shares
        assert {share.arrival.rate_bps for share in shares[1:]} == {channel.meter.rate_bps}
    changes = rig.changes()
    rig.run(12 * SECOND)
    rig.start()
    assert (audit(rig, fix=True), rig.changes()) == ([], changes)


def test_a_meter_that_is_enlarged_unforeseen_is_a_refusal_and_no_packet_meets_it(rig_of):
    rig = rig_of(RING)
    rig.switch("s1").holds = lambda rate, burst: (rate, 10 * burst)
    empty = rig.tables()

    def is_best_effort():
        assert rig.fabric.udp("h1", "h3")[0].meters == ()

    rig.fabric.after_each_change = is_best_effort
    refusal = rig.request("h1", "h3")
    assert (refusal.reason, "made a meter of 1Mbps" in refusal.message) == ("switch", True)
    rig.run(SECOND)
    assert rig.tables() == empty


def test_a_running_channel_whose_meter_comes_back_larger_is_broken_and_left_alone(rig_of):
    rig = rig_of(RING)
    channel = rig.request("h1", "h3")
    rig.switch("s1").reboot()
    rig.switch("s1").holds = lambda rate, burst: (rate, 10 * burst)
    rig.disconnect("s1")
    rig.connect("s1")
    rig.run(SECOND)
    assert (rig.shown(channel).status, rig.fabric.udp("h1", "h3")[0].meters) == ("broken", ())
    changes = rig.switch("s1").changes
    rig.run(12 * SECOND)
    assert rig.switch("s1").changes == changes
    assert any("missing meter" in line for line in audit(rig, fix=True))


@pytest.mark.parametrize("seed", range(3))
def test_small_ids_are_lent_round_other_applications_and_found_again_after_a_restart(rig_of, seed):
    rig, random = lesser(rig_of, *RING.switches, meter_count=40), Random(seed)
    first, channels, foreign = rig.switch("s1"), [], {}
    for port in range(1, 60):
        choice = random.random()
        if choice < 0.1 and (free := set(range(1, 41)) - first.meters.keys()):
            number = max(free)
            message = encoding.put(
                (encoding.METER, number, b""), encoding.meter_body(7, 7), exists=False
            )
            first._meter_mod(bytes(8) + message.body)
            foreign[number] = first.meters[number]
        elif choice < 0.2:
            rig.run(SECOND)
            changes = rig.changes()
            rig.start()
            assert rig.changes() == changes
        elif choice < 0.55 and channels:
            rig.release(channels.pop(random.randrange(len(channels))))
        else:
            channels.append(rig.request("h1", "h3", port * 1000, port=port))
        assert all(held_meter(rig, each) == each.meter for each in channels)
    for channel in channels:
        rig.release(channel)
    rig.run(SECOND)
    assert foreign
    assert foreign.items() <= first.meters.items()
    assert (len(first.meters), audit(rig)) == (len(foreign) + 1, [])


def test_meters_and_flows_are_counted_by_time_and_routes_go_round_a_full_switch(rig_of):
    rig = rig_of(RING, connect=False)
    rig.switch("s1").meter_count = 7 + 5  # its three ports and itself may need seven
    rig.switch("s2").table_size = rig.switch("s4").table_size = 15 + 2
    rig.start()
    now = {"duration_ns": 100 * SECOND}
    routes = [route(rig.request("h1", "h3", port=port, **now)) for port in range(1, 5)]
    assert sorted(each[1] for each in routes) == ["s2", "s2", "s4", "s4"]
    refusal = rig.request("h1", "h3", port=5, **now)
    assert refusal.reason == "switch"
    assert "has no room left among its 2 flows" in refusal.message
    later = {"start_ns": rig.clock.now_ns() + 200 * SECOND, "duration_ns": SECOND}
    assert rig.request("h1", "h3", port=5, **later).status == "scheduled"
    ranged = rig.request("h2", "h1", match=parse_match("udp/5000-5099"), **later)
    assert "switch s2 has no room" in ranged.message


def test_a_switch_whose_meters_are_all_used_is_named(rig_of):
    rig = lesser(rig_of, "s1", meter_count=7 + 2)
    assert all(isinstance(rig.request("h1", "h3", port=port), Channel) for port in (1, 2))
    assert "switch s1 has used all its 2 meters" in rig.request("h1", "h3").message
    assert "switch s1 has used all" in rig.request("h4", "h1", two_way=True).message
    assert rig.request("h3", "h1").status == "active"


@pytest.mark.parametrize("queues", [(), (1,), (2, 4), (3,)])
def test_no_frame_is_sent_to_a_queue_that_does_not_exist(rig_of, queues):
    rig = lesser(rig_of, *RING.switches, queues=queues)
    rig.fabric.ask_arp("h1", RING.hosts["h3"].ip)
    rig.settle()
    rig.request("h1", "h3")
    [got] = rig.fabric.udp("h1", "h3")
    assert {leg.queue for leg in got.legs} == {2 if 2 in queues else 0}
    rig.disconnect("s2")  # its neighbours' probes must then come back
    rig.run(5 * SECOND)
    assert (bool(rig.fabric.arp_replies("h1")), rig.engine.layout.down) == (True, frozenset())


def test_queues_that_appear_later_are_used_after_the_next_audit(rig_of):
    rig = lesser(rig_of, "s1", queues=())
    rig.request("h1", "h3")
    rig.switch("s1").queues = range(8)
    rig.run(11 * SECOND)
    assert rig.fabric.udp("h1", "h3")[0].legs[0].queue == 2


def test_every_table_has_a_miss_rule(rig_of):
    flows = rig_of(RING).switch("s1").flows
    assert {(table, 0, frozenset()) for table in range(3)} <= flows.keys()


def test_a_switch_that_sends_no_frame_is_reported_and_its_audit_is_not_clean(rig_of):
    rig = lesser(rig_of, "s2", refuses_frames=True)
    rig.run(11 * SECOND)
    words = "switch s2: it refuses to send the controller's frames"
    assert any(line.startswith(words) for line in audit(rig, fix=True))
    assert any(warning.startswith(words) for warning in rig.warnings)


def test_a_switch_that_drops_every_frame_in_silence_has_no_clean_audit(rig_of):
    rig = rig_of(RING, connect=False)
    rig.fabric.silent.update(end for end in rig.fabric.peers if end[0] == rig.dpids["s2"])
    rig.start()
    rig.run(4 * SECOND)
    assert [line.partition(":")[0] for line in audit(rig, fix=True)] == ["switch s2"]


def test_an_audit_corrects_a_false_report_on_a_port(rig_of):
    rig = rig_of(RING)
    dpid, number = end = rig.ends("s1", "s2")[0]
    false = PortState(rig.fabric.port_mac(end), False, 10**10)
    rig.listener.port_changed(rig.topology.switches.connected[dpid], number, false)
    rig.settle()
    assert rig.engine.layout.down
    assert audit(rig) == [f"switch s1: port {number} is not as the switch last reported it"]
    rig.run(10 * SECOND + 500 * MS)
    assert (rig.engine.layout.down, audit(rig)) == (frozenset(), [])
    assert len(rig.request("h1", "h2", MBPS).hops) == 3
