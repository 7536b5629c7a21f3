"""`rtchan modify`."""

from typing import Any

import click

from rtchan.cli import asking, parameters
from rtchan.cli.describe import report
from rtchan.client import Client, uplink
from rtchan.client.options import modify_arguments
from rtchan.model.request import AMENDABLE


@click.command("modify", short_help="Change a channel or a booking in place.")
@parameters.channel_argument
@asking.table_options(
    AMENDABLE,
    burst="The most that is sent at once, like 16kB.",
    start="Move a booking that has not started; it keeps its duration.",
    duration="End this long after the channel's start.",
)
@asking.dry_run_option
@parameters.json_option
def command(channel_id: str, dry_run: bool, as_json: bool, **options: Any) -> None:
    """Change a channel in place. If the change is refused, the channel stays as it was.

    In a tree, --deadline applies to every destination. A destination keeps a tighter deadline of
    its own, unless all of them have their own.

    \b
    Examples:
      rtchan modify c17 --rate 200Mbps
      rtchan modify c18 --start 15:00 --duration 20min
    """
    with asking.answering(as_json):
        arguments = modify_arguments(options)
        channel = Client().call("modify", id=channel_id, **arguments, dry_run=dry_run)
    if not dry_run:
        uplink.repace(channel)
    report(channel, as_json)
