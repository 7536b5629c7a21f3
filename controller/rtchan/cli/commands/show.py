"""`rtchan show`."""

from pathlib import Path

import click

from rtchan.cli import parameters
from rtchan.cli.describe import report
from rtchan.client import Client


@click.command("show", short_help="Show a channel, hop by hop.")
@parameters.channel_argument
@parameters.plot_option
@parameters.json_option
def command(channel_id: str, plot: Path | None, as_json: bool) -> None:
    """Show a channel: its route or tree, its bound hop by hop, and what it has carried.

    The plot has the route or tree on the network, with the links that are down.

    \b
    Examples:
      rtchan show c17
      rtchan show c17 --plot tree.png
    """
    client = Client()
    channel = client.show(channel_id)
    report(channel, as_json, in_full=True)
    if plot:
        from rtchan.cli.channel_picture import draw_channel

        draw_channel(channel, client.network(), client.call("layout"), plot)
