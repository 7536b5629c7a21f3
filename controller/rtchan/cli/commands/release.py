"""`rtchan release`."""

import click

from rtchan.cli import describe, parameters
from rtchan.cli.output import print_json
from rtchan.client import Client, uplink
from rtchan.model.errors import NotFoundError
from rtchan.model.quantity import format_rate


@click.command("release", short_help="End a channel, or cancel a booking.")
@parameters.channel_argument
@parameters.json_option
def command(channel_id: str, as_json: bool) -> None:
    """End a channel or cancel a booking, and stop pacing it on this host.

    \b
    Example:
      rtchan release c17
    """
    try:
        channel = Client().release(channel_id)
    except NotFoundError as error:
        if uplink.unpace(channel_id):
            raise NotFoundError(f"{error}; this host has now stopped pacing it") from None
        raise
    if uplink.is_source(channel):
        uplink.unpace(channel_id)
    if as_json:
        print_json(channel)
    else:
        name = click.style(channel["id"], bold=True)
        click.echo(f"{name} released  {describe.ends(channel)}  {format_rate(channel['rate_bps'])}")
