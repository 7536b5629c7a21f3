"""Making steps that were decided earlier, or on a copy of the service, if they still hold.

A long decision is worked out on a copy while the service goes on with other things. Each of its
steps then goes through the admission test once more, which is quick, since no router has to run.
"""

from collections.abc import Iterator
from dataclasses import replace

from rtchan.admission.handover import handover_obstacle
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Channel
from rtchan.model.quantity import ceil_div
from rtchan.model.window import FOREVER, Window
from rtchan.service.channel_table import ChannelTable
from rtchan.service.contract import Contract
from rtchan.service.lifecycle import Lifecycle
from rtchan.service.operations.admit import free_group
from rtchan.service.steps import Decision, Step


def adopt_step(
    table: ChannelTable, lifecycle: Lifecycle, step: Step, late_ns: int, headroom: float
) -> Step | None:
    """Record `step`, which was decided `late_ns` ago, if it still passes the admission test.

    Otherwise change nothing, and return None.
    """
    current = table.channels.get(step.after.id)
    after = _brought_up_to_date(step, current, table.ledger.now_ns, late_ns)
    if not after:
        return None
    if not after.hops or (current and replace(after, cut_off=current.cut_off) == current):
        return lifecycle.record(current, after, step.event, step.detail)
    old = table.ledger.reservations.get(after.id)
    new = table.reservation_of(after)
    with table.lifted(current or after):
        if next(table.rivals(after.request, after.group, after.window), None):
            return None
        if not _fits(table, old, new, headroom if step.event == "admitted" else 0.0):
            return None
        if old and current and current.installed and handover_obstacle(table.ledger, old, new):
            return None
    return lifecycle.commit_placement(
        current, lifecycle.with_reservation(after, new), new, step.event, step.detail
    )


def renumbered(table: ChannelTable, planned: Decision, number: int) -> Iterator[Step]:
    """The steps that admit a new channel, with `number` as its number.

    The id that it was given on the copy, and the group that went with it, may be taken by now.
    """
    assert planned.asked
    *moves, admitted = planned.steps
    channel, new_id = admitted.after, f"c{number}"
    yield from (move._replace(detail=f"to make room for {new_id}") for move in moves)
    if channel.group and not planned.asked.group:
        group = free_group(table, channel.request, number)
        channel = replace(channel, group=group, request=replace(channel.request, group=group))
    yield admitted._replace(after=replace(channel, id=new_id), detail="")


def _brought_up_to_date(
    step: Step, current: Channel | None, now_ns: int, late_ns: int
) -> Channel | None:
    """The channel that `step` would give now. None if something else has changed it meanwhile."""
    before, after = step.before, step.after
    if not before:
        contract = Contract(after.request, after.bucket, after.window)
        window = contract.starting(max(now_ns, after.window.start_ns)).window
        lease_ns = after.request.lease_ns
        return replace(after, window=window, lease_until_ns=lease_ns and now_ns + lease_ns)
    if not current or replace(before, lease_until_ns=current.lease_until_ns) != current:
        return None
    start_ns, end_ns = after.window
    if after.request.size_bytes and before.status == "active":  # it went on at the old rate
        missed_ns = late_ns * (after.bucket.rate_bps - before.bucket.rate_bps)
        end_ns = min(FOREVER, end_ns + ceil_div(missed_ns, after.bucket.rate_bps))
    if end_ns <= now_ns:
        return None
    return replace(
        after,
        window=Window(start_ns, end_ns),
        lease_until_ns=current.lease_until_ns,
        version=current.version,
    )


def _fits(table: ChannelTable, old: Reservation | None, new: Reservation, headroom: float) -> bool:
    """Whether every port of `new` has room. A drained one keeps out only what is not there yet.

    The route's deadline and jitter are not tested again, since they do not depend on other
    channels.
    """
    ledger, held = table.ledger, {share.port for share in old.shares} if old else set()
    for share in new.shares:
        if share.port.id in ledger.down and share.port not in held:
            return False
        tested = share._replace(demand=share.demand._replace(headroom=headroom))
        if ledger.discipline.obstacle(ledger.span(share.port, share.demand.window), tested):
            return False
    return True
