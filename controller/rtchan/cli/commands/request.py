"""`rtchan request`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from rtchan.cli import asking, parameters
from rtchan.cli.describe import report
from rtchan.client import Client, uplink
from rtchan.client.options import request_arguments
from rtchan.model.errors import InputError
from rtchan.model.match import parse_match

if TYPE_CHECKING:
    from rtchan.protocol.shapes import ChannelJson


@click.command("request", short_help="Ask for a channel.")
@click.argument("destination", metavar="DEST[,DEST...]")
@asking.table_options(asking.REQUEST_FLAGS, source="The host that sends; on a host, that host.")
@click.option(
    "--pace",
    is_flag=True,
    help="Until `rtchan release`, keep this host to the channel's rate and send its packets first.",
)
@asking.dry_run_option
@parameters.explain_option
@parameters.json_option
def command(
    destination: str, pace: bool, dry_run: bool, explain: bool, as_json: bool, **options: Any
) -> None:
    """Ask for a channel to one host or several.

    While the source keeps to the rate and burst, no packet is lost to congestion and none takes
    longer than the bound in the reply. A refusal says what would fit, and exits with status 3.

    \b
    Examples:
      rtchan request h3 --rate 100Mbps --deadline 10ms --match udp/5001
      rtchan request h2@5ms,h3 --from h1 --rate 20Mbps --deadline 15ms
      rtchan request h3 --rate 400Mbps --deadline 50ms --start 14:00 --duration 10min
    """
    with asking.answering(as_json):
        arguments = request_arguments(destination, options)
        client = Client()
        channel = client.call("request", **arguments, dry_run=dry_run, explain=explain)
    if pace and not dry_run:
        try:
            if channel["status"] == "scheduled":
                _check_match_is_free(client, channel)
            uplink.pace(channel)
        except BaseException:
            client.release(channel["id"])
            raise
    report(channel, as_json)


def _check_match_is_free(client: Client, booking: ChannelJson) -> None:
    """Refuse to pace a booking if another channel of its source claims the same packets.

    Pacing begins at once, and would take the packets of a channel that runs before this one.
    """
    address, match = uplink.address_of(booking), parse_match(booking["match"])
    for other in client.channels(source=booking["source"]):
        is_beside = uplink.address_of(other) == address and other["id"] != booking["id"]
        if is_beside and match.clashes_with(parse_match(other["match"])):
            raise InputError(
                f"--pace begins now, and channel {other['id']} has the same match at another"
                " time;"
                " use `rtchan run`, which paces from the start"
            )
