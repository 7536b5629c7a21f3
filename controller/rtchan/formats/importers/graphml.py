"""Reads GraphML from expat's events.

Unlike NetworkX's reader, that gives line numbers and allows limits.
"""

from typing import NoReturn
from xml.parsers import expat

from rtchan.formats.document import MAX_VALUES
from rtchan.formats.importers.graph import Attributes, Graph
from rtchan.model.errors import quoted

MAX_DEPTH = 50
"""Drawing programs nest groups of nodes, and styles within those."""
MAX_DEFAULTS = 100


def read(text: str, graph: Graph) -> None:
    """Add the nodes and edges of a GraphML file to `graph`."""
    if text.count("<") > 2 * MAX_VALUES or text.count("=") > 2 * MAX_VALUES:
        graph.problems.stop(0, f"over the limit of {MAX_VALUES:,} values")
    _Reader(graph).parse(text)


class _Reader:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._parser = expat.ParserCreate("utf-8")
        self._open: list[tuple[str, Attributes, int]] = []
        self._owners: list[Attributes] = []
        """The data of the graphs, nodes and edges that are open."""
        self._names: dict[str, str] = {}
        self._defaults: dict[str, Attributes] = {"node": {}, "edge": {}}
        self._text: list[str] = []
        self._is_directed = False
        self._skipped_lines = self._elements = self._graphs = 0

    def parse(self, text: str) -> None:
        parser, content = self._parser, text.lstrip()
        self._skipped_lines = text.count("\n", 0, len(text) - len(content))
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = parser.AttlistDeclHandler = self._refuse_declaration
        try:
            parser.Parse(content.encode(errors="replace"), True)
        except expat.ExpatError as error:
            self._stop(f"not valid XML: {expat.ErrorString(error.code)}")

    def _start(self, qualified: str, attributes: Attributes) -> None:
        tag = qualified.rpartition(":")[2]
        self._elements += 1
        if self._elements > MAX_VALUES:
            self._stop(f"over the limit of {MAX_VALUES:,} values")
        if len(self._open) >= MAX_DEPTH:
            self._stop(f"nested deeper than the limit of {MAX_DEPTH} levels")
        if not self._open and tag != "graphml":
            self._stop(f"this is XML but not GraphML: it starts with {quoted(tag)}")
        if tag == "graph" and not self._owners:
            self._graphs += 1
            self._is_directed = attributes.get("edgedefault") == "directed"
            if self._graphs > 1:
                self._stop("a second graph begins; save each in a file of its own")
        if tag == "key":
            key = attributes.get("id", "")
            self._names[key] = attributes.get("attr.name", key).strip().lower()
        elif tag in ("graph", "node", "edge"):
            self._owners.append(dict(self._defaults.get(tag, {})))
        elif tag == "hyperedge":
            self._graph.notes["hyperedges dropped, as a link has two ends"] += 1
        self._open.append((tag, attributes, self._line))
        self._text.clear()

    def _end(self, _: str) -> None:
        tag, attributes, line = self._open.pop()
        text = "".join(self._text).strip()
        self._text.clear()
        if tag == "data" and text and self._owners:
            key = attributes.get("key", "")
            self._owners[-1][self._names.get(key, key.lower())] = text
        elif tag == "NodeLabel" and text and self._owners:  # where yEd keeps a node's name
            self._owners[-1].setdefault("label", text)
        elif tag == "default" and self._open[-1][0] == "key":
            self._add_default(self._open[-1][1], text)
        elif tag == "graph":
            self._owners.pop()
        elif tag == "node":
            self._graph.add_node(attributes.get("id"), self._owners.pop(), line)
        elif tag == "edge":
            ends = {end: attributes[end] for end in ("source", "target") if end in attributes}
            is_directed = attributes.get("directed", str(self._is_directed)).lower() == "true"
            self._graph.add_edge(self._owners.pop() | ends, line, is_directed)

    def _add_default(self, key: Attributes, text: str) -> None:
        for owner, defaults in self._defaults.items():
            if key.get("for", "all") in (owner, "all"):
                defaults[self._names[key.get("id", "")]] = text
            if len(defaults) > MAX_DEFAULTS:
                self._stop(f"over the limit of {MAX_DEFAULTS} keys with a default")

    def _refuse_declaration(self, *_: object) -> None:
        self._stop("it declares XML entities or attributes, which GraphML does not need")

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped_lines

    def _stop(self, message: str) -> NoReturn:
        self._graph.problems.stop(self._line, message)
