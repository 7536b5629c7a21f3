"""From a topology to a network: names, a host for each switch, rates and delays."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from rtchan.formats.importers import geography, measures
from rtchan.formats.importers.graph import Findings, Graph
from rtchan.formats.importers.sndlib import add_demands
from rtchan.formats.importers.streams import Row, Streams
from rtchan.formats.network import fields
from rtchan.formats.network.files import network_from_document
from rtchan.model.defaults import ETHERNET_FRAME_BYTES
from rtchan.model.errors import quoted
from rtchan.model.network import Link, Network
from rtchan.model.quantity import MAX_RATE_BPS, US, format_duration, format_rate

_MAX_LABEL_LENGTH = 40


@dataclass(frozen=True)
class Imported:
    """The result of an import: a network file's content, the network that it gives, and notes."""

    document: dict[str, Any]
    """The network file. It states only what the topology decides, and leaves the rest unsaid."""
    network: Network
    notes: dict[str, int]
    """What was assumed or dropped, and for how many nodes, links or streams."""
    requests: list[Row]
    """The file's streams, as the cells of a request table."""


class _Measured(NamedTuple):
    """An edge that has its rate and delay, and may still be paired with an opposite one."""

    link: Link
    is_directed: bool


def convert(graph: Graph, name: str, rate_bps: int, streams: Streams | None) -> Imported:
    """Make each node a switch with one host, and give each link a rate and a delay.

    `rate_bps` is for links whose speed the topology does not give. If there are `streams`, the
    demands are added to them, and the network is made to answer for real equipment.
    """
    _check(graph)
    stated = geography.stated_places(graph)
    links = _paired(_links(graph, stated, rate_bps), graph.notes)
    hosts = {key: f"h{number}" for number, key in enumerate(graph.nodes, 1)}
    equipment = {}
    if streams:
        add_demands(graph, hosts, streams)
        equipment = real_equipment(ETHERNET_FRAME_BYTES, graph)
        equipment["switch"]["latency"] = "0s"
        graph.notes[f"network without a frame size, given {ETHERNET_FRAME_BYTES}B"] = 1
        graph.notes["switches without a latency, given none"] = len(hosts)
        note = "hosts added, each at least as fast as its switch's links together"
        graph.notes[note] = len(hosts)
    graph.problems.check()
    names = _names(graph, hosts.values())
    _report_unused(graph, stated)
    uplinks_bps = _uplinks_bps(links, sum if streams else max)
    written = [
        Link((hosts[key], names[key]), max(rate_bps, uplinks_bps.get(key, 0))) for key in hosts
    ]
    written += [replace(link, ends=(names[link.ends[0]], names[link.ends[1]])) for link in links]
    document = {
        "version": fields.VERSION,
        "name": name,
        **equipment,
        "link": {"rate": format_rate(rate_bps, exact=True)},
        "switches": {names[key]: _coordinates(stated.get(key)) for key in graph.nodes},
        "hosts": list(hosts.values()),
        "links": [link_entry(link, rate_bps) for link in written],
    }
    network = network_from_document(document, graph.problems.origin)
    return Imported(document, network, graph.summary(), streams.rows if streams else [])


def real_equipment(frame_bytes: int, findings: Findings) -> dict[str, Any]:
    """The keys of a network file that replace what is assumed for the emulator's sake."""
    findings.notes["network taken to have exact meters and no controller's traffic"] = 1
    findings.notes["network given rtchan's six classes and their buffers; state your own"] = 1
    return {"max_frame": f"{frame_bytes}B", "control_rate": "0bps", "switch": {"meter_tick": "0s"}}


def _uplinks_bps(links: list[Link], combine: Callable[[list[int]], int]) -> dict[str, int]:
    """For each node, the rates of its links combined into one for its host's link."""
    rates_bps = defaultdict(list)
    for link in links:
        for end in link.ends:
            rates_bps[end].append(link.rate_bps)
    return {key: min(combine(rates), MAX_RATE_BPS) for key, rates in rates_bps.items()}


def _report_unused(graph: Graph, placed: Collection[str]) -> None:
    """Put in the summary each attribute that was not read. The `placed` nodes have coordinates."""
    for key, data in graph.nodes.items():
        used = {"id", "label", *(geography.KEYS if key in placed else ())}
        if data.get("name") in ("", key) or not data.get("label"):
            used.add("name")
        graph.leave_unused("nodes", (each for each in data if each not in used))
    for edge in graph.edges:
        graph.leave_unused("links", edge.attributes)


