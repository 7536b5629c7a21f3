"""A topology as its file states it: what every reader fills in and `convert` takes."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from rtchan.formats.network.fields import MAX_LINKS, MAX_SWITCHES
from rtchan.formats.problems import Problems
from rtchan.model.errors import quoted

MAX_EDGES = MAX_LINKS - MAX_SWITCHES
"""The most links in a topology, which leaves room in a network's limit for the hosts' links."""
MAX_STREAMS = 100_000
MAX_NAMED_UNUSED = 200

Attributes = dict[str, str]
"""What a file says of a node or an edge. Keys are in lower case, and values are as typed."""


class Edge(NamedTuple):
    """A link as the file states it, between the ids of two nodes."""

    source: str
    target: str
    attributes: Attributes
    line: int
    is_directed: bool


class Demand(NamedTuple):
    """Traffic between the ids of two nodes. Its rate is `value` times `multiple`, in `unit`."""

    name: str
    source: str
    target: str
    value: str
    multiple: str
    unit: str
    line: int


class Findings:
    """What an import has to tell its user: what is wrong, and what was assumed or not used."""

    def __init__(self, problems: Problems) -> None:
        self.problems = problems
        self.notes: Counter[str] = Counter()
        """What was assumed or dropped, and for how many nodes, links or streams."""
        self.spellings: dict[str, str] = {}
        """Each attribute's name as the file first spells it. Case matters in a unit like MB/s."""
        self._unused: dict[str, dict[str, None]] = defaultdict(dict)
        self._owners_of_unused: Counter[str] = Counter()

    def key(self, name: str) -> str:
        """The key in `Attributes` for a column's heading or an attribute's name."""
        key = name.strip().lower()
        self.spellings.setdefault(key, name.strip())
        return key

    def suggest(self, name: str, known: Collection[str]) -> str:
        """A hint at the node that was probably meant, unless its name is unfit for a message."""
        hint = self.problems.suggest(name, known)
        return hint if hint.isprintable() and len(hint) < 100 else ""

    def leave_unused(self, owners: str, keys: Iterable[str]) -> None:
        """Note the attributes that were not used of one of the `owners`, such as "links"."""
        if unused := dict.fromkeys(keys):
            self._unused[owners] |= unused
            self._owners_of_unused[owners] += 1

    def summary(self) -> dict[str, int]:
        """The notes that apply, and then one for each kind of owner with unused attributes."""
        notes = dict(+self.notes)
        for owners, keys in self._unused.items():
            names = [quoted(self.spellings.get(key, key)) for key in list(keys)[:MAX_NAMED_UNUSED]]
            more = f" and {len(keys) - len(names):,} more" if len(keys) > len(names) else ""
            note = f"{owners} with data that was not used: {', '.join(names)}{more}"
            notes[note] = self._owners_of_unused[owners]
        return notes


class Graph(Findings):
    """The nodes, edges and demands that a reader has found so far, within their limits."""

    def __init__(self, problems: Problems) -> None:
        super().__init__(problems)
        self.nodes: dict[str, Attributes] = {}
        self.edges: list[Edge] = []
        self.demands: list[Demand] = []
        self.has_semicolons = False
        """Whether cells are separated as they are in countries that write decimal commas."""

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

    def add_demand(self, demand: Demand) -> None:
        if len(self.demands) >= MAX_STREAMS:
            self.problems.stop(demand.line, f"over the limit of {MAX_STREAMS:,} streams")
        self.demands.append(demand)
