"""`rtchan undrain`."""

import click

from rtchan.cli import parameters
from rtchan.cli.output import print_json
from rtchan.client import Client
from rtchan.model.drain_target import named


@click.command("undrain", short_help="Give a drained switch or link back.")
@click.argument("switch")
@click.argument("peer", required=False)
@parameters.json_option
def command(switch: str, peer: str | None, as_json: bool) -> None:
    """Let channels use SWITCH, or its links to PEER, again. Those that left it do not return.

    \b
    Example:
      rtchan undrain s1 s2
    """
    nodes = [switch] if peer is None else [switch, peer]
    report = Client().call("undrain", nodes=nodes)
    if as_json:
        print_json(report)
        return
    click.echo(f"{named(nodes)} is no longer drained")
    if report["drained"]:
        click.echo(f"still drained: {', '.join(map(named, report['drained']))}")
