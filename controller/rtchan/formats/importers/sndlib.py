"""SNDlib's native format. Only its nodes and links are read; capacities are in Mb/s."""

import re

from rtchan.formats.importers.graph import Graph
from rtchan.formats.sheet import check_lines

_NODE = re.compile(r"([^\s()]+)(?: \( (\S+) (\S+) \))?")
_LINK = re.compile(r"[^\s()]+ \( (\S+) (\S+) \)((?: [^\s()]+)*)(?: \(((?: [^\s()]+)*) \))?")
_UNITS = {"KBITPERSEC": "kbps", "MBITPERSEC": "Mbps", "GBITPERSEC": "Gbps"}


def read(text: str, graph: Graph) -> None:
    """Add the nodes and links of an SNDlib file to `graph`."""
    section, opened, depth, unit = "", 0, 0, "Mbps"
    for number, raw in enumerate(check_lines(text, graph.problems), 1):
        line = " ".join(raw.partition("#")[0].replace("(", " ( ").replace(")", " ) ").split())
        if not line or line.startswith("?"):
            continue
        if depth <= 0:
            section, opened = line.split()[0].upper(), number
            if not re.fullmatch(r"\w+ \((?: \))?", line):
                graph.problems.stop(number, "expected a section's first line, like NODES (")
        elif line == ")":
            pass
        elif section == "NODES":
            _node(line, number, graph)
        elif section == "LINKS":
            _link(line, number, unit, graph)
        elif section == "DEMANDS":
            graph.notes["demands dropped, as requests go in a table of their own"] += 1
        elif section == "META" and line.startswith("unit"):
            unit = _UNITS.get(line.rpartition("=")[2].strip(), unit)
        depth += line.count("(") - line.count(")")
    if depth > 0:
        graph.problems.stop(opened, "this section is never closed")


def _node(line: str, number: int, graph: Graph) -> None:
    if found := _NODE.fullmatch(line):
        place = {"longitude": found[2], "latitude": found[3]} if found[2] else {}
        graph.add_node(found[1], place, number)
    else:
        graph.problems.add(number, "expected a node, like Berlin ( 13.40 52.52 )")


def _link(line: str, number: int, unit: str, graph: Graph) -> None:
    """After the ends come the installed capacity, three costs, and (capacity, cost) for sale."""
    found = _LINK.fullmatch(line)
    if not found:
        graph.problems.add(number, "expected a link, like L1 ( Berlin Hamburg ) 155 0 0 0 ( )")
        return
    attributes = {"source": found[1], "target": found[2]}
    installed, modules = found[3].split()[:1], (found[4] or "").split()[::2]
    for place, capacity in enumerate(installed + modules):
        if capacity.strip("0.,") and capacity != "UNLIMITED":
            attributes["rate"] = capacity + unit
            if place:
                graph.notes["links with no installed capacity, given their first module's"] += 1
            break
    graph.add_edge(attributes, number)
