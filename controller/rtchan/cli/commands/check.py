"""`rtchan check`: read a network, and say what it comes to."""

import click

from rtchan.cli import parameters
from rtchan.cli.output import print_json


def _print_schema(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from rtchan.formats.network.schema import schema_text

        click.echo(schema_text(), nl=False)
        ctx.exit()


@click.command("check", short_help="Check a network, and a request table.")
@parameters.network_argument
@click.argument("requests", type=parameters.FILE, metavar="[REQUESTS.csv]", required=False)
@parameters.json_option
@click.option(
    "--schema",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_schema,
    help="Print the network file's JSON Schema, for an editor.",
)
def command(network: str, requests: str | None, as_json: bool) -> None:
    """Check a network, and a request table if one is given.

    NETWORK is a YAML or JSON file, or a name: line:3, ring:5, mesh:5x5, torus:5x5, fattree:4,
    triangle, dumbbell. All of a file's errors are reported together.

    \b
    Example:
      rtchan check campus.yaml requests.csv
    """
    from rtchan.formats.network.files import load_network_before
    from rtchan.formats.network.summary import counted, summary_json, summary_lines

    loaded = load_network_before(network, requests)
    summary = summary_json(loaded)
    lines = list(summary_lines(summary))
    if requests is not None:
        from rtchan.formats.requests.table import read_requests
        from rtchan.plugins.catalog import installed_routers

        summary["requests"] = len(read_requests(requests, loaded, installed_routers()))
        lines.append(counted(summary["requests"], "request"))
    if as_json:
        print_json(summary)
    else:
        click.echo("\n".join([*lines, *(f"warning: {each}" for each in summary["warnings"])]))
