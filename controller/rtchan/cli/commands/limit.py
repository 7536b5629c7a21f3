"""`rtchan limit`."""

from typing import Any

import click

from rtchan.cli import asking, describe, parameters
from rtchan.cli.output import print_json, table
from rtchan.client import Client
from rtchan.model.errors import InputError


@click.command("limit", short_help="Set or list what hosts may ask for and receive.")
@click.argument("host", required=False)
@asking.quota_options
@click.option(
    "--accept-from",
    metavar="HOST[,HOST...]",
    help="The only sources whose channels HOST accepts; '' for none.",
)
@click.option("--clear", is_flag=True, help="First lift the limits that HOST has.")
@parameters.json_option
def command(
    host: str | None, accept_from: str | None, clear: bool, as_json: bool, **quota: Any
) -> None:
    """Set a host's quota for asking in-band, and whose channels it accepts; or list the limits.

    HOST may be '*', for every host that has no value of its own. Channels that exist stay.

    \b
    Examples:
      rtchan limit '*' --max-rate 100Mbps --max-channels 10 --horizon 1d
      rtchan limit h3 --accept-from h1,h2
      rtchan limit h3 --clear
    """
    given: dict[str, Any] = asking.quota_arguments(**quota)
    if accept_from is not None:
        given["accept_from"] = asking.host_names("accept_from", accept_from) if accept_from else []
    given = {name: value for name, value in given.items() if value is not None}
    if (given or clear) and not host:
        raise InputError("name the host to limit, or '*' for every host")
    client = Client()
    limits = client.call("limits")
    if host and host != "*" and all(limit["host"] != host for limit in limits):
        by_address = {each["ip"]: each["name"] for each in client.network()["hosts"]}
        host = by_address.get(host, host)
    limits = [limit for limit in limits if host in (None, limit["host"])]
    if given or clear:
        kept = limits[0] if limits and not clear else {"host": host}
        changed = client.call("set_limit", **kept | given)
        limits = [changed] if len(changed) > 1 else []
    if as_json:
        print_json(limits)
        return
    rows = [
        (
            each["host"],
            *describe.quota_cells(each),
            ", ".join(each.get("accept_from", "-")) or "nobody",
        )
        for each in limits
    ]
    head = ("HOST", *describe.QUOTA_HEAD, "ACCEPTS FROM")
    nothing = f"{host} has no limits of its own" if host not in (None, "*") else "no limits"
    click.echo(table(head, rows, (1, 2, 3)) if rows else nothing)
