"""`rtchan release`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from typing import TYPE_CHECKING

import click

from rtchan.cli import describe, parameters
from rtchan.cli.output import print_json
from rtchan.client import AccessError, Client, uplink
from rtchan.model.errors import InputError, NotFoundError, RtchanError
from rtchan.model.quantity import format_rate

if TYPE_CHECKING:
    from rtchan.protocol.shapes import ChannelJson

_AT_ONCE = 32
"""A release waits for the channel's last packets, so several are asked for together."""


@click.command("release", short_help="End channels, or cancel bookings.")
@click.argument("channel_ids", metavar="[ID]...", nargs=-1)
@click.option("--all", "every", is_flag=True, help="Every channel and booking that you may end.")
@parameters.json_option
def command(channel_ids: tuple[str, ...], every: bool, as_json: bool) -> None:
    """End channels or cancel bookings, and stop pacing them on this host.

    If an id is wrong, nothing is released. The JSON is a list, unless one id is given.

    \b
    Examples:
      rtchan release c17
      rtchan release --all
    """
    if not (every or channel_ids):
        raise click.UsageError("Missing argument 'ID': name the channels, or give --all.")
    if every and channel_ids:
        raise InputError("name the channels to release, or give --all, but not both")
    client, failures = Client(), list[str]()
    if len(channel_ids) == 1:
        with _unpacing_if_unknown(channel_ids[0]):
            released = [client.release(channel_ids[0])]
    else:
        released, failures = _release_together(client, _chosen(client, channel_ids))
    for channel in released:
        if uplink.is_source(channel):
            uplink.unpace(channel["id"])
        elif "way_back_of" in channel and uplink.has_address_of(
            channel, channel["destinations"][0]
        ):
            uplink.unpace(channel["way_back_of"])
    if as_json:
        print_json(released[0] if len(channel_ids) == 1 else released)
    elif released or not failures:
        click.echo("\n".join(map(_line, released)) or "there is no channel to release")
    if failures:
        raise RtchanError("\nrtchan: ".join(failures))


def _chosen(client: Client, channel_ids: Sequence[str]) -> list[str]:
    """These ids, once each is known to be the caller's to end. Without any, all that are."""
    caller = client.call("identity")
    if caller["role"] == "read-only":
        raise AccessError("a read-only token may not release channels")

    def is_own(channel: ChannelJson) -> bool:
        return caller["role"] == "operator" or _owner(channel) in caller["hosts"]

    if not channel_ids:
        whole = (each for each in client.channels() if "way_back_of" not in each)
        return [channel["id"] for channel in whole if is_own(channel)]
    for channel_id in channel_ids:
        with _unpacing_if_unknown(channel_id):
            channel = client.show(channel_id)
        if not is_own(channel):
            raise AccessError(
                f"channel {channel_id} is {_owner(channel)}'s,"
                f" so {caller['name']} may not release it"
            )
    return list(dict.fromkeys(channel_ids))


def _owner(channel: ChannelJson) -> str:
    """The host that asked for the channel. A way back leads to that host."""
    return channel["destinations"][0] if "way_back_of" in channel else channel["source"]


def _release_together(client: Client, ids: Sequence[str]) -> tuple[list[ChannelJson], list[str]]:
    """Return the channels that were released, and a message for each cause of failure."""
    from concurrent.futures import ThreadPoolExecutor

    def release(channel_id: str) -> ChannelJson:
        with copy(client) as own:
            return own.release(channel_id)

    released, failed = [], dict[str, list[str]]()
    pool = ThreadPoolExecutor(_AT_ONCE)
    try:
        for channel_id, reply in [(each, pool.submit(release, each)) for each in ids]:
            try:
                released.append(reply.result())
            except RtchanError as error:
                failed.setdefault(str(error), []).append(channel_id)
    finally:
        pool.shutdown(cancel_futures=True)
    return released, [f"cannot release {', '.join(ids)}: {why}" for why, ids in failed.items()]


@contextmanager
def _unpacing_if_unknown(channel_id: str) -> Iterator[None]:
    """A host may still pace a channel that the controller has forgotten."""
    try:
        yield
    except NotFoundError as error:
        if uplink.unpace(channel_id):
            raise NotFoundError(f"{error}; this host has now stopped pacing it") from None
        raise


def _line(channel: ChannelJson) -> str:
    name = click.style(channel["id"], bold=True)
    line = f"{name} released  {describe.ends(channel)}  {format_rate(channel['rate_bps'])}"
    if "way_back" in channel:
        return f"{line}, with its way back {channel['way_back']['id']}"
    return f"{line}, with channel {channel['way_back_of']}" if "way_back_of" in channel else line
