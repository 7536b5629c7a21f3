"""`rtchan drain`."""

from typing import Any

import click

from rtchan.cli import parameters
from rtchan.cli.output import print_json
from rtchan.cli.status import REFUSED
from rtchan.client import Client
from rtchan.model.drain_target import named
from rtchan.model.quantity import format_duration


@click.command("drain", short_help="Move the channels off a switch or link.")
@click.argument("switch", required=False)
@click.argument("peer", required=False)
@parameters.json_option
@click.pass_context
def command(ctx: click.Context, switch: str | None, peer: str | None, as_json: bool) -> None:
    """Clear SWITCH, or its links to PEER, for maintenance, until `rtchan undrain`.

    No packet is lost. A channel keeps its bound if it can, and its deadline always. Those that
    cannot move work on and are named, and the exit status is then 3. With no name, this lists
    what is drained.

    \b
    Examples:
      rtchan drain s1 s2
      rtchan drain s3
    """
    if switch is None:
        drained = Client().network()["drained"]
        report: dict[str, Any] = {"moved": [], "stuck": [], "drained": drained}
        lines = [f"{named(place)} is drained" for place in drained] or ["nothing is drained"]
    else:
        nodes = [switch] if peer is None else [switch, peer]
        report = Client().call("drain", nodes=nodes)
        lines = _lines(named(nodes), report)
    if as_json:
        print_json(report)
    else:
        click.echo("\n".join(lines))
    if report["stuck"]:
        ctx.exit(REFUSED)


def _lines(name: str, report: dict[str, Any]) -> list[str]:
    lines = []
    for channel in report["moved"]:
        old, new = map(format_duration, (channel["old_bound_ns"], channel["bound_ns"]))
        bound = "" if old == new else f"; its bound is {new}, and was {old}"
        lines.append(f"channel {channel['id']} moved{bound}")
    for channel in report["stuck"]:
        lines.append(
            f"channel {channel['id']} {click.style('cannot move', fg='red')}: {channel['message']}"
        )
    count = len(report["stuck"])
    left = {0: "no channel uses it", 1: "1 channel still uses it"}
    state = left.get(count, f"{count} channels still use it")
    return [*lines, f"{name} is drained{', but' if count else ':'} {state}"]
