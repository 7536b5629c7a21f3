"""`rtchan doctor`."""

from collections.abc import Iterator

import click

from rtchan.cli import parameters
from rtchan.cli.output import print_json, table
from rtchan.cli.status import FAILED
from rtchan.client import Client
from rtchan.lab.doctor import Finding, examine
from rtchan.model.errors import RtchanError

_COLOURS = {"ok": "green", "limited": "yellow", "missing": "red"}


@click.command("doctor", short_help="Say what this machine can emulate.")
@parameters.json_option
@click.pass_context
def command(ctx: click.Context, as_json: bool) -> None:
    """Say what this machine can emulate, and what to install. Status 1 if it can run no lab.

    If a controller is running, also say what each of its switches lacks.

    \b
    Example:
      sudo rtchan doctor
    """
    findings = [*examine(), *_switches()]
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


def _switches() -> Iterator[Finding]:
    """What the running controller's switches lack. There is nothing to say without one."""
    try:
        switches = Client().network()["switches"]
    except RtchanError:
        return
    for switch in switches:
        for lack in switch.get("lacks", ()):
            yield Finding(f"switch {switch['name']}", "limited", lack)
    connected = [switch for switch in switches if switch["connected"]]
    if able := sum(switch.get("lacks") == [] for switch in connected):
        yield Finding("switches", "ok", f"{able} of the {len(connected)} connected lack nothing")
