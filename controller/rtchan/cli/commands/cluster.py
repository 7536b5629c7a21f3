"""`rtchan cluster`."""

import click

from rtchan.cli import parameters
from rtchan.cli.output import print_json, table
from rtchan.cli.status import FAILED
from rtchan.client import Client


@click.command("cluster", short_help="Show the controllers, and which of them leads.")
@parameters.json_option
@click.pass_context
def command(ctx: click.Context, as_json: bool) -> None:
    """Show the controllers that share an etcd. Exits with 1 if none of them leads.

    \b
    Example:
      rtchan lab up ring:5 --controllers 3 --detach
      rtchan cluster
    """
    cluster = Client().call("cluster")
    if as_json:
        print_json(cluster)
    elif cluster["store"] == "sqlite":
        click.echo("one controller, on SQLite; RTCHAN_STORE=etcd://... allows standbys")
    else:
        columns = ("name", "role", "switches", "pid", "url")
        rows = [[str(member[column]) for column in columns] for member in cluster["members"]]
        click.echo(table([column.upper() for column in columns], rows, right=(2, 3)))
        if cluster["leader"]:
            click.echo(f"{cluster['leader']} leads, in term {cluster['term']}")
        elif cluster["quorum"]:
            click.echo("no controller leads yet")
        for warning in cluster["warnings"]:
            click.echo(f"warning: {warning}", err=True)
    if cluster["store"] == "etcd" and not cluster["leader"]:
        ctx.exit(FAILED)
