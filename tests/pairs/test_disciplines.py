"""What a table of requests can ask for, on the disciplines that only `plan` and `simulate` have."""

from dataclasses import replace

import pytest

from rtchan.model.errors import InputError
from rtchan.model.quantity import MS, SECOND
from rtchan.routing.registry import ROUTERS, UNICAST_ROUTERS
from rtchan.service.plan import Row, plan
from rtchan.service.policy import Policy
from rtchan.sim.packets import replay, simulate
from tests.networks import MBPS, request_of
from tests.pairs.site import NETWORK

OFFLINE = pytest.mark.parametrize("discipline", ["edd", "rate"])


@OFFLINE
@pytest.mark.parametrize("router", ROUTERS)
def test_windows_leases_and_trees_take_turns_on_a_link_and_no_packet_is_late(router, discipline):
    network = replace(NETWORK, discipline=discipline)
    hosts = "h2" if router in UNICAST_ROUTERS else "h2 h6"

    def row(source, at_s=0, **fields):
        request = request_of(source, hosts, 60 * MBPS, 100 * MS, 3000, router=router, **fields)
        return Row(request, at_s * SECOND)

    rows = [
        row("h1", start_ns=10 * SECOND, duration_ns=10 * SECOND),
        row("hg1", size_bytes=150_000_000, wait_ns=60 * SECOND),
        row("hg3", duration_ns=30 * SECOND),
        row("hg4", 50, lease_ns=5 * SECOND),
        row("hg5", 54),
        row("hg5", 56),
    ]
    planned = plan(network, rows, Policy(advice=False))
    booking, transfer, clashing, leased, early, late = planned.outcomes
    assert booking.window == (10 * SECOND, 20 * SECOND)
    assert [ns // SECOND for ns in transfer.window] == [20, 40]
    assert (clashing.reason, early.reason) == ("rate", "rate")
    assert (leased.cause, late.status) == ("its lease ran out", "active")
    result = simulate(network, replay(planned.timeline), work=2000)
    assert (len(result.deliveries), result.broken) == (4 * len(hosts.split()), [])


@OFFLINE
def test_there_is_no_backup(discipline):
    row = Row(request_of("h1", "h2", MBPS, SECOND, protect=True))
    with pytest.raises(InputError, match="a backup needs the priority discipline"):
        plan(replace(NETWORK, discipline=discipline), [row])


@pytest.mark.parametrize("discipline", ["priority", "edd", "rate"])
def test_room_is_made_only_on_priority(discipline):
    """h1's channel takes one of three ways, which the next request cannot do without."""
    rows = [Row(request_of("h1", "h2", 50 * MBPS, 500 * MS))]
    network = replace(NETWORK, discipline=discipline)
    switch = plan(network, rows).outcomes[0].hops[1].peer
    rows.append(Row(request_of("hg1", f"hg{switch[1]}", 70 * MBPS, 30 * MS)))
    events = [step.event for _, step in plan(network, rows).timeline]
    assert events == ["admitted", "moved", "admitted"][: 3 if discipline == "priority" else 1]
