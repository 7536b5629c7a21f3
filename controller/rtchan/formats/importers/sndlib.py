"""SNDlib's native format, and what its XML format shares with it: units, modules and demands."""

import re
from collections import Counter
from collections.abc import Mapping

from rtchan.formats import numbers
from rtchan.formats.importers.graph import Attributes, Demand, Graph
from rtchan.formats.importers.streams import Streams
from rtchan.formats.sheet import check_lines
from rtchan.model.errors import InputError, quoted
from rtchan.model.quantity import MAX_RATE_BPS, format_duration, format_rate

_NODE = re.compile(r"([^\s()]+)(?: \( (\S+) (\S+) \))?")
_LINK = re.compile(r"[^\s()]+ \( (\S+) (\S+) \)((?: [^\s()]+)*)(?: \(((?: [^\s()]+)*) \))?")
_DEMAND = re.compile(r"([^\s()]+) \( (\S+) (\S+) \) (\S+) (\S+)(?: ([^\s()]+))?(?: \( \))?")
_UNITS = {"BITPERSEC": "bps", "KBITPERSEC": "kbps", "MBITPERSEC": "Mbps", "GBITPERSEC": "Gbps"}


def read(text: str, graph: Graph) -> None:
    """Add the nodes, links and demands of an SNDlib file to `graph`."""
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
            _demand(line, number, unit, graph)
        elif section == "META":
            if line.lower().startswith("unit"):
                unit = rate_unit(line.rpartition("=")[2].strip(), number, graph)
        elif depth == 1:
            graph.leave_unused("entries", [section])
        depth += line.count("(") - line.count(")")
    if depth > 0:
        graph.problems.stop(opened, "this section is never closed")
    mark_directions(graph)


def mark_directions(graph: Graph) -> None:
    """Mark the links as directed if every one has an opposite.

    SNDlib says in another file whether links are directed. Its directed networks list each link
    once for each direction, and keeping both as two-way links would double the capacity.
    """
    ends = Counter((edge.source, edge.target) for edge in graph.edges)
    if all(count == ends[far, near] for (near, far), count in ends.items()):
        graph.edges = [edge._replace(is_directed=True) for edge in graph.edges]


def _node(line: str, number: int, graph: Graph) -> None:
    if found := _NODE.fullmatch(line):
        place = {"longitude": found[2], "latitude": found[3]} if found[2] else {}
        graph.add_node(found[1], place, number)
    else:
        graph.problems.add(number, "expected a node, like Berlin ( 13.40 52.52 )")


def _link(line: str, number: int, unit: str, graph: Graph) -> None:
    """Add a link.

    After its ends come the installed capacity and three costs. Then, in brackets, come the capacity
    and the cost of each module that could be added.
    """
    found = _LINK.fullmatch(line)
    if not found:
        graph.problems.add(number, "expected a link, like L1 ( Berlin Hamburg ) 155 0 0 0 ( )")
        return
    stated, modules = found[3].split(), (found[4] or "").split()
    attributes = {"source": found[1], "target": found[2]}
    if any(cost.strip("0.,") for cost in stated[1:] + modules[1::2]):
        attributes["cost"] = ""  # only so that the summary names it as not used
    capacities = (stated[:1] or [""]) + modules[::2]
    graph.add_edge(attributes | link_rate(capacities, unit, graph), number)


def _demand(line: str, number: int, unit: str, graph: Graph) -> None:
    """Add a demand. After its ends come the routing unit, the value, and a limit on hops.

    The value counts routing units, so the rate is their product (Orlowski and others, "SNDlib 1.0",
    section 2.1). A line that is not understood is kept without a value: it is a fault only if
    demands are wanted.
    """
    found = _DEMAND.fullmatch(line)
    name, source, target, multiple, value, hops = found.groups("") if found else [""] * 6
    graph.add_demand(Demand(name, source, target, value, multiple, unit, number))
    if hops not in ("", "UNLIMITED"):
        graph.leave_unused("demands", ["max_path_length"])


def rate_unit(name: str, line: int, graph: Graph) -> str:
    """The unit of a file's capacities and demands. They are in Mb/s unless it names another."""
    key = name.upper().replace("BITS", "BIT")  # the library's own files have both spellings
    if key and key not in _UNITS:
        graph.problems.add(line, f"the unit {quoted(name)} is not one of {', '.join(_UNITS)}")
    return _UNITS.get(key, "Mbps")


def link_rate(capacities: list[str], unit: str, graph: Graph) -> Attributes:
    """A link's rate, from its installed capacity and then those of the modules for sale.

    A capacity just over rtchan's limit is lowered to that. One far over it is left to be refused,
    as the file probably counts in another unit.
    """
    for place, capacity in enumerate(capacities):
        if not capacity.strip("0.,") or capacity == "UNLIMITED":
            continue
        graph.notes["links with no installed capacity, given their first module's"] += place > 0
        if _is_just_over_the_limit(capacity, unit):
            limit = format_rate(MAX_RATE_BPS)
            graph.notes[f"links faster than rtchan's limit, given {limit}"] += 1
            return {"rate": limit}
        return {"rate": capacity + unit}
    return {}


def _is_just_over_the_limit(capacity: str, unit: str) -> bool:
    try:
        return MAX_RATE_BPS < float(capacity) * numbers.read_rate("1" + unit) < 2 * MAX_RATE_BPS
    except ValueError:  # the reader of rates reports it
        return False


def add_demands(graph: Graph, hosts: Mapping[str, str], streams: Streams) -> None:
    """Make each demand a request between the hosts of its nodes, in its direction only."""
    for demand in graph.demands:
        try:
            rate_bps = _demand_bps(demand, hosts)
        except InputError as error:
            graph.problems.add(demand.line, str(error))
            continue
        if not rate_bps or demand.source == demand.target:
            graph.notes["demands of nothing, or from a node to itself, dropped"] += 1
            continue
        graph.notes[f"demands read as {demand.unit} one way, with the default burst"] += 1
        cells = {
            "source": hosts[demand.source],
            "destination": hosts[demand.target],
            "rate": format_rate(rate_bps, exact=True),
            "deadline": format_duration(streams.missing_deadline_ns(), exact=True),
        }
        streams.add(demand.name, cells, demand.line)


def _demand_bps(demand: Demand, hosts: Mapping[str, str]) -> int:
    if not demand.value:
        raise InputError("expected a demand with a source, a target and a value")
    try:
        for end in (demand.source, demand.target):
            if end not in hosts:
                raise InputError(f"there is no node {quoted(end)}")
        multiple = numbers.read_count(demand.multiple, 1, 10**9)
        if re.fullmatch(r"0\.0{6}\d*", demand.value) and demand.unit == "Mbps":
            return 0  # measured matrices hold demands of under a bit a second
        return multiple * numbers.read_rate(demand.value + demand.unit)
    except InputError as error:
        raise InputError(f"demand {quoted(demand.name)}: {error}") from None
