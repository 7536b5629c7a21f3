"""`rtchan draw`: a picture of a network."""

import re
from pathlib import Path

import click


@click.command("draw")
@click.argument("network_name", metavar="NETWORK")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help="A .png, .svg or .pdf file. By default the network's name with .png.",
)
def command(network_name: str, output: Path | None) -> None:
    """Draw a network: as a map if its switches have coordinates.

    \b
    Example:
      rtchan draw fattree:4 -o fattree.svg
    """
    from rtchan.cli.drawing import draw_network
    from rtchan.formats.network import load_network

    network = load_network(network_name)
    output = output or Path(
        (re.sub(r"\W+", "-", network.name).strip("-")[:50] or "network") + ".png"
    )
    draw_network(network, output)
    click.echo(f"wrote {output}")
