"""A picture of a network, with a channel's route or tree on it if one is given."""

import math
import textwrap
import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from rtchan.cli.route_labels import ON_ROUTE, Arrow, label_route
from rtchan.formats.network.layout import Layout, lay_out
from rtchan.formats.network.summary import counted
from rtchan.model.network import Network, PortId
from rtchan.model.quantity import format_rate
from rtchan.sim import plot

_MAX_NAMED = 250
_LONGEST_NAME = 20
_MAX_INCHES = 18
_MAX_HOSTS = 130
_RATES_IN_LEGEND = 6
_SWITCH, _ROUTE = plot.COLOURS[:2]
_LINK, _HOST, _DOWN = "#9AA3AB", "#DDE3E8", "#A4133C"
_ROUTE_FONT = 10

_Curve = list[complex]


@dataclass(frozen=True)
class LiveState:
    """What a running controller knows of its network, beyond the switches, hosts and links."""

    layout: Layout
    down: Collection[PortId] = ()
    disconnected: Collection[str] = ()
    """The switches that have no connection to the controller."""


def draw_network(
    network: Network,
    path: Path,
    route: Mapping[PortId, str] | None = None,
    title: str = "",
    state: LiveState | None = None,
) -> None:
    """Save a picture of the network to `path`.

    `route` has the ports that a channel sends on, each with a label that may be empty.
    """
    plot.check_path(path)
    state = state or LiveState(lay_out(network))
    layout = state.layout
    hops = {network.ports[at]: label for at, label in (route or {}).items() if at in network.ports}
    on_route = {name for port in hops for name in (port.node, port.peer)}
    if len(network.hosts) > _MAX_HOSTS:
        layout = {
            name: at for name, at in layout.items() if name in network.switches or name in on_route
        }
    xs, ys = [at.real for at in layout.values()], [at.imag for at in layout.values()]
    width, height = max(xs) - min(xs) + 0.8, max(ys) - min(ys) + 0.8
    inches = min(2, max(1, 7 / max(width, height)), _MAX_INCHES / max(width, height))
    curves = _curves(network, layout)
    with (
        warnings.catch_warnings(),
        plot.canvas(path, max(6.5, width * inches), height * inches + 0.9) as figure,
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        axes = figure.add_subplot(aspect="equal")
        axes.set_axis_off()
        axes.set(xlim=(min(xs) - 0.4, max(xs) + 0.4), ylim=(min(ys) - 0.4, max(ys) + 0.4))
        figure.suptitle(title or _title(network, layout), fontweight="bold")
        working = {at: curve for at, curve in curves.items() if at not in state.down}
        key = _draw_links(axes, network, working, min(1, 0.4 + inches))
        arrows = [
            _arrow(curves[port.id], label, network.reverse(port) in hops)
            for port, label in hops.items()
        ]
        key += _draw_route(axes, [curves[port.id] for port in hops], arrows)
        key += _draw_down(axes, network, {at: curves[at] for at in state.down if at in curves})
        key += _draw_nodes(axes, network, layout, on_route, state.disconnected, inches)
        columns = min(len(key), 10 if width * inches > 12 else 5)
        figure.legend(handles=key, loc="outside lower center", ncols=columns)
        if hops:
            label_route(axes, arrows, _ROUTE)


def _title(network: Network, layout: Layout) -> str:
    switches = counted(len(network.switches), "switch", "switches")
    hidden = "" if network.hosts.keys() <= layout.keys() else " (not drawn)"
    return f"{network.name}: {switches}, {counted(len(network.hosts), 'host')}{hidden}"


def _curves(network: Network, layout: Layout) -> dict[PortId, _Curve]:
    """Return the points of the line from each port to its peer, as complex numbers.

    A link bends if another joins the same two nodes, or if it would run through a switch.
    """
    twins = Counter(frozenset(link.ends) for link in network.links)
    seen: dict[frozenset[str], int] = defaultdict(int)
    others = [layout[name] for name in network.switches] if len(layout) <= _MAX_NAMED else []
    curves = {}
    for port in network.ports.values():
        if port.node < port.peer and port.node in layout and port.peer in layout:
            ends, start = frozenset((port.node, port.peer)), layout[port.node]
            span = layout[port.peer] - start or 0.001
            bulge = (seen[ends] - (twins[ends] - 1) / 2) * min(0.12, 0.6 / twins[ends])
            seen[ends] += 1
            relative = ((at - start) / span for at in others)
            if any(0.02 < at.real < 0.98 and abs(at.imag * span) < 0.06 for at in relative):
                bulge += 0.25
            steps = [step / 16 for step in range(17)] if bulge else [0, 0.5, 1]
            side = 4j * bulge * span / abs(span)
            curves[port.id] = [start + span * t + side * t * (1 - t) for t in steps]
            curves[port.peer_id] = curves[port.id][::-1]
    return curves


def _draw_links(
    axes: Any, network: Network, curves: dict[PortId, _Curve], scale: float
) -> list[Line2D]:
    """Draw the links, the faster ones wider, and return their entries for the legend."""
    rates = sorted({link.rate_bps for link in network.links})
    widths = {
        rate_bps: scale * (0.8 + 2.6 * place / (len(rates) - 1) if len(rates) > 1 else 1.4)
        for place, rate_bps in enumerate(rates)
    }
    ports = [port for at in curves if (port := network.ports[at]).node < port.peer]
    lines = [[(at.real, at.imag) for at in curves[port.id]] for port in ports]
    thickness = [widths[port.rate_bps] for port in ports]
    axes.add_collection(LineCollection(lines, linewidths=thickness, colors=_LINK, zorder=1))
    shown = rates[:: -math.ceil(len(rates) / _RATES_IN_LEGEND) or 1][::-1]
    return [Line2D([], [], color=_LINK, lw=widths[each], label=format_rate(each)) for each in shown]


def _arrow(curve: _Curve, label: str, is_both_ways: bool) -> Arrow:
    """A hop's arrow is in its middle, or a little further on if the way back has one there too."""
    ahead = curve[-1] - curve[0]
    return Arrow(curve[len(curve) // 2] + 0.12 * ahead * is_both_ways, ahead, label)


def _draw_route(axes: Any, curves: list[_Curve], arrows: list[Arrow]) -> list[Line2D]:
    """Draw each hop with its arrow, and return the route's entry for the legend."""
    for curve, (place, ahead, _) in zip(curves, arrows, strict=True):
        xs, ys = [at.real for at in curve], [at.imag for at in curve]
        axes.plot(xs, ys, color=_ROUTE, lw=3, zorder=2)
        marker = (3, 0, math.degrees(math.atan2(ahead.imag, ahead.real)) - 90)
        axes.plot(place.real, place.imag, marker=marker, markersize=13, color=_ROUTE, zorder=2)
    return [Line2D([], [], color=_ROUTE, lw=3, label="route")] if curves else []


def _draw_down(axes: Any, network: Network, curves: dict[PortId, _Curve]) -> list[Line2D]:
    """Draw each link that is down dashed and with a cross, and return the entry for the legend."""
    look: dict[str, Any] = {"color": _DOWN, "lw": 2.5, "ls": (0, (2, 1.5)), "marker": "X"}
    look |= {"markersize": 13, "markeredgecolor": "white"}
    for at, curve in curves.items():
        port = network.ports[at]
        if port.node < port.peer or port.peer_id not in curves:
            xs, ys = [point.real for point in curve], [point.imag for point in curve]
            axes.plot(xs, ys, markevery=[len(curve) // 2], zorder=2.5, **look)
    return [Line2D([], [], label="link down", **look)] if curves else []


def _draw_nodes(
    axes: Any,
    network: Network,
    layout: Layout,
    on_route: Collection[str],
    disconnected: Collection[str],
    inches: float,
) -> list[Line2D]:
    """Draw the switches and the hosts, and return their entries for the legend."""
    key, font = [], max(5, min(10, 8 * inches))
    connected = [name for name in network.switches if name not in disconnected]
    for kind, names, fill, ink, marker, shape in (
        ("switch", connected, _SWITCH, "white", "s", "round,pad=0.3"),
        ("not connected", disconnected, _DOWN, "white", "s", "round,pad=0.3"),
        ("host", network.hosts, _HOST, "black", "o", "round,pad=0.25,rounding_size=0.7"),
    ):
        shown, is_host = [name for name in names if name in layout], kind == "host"
        for name in shown:
            if len(layout) <= _MAX_NAMED or name in on_route:
                edge = _ROUTE if name in on_route else "white"
                axes.annotate(
                    _shown_name(name, name in on_route),
                    (layout[name].real, layout[name].imag),
                    (0, 0),
                    textcoords="offset points",
                    label=ON_ROUTE if name in on_route else "",
                    ha="center",
                    va="center",
                    color=ink,
                    fontsize=_ROUTE_FONT if name in on_route else font * (1 - 0.1 * is_host),
                    zorder=4 + (not is_host) + 2 * (name in on_route),
                    bbox={
                        "boxstyle": shape,
                        "fc": fill,
                        "ec": edge,
                        "lw": 0.5 + (name in on_route),
                    },
                )
        points = [layout[name] for name in shown]
        axes.scatter([at.real for at in points], [at.imag for at in points], 22, fill, zorder=3)
        key += [Line2D([], [], ls="", marker=marker, color=fill, label=kind)] if shown else []
    return key


def _shown_name(name: str, is_on_route: bool) -> str:
    """A long name is cut short, except on the route, where it is broken into lines."""
    if is_on_route:
        return textwrap.fill(name, _LONGEST_NAME)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 5]}…{name[-4:]}"
