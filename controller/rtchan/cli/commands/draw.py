"""`rtchan draw`: a picture of a network."""

import re
from pathlib import Path

import click

from rtchan.cli import parameters


@click.command("draw", short_help="Draw a network.")
@parameters.network_argument
@click.option(
    "-o",
    "--output",
    type=parameters.FILE,
    callback=parameters.picture,
    metavar="FILE",
    help="A .png, .svg or .pdf file. By default the network's name with .png.",
)
def command(network: str, output: Path | None) -> None:
    """Draw a network: as a map if its switches have coordinates.

    \b
    Example:
      rtchan draw fattree:4 -o fattree.svg
    """
    from rtchan.cli.drawing import draw_network
    from rtchan.formats.network.files import load_network
    from rtchan.formats.text import check_writable

    loaded = load_network(network)
    if output is None:
        output = Path((re.sub(r"\W+", "-", loaded.name).strip("-")[:50] or "network") + ".png")
        check_writable(output)
    draw_network(loaded, output)
    click.echo(f"wrote {output}")
