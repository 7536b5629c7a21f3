"""Making steps that were decided earlier, or on a copy of the service, if they still hold.

A long decision is worked out on a copy while the service goes on with other things. Each of its
steps then goes through the admission test once more, which is quick, since no router has to run.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from rtchan.admission.handover import handover_obstacle, handover_shares
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Channel
from rtchan.model.quantity import ceil_div
from rtchan.model.window import FOREVER, Window
from rtchan.service.channel_table import ChannelTable
from rtchan.service.contract import Contract
from rtchan.service.lifecycle import Lifecycle
from rtchan.service.operations.admit import free_group
from rtchan.service.operations.undo import undo
from rtchan.service.steps import Decision, Step


def adopt_steps(
    table: ChannelTable, lifecycle: Lifecycle, steps: Iterable[Step], late_ns: int, headroom: float
) -> list[Step] | None:
    """Record the steps, which were decided `late_ns` ago, if all still pass the admission test.

    Otherwise change nothing, and return None.
    """
    made: list[Step] = []
    for step in steps:
        partner = made[-1] if made and made[-1].after.way_back == step.after.id else None
        with _beside_handover(table, partner):
            adopted = _adopt_step(table, lifecycle, step, late_ns, headroom)
        if not adopted:
            lifecycle.room_gains += bool(made)
            undo(table, made)
            return None
        made.append(adopted)
    return made


@contextmanager
def _beside_handover(table: ChannelTable, step: Step | None) -> Iterator[None]:
    """Within this, if `step` modified a running channel, its old packets are counted too."""
    ledger = table.ledger
    if not (step and step.event == "modified" and step.before and step.before.installed):
        yield
        return
    old, new = table.reservation_of(step.before), ledger.reservations[step.after.id]
    with table.lifted(step.after), ledger.holding(handover_shares(ledger, old, new)):
        yield


def _adopt_step(
    table: ChannelTable, lifecycle: Lifecycle, step: Step, late_ns: int, headroom: float
) -> Step | None:
    current = table.channels.get(step.after.id)
    after = _brought_up_to_date(step, current, table.ledger.now_ns, late_ns)
    if not after:
        return None
    if after.way_back_of and step.event == "modified":  # a transfer's end may just have shifted
        after = replace(after, window=table.get(after.way_back_of).window)
    if step.event == "broken" and current and current.status != "broken":
        return lifecycle.mark_broken(current, step.detail)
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
    """The steps that admit a new channel, with `number` as its number. A way back has the next.

    The id that it was given on the copy, and the group that went with it, may be taken by now.
    """
    assert planned.asked
    new_id, back_id = f"c{number}", f"c{number + 1}"
    for step in planned.steps:
        channel = step.after
        if step.before:
            yield step._replace(detail=f"to make room for channel {new_id}")
            continue
        if channel.way_back_of:
            channel = replace(channel, id=back_id, way_back_of=new_id)
        else:
            channel = replace(channel, id=new_id, way_back=channel.way_back and back_id)
        if channel.group and not planned.asked.group:
            group = free_group(table, channel.request, number)
            channel = replace(channel, group=group, request=replace(channel.request, group=group))
        yield step._replace(after=channel, detail="")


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
