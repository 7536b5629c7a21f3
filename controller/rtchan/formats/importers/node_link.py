"""NetworkX's node-link JSON, whose links are under `links` or, lately, `edges`."""

from rtchan.formats.document import Node, parse_document
from rtchan.formats.importers.graph import Attributes, Graph

_STRUCTURE = ("nodes", "links", "edges", "directed", "multigraph", "graph")


def read(text: str, graph: Graph) -> None:
    """Add the nodes and links of a node-link JSON file to `graph`."""
    root = parse_document(text, graph.problems).value
    top = {key.lower(): node.value for key, node in root.items()} if isinstance(root, dict) else {}
    nodes, links = top.get("nodes"), top.get("links", top.get("edges"))
    if "switches" in top:
        graph.problems.stop(0, "this is a network file already, and needs no import")
    if not isinstance(nodes, list) or not isinstance(links, list):
        graph.problems.stop(0, "node-link JSON has a list of nodes and a list of links or edges")
    described = [_attributes(node, "id", graph) for node in nodes]
    ends = [_attributes(link, "link", graph) for link in links]
    own = top.get("graph")
    others = [key for key in top if key not in _STRUCTURE]
    graph.leave_unused("graph", [*others, *(own if isinstance(own, dict) else ())])
    # D3, and NetworkX before 2.0, name a link's ends by their places in the list of nodes.
    named = {attributes.get(end) for attributes in ends for end in ("source", "target")}
    keys = [attributes.get("id", attributes.get("name")) for attributes in described]
    places = [str(place) for place in range(len(nodes))]
    by_place = named.isdisjoint(keys) and named <= set(places) and (named or None in keys)
    for node, attributes, key, place in zip(nodes, described, keys, places, strict=True):
        attributes.setdefault("name", key or "")
        graph.add_node(place if by_place else key, attributes, node.line)
    for link, attributes in zip(links, ends, strict=True):
        graph.add_edge(attributes, link.line, str(top.get("directed")).lower() == "true")


def _attributes(node: Node, otherwise: str, graph: Graph) -> Attributes:
    """A node's or a link's data. If it is a bare value and not a map, its key is `otherwise`.

    The key of a nested list or map is put in brackets, so that it is named as not used.
    """
    if not isinstance(node.value, dict):
        return {otherwise: _text(node)}
    attributes = {}
    for name, item in node.value.items():
        key = graph.key(name)
        is_read = isinstance(item.value, str) or key in ("id", "name", "label", "source", "target")
        if item.value != "null":
            attributes[key if is_read else f"[{name}]"] = _text(item)
    return attributes


def _text(node: Node) -> str:
    """A value as text. A tuple, which is how NetworkX names a grid's nodes, becomes `0_1`."""
    if isinstance(node.value, list):
        return "_".join(map(_text, node.value))
    return node.value.strip() if isinstance(node.value, str) else ""
