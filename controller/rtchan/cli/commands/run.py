"""`rtchan run`."""

import json
import shutil
from contextlib import suppress
from typing import Any

import click

from rtchan.cli import asking, child, parameters
from rtchan.cli.describe import describe, report
from rtchan.client import Client, uplink
from rtchan.client.held import hold, wait_for_start
from rtchan.client.options import request_arguments
from rtchan.model.errors import InputError, quoted


@click.command("run", short_help="Hold a channel while a command runs.")
@click.argument("destination", metavar="DEST[,DEST...]")
@click.argument("program", metavar="-- COMMAND...", nargs=-1, required=True)
@asking.table_options(
    asking.REQUEST_FLAGS,
    source="The host that sends; on a host, that host.",
    lease="How long the channel outlives this process if it is killed. By default 30s.",
)
@click.option(
    "--pace", is_flag=True, expose_value=False, help="Always done; accepted as in request."
)
@asking.dry_run_option
@parameters.explain_option
@parameters.json_option
def command(
    destination: str,
    program: tuple[str, ...],
    dry_run: bool,
    explain: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Ask for a channel, wait for its start, pace it, run COMMAND, and release it.

    The exit status is the command's. The channel is described on standard error, and to the
    command in RTCHAN_CHANNEL, RTCHAN_ADDRESS, RTCHAN_RATE_BPS, RTCHAN_BURST_BYTES and
    RTCHAN_BOUND_NS.

    \b
    Example:
      rtchan run h2 --rate 800Mbps --deadline 50ms --match tcp/5201 -- iperf3 -c 10.0.0.2
    """
    with asking.answering(as_json):
        arguments = request_arguments(destination, options) | {"explain": explain}
        if not shutil.which(program[0]):
            is_host = program[1:] and shutil.which(program[1])
            hint = "; give one destination, and the source with --from" if is_host else ""
            raise InputError(f"there is no command {quoted(program[0])} that can be run{hint}")
        if dry_run:
            report(Client().call("request", **arguments, dry_run=True), as_json)
            return
        with (
            child.Supervisor(after_death=uplink.unpace) as supervisor,
            hold(Client(), arguments, _tell) as held,
            supervisor.interruptible(),
        ):
            details = held.details
            click.echo(json.dumps(details) if as_json else describe(details), err=True)
            if uplink.is_source(details):
                supervisor.leave_word(held.id)
            else:
                _tell(f"this is not {details['source']}, so nothing is paced here")
            wait_for_start(held)
            status = supervisor.run(
                program,
                {
                    "RTCHAN_CHANNEL": held.id,
                    "RTCHAN_ADDRESS": held.address,
                    "RTCHAN_RATE_BPS": str(held.rate_bps),
                    "RTCHAN_BURST_BYTES": str(held.details["burst_bytes"]),
                    "RTCHAN_BOUND_NS": str(held.bound_ns),
                },
            )
    raise click.exceptions.Exit(status)


def _tell(message: str) -> None:
    with suppress(OSError):  # a closed terminal must not stop the lease or the release
        click.echo(f"rtchan: {message}", err=True)
