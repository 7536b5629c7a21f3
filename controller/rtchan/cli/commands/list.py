"""`rtchan list`."""

import click

from rtchan.cli import describe, parameters
from rtchan.cli.output import print_json, table
from rtchan.client import Client
from rtchan.model.quantity import format_duration, format_rate


@click.command("list", short_help="List channels.")
@click.option("--status", type=click.Choice(["scheduled", "active", "broken"]), help="Only these.")
@click.option("--from", "source", metavar="HOST", help="Only those that this host sends.")
@click.option("--to", "destination", metavar="HOST", help="Only those that this host receives.")
@click.option("--via", metavar="SWITCH", help="Only those that cross this switch.")
@parameters.json_option
def command(as_json: bool, **filters: str | None) -> None:
    """List the channels that have not ended. A host sees those that it sends or receives.

    \b
    Example:
      rtchan list --from h1 --status active
    """
    channels = Client().channels(**filters)
    if as_json:
        print_json(channels)
        return
    if not channels:
        click.echo("no channels match" if any(filters.values()) else "no channels")
        return
    timed = any(channel["end"] or channel["status"] == "scheduled" for channel in channels)
    head = ["ID", "STATUS", "HOSTS", "MATCH", "RATE", "BOUND", "DEADLINE"]
    rows = []
    for channel in channels:
        asked_id = channel.get("way_back_of")
        row = [
            channel["id"],
            describe.status(channel),
            describe.ends(channel) + (f", back of {asked_id}" if asked_id else ""),
            channel["match"],
            format_rate(channel["rate_bps"]),
            format_duration(channel["bound_ns"]) if channel["hops"] else "-",
            format_duration(channel["deadline_ns"]),
        ]
        dates = (channel["start"], channel["end"]) if timed else ()
        rows.append(row + [describe.local_time(date) if date else "-" for date in dates])
    click.echo(table(head + ["START", "END"] * timed, rows, right=(4, 5, 6)))
