"""A network in brief, with what is valid in it but probably not meant."""

from collections.abc import Iterator
from typing import Any

from rtchan.model import defaults
from rtchan.model.network import Network, Port
from rtchan.model.quantity import format_duration, format_rate, format_size, sending_time_ns

_SHOWN_RATES = 8


def switch_graph(network: Network) -> Any:
    """The switches and the links between them, parallel ones counted once."""
    import networkx as nx  # slow to import, and a file that is refused never gets here

    graph = nx.Graph()
    graph.add_nodes_from(network.switches)
    graph.add_edges_from(link.ends for link in network.links if all(map(graph.has_node, link.ends)))
    return graph


def summary_json(network: Network) -> dict[str, Any]:
    import networkx as nx

    parts = list(nx.connected_components(switch_graph(network)))
    by_rate = {port.rate_bps: port for port in network.ports.values() if not port.is_uplink}
    return {
        "name": network.name,
        "switches": len(network.switches),
        "hosts": len(network.hosts),
        "links": len(network.links),
        "switch_links": len(network.links) - len(network.hosts),
        "parts": len(parts),
        "discipline": network.discipline,
        "max_frame_bytes": network.max_frame_bytes,
        "control_rate_bps": network.control_rate_bps,
        "ports": [
            {"rate_bps": rate_bps, "classes": [each._asdict() for each in port.classes]}
            for rate_bps, port in sorted(by_rate.items())
        ],
        "warnings": list(_warnings(network, parts)),
    }


def headline(summary: dict[str, Any]) -> str:
    return (
        f"{summary['name']}: {counted(summary['switches'], 'switch', 'switches')},"
        f" {counted(summary['hosts'], 'host')}, {counted(summary['links'], 'link')}"
        f" ({summary['switch_links']:,} between switches)"
    )


def summary_lines(summary: dict[str, Any]) -> Iterator[str]:
    yield headline(summary)
    yield (
        f"discipline {summary['discipline']}, frames up to {summary['max_frame_bytes']}B,"
        f" control rate {format_rate(summary['control_rate_bps'])}"
    )
    if summary["discipline"] == "priority":
        for port in summary["ports"][:_SHOWN_RATES]:
            classes = ", ".join(_class_text(**each) for each in port["classes"])
            yield f"classes at {format_rate(port['rate_bps'])}: {classes}"
        if summary["ports"][_SHOWN_RATES:]:
            yield "--json has the classes of the faster ports too"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def _class_text(budget_ns: int, buffer_bytes: int | None) -> str:
    return format_duration(budget_ns) + (f" ({format_size(buffer_bytes)})" if buffer_bytes else "")


def _warnings(network: Network, parts: list[set[str]]) -> Iterator[str]:
    if len(parts) > 1:
        *_, second, first = sorted(parts, key=len)
        yield (
            f"the network is in {len(parts)} separate parts, and no channel can cross between"
            f" them: from {min(first)} to {min(second)}, for one"
        )
    if len(network.hosts) < 2:
        yield "a channel needs two hosts"
    if network.discipline != "priority":
        yield f"switches have no {network.discipline} scheduler, so this network is for offline use"
        return
    alike = {
        (port.is_uplink, port.rate_bps): port for port in reversed(list(network.ports.values()))
    }
    warned = set()
    for _, port in sorted(alike.items()):
        for index, each in enumerate(port.classes):
            least_ns = _least_budget_ns(network, port)
            if each.budget_ns <= least_ns and (port.is_uplink, index) not in warned:
                warned.add((port.is_uplink, index))
                yield (
                    f"class {index} can carry no channel on {port}: its budget is"
                    f" {format_duration(each.budget_ns)}, and at {format_rate(port.rate_bps)}"
                    f" the frames ahead of a packet may take {format_duration(least_ns)}"
                )


def _least_budget_ns(network: Network, port: Port) -> int:
    """A frame is in service, and one of the controller's may be waiting."""
    control_bytes = defaults.ETHERNET_FRAME_BYTES if port.control_rate_bps else 0
    return sending_time_ns(network.max_frame_bytes + control_bytes, port.rate_bps)
