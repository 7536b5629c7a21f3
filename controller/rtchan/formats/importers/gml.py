"""Reads GML.

NetworkX's reader refuses repeated labels and undeclared parallel links, and the Internet Topology
Zoo has both.
"""

import html
import re

from rtchan.formats.document import MAX_DEPTH, MAX_VALUES
from rtchan.formats.importers.graph import Attributes, Graph
from rtchan.model.errors import quoted

_ENTRY = re.compile(
    r"(?P<comment>#.*)|(?P<close>\])"
    r'|(?P<key>[A-Za-z_]\w*)(?:\s*(?P<open>\[)|\s*"(?P<text>[^"]*)"|\s+(?P<number>[^\s\[\]"]+))'
    r"|(?P<other>\S+)"
)
_ENTITY = re.compile(r"&#?\w{1,10};")


def read(text: str, graph: Graph) -> None:
    """Add the nodes and edges of a GML file to `graph`."""
    problems = graph.problems
    lists: list[tuple[str, Attributes, int]] = [("", {}, 0)]
    line, position, values, graphs = 1, 0, 0, 0
    for found in _ENTRY.finditer(text):
        line += text.count("\n", position, found.start())
        position, kind = found.start(), found.lastgroup
        values += kind != "close"
        if values > MAX_VALUES:
            problems.stop(line, f"over the limit of {MAX_VALUES:,} values")
        if kind == "number":
            lists[-1][1].setdefault(graph.key(found["key"]), found[kind])
        elif kind == "text":
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), found[kind])
            lists[-1][1].setdefault(graph.key(found["key"]), value.strip())
        elif kind == "open":
            if len(lists) > MAX_DEPTH:
                problems.stop(line, f"nested deeper than the limit of {MAX_DEPTH} levels")
            lists.append((graph.key(found["key"]), {}, line))
            graphs += len(lists) == 2 and lists[1][0] == "graph"
            if graphs > 1:
                problems.stop(line, "a second graph begins; save each in a file of its own")
        elif kind == "close" and len(lists) > 1:
            _close(lists, graph)
        elif kind != "comment":
            problems.stop(
                line, f"not valid GML: expected a key and its value at {quoted(found[0])}"
            )
    if len(lists) > 1:
        problems.stop(lists[-1][2], "not valid GML: this [ is never closed")
    if not graphs:
        problems.stop(0, "not valid GML: there is no graph [ ... ]")


def _close(lists: list[tuple[str, Attributes, int]], graph: Graph) -> None:
    key, attributes, line = lists.pop()
    if len(lists) == 2 and key == "node":
        graph.add_node(attributes.get("id"), attributes, line)
    elif len(lists) == 2 and key == "edge":
        graph.add_edge(attributes, line)
    elif len(lists) == 1 and key == "graph":
        if attributes.pop("directed", "") == "1":
            graph.edges = [edge._replace(is_directed=True) for edge in graph.edges]
        graph.leave_unused("graph", (each for each in attributes if each != "multigraph"))
    elif len(lists) > 1:  # a list within a node or an edge, which the summary names as a whole
        lists[-1][1].setdefault(f"[{key}]", "")
