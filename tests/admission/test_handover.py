"""A running channel's change, to the byte.

The channel sends a byte each microsecond, so its meter holds its burst and 2,000 bytes for the
uplink. Only the last link is slow. There 120 bytes more come in while a frame is in the way.
"""

import pytest

from rtchan.admission.demand import Demand
from rtchan.admission.handover import handover_obstacle
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import reservation_for
from rtchan.model.channel import Bucket, Hop
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS
from rtchan.model.window import Window
from tests.networks import GBPS, MBPS, network_of

LINKS = [
    Link(("h1", "s1"), 1000 * GBPS),
    Link(("s1", "s2"), 1000 * GBPS),
    Link(("s1", "s2"), 1000 * GBPS, 5 * MS),
    Link(("s2", "h2"), 100 * MBPS),
]
NEAR, FAR = ("s1", 2), ("s1", 3)

with_and_without_room = pytest.mark.parametrize("excess_bytes", [0, 1])


def ledger_with(*classes):
    fields = {"host_classes": (PriorityClass(2 * MS),), "control_rate_bps": 0}
    return Ledger(network_of(LINKS, classes=classes, max_frame_bytes=1500, **fields))


def reservation(ledger, burst_bytes, middle=NEAR, index=0):
    hops = []
    for port_id, class_index in (("h1", 1), 0), (middle, index), (("s2", 3), index):
        port = ledger.network.ports[port_id]
        hops.append(Hop(port_id, port.peer, class_index, port.classes[class_index].budget_ns))
    demand = Demand(Bucket(8 * MBPS, burst_bytes), Window(0), 1500)
    found = reservation_for(ledger.network, demand, hops)
    assert not ledger.obstacle(found.shares)
    return found


@with_and_without_room
def test_packets_of_the_slow_route_can_meet_later_ones_of_the_quick_route(excess_bytes):
    ledger = ledger_with(PriorityClass(10 * MS, 50_000))
    burst_bytes = 50_000 - 120 - 2000 - (10_000 + 5000) + excess_bytes
    old, new = (reservation(ledger, burst_bytes, middle) for middle in (FAR, NEAR))
    assert bool(handover_obstacle(ledger, old, new)) == bool(excess_bytes)


@with_and_without_room
def test_a_changed_meter_passes_its_old_burst_and_its_new_one(excess_bytes):
    ledger = ledger_with(PriorityClass(10 * MS, 50_000))
    both_bytes = 50_000 - 120 - 2 * 2000 - 10_000 + excess_bytes
    old, new = reservation(ledger, 20_000), reservation(ledger, both_bytes - 20_000)
    assert bool(handover_obstacle(ledger, old, new)) == bool(excess_bytes)


@with_and_without_room
def test_a_stream_that_changes_class_must_fit_the_higher_one_too(excess_bytes):
    """Counted as two streams, it would overrun the 50,000 bytes that are sent in 4 ms."""
    ledger = ledger_with(PriorityClass(3 * MS, 30_000), PriorityClass(4 * MS, 50_000))
    burst_bytes = 30_000 - 120 - 2000 - 4000 + excess_bytes
    old, new = (reservation(ledger, burst_bytes, index=index) for index in (1, 0))
    assert bool(handover_obstacle(ledger, old, new)) == bool(excess_bytes)
