"""`rtchan doctor`."""

import click

from rtchan.cli import parameters
from rtchan.cli.output import print_json, table
from rtchan.cli.status import FAILED

_COLOURS = {"ok": "green", "limited": "yellow", "missing": "red"}


@click.command("doctor", short_help="Say what this machine can emulate.")
@parameters.json_option
@click.pass_context
def command(ctx: click.Context, as_json: bool) -> None:
    """Say what this machine can emulate, and what to install. Status 1 if it can run no lab.

    \b
    Example:
      sudo rtchan doctor
    """
    from rtchan.lab.doctor import examine

    findings = list(examine())
    usable = all(finding.status != "missing" for finding in findings)
    if as_json:
        print_json({"usable": usable, "checks": [each._asdict() for each in findings]})
    else:
        rows = [
            (name, click.style(status, fg=_COLOURS[status]), detail)
            for name, status, detail in findings
        ]
        click.echo(table(("CHECK", "STATUS", "DETAIL"), rows))
    if not usable:
        ctx.exit(FAILED)
