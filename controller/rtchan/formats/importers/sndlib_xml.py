"""SNDlib's XML format, which says the same as its native one."""

from rtchan.formats.importers import sndlib
from rtchan.formats.importers.graph import Demand, Graph
from rtchan.formats.importers.xml_tree import Element


def read(root: Element, graph: Graph) -> None:
    """Add the nodes, links and demands of an SNDlib document to `graph`."""
    unit = sndlib.rate_unit(root.text_of("meta", "unit"), root.line, graph)
    for nodes in root.find("networkStructure", "nodes"):
        is_drawn = nodes.attributes.get("coordinatesType") == "pixel"
        for node in nodes.find("node"):
            keys = {"x": "x", "y": "y"} if is_drawn else {"longitude": "x", "latitude": "y"}
            place = {key: node.text_of("coordinates", tag) for key, tag in keys.items()}
            stated = {key: text for key, text in place.items() if text}
            graph.add_node(node.attributes.get("id"), stated, node.line)
    for link in root.find("networkStructure", "links", "link"):
        capacities = [link.text_of("preInstalledModule", "capacity")]
        capacities += [it.text for it in link.find("additionalModules", "addModule", "capacity")]
        attributes = {graph.key(each.tag): each.text for each in link.children if each.text}
        if any(link.find("preInstalledModule", "cost") + link.find("additionalModules")):
            attributes["cost"] = ""  # only so that the summary names it as not used
        graph.add_edge(attributes | sndlib.link_rate(capacities, unit, graph), link.line)
    sndlib.mark_directions(graph)
    for demand in root.find("demands", "demand"):
        tags = ("source", "target", "demandValue", "routingUnit")
        source, target, value, multiple = map(demand.text_of, tags)
        name = demand.attributes.get("id", "")
        graph.add_demand(Demand(name, source, target, value, multiple or "1", unit, demand.line))
        graph.leave_unused("demands", (it.tag for it in demand.children if it.tag not in tags))
