"""`rtchan pace`."""

from __future__ import annotations

import time
from contextlib import suppress
from typing import TYPE_CHECKING

import click

from rtchan.cli import child, parameters
from rtchan.cli.describe import ends
from rtchan.client import Client, uplink
from rtchan.model.errors import InputError, NotFoundError, UnavailableError
from rtchan.model.quantity import format_rate

if TYPE_CHECKING:
    from rtchan.protocol.shapes import ChannelJson

_POLL_S = 0.25


@click.command("pace", short_help="Pace a channel that this host sends, until it ends.")
@parameters.channel_argument
def command(channel_id: str) -> None:
    """Keep this host to a channel's rate and send its packets first, until the channel ends.

    This is for a channel that somebody else asked for, such as the way back of a two-way channel.
    It waits for the start and follows changes. Stopping it ends the pacing, and not the channel.

    \b
    Example:
      rtchan pace c18
    """
    client = Client()
    channel = _sent_from_here(client, channel_id)
    with child.Supervisor(after_death=uplink.unpace) as supervisor:
        supervisor.leave_word(channel["id"])
        try:
            with supervisor.interruptible():
                cause = _follow(client, channel)
        finally:
            uplink.unpace(channel["id"])
    click.echo(f"channel {channel['id']} has ended: {cause}")


def _sent_from_here(client: Client, channel_id: str) -> ChannelJson:
    """The channel, or its way back if that is the direction which this host sends."""
    channel = client.show(channel_id)
    senders = [channel["source"]]
    if "way_back" in channel and not uplink.is_source(channel):
        channel = client.show(channel["way_back"]["id"])
        senders.append(channel["source"])
    if not uplink.is_source(channel):
        hosts = " or ".join(senders)
        raise InputError(f"this host does not send in channel {channel_id}; run this on {hosts}")
    return channel


def _follow(client: Client, channel: ChannelJson) -> str:
    """Keep the pacing in step with the channel until that ends, and return why it did."""
    paced = None
    if channel["status"] in ("scheduled", "broken"):
        click.echo(
            f"channel {channel['id']} is {channel['status']}, and will be paced once it is active"
        )
    while channel["status"] != "ended":
        terms = channel["rate_bps"], channel["burst_bytes"], uplink.class_of(channel)
        if channel["status"] == "active" and terms != paced:
            (uplink.repace if paced else uplink.pace)(channel)
            paced, rate = terms, format_rate(channel["rate_bps"])
            click.echo(f"{channel['id']} paced  {ends(channel)}  {channel['match']}  {rate}")
        time.sleep(_POLL_S)
        try:
            with suppress(UnavailableError):  # a channel outlasts its controller
                channel = client.show(channel["id"])
        except NotFoundError as error:
            return str(error)
    return channel["cause"]
