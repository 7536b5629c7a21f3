"""`rtchan leave`."""

import click

from rtchan.cli import asking, parameters
from rtchan.cli.describe import report
from rtchan.client import Client


@click.command("leave", short_help="Take a host out of a tree.")
@parameters.channel_argument
@click.argument("host")
@parameters.json_option
def command(channel_id: str, host: str, as_json: bool) -> None:
    """Take a destination out of a channel. The others are not disturbed.

    The source may take out any destination, and a destination itself.

    \b
    Example:
      rtchan leave c17 h5
    """
    with asking.answering(as_json):
        report(Client().leave(channel_id, host), as_json)
