"""Topologies in other programs' formats, turned into network files and request tables."""

import re
from dataclasses import replace
from pathlib import PurePath

from rtchan.formats.importers import (
    edge_list,
    gml,
    graphml,
    node_link,
    sndlib,
    sndlib_xml,
    wopanets,
)
from rtchan.formats.importers.convert import Imported, convert
from rtchan.formats.importers.graph import Graph
from rtchan.formats.importers.streams import Streams
from rtchan.formats.importers.xml_tree import parse_xml
from rtchan.formats.network.files import name_after
from rtchan.formats.problems import Problems
from rtchan.formats.sheet import is_workbook
from rtchan.formats.text import FilePath, decode, origin_of, read_bytes
from rtchan.model import defaults

MAX_FILE_BYTES = 20_000_000

_FORMATS = {
    "xml": (r"\A\s*<", (".graphml", ".xml")),
    "json": (r"\A\s*(//.*\n ?)*[{\[]", (".json",)),
    "sndlib": (r"^[ \t]*(\?SNDlib|(NODES|LINKS)\s*\($)", ()),
    "gml": (r"^[ \t]*graph\s*\[", (".gml",)),
}
"""For each format, a pattern that is found near the start of its files, and their suffixes."""
_TEXT_READERS = {"json": node_link.read, "sndlib": sndlib.read, "gml": gml.read}
_XML_READERS = {"graphml": graphml.read, "network": sndlib_xml.read}
_WOPANETS_ROOT = "elements"


def import_topology(
    path: FilePath,
    rate_bps: int = defaults.LINK_RATE_BPS,
    *,
    with_streams: bool = False,
    deadline_ns: int | None = None,
) -> Imported:
    """Read a topology file and convert it, and its streams too if `with_streams` is true.

    `rate_bps` is for links whose speed it does not give, and `deadline_ns` for streams without one.
    """
    content, origin = read_bytes(path, MAX_FILE_BYTES), origin_of(path)
    return import_content(
        content, origin, rate_bps, with_streams=with_streams, deadline_ns=deadline_ns
    )


def import_content(
    content: bytes,
    origin: str,
    rate_bps: int = defaults.LINK_RATE_BPS,
    *,
    with_streams: bool = False,
    deadline_ns: int | None = None,
) -> Imported:
    """Like `import_topology`, for a file that has been read. `origin` names it in messages."""
    graph = Graph(Problems(origin))
    streams = Streams(graph, deadline_ns)
    text = "" if is_workbook(content) else decode(content, origin)
    kind, imported = _format_of(text, graph.problems), None
    if kind == "xml":
        root = parse_xml(text, {*_XML_READERS, _WOPANETS_ROOT}, graph.problems)
        if root.tag == _WOPANETS_ROOT:
            imported = wopanets.convert(root, graph, rate_bps, streams)
        else:
            _XML_READERS[root.tag](root, graph)
    elif kind:
        _TEXT_READERS[kind](text, graph)
    else:
        edge_list.read(content, text, graph)
    if not imported:
        imported = convert(graph, name_after(origin), rate_bps, streams if with_streams else None)
    if with_streams and not imported.requests:
        graph.problems.stop(0, "it holds no streams; leave out --requests to import the network")
    if not with_streams and (left_out := len(imported.requests or graph.demands)):
        notes = imported.notes | {"streams or demands dropped; --requests writes them": left_out}
        return replace(imported, notes=notes, requests=[])
    return imported


def _format_of(text: str, problems: Problems) -> str | None:
    """The file's format, or None for an edge list, which has no mark of its own.

    The content decides. If it fits no format, the suffix picks the reader that will say what is
    wrong.
    """
    head = re.sub(r"\s*\n", "\n", " ".join(re.split(" +", text[:10_000])))
    suffix = PurePath(problems.origin).suffix.lower()
    kinds = [kind for kind, (start, _) in _FORMATS.items() if re.search(start, head, re.M | re.I)]
    kinds += [kind for kind, (_, suffixes) in _FORMATS.items() if suffix in suffixes]
    if not kinds and re.search(r"^switches ?:", head, re.M):
        problems.stop(0, "this is a network file already, and needs no import")
    return next(iter(kinds), None)
