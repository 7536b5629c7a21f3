"""A topology as its file states it: what every reader fills in and `convert` takes."""

from collections import Counter
from typing import NamedTuple

from rtchan.formats.network.fields import MAX_LINKS, MAX_SWITCHES
from rtchan.formats.problems import Problems
from rtchan.model.errors import quoted

MAX_EDGES = MAX_LINKS - MAX_SWITCHES
"""The most links in a topology, which leaves room in a network's limit for the hosts' links."""

Attributes = dict[str, str]
"""What a file says of a node or an edge. Keys are in lower case, and values are as typed."""


class Edge(NamedTuple):
    """A link as the file states it, between the ids of two nodes."""

    source: str
    target: str
    attributes: Attributes
    line: int
    is_directed: bool


class Graph:
    """The nodes and edges that a reader has found so far, within the limits on their number."""

    def __init__(self, problems: Problems) -> None:
        self.problems = problems
        self.nodes: dict[str, Attributes] = {}
        self.edges: list[Edge] = []
        self.notes: Counter[str] = Counter()
        """What was assumed or dropped, and for how many nodes or links."""

    def add_node(self, key: str | None, attributes: Attributes, line: int) -> None:
        if key is None:
            self.problems.add(line, "a node has no id")
        elif key in self.nodes:
            self.problems.add(line, f"the node id {quoted(key)} is used twice")
        elif len(self.nodes) >= MAX_SWITCHES:
            self.problems.stop(line, f"over the limit of {MAX_SWITCHES:,} nodes")
        else:
            self.nodes[key] = attributes

    def add_edge(self, attributes: Attributes, line: int, is_directed: bool = False) -> None:
        """Add an edge between the nodes that its attributes `source` and `target` name."""
        source, target = attributes.pop("source", None), attributes.pop("target", None)
        if source is None or target is None:
            self.problems.add(line, "a link needs a source and a target")
        elif len(self.edges) >= MAX_EDGES:
            self.problems.stop(line, f"over the limit of {MAX_EDGES:,} links")
        else:
            self.edges.append(Edge(source, target, attributes, line, is_directed))
