"""Pacing a channel on this machine's own link, if this machine is the channel's source."""

from __future__ import annotations

import socket
from typing import TYPE_CHECKING

from rtchan.model.errors import InputError
from rtchan.model.match import parse_match

if TYPE_CHECKING:
    from pathlib import Path

    from rtchan.protocol.shapes import ChannelJson

_IP_MTU = 14


def address_of(channel: ChannelJson) -> str:
    """Return the address that the source sends to: the group's, or else the destination's."""
    return channel.get("group") or channel["addresses"][channel["destinations"][0]]


def class_of(channel: ChannelJson) -> int | None:
    """Return the channel's class on its source's link, or None while the channel is broken."""
    return channel["hops"][0]["class"] if channel["hops"] else None


def mtu_towards(address: str) -> int | None:
    """Return the MTU of the route to an address, or None without one. Nothing is sent."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.connect((address, 1))
            return probe.getsockopt(socket.IPPROTO_IP, _IP_MTU)
        except OSError:
            return None


def is_source(channel: ChannelJson) -> bool:
    return has_address_of(channel, channel["source"])


def has_address_of(channel: ChannelJson, host: str) -> bool:
    """Whether this machine is that host of the channel. Nothing is sent to find out."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind((channel["addresses"][host], 0))
        except (OSError, KeyError):
            return False
    return True


def pace(channel: ChannelJson) -> None:
    """Pace the channel on this machine. Raises InputError unless this is its source."""
    if not is_source(channel):
        raise InputError(f"only {channel['source']} itself can pace its channels; ask from there")
    pace_here(channel)


def pace_here(channel: ChannelJson, folder: Path | None = None) -> None:
    """Pace the channel in this thread's network namespace, in the class that it was given."""
    from rtchan.host import pacing

    pacing.pace(
        channel["id"],
        destination_ip=address_of(channel),
        match=parse_match(channel["match"]),
        rate_bps=channel["rate_bps"],
        burst_bytes=channel["burst_bytes"],
        class_index=class_of(channel) or 0,
        folder=folder,
    )


def repace(channel: ChannelJson) -> None:
    """Follow a change of the channel's bucket or class, if the channel is paced here."""
    from rtchan.host import pacing

    if is_source(channel):
        pacing.repace(
            channel["id"],
            rate_bps=channel["rate_bps"],
            burst_bytes=channel["burst_bytes"],
            class_index=class_of(channel),
        )


def unpace(channel_id: str) -> bool:
    """Stop pacing the channel, and return whether it was paced here."""
    from rtchan.host import pacing

    return pacing.unpace(channel_id)
