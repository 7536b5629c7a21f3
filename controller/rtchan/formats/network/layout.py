"""Where to draw each node: on a map, in layers, or so that distances follow hop counts."""

import cmath
import math
from collections import defaultdict
from itertools import pairwise
from statistics import fmean, median
from typing import Any

import networkx as nx
import numpy as np

from rtchan.formats.importers.geography import Coordinates, with_neighbours
from rtchan.formats.network.summary import switch_graph
from rtchan.model.network import Network

Layout = dict[str, complex]
"""Each node's position, with x as the real part and y pointing up. A link is about 1 long."""

_SHORT_NAME = 5
_PIVOTS = 40
_MAX_REFINED = 1000
_MAX_CLEARED = 1000
_ROUNDS = 100


def lay_out(network: Network) -> Layout:
    """Give each switch and host a position. The same network always gives the same picture."""
    if not network.switches:
        return {}
    graph = switch_graph(network)
    hosts_of = defaultdict(list)
    for host in network.hosts:
        hosts_of[network.uplink(host).peer].append(host)
    if layers := _layers(graph, hosts_of):
        return _in_layers([[host for switch in layers[0] for host in hosts_of[switch]], *layers])
    layout = _on_map(network, graph)
    rest = graph.subgraph(graph.nodes - layout.keys())
    order = {name: place for place, name in enumerate(graph)}
    parts = [sorted(part, key=order.__getitem__) for part in nx.connected_components(rest)]
    parts.sort(key=lambda part: (-len(part), order[part[0]]))
    layout = _packed([layout] * bool(layout) + [_by_hops(graph, part) for part in parts])
    middle = sum(layout.values()) / len(layout)
    for switch, hosts in hosts_of.items():
        taken = [layout[other] - layout[switch] for other in graph[switch]]
        if len(switch) > _SHORT_NAME:  # its label is in the way on both sides
            taken += [1 + 0.3j, 1 - 0.3j, -1 + 0.3j, -1 - 0.3j]
        start, width = _widest_gap(taken, layout[switch] - middle)
        reach = max(0.4, 0.3 * len(hosts) / width)
        for place, host in enumerate(hosts, 1):
            step = cmath.rect(reach, start + width * place / (len(hosts) + 1))
            if len(graph) + len(network.links) <= _MAX_CLEARED:
                step = _clear_step(layout, graph, switch, step)
            layout[host] = layout[switch] + step
    return layout


def _clear_step(layout: Layout, graph: Any, switch: str, wish: complex) -> complex:
    """The step from a switch to its host, turned or shortened if it would end on something."""
    turns = np.radians(sorted(range(-170, 180, 10), key=abs))
    steps = np.outer([wish, 0.75 * wish], np.exp(1j * turns)).ravel()
    spots = (layout[switch] + steps)[:, None]
    room = np.abs(spots - np.array(list(layout.values()))).min(1) / 2
    if graph.edges:
        starts, ends = np.array([(layout[near], layout[far]) for near, far in graph.edges]).T
        along = ((spots - starts) / (ends - starts)).real.clip(0, 1)
        room = np.minimum(room, np.abs(spots - starts - along * (ends - starts)).min(1))
    return complex(steps[np.minimum(room, 0.15).argmax()])


def _layers(graph: Any, hosts_of: dict[str, list[str]]) -> list[list[str]]:
    """Switches by their distance from the hosts, if every link joins two layers as in a tree."""
    level = {name: n for n, layer in enumerate(nx.bfs_layers(graph, [*hosts_of])) for name in layer}
    if len(level) < len(graph) or len(hosts_of) in (1, len(graph)):
        return []
    if any(level[near] == level[far] for near, far in graph.edges):
        return []
    layers: list[list[str]] = [[] for _ in range(max(level.values()) + 1)]
    for name in graph:
        layers[level[name]].append(name)
    return layers


def _in_layers(layers: list[list[str]]) -> Layout:
    width = 0.6 * max(map(len, layers))
    rise = max(1, 0.45 * width / len(layers))
    return {
        name: complex(width * (place + 0.5) / len(layer), rise * height)
        for height, layer in enumerate(layers)
        for place, name in enumerate(layer)
    }


def _on_map(network: Network, graph: Any) -> Layout:
    """Place switches by latitude and longitude, or none of them if too few state those."""
    stated = {
        name: Coordinates(switch.latitude, switch.longitude)
        for name, switch in network.switches.items()
        if switch.latitude is not None and switch.longitude is not None
    }
    if 2 * len(set(stated.values())) <= max(2, len(graph)):
        return {}
    places = with_neighbours(stated, graph.edges)
    easts = sorted(place.longitude for place in places.values())
    west = max(pairwise([easts[-1] - 360, *easts]), key=lambda gap: gap[1] - gap[0])[1]
    squeeze = max(0.2, math.cos(math.radians(fmean(each.latitude for each in places.values()))))
    points = {
        name: complex((east - west) % 360 * squeeze, north)
        for name, (north, east) in places.items()
    }
    extent = abs(_corners(points)[1] - _corners(points)[0])
    unit = extent / (2.5 * math.sqrt(len(points))) or 1
    return _spread({name: point / unit for name, point in points.items()})


