"""`rtchan audit`."""

import click

from rtchan.cli import parameters
from rtchan.cli.output import print_json
from rtchan.cli.status import FAILED
from rtchan.client import Client


@click.command("audit", short_help="Compare the switches' rules with the channels.")
@click.option("--fix", is_flag=True, help="Put right what differs.")
@parameters.json_option
@click.pass_context
def command(ctx: click.Context, fix: bool, as_json: bool) -> None:
    """List missing, altered and stray flows, meters and groups, and ports that have lost
    their priority queues. Other applications' rules are ignored.

    The controller also does this by itself, every few seconds. Exits with 1 if a difference
    remains, or a switch could not be read.

    \b
    Example:
      rtchan audit --fix
    """
    report = Client().call("audit", fix=fix)
    if as_json:
        print_json(report)
    else:
        lines = [f"{line}: put right" for line in report["fixed"]] + report["problems"]
        click.echo("\n".join(lines) or "every switch holds exactly the rules that it should")
    if report["problems"]:
        ctx.exit(FAILED)
