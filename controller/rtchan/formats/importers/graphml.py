"""Reads GraphML. Unlike NetworkX's reader, this gives line numbers and has limits."""

from rtchan.formats.importers.graph import Attributes, Graph
from rtchan.formats.importers.xml_tree import Element

MAX_DEFAULTS = 100

_STRUCTURE = ("id", "directed", "edgedefault")
"""The XML attributes that describe the drawing, and not a node or a link."""


def read(root: Element, graph: Graph) -> None:
    """Add the nodes and edges of a GraphML document to `graph`."""
    graphs = root.find("graph")
    if len(graphs) > 1:
        graph.problems.stop(graphs[1].line, "a second graph begins; save each in a file of its own")
    is_directed = any(each.attributes.get("edgedefault") == "directed" for each in graphs)
    _Reader(graph, is_directed).visit(root, {})


class _Reader:
    """Walks the document in its order. Graphs may be nested within nodes."""

    def __init__(self, graph: Graph, is_directed: bool) -> None:
        self._graph, self._is_directed = graph, is_directed
        self._names: dict[str, str] = {}
        self._defaults: dict[str, Attributes] = {"node": {}, "edge": {}}

    def visit(self, element: Element, data: Attributes) -> None:
        """Read an element. `data` is that of the graph, node or edge that holds it."""
        graph, tag, stated = self._graph, element.tag, element.attributes
        if tag in ("graph", "node", "edge"):
            own = {graph.key(key): text for key, text in stated.items() if key not in _STRUCTURE}
            data = self._defaults.get(tag, {}) | own
        for child in element.children:
            self.visit(child, data)
        if tag == "key":
            self._add_key(element)
        elif tag == "data" and element.text:
            key = stated.get("key", "")
            data[self._names.get(key) or graph.key(key)] = element.text
        elif tag == "NodeLabel" and element.text:  # where yEd keeps a node's name
            data.setdefault("label", element.text)
        elif tag == "hyperedge":
            graph.notes["hyperedges dropped, as a link has two ends"] += 1
        elif tag == "graph":
            graph.leave_unused("graph", data)
        elif tag == "node":
            graph.add_node(stated.get("id"), data, element.line)
        elif tag == "edge":
            ends = {end: stated[end] for end in ("source", "target") if end in stated}
            is_directed = stated.get("directed", str(self._is_directed)).lower() == "true"
            graph.add_edge(data | ends, element.line, is_directed)

    def _add_key(self, key: Element) -> None:
        key_id = key.attributes.get("id", "")
        name = self._names[key_id] = self._graph.key(key.attributes.get("attr.name", key_id))
        for owner, defaults in self._defaults.items():
            if key.find("default") and key.attributes.get("for", "all") in (owner, "all"):
                defaults[name] = key.text_of("default")
            if len(defaults) > MAX_DEFAULTS:
                message = f"over the limit of {MAX_DEFAULTS} keys with a default"
                self._graph.problems.stop(key.line, message)
