"""Reserving the hops of stored channels again, on a network that may have changed meanwhile."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from rtchan.admission.demand import Arrival
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import RouteError
from rtchan.model.channel import Channel
from rtchan.model.network import PortId
from rtchan.model.states import RESERVED
from rtchan.model.window import Window
from rtchan.service.channel_table import ChannelTable
from rtchan.service.operations.reroute import why_cut


def reserve_all_again(
    table: ChannelTable, channels: Sequence[Channel], failed: Collection[PortId]
) -> dict[str, str]:
    """Reserve the stored channels' hops, oldest first. Returns why each that does not fit does not.

    Usually all fit, and then one test of each port does in place of one for each channel there.
    """
    ledger = table.ledger
    holding = [channel for channel in channels if channel.status in RESERVED]
    if ledger.network.discipline == "priority" and not ledger.reservations:
        causes = {each.id: reserve_again(table, each, failed, tested=False) for each in holding}
        if _surely_fits(ledger):
            return {channel_id: cause for channel_id, cause in causes.items() if cause}
        for channel_id in list(ledger.reservations):
            ledger.release(channel_id)
    return {each.id: cause for each in holding if (cause := reserve_again(table, each, failed))}


def follow(
    table: ChannelTable, channels: Iterable[Channel], failed: Collection[PortId]
) -> list[Channel]:
    """Hold `channels` as another controller decided them. Returns those that do not fit here.

    All the old versions go before any new one comes, since one may have taken another's room.
    """
    changed, misfits = [], []
    for channel in channels:
        known = table.channels.get(channel.id)
        if known and replace(known, lease_until_ns=channel.lease_until_ns) == channel:
            table.put(channel)
            continue
        if known:
            table.erase(known)
        changed.append(channel)
    for channel in changed:
        if channel.status in RESERVED and reserve_again(table, channel, failed):
            misfits.append(channel)
        else:
            table.put(channel)
    return misfits


def reserve_again(
    table: ChannelTable, channel: Channel, failed: Collection[PortId], tested: bool = True
) -> str | None:
    """Reserve a channel's own hops again, or say why the network no longer allows that."""
    ledger = table.ledger
    try:
        reservation = table.reservation_of(channel)
    except RouteError as error:
        return f"the network has changed: {error}"
    promised = channel.meter, channel.bounds_ns, channel.backup
    if (reservation.meter, reservation.bounds_ns, reservation.backup) != promised:
        return "the network's delays have changed"
    if cause := why_cut(channel, failed):
        return cause
    for share in reservation.shares:
        if share.hop.class_index >= len(share.port.classes):
            return f"the network has changed: port {share.port} has no such class"
        if tested and channel.window.end_ns > ledger.now_ns:
            span = ledger.span(share.port, share.demand.window)
            if obstacle := ledger.discipline.obstacle(span, share):
                return f"the network has changed: {obstacle}"
    ledger.reserve(channel.id, reservation)
    return None


def _surely_fits(ledger: Ledger) -> bool:
    """Whether every class in use could still take a channel that sends nothing."""
    ahead, nothing = Window(ledger.now_ns), Arrival(None, 0, 0)
    return not any(
        ledger.discipline.obstacle(ledger.span(port, ahead), share._replace(arrival=nothing))
        for port in ledger.network.ports.values()
        for share in {each.hop: each for each in ledger.holders(port).values()}.values()
    )
