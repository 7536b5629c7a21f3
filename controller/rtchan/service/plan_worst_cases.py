"""Each channel's worst case over the whole of a plan, in which channels come, move and go."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from rtchan.admission.ledger import Ledger
from rtchan.admission.worst_case import tabulated_waits, worst_case_ns
from rtchan.model.channel import Channel
from rtchan.model.network import Network
from rtchan.model.window import Window
from rtchan.service.channel_table import ChannelTable
from rtchan.service.steps import Step


class _Stay(NamedTuple):
    """A channel on one route, with the time that it spent there as its window."""

    channel: Channel
    successor: Channel | None = None
    """The same channel on its next route, if it was moved."""


def worst_cases_ns(network: Network, timeline: Iterable[tuple[int, Step]]) -> dict[str, int]:
    """Each channel's worst case at the busiest instant of its life, by channel id.

    The service's ledger forgets the past, so all that happened is put into a new one.
    """
    table, held = ChannelTable(Ledger(network)), []
    stays = sorted(_stays(timeline), key=lambda stay: stay.channel.window)
    for number, (channel, successor) in enumerate(stays):
        reservation = table.reservation_of(channel)
        start_ns, end_ns = channel.window.start_ns, reservation.demand.window.end_ns
        kept = set()
        if successor:  # what made it move waits until the old route has emptied
            end_ns = channel.window.end_ns + 1
            kept = {share[:3] for share in table.reservation_of(successor).shares}
        on, overlapping = (
            reservation.demand._replace(window=Window(start_ns, ns)) for ns in (end_ns - 1, end_ns)
        )
        shares = tuple(
            share._replace(demand=on if share[:3] in kept else overlapping)
            for share in reservation.shares
        )
        table.ledger.reserve(str(number), reservation._replace(shares=shares))
        held.append((channel, Window(start_ns, end_ns)))
    found: dict[str, int] = {}
    waits = tabulated_waits(table.ledger)
    for channel, window in held:
        worst_ns = worst_case_ns(table.ledger, channel.hops, window, waits)
        found[channel.id] = max(worst_ns, found.get(channel.id, 0))
    return found


def _stays(timeline: Iterable[tuple[int, Step]]) -> Iterator[_Stay]:
    """Each stretch of time that a channel spent on one route.

    Steps at one instant still come in an order, so each move sets the clock on by a nanosecond.
    """
    current: dict[str, Channel] = {}
    lead_ns = 0
    for now_ns, (_, after, event, *_) in timeline:
        before = current.get(after.id)
        lead_ns += event == "moved"
        start_ns, end_ns = max(now_ns + lead_ns, after.window.start_ns), after.window.end_ns
        is_gone = after.status == "ended"
        if before and (is_gone or (before.hops, before.bucket) != (after.hops, after.bucket)):
            window = Window(before.window.start_ns, min(before.window.end_ns, now_ns + lead_ns))
            if is_gone or window.start_ns <= window.end_ns:
                window = Window(window.start_ns, max(window))
                yield _Stay(replace(before, window=window), None if is_gone else after)
            del current[after.id]
        if after.hops and not is_gone and after.id not in current:
            current[after.id] = replace(after, window=Window(start_ns, max(start_ns, end_ns)))
        lead_ns += event == "moved"
    yield from map(_Stay, current.values())
