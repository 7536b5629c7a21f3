"""A link's rate and delay, under the names and units that topology files give them."""

import re
from collections.abc import Callable

from rtchan.formats.importers.geography import FIBRE_NS_PER_KM
from rtchan.formats.importers.graph import Edge, Graph
from rtchan.formats.network.fields import LINK_FIELDS
from rtchan.formats.numbers import plain_number
from rtchan.model.errors import InputError, quoted

_RATE_KEY = re.compile(r"(?:link[ _]?)?(?:rate|speed|bandwidth|bw|capacity)(?:[ _]?([kmgt]?bps))?")
_DELAY_KEY = re.compile(r"(?:link[ _]?)?(?:delay|latency)(?:[ _]?([mun]?s))?")
_NUMBER = r"\+?(?:\d{1,24}(?:\.\d{0,24})?|\.\d{1,24})(?:[eE][+-]?\d{1,2})?"
_UNKNOWN = re.compile(r"|nan|none|null|n/a|unknown|-|\?", re.I)


def rates_bps(graph: Graph) -> list[int | None]:
    """Each edge's rate, or None where the file gives none.

    Bare numbers are Mb/s as in Mininet, or all b/s if any of them reaches a million.
    """
    texts = [_zoo_speed(edge) or _stated(edge, _RATE_KEY) for edge in graph.edges]
    largest = max((float(text) for text in texts if re.fullmatch(_NUMBER, text, re.A)), default=0)
    unit = "bps" if largest >= 1e6 else "Mbps"
    known = ["" if re.fullmatch(r"[0.,]+ ?[A-Za-z/]*", text) else text for text in texts]
    return _read(graph, known, "speed", unit, LINK_FIELDS["rate"].kind.read)


def delays_ns(graph: Graph) -> list[int | None]:
    """Each edge's delay, stated or from its length, or else None. Bare numbers are milliseconds."""
    texts = [_stated(edge, _DELAY_KEY) or _from_length(edge) for edge in graph.edges]
    return _read(graph, texts, "delay", "ms", LINK_FIELDS["delay"].kind.read)


def _zoo_speed(edge: Edge) -> str:
    """The speed in the attributes that the Internet Topology Zoo uses, or an empty text."""
    data = edge.attributes
    if not _UNKNOWN.fullmatch(data.get("linkspeedraw", "")):
        return f"{data['linkspeedraw']} bps"
    if "linkspeed" in data and "linkspeedunits" in data:
        return f"{data['linkspeed']} {data['linkspeedunits'][:1]}bps"
    return ""


def _stated(edge: Edge, keys: re.Pattern[str]) -> str:
    for key, text in edge.attributes.items():
        if (found := keys.fullmatch(key)) and not _UNKNOWN.fullmatch(text):
            return f"{text} {found[1]}" if found[1] and text[-1].isdigit() else text
    return ""


def _from_length(edge: Edge) -> str:
    data = edge.attributes
    for key in data.keys() & {"length", "distance", "length_km", "distance_km"}:
        text = data[key].replace(",", ".") if not re.search(r",\d{3}\b", data[key]) else ""
        found = re.fullmatch(f"({_NUMBER}) ?(km)?", text, re.A)
        if found and (found[2] or key.endswith("km")):
            return f"{float(found[1]) * FIBRE_NS_PER_KM:.0f}ns"
    return ""


def _read(
    graph: Graph, texts: list[str], what: str, unit: str, read: Callable[[str], int]
) -> list[int | None]:
    values: list[int | None] = []
    for edge, text in zip(graph.edges, texts, strict=True):
        value = None
        try:
            if text[-1:].isdigit():
                text = plain_number(text) + unit
                graph.notes[f"links whose {what} has no unit, read as {unit}"] += 1
            value = read(text) if text else None
        except InputError as error:
            ends = quoted(f"{edge.source}–{edge.target}")
            graph.problems.add(edge.line, f"link {ends}: {what}: {error}")
        values.append(value)
    return values
