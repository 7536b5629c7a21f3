"""A picture of a channel on the network of a running controller."""

from collections.abc import Mapping
from pathlib import Path

from rtchan.cli.describe import ends
from rtchan.cli.drawing import LiveState, draw_network
from rtchan.formats.network.layout import lay_out
from rtchan.model.network import Host, Link, Network, Switch
from rtchan.model.quantity import format_duration, format_rate
from rtchan.protocol.shapes import ChannelJson, NetworkJson, PlaceJson


def draw_channel(
    channel: ChannelJson, shown: NetworkJson, places: Mapping[str, PlaceJson], path: Path
) -> None:
    """Save the picture. The nodes are at `places`, as they are on the dashboard's map."""
    network = _network(shown)
    layout = {name: complex(place["x"], place["y"]) for name, place in places.items()}
    if layout.keys() != {*network.switches, *network.hosts}:  # it changed between the two calls
        layout = lay_out(network)
    state = LiveState(
        layout,
        down={(port["from"], port["port"]) for port in shown["ports"] if not port["up"]},
        disconnected=[each["name"] for each in shown["switches"] if not each["connected"]],
    )
    hops = [*channel["hops"], *(channel["way_back"]["hops"] if "way_back" in channel else ())]
    route = {(hop["from"], hop["port"]): format_duration(hop["delay_ns"]) for hop in hops}
    draw_network(network, path, route, _title(channel), state)


def _title(channel: ChannelJson) -> str:
    title = f"Channel {channel['id']}: {ends(channel)}, {format_rate(channel['rate_bps'])}"
    if channel["status"] in ("broken", "ended"):
        return f"{title}, {channel['status']}"
    title += f" within {format_duration(channel['bound_ns'])}"
    if back := channel.get("way_back"):
        title += f"\nand back, {format_rate(back['rate_bps'])}"
        title += f" within {format_duration(back['bound_ns'])}"
    return title


def _network(shown: NetworkJson) -> Network:
    return Network(
        shown["name"],
        {each["name"]: Switch(each["name"], int(each["dpid"], 16)) for each in shown["switches"]},
        {each["name"]: Host(each["name"], each["ip"], each["mac"]) for each in shown["hosts"]},
        tuple(
            Link((port["from"], port["to"]), port["rate_bps"], 0, (port["port"], port["peer_port"]))
            for port in shown["ports"]
            if port["from"] < port["to"]
        ),
    )
