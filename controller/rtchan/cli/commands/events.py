"""`rtchan events`."""

import json

import click

from rtchan.cli.describe import local_time
from rtchan.cli.output import print_json
from rtchan.client import Client
from rtchan.protocol.routes import MAX_PAGE

_COLOURS = {
    **dict.fromkeys(
        ("admitted", "repaired", "rejoined", "protected", "link_up", "switch_connected"), "green"
    ),
    **dict.fromkeys(("warning", "mended", "failed_over", "unprotected", "cut_off"), "yellow"),
    **dict.fromkeys(("broken", "link_down", "switch_lost"), "red"),
}


@click.command("events", short_help="List what happened, and why.")
@click.argument("channel_id", metavar="[ID]", required=False)
@click.option(
    "-n",
    "--last",
    type=click.IntRange(1, MAX_PAGE),
    default=50,
    metavar="N",
    show_default=True,
    help="How many.",
)
@click.option("-f", "--follow", is_flag=True, help="Go on printing events as they happen.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON; with --follow, an event a line.")
def command(channel_id: str | None, last: int, follow: bool, as_json: bool) -> None:
    """List what happened to one channel, or to all channels, links and switches.

    \b
    Examples:
      rtchan events c17
      rtchan events --follow
    """
    events = Client().events(channel_id, last=last, follow=follow)
    if as_json and not follow:
        print_json(list(events))
        return
    event = None
    for event in events:
        if as_json:
            click.echo(json.dumps(event))
            continue
        when = click.style(local_time(event["time"], precise=True), dim=True)
        what = click.style(event["event"].replace("_", " "), fg=_COLOURS.get(event["event"]))
        what += " " * (11 - len(event["event"]))
        whose = f"channel {event['channel']}" if event["channel"] else "-"
        click.echo(f"{when}  {whose:<13} {what}  {event['detail']}".rstrip())
    if event is None:
        click.echo("no events")
