"""`rtchan join`."""

import click

from rtchan.cli import asking, parameters
from rtchan.cli.describe import report
from rtchan.client import Client
from rtchan.client.options import destination_text
from rtchan.formats.requests.options import parse_destinations
from rtchan.model.errors import InputError


@click.command("join", short_help="Add a host to a tree.")
@parameters.channel_argument
@click.argument("host", metavar="HOST[@DEADLINE]")
@parameters.json_option
def command(channel_id: str, host: str, as_json: bool) -> None:
    """Add a destination to a channel that has a group address. The others are not disturbed.

    Only the source, or a token that acts for it, may add one.

    \b
    Example:
      rtchan join c17 h5@20ms
    """
    destination, *others = parse_destinations(destination_text(host))
    if others:
        raise InputError("hosts join one at a time")
    with asking.answering(as_json):
        channel = Client().call("join", id=channel_id, **destination._asdict())
    report(channel, as_json)
