"""`rtchan token`."""

from typing import Any

import click

from rtchan.cli import asking, describe, parameters
from rtchan.cli.output import print_json, table
from rtchan.client import Client
from rtchan.model.errors import InputError


@click.group("token", short_help="Make, list and revoke tokens for the HTTP API.")
def command() -> None:
    """Make, list and revoke tokens for the HTTP API. This takes an operator's token.

    \b
    Example:
      export RTCHAN_TOKEN=$(rtchan token create video --hosts h1,h2 --max-rate 200Mbps)
    """


@command.command("create", short_help="Make a token.")
@click.argument("name")
@click.option(
    "--role",
    type=click.Choice(["tenant", "read-only", "operator"]),
    default="tenant",
    show_default=True,
    help="A tenant sees and changes only the channels that its hosts send.",
)
@click.option("--hosts", metavar="HOST[,HOST...]", help="The hosts that a tenant acts for.")
@asking.quota_options
@parameters.json_option
def create(name: str, role: str, hosts: str | None, as_json: bool, **quota: Any) -> None:
    """Make a token and print it. It is shown only this once.

    \b
    Examples:
      rtchan token create video --hosts h1,h2 --max-rate 200Mbps --horizon 7d
      rtchan token create prometheus --role read-only
    """
    arguments = asking.quota_arguments(**quota)
    if role == "tenant" and not hosts:
        raise InputError("a tenant needs --hosts; for another kind of token give --role")
    names = asking.host_names("hosts", hosts) if hosts else []
    made = Client().call("create_token", name=name, role=role, hosts=names, **arguments)
    if as_json:
        print_json(made)
    else:
        click.echo(made["token"])


@command.command("list", short_help="List the tokens.")
@parameters.json_option
def list_tokens(as_json: bool) -> None:
    """List the tokens that have been made, by name.

    \b
    Example:
      rtchan token list
    """
    tokens = Client().call("tokens")
    if as_json:
        print_json(tokens)
        return
    rows = [
        (each["name"], each["role"], ", ".join(each["hosts"]) or "-", *describe.quota_cells(each))
        for each in tokens
    ]
    head = ("NAME", "ROLE", "HOSTS", *describe.QUOTA_HEAD)
    click.echo(table(head, rows, (3, 4, 5)) if rows else "no tokens but the operator's")


@command.command("revoke", short_help="Revoke a token.")
@click.argument("name")
@parameters.json_option
def revoke(name: str, as_json: bool) -> None:
    """Revoke a token at once. The channels that it asked for stay.

    \b
    Example:
      rtchan token revoke video
    """
    revoked = Client().call("revoke_token", name=name)
    if as_json:
        print_json(revoked)
    else:
        click.echo(f"{revoked['name']} revoked")
