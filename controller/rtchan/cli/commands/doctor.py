"""`rtchan doctor`."""

import click

from rtchan.cli import asking
from rtchan.cli.describe import table
from rtchan.cli.main import FAILED

_COLOURS = {"ok": "green", "limited": "yellow", "missing": "red"}


@click.command("doctor", short_help="Say what this machine can emulate.")
@asking.json_option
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
        asking.print_json({"usable": usable, "checks": [each._asdict() for each in findings]})
    else:
        rows = [
            (name, click.style(status, fg=_COLOURS[status]), detail)
            for name, status, detail in findings
        ]
        asking.echo(table(("check", "status", "detail"), rows))
    if not usable:
        ctx.exit(FAILED)