def _by_hops(graph: Any, names: list[str]) -> Layout:
    """Place a connected part so that distances in the picture follow hop counts.

    This is pivot scaling (Brandes and Pich), refined by stress majorization unless the part is
    large.
    """
    if len(names) < 3:
        return {name: complex(place) for place, name in enumerate(names)}

    def hops_from(name: str) -> list[int]:
        hops = nx.single_source_shortest_path_length(graph, name)
        return [hops[other] for other in names]

    is_small = len(names) <= _MAX_REFINED
    pivots = names if is_small else names[:: len(names) // _PIVOTS]
    hops = np.array([hops_from(name) for name in pivots], float).T
    centred = hops**2 - (hops**2).mean(0)
    centred -= centred.mean(1)[:, None]
    axes = np.linalg.eigh(centred.T @ centred)[1]
    points = centred @ (axes[:, -1] + 1j * axes[:, -2])
    if is_small:
        points = _refined(points / np.abs(points).max(), hops)
    layout = dict(zip(names, map(complex, points), strict=True))
    links = [layout[near] - layout[far] for near, far in graph.edges(names)]
    unit = median(map(abs, links)) or max(map(abs, links)) or 1
    upright = cmath.exp(-0.25j * cmath.phase(sum(link**4 for link in links)))
    layout = {name: point * upright / unit for name, point in layout.items()}
    return _spread(_from_top_left(layout, names))


def _refined(points: Any, hops: Any) -> Any:
    points = points + 0.001 * np.exp(2.4j * np.arange(len(points)))  # twins must be able to part
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    solve = np.linalg.pinv(np.diag(weights.sum(1)) - weights, hermitian=True)
    for _ in range(_ROUNDS):
        pull = weights * hops / (np.abs(points[:, None] - points) + 1e-9)
        points = solve @ (pull.sum(1) * points - pull @ points)
    return points


def _from_top_left(layout: Layout, names: list[str]) -> Layout:
    """Turn and mirror a layout so that the picture is wide, and a grid reads like a page."""
    size, step = _corners(layout)[1] - _corners(layout)[0], layout[names[1]] - layout[names[0]]
    is_square = abs(size.imag - size.real) < 0.1 * abs(size)
    if abs(step.imag) > abs(step.real) if is_square else size.imag > size.real:
        layout = {name: point * 1j for name, point in layout.items()}
    first = layout[names[0]] - sum(layout.values()) / len(layout)
    across, up = -math.copysign(1, first.real), math.copysign(1, first.imag)
    return {name: complex(across * at.real, up * at.imag) for name, at in layout.items()}


def _spread(layout: Layout) -> Layout:
    """Move a node that would hide another to the nearest free spot on a spiral."""
    turns: dict[tuple[int, int], int] = defaultdict(int)
    cells: dict[tuple[int, int], list[complex]] = defaultdict(list)
    spread = {}

    wide = 1.8 if median(map(len, layout)) > _SHORT_NAME and len(layout) < 130 else 1

    def cell(point: complex) -> tuple[int, int]:
        return round(2 * point.real / wide), round(2 * point.imag)

    def is_hidden(point: complex) -> bool:
        x, y = cell(point)
        near = (each for dx in (-1, 0, 1) for dy in (-1, 0, 1) for each in cells[x + dx, y + dy])
        return any(math.hypot((point - at).real / wide, (point - at).imag) < 0.5 for at in near)

    for name, wish in layout.items():
        point = wish
        while is_hidden(point):
            turn = turns[cell(wish)] = turns[cell(wish)] + 1
            point = wish + cmath.rect(0.3 * math.sqrt(turn), 2.4 * turn)
        cells[cell(point)].append(point)
        spread[name] = point
    return spread


def _packed(parts: list[Layout]) -> Layout:
    """Put the layouts of unconnected parts side by side, in rows."""
    corners = [_corners(part) for part in parts]
    sizes = [high - low + (1.5 + 1.5j) for low, high in corners]
    width = max(sizes[0].real, 1.4 * math.sqrt(sum(size.real * size.imag for size in sizes)))
    layout, left, top, bottom = {}, 0.0, 0.0, 0.0
    for part, (low, high), size in zip(parts, corners, sizes, strict=True):
        if left and left + size.real > width:
            left, top = 0, bottom
        shift = complex(left - low.real, top - high.imag)
        layout.update({name: point + shift for name, point in part.items()})
        left, bottom = left + size.real, min(bottom, top - size.imag)
    return layout


def _corners(layout: Layout) -> tuple[complex, complex]:
    xs, ys = [at.real for at in layout.values()], [at.imag for at in layout.values()]
    return complex(min(xs), min(ys)), complex(max(xs), max(ys))


def _widest_gap(directions: list[complex], outwards: complex) -> tuple[float, float]:
    """The first angle and the width of the widest gap between the directions.

    Of gaps that are about equal, it takes the one that faces outwards.
    """
    angles = sorted(map(cmath.phase, directions)) or [math.pi / 2]
    gaps = [(start, end - start) for start, end in pairwise([*angles, angles[0] + math.tau])]
    facing = cmath.phase(outwards + 0.01 + 0.02j)
    return max(gaps, key=lambda gap: gap[1] + 0.3 * math.cos(gap[0] + gap[1] / 2 - facing))