def _check(graph: Graph) -> None:
    """Report the links that end at an unknown node, and stop if there is no node at all."""
    for edge in graph.edges:
        for end in (edge.source, edge.target):
            if end not in graph.nodes:
                hint = graph.suggest(end, graph.nodes)
                graph.problems.add(edge.line, f"there is no node {quoted(end)}{hint}")
    if not graph.nodes:
        graph.problems.stop(0, "it holds no nodes; rtchan import --help lists the formats")


def _links(
    graph: Graph, stated: dict[str, geography.Coordinates], rate_bps: int
) -> list[_Measured]:
    """A link for each edge between two nodes. What an edge leaves unsaid is assumed, and noted."""
    notes, kept = graph.notes, [edge for edge in graph.edges if edge.source != edge.target]
    notes["links from a node to itself, dropped"] += len(graph.edges) - len(kept)
    graph.edges = kept
    guessed = geography.with_neighbours(stated, (edge[:2] for edge in kept))
    links = []
    for edge, (own_bps, delay_ns) in zip(kept, measures.rates_and_delays(graph), strict=True):
        near, far = edge.source, edge.target
        if own_bps is None:
            notes[f"links without a speed, given {format_rate(rate_bps)} (--rate)"] += 1
        if delay_ns is None and near in guessed and far in guessed:
            length_km = geography.distance_km(guessed[near], guessed[far])
            delay_ns = US * round(length_km * geography.FIBRE_NS_PER_KM / US)
            if near in stated and far in stated:
                notes["links whose delay follows from coordinates, at 200 km/ms"] += 1
            else:
                notes["links to a node without coordinates, taken to lie amid its neighbours"] += 1
        elif delay_ns is None:
            notes["links without a delay or coordinates, given no delay"] += 1
        link = Link((near, far), own_bps or rate_bps, delay_ns or 0)
        links.append(_Measured(link, edge.is_directed))
    return links


def _paired(measured: list[_Measured], notes: Counter[str]) -> list[Link]:
    """Join two directed edges that oppose each other into one link, with the worse rate and delay.

    That is not done if such pairs are the exception: drawing programs mark every graph as directed,
    and then the two are parallel links.
    """
    links: list[Link] = []
    one_way = Counter(link.ends for link, is_directed in measured if is_directed)
    opposed = sum(min(count, one_way[far, near]) for (near, far), count in one_way.items())
    states_both_ways = 2 * opposed > one_way.total()
    waiting: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for link, is_directed in measured:
        if is_directed and states_both_ways and (opposite := waiting[link.ends[::-1]]):
            index = opposite.pop()
            links[index] = worse_of(links[index], link)
            notes["pairs of opposite directed links, each made one link"] += 1
        else:
            waiting[link.ends] += [len(links)] if is_directed else []
            links.append(link)
    notes["one-way links, made two-way"] += sum(map(len, waiting.values()))
    notes["parallel links, kept"] += len(links) - len({frozenset(link.ends) for link in links})
    return links


def worse_of(link: Link, other: Link) -> Link:
    """The first link, with the lower rate and the longer delay. A rate of 0 is an unknown one."""
    rate_bps = min(filter(None, (link.rate_bps, other.rate_bps)), default=0)
    return Link(link.ends, rate_bps, max(link.delay_ns, other.delay_ns))


def _names(graph: Graph, hosts: Collection[str]) -> dict[str, str]:
    """Name each switch after its label, made into a single word.

    A repeated name gets a number that no other label has.
    """
    wishes = {}
    for number, (key, data) in enumerate(graph.nodes.items(), 1):
        label = data.get("label") or data.get("name") or ""
        word = _word(label) or _word(key) or str(number)
        wishes[key] = f"s{word}" if word.isdigit() else word
    reserved, used, counts = set(wishes.values()), set(hosts), Counter[str]()
    names = {}
    for key, wish in wishes.items():
        name = wish
        while name in used or (name != wish and name in reserved):
            counts[wish] += 1
            name = f"{wish}-{counts[wish] + 1}"
        graph.notes["nodes whose name was taken, given a number after it"] += name != wish
        used.add(name)
        names[key] = name
    return names


def _word(label: str) -> str:
    return re.sub(r"[^\w.-]+", "-", fields.normal_name(label)).strip("-")[:_MAX_LABEL_LENGTH]


def _coordinates(place: geography.Coordinates | None) -> dict[str, float]:
    return {key: round(degrees, 5) for key, degrees in place._asdict().items()} if place else {}


def link_entry(link: Link, usual_bps: int) -> object:
    """A link as a network file lists it, where `usual_bps` is the rate that needs no stating."""
    entry: dict[str, object] = {"ends": list(link.ends)}
    if link.rate_bps != usual_bps:
        entry["rate"] = format_rate(link.rate_bps, exact=True)
    if link.delay_ns:
        entry["delay"] = format_duration(link.delay_ns, exact=True)
    return entry if len(entry) > 1 else entry["ends"]
