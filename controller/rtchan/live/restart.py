"""What a controller takes over from the one before it."""

from dataclasses import replace

from rtchan.live.discovery.readiness import SWITCH_PATIENCE_NS
from rtchan.model.channel import Channel
from rtchan.store.interface import Snapshot, Store

_RECALLED_CHANNELS = 1000
"""Of those that have ended, so that a late retry does not make a second channel."""


def resumed(store: Store, now_ns: int) -> Snapshot:
    """What the store holds, with fresh leases, and with the channels that ended last."""
    snapshot = store.load()
    ended = reversed(store.ended_channels(_RECALLED_CHANNELS))
    current = (with_new_lease(channel, now_ns) for channel in snapshot.channels)
    return snapshot._replace(channels=[*ended, *current])


def with_new_lease(channel: Channel, now_ns: int) -> Channel:
    """The channel with a whole lease ahead of it.

    No client could refresh while there was no controller, and none can until its switch is back.
    """
    if not (channel.lease_until_ns and channel.request.lease_ns):
        return channel
    until_ns = now_ns + max(channel.request.lease_ns, SWITCH_PATIENCE_NS)
    return replace(channel, lease_until_ns=max(channel.lease_until_ns, until_ns))
