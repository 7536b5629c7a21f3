"""A network in brief, with what is valid in it but probably not meant."""

from collections.abc import Callable, Iterator
from typing import Any

from rtchan.admission.priority.ladder import ladder_of
from rtchan.model import defaults
from rtchan.model.network import MAX_CLASSES, Network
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
    """A network's size, classes, defaults in force and warnings, as `rtchan check` gives them."""
    import networkx as nx

    parts = list(nx.connected_components(switch_graph(network)))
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
        "ports": _classes_by_rate(network, of_uplinks=False),
        "uplinks": _classes_by_rate(network, of_uplinks=True),
        "defaults": _defaults_in_force(network),
        "warnings": list(_warnings(network, parts)),
    }


def _classes_by_rate(network: Network, of_uplinks: bool) -> list[dict[str, Any]]:
    """The classes of the switch ports, or of the uplinks, for each link rate and number of queues.

    For a class without a stated budget, `budget_ns` is its rung of the ladder: its least budget.
    """
    ports = (port for port in network.ports.values() if port.is_uplink == of_uplinks)
    found = []
    for (rate_bps, _), port in sorted({(it.rate_bps, len(it.classes)): it for it in ports}.items()):
        rungs_ns = ladder_of(port, network.max_frame_bytes).rungs_ns
        classes = [
            {"budget_ns": ns, "buffer_bytes": each.buffer_bytes, "stated": bool(each.budget_ns)}
            for ns, each in zip(rungs_ns, port.classes, strict=True)
        ]
        found.append({"rate_bps": rate_bps, "classes": classes})
    return found


def _defaults_in_force(network: Network) -> dict[str, str]:
    """The keys of the network file that have their default value, everywhere or in places."""
    links, switches = network.links, network.switches.values()
    slowest_bps = min((link.rate_bps for link in links), default=defaults.LINK_RATE_BPS)
    found = {}

    def note(key: str, default: int, shown: Callable[[int], str], values: list[int]) -> None:
        if key not in network.stated_keys and (count := values.count(default)):
            some = f" ({count:,} of {len(values):,})" if count < len(values) else ""
            found[key] = shown(default) + some

    note("rate", defaults.LINK_RATE_BPS, format_rate, [it.rate_bps for it in links])
    note("delay", 0, format_duration, [it.delay_ns for it in links])
    note("latency", defaults.SWITCH_LATENCY_NS, format_duration, [it.latency_ns for it in switches])
    ticks_ns = [switch.meter_tick_ns for switch in switches]
    note("meter_tick", defaults.METER_TICK_NS, format_duration, ticks_ns)
    note("max_frame", defaults.max_frame_bytes(slowest_bps), format_size, [network.max_frame_bytes])
    control_bps = defaults.control_rate_bps(slowest_bps)
    note("control_rate", control_bps, format_rate, [network.control_rate_bps])
    if network.discipline == "priority":
        for key, stated in (("classes", network.classes), ("host_classes", network.host_classes)):
            if not (stated or (key == "classes" and all(it.queues for it in switches))):
                found[key] = str(MAX_CLASSES)
    return found


def headline(summary: dict[str, Any]) -> str:
    """The first line of a summary: the network's name and size."""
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
        for key, name in (("ports", "switch ports"), ("uplinks", "uplinks")):
            for port in summary[key][:_SHOWN_RATES]:
                yield f"{name} at {format_rate(port['rate_bps'])}: {_classes_text(port['classes'])}"
        if summary["ports"][_SHOWN_RATES:]:
            yield "--json has the classes of the faster ports too"
    if in_force := summary["defaults"]:
        yield "defaults in force, which the file can replace with your equipment's values:"
        yield from (f"  {key:<13}{value}" for key, value in in_force.items())


def counted(count: int, one: str, many: str = "") -> str:
    """A count with its noun in the right number, such as `1 host` or `2,000 hosts`."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def _classes_text(classes: list[dict[str, Any]]) -> str:
    budgets = [format_duration(it["budget_ns"]) if it["stated"] else "found" for it in classes]
    sizes = [it["buffer_bytes"] and format_size(it["buffer_bytes"]) for it in classes]
    if set(budgets) == {"found"} and (all(sizes) or not any(sizes)):
        listed = sizes if len(set(sizes)) > 1 else sizes[:1]
        each = f" of {', '.join(listed)}" if sizes[0] else ""
        return f"{counted(len(classes), 'class', 'classes')}{each}, with budgets that rtchan finds"
    pairs = zip(budgets, sizes, strict=True)
    return ", ".join(f"{budget} ({size})" if size else budget for budget, size in pairs)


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
            least_ns = sending_time_ns(network.max_frame_bytes, port.rate_bps)
            if (
                each.budget_ns
                and each.budget_ns <= least_ns
                and (port.is_uplink, index) not in warned
            ):
                warned.add((port.is_uplink, index))
                yield (
                    f"class {index} can carry no channel on {port}: its budget is"
                    f" {format_duration(each.budget_ns)}, and at {format_rate(port.rate_bps)}"
                    f" the frame ahead of a packet may take {format_duration(least_ns)}"
                )
