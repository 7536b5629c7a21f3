"""`rtchan show`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from rtchan.cli import parameters
from rtchan.cli.describe import ends, report
from rtchan.client import Client
from rtchan.model.quantity import format_duration, format_rate

if TYPE_CHECKING:
    from rtchan.protocol.shapes import ChannelJson, NetworkJson


@click.command("show", short_help="Show a channel, hop by hop.")
@parameters.channel_argument
@parameters.plot_option
@parameters.json_option
def command(channel_id: str, plot: Path | None, as_json: bool) -> None:
    """Show a channel: its route or tree, its bound hop by hop, and what it has carried.

    The plot has the route or tree on the network.

    \b
    Examples:
      rtchan show c17
      rtchan show c17 --plot tree.png
    """
    client = Client()
    channel = client.show(channel_id)
    report(channel, as_json, in_full=True)
    if plot:
        _draw(channel, client.network(), plot)


def _draw(channel: ChannelJson, shown: NetworkJson, path: Path) -> None:
    from rtchan.cli.drawing import draw_network
    from rtchan.model.network import Host, Link, Network, Switch

    network = Network(
        shown["name"],
        {each["name"]: Switch(each["name"], int(each["dpid"], 16)) for each in shown["switches"]},
        {each["name"]: Host(each["name"], each["ip"], each["mac"]) for each in shown["hosts"]},
        tuple(
            Link((port["from"], port["to"]), port["rate_bps"], 0, (port["port"], port["peer_port"]))
            for port in shown["ports"]
            if port["from"] < port["to"]
        ),
    )
    route = {
        (hop["from"], hop["port"]): format_duration(hop["delay_ns"]) for hop in channel["hops"]
    }
    promise = f"{format_rate(channel['rate_bps'])} within {format_duration(channel['bound_ns'])}"
    draw_network(network, path, route, f"{channel['id']}: {ends(channel)}, {promise}")
