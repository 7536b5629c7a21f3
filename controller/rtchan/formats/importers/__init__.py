"""Topologies in other programs' formats, turned into network files."""

import re
from pathlib import PurePath

from rtchan.formats.importers import edge_list, gml, graphml, node_link, sndlib
from rtchan.formats.importers.convert import Imported, convert
from rtchan.formats.importers.graph import Graph
from rtchan.formats.network.files import name_after
from rtchan.formats.problems import Problems
from rtchan.formats.sheet import is_workbook
from rtchan.formats.text import FilePath, decode, origin_of, read_bytes
from rtchan.model import defaults

MAX_FILE_BYTES = 20_000_000

_FORMATS = (
    (r"\A\s*<", (".graphml", ".xml"), graphml.read),
    (r"\A\s*(//.*\n ?)*[{\[]", (".json",), node_link.read),
    (r"^[ \t]*(\?SNDlib|(NODES|LINKS)\s*\($)", (), sndlib.read),
    (r"^[ \t]*graph\s*\[", (".gml",), gml.read),
)


def import_topology(path: FilePath, rate_bps: int = defaults.LINK_RATE_BPS) -> Imported:
    """Read a topology file and convert it. `rate_bps` is for links whose speed it does not give."""
    return import_content(read_bytes(path, MAX_FILE_BYTES), origin_of(path), rate_bps)


def import_content(content: bytes, origin: str, rate_bps: int = defaults.LINK_RATE_BPS) -> Imported:
    """Like `import_topology`, for a file that has been read. `origin` names it in messages."""
    graph = Graph(Problems(origin))
    _read(content, graph)
    return convert(graph, name_after(origin), rate_bps)


def _read(content: bytes, graph: Graph) -> None:
    """The content decides the format; the file's suffix only picks the reader that complains."""
    origin = graph.problems.origin
    text = "" if is_workbook(content) else decode(content, origin)
    head = re.sub(r"\s*\n", "\n", " ".join(re.split(" +", text[:10_000])))
    readers = [read for start, _, read in _FORMATS if re.search(start, head, re.M | re.I)]
    readers += [read for _, ends, read in _FORMATS if PurePath(origin).suffix.lower() in ends]
    if readers:
        readers[0](text, graph)
    elif re.search(r"^switches ?:", head, re.M):
        graph.problems.stop(0, "this is a network file already, and needs no import")
    else:
        edge_list.read(content, text, graph)
