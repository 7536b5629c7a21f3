"""A picture of a network, with a channel's route or tree on it if one is given."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from rtchan.formats.network.layout import Layout, lay_out
from rtchan.formats.network.summary import counted
from rtchan.model.network import Network, PortId
from rtchan.model.quantity import format_rate
from rtchan.sim import plot

_MAX_NAMED = 250
_MAX_INCHES = 18
_MAX_HOSTS = 130
_RATES_IN_LEGEND = 6
_SWITCH, _ROUTE = plot.COLOURS[:2]
_LINK, _HOST = "#9AA3AB", "#DDE3E8"

_Curve = list[complex]


def draw_network(
    network: Network, path: Path, route: Mapping[PortId, str] | None = None, title: str = ""
) -> None:
    """Save a picture of the network to `path`.

    `route` has the ports that a channel sends on, each with a label that may be empty.
    """
    plot.check_path(path)
    layout = lay_out(network)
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
        key = _draw_links(axes, network, curves, min(1, 0.4 + inches))
        for port, label in hops.items():
            _draw_hop(axes, curves[port.id], label)
        key += _draw_nodes(axes, network, layout, on_route, inches)
        figure.legend(
            handles=key,
            loc="outside lower center",
            ncols=min(len(key), 8 if width * inches > 10 else 5),
        )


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


def _draw_hop(axes: Any, curve: _Curve, label: str) -> None:
    axes.plot([at.real for at in curve], [at.imag for at in curve], color=_ROUTE, lw=3, zorder=2)
    middle, ahead = curve[len(curve) // 2], (curve[-1] - curve[0]) / abs(curve[-1] - curve[0])
    arrow = (3, 0, math.degrees(math.atan2(ahead.imag, ahead.real)) - 90)
    axes.plot(middle.real, middle.imag, marker=arrow, markersize=13, color=_ROUTE, zorder=2)
    aside = ahead * 1j
    axes.annotate(
        label,
        (middle.real, middle.imag),
        (12 * aside.real, 14 * aside.imag),
        textcoords="offset points",
        ha=("right", "center", "left")[1 + round(aside.real)],
        va=("top", "center", "bottom")[1 + round(aside.imag)],
        color=_ROUTE,
        fontsize=8,
        zorder=5,
    )


def _draw_nodes(
    axes: Any, network: Network, layout: Layout, on_route: Collection[str], inches: float
) -> list[Line2D]:
    """Draw the switches and the hosts, and return their entries for the legend."""
    key, font = [], max(5, min(10, 8 * inches))
    for kind, names, fill, ink, marker, shape in (
        ("switch", network.switches, _SWITCH, "white", "s", "round,pad=0.3"),
        ("host", network.hosts, _HOST, "black", "o", "round,pad=0.25,rounding_size=0.7"),
    ):
        shown = [name for name in names if name in layout]
        for name in shown:
            if len(layout) <= _MAX_NAMED or name in on_route:
                edge = _ROUTE if name in on_route else "white"
                axes.text(
                    layout[name].real,
                    layout[name].imag,
                    name if len(name) <= 20 else f"{name[:15]}…{name[-4:]}",
                    ha="center",
                    va="center",
                    color=ink,
                    fontsize=font if kind == "switch" else 0.9 * font,
                    zorder=4 + (kind == "switch"),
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
