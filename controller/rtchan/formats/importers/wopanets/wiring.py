"""From a WoPANets file's stations, switches and links to those of a network file.

In the file, a link inherits what it leaves unsaid from the node that sends on it, and that from the
network element. rtchan's links are alike both ways and its hosts have one each, so where the file
says more than that, the slower value is kept or a node is added, and the summary says so.
"""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise
from typing import Any

from rtchan.formats.importers.convert import link_entry, worse_of
from rtchan.formats.importers.graph import Findings
from rtchan.formats.importers.wopanets.elements import Description, Item
from rtchan.formats.network.fields import MAX_NAME_LENGTH, normal_name
from rtchan.model.network import Link
from rtchan.model.quantity import format_duration, format_rate

_SURELY_A_SLIP_BPS = 1000
"""A capacity of 100 or 1000 was meant in megabits."""
_NOT_FOR_A_CELL = re.compile(r'"|(?:^|(?<=;)) *[=+\-@＝＋－＠]')
"""A table cannot list a name with a quote, or hold one that would start a formula."""


class Wiring:
    """The hosts, switches and links that stand for a file's."""

    def __init__(self, described: Description, findings: Findings, rate_bps: int) -> None:
        self._described, self._notes, self._rate_bps = described, findings.notes, rate_bps
        self._taken = set(described.nodes)
        self._repeats = Counter[str]()
        self.names = {name: self._legal(name) for name in described.nodes}
        """The network file's name for each of the file's nodes."""
        self._hosts: dict[str, dict[str, str]] = defaultdict(dict)
        """For each station, the host that stands for it towards each of its neighbours."""
        self._latencies_ns = {
            self.names[name]: self._latency_ns(None, name)
            for name in described.nodes
            if not described.is_station(name)
        }
        paths = [target.path for flow in described.flows for target in flow.targets]
        self._hops = {hop for path in paths for hop in pairwise(path)} if all(paths) else set()
        """The directions in which links carry flows. It is empty if any flow lacks its path."""
        self._links: list[Link] = []
        for link in self._two_way_links():
            self._add(link)
        if not self._latencies_ns:
            findings.problems.add(0, "it holds no switch and no link")
        stations = sum(map(described.is_station, described.nodes))
        self._notes["stations without a link, dropped"] += stations - len(self._hosts)
        several = sum(len(hosts) > 1 for hosts in self._hosts.values())
        self._notes["stations with several links, made one host for each: NAME, NAME-2"] += several
        self._notes["switches without a latency, given none"] += sum(
            latency_ns is None for latency_ns in self._latencies_ns.values()
        )
        self.has_choice_of_routes = self._has_a_cycle()

    def host(self, station: str, neighbour: str | None) -> str | None:
        """The station's host towards a neighbour, or its first. None if it has no link."""
        hosts = self._hosts.get(station, {})
        return hosts[neighbour] if neighbour else next(iter(hosts.values()), None)

    def sections(self) -> dict[str, Any]:
        """The keys of the network file that describe its nodes and links."""
        latencies = {
            name: format_duration(latency_ns or 0, exact=True)
            for name, latency_ns in self._latencies_ns.items()
        }
        usual = Counter(latencies.values()).most_common(1)[0][0]
        rates_bps = Counter(link.rate_bps for link in self._links)
        usual_bps = max(rates_bps, key=rates_bps.__getitem__, default=self._rate_bps)
        return {
            "switch": {"latency": usual},
            "link": {"rate": format_rate(usual_bps, exact=True), "delay": "0s"},
            "switches": {
                name: {} if own == usual else {"latency": own} for name, own in latencies.items()
            },
            "hosts": [host for name in self.names for host in self._hosts.get(name, {}).values()],
            "links": [link_entry(link, usual_bps) for link in self._links],
        }

    def _legal(self, name: str) -> str:
        """The node's name, changed only if a network file or a table could not hold it."""
        printable = "".join(each if each.isprintable() else "_" for each in normal_name(name))
        legal = _NOT_FOR_A_CELL.sub("_", printable)[:MAX_NAME_LENGTH]
        if legal == name:
            return name
        self._notes["nodes renamed, as a table could not hold their names"] += 1
        return self._fresh(legal)

    def _fresh(self, wish: str) -> str:
        """A name that no node has yet: the wish, or that with a number after it."""
        name = stem = wish[: MAX_NAME_LENGTH - 10].strip()
        while name in self._taken:
            self._repeats[stem] += 1
            name = f"{stem}-{self._repeats[stem] + 1}"
        self._taken.add(name)
        return name

    def _two_way_links(self) -> list[Link]:
        """The links between the file's nodes, each for both directions.

        Saihu's files have an element for each direction, and those two become one link. So do all
        the elements between a station and one neighbour. Two switches keep their parallel links.
        """
        links: list[Link] = []
        unpaired: dict[tuple[str, str], list[int]] = defaultdict(list)
        for item, near, far in self._described.links:
            if near == far:
                self._notes["links from a node to itself, dropped"] += 1
                continue
            link = self._measured(item, near, far)
            has_station = any(map(self._described.is_station, link.ends))
            twins = unpaired[far, near] or (unpaired[near, far] if has_station else [])
            if twins:
                index = twins[-1] if has_station else twins.pop()
                links[index] = worse_of(links[index], link)
                note = "links that repeat or oppose another, made one with the slower rate"
                self._notes[note] += 1
            else:
                unpaired[near, far].append(len(links))
                links.append(link)
        note = f"links without a speed, given {format_rate(self._rate_bps)} (--rate)"
        self._notes[note] += sum(not link.rate_bps for link in links)
        return [replace(link, rate_bps=link.rate_bps or self._rate_bps) for link in links]

    def _measured(self, item: Item, near: str, far: str) -> Link:
        """A link with its delay, and its rate or else 0. Only the ends that send on it count.

        A sending station's latency is added to the delay. A sending switch's raises that switch's
        own.
        """
        described = self._described
        senders = [one for one, other in ((near, far), (far, near)) if (one, other) in self._hops]
        delay_ns = 0
        for name in senders or (near, far):
            carried_ns = _first(*(it.time_ns("prop-delay", "ms") for it in self._chain(item, name)))
            latency_ns = self._latency_ns(item, name)
            if latency_ns and described.is_station(name):
                self._notes["latencies of stations, counted as delay on their links"] += 1
                carried_ns = (carried_ns or 0) + latency_ns
            elif latency_ns is not None and not described.is_station(name):
                switch = self.names[name]
                self._latencies_ns[switch] = max(self._latencies_ns[switch] or 0, latency_ns)
            delay_ns = max(delay_ns, carried_ns or 0)
        return Link((near, far), self._link_rate_bps(item, (near, far), senders), delay_ns)

    def _link_rate_bps(self, item: Item, ends: tuple[str, str], senders: list[str]) -> int:
        """The lower of the link's capacity and its senders' service rates, or 0 if none is
        stated.
        """

        def stated(each: Item, key: str) -> int | None:
            rate_bps = each.rate_bps(key)
            is_bare = each.text(key)[-1:].isdigit()
            if rate_bps is not None and rate_bps <= (_SURELY_A_SLIP_BPS if is_bare else 0):
                each.complain(
                    f"{key}: {format_rate(rate_bps)} is too slow for a link; a bare number is"
                    " bits a second, so write it like 100Mbps"
                )
            return rate_bps

        key, described = "transmission-capacity", self._described
        own_bps, usual_bps = stated(item, key), stated(described.network, key)
        of_ends_bps = min(
            filter(None, (stated(described.nodes[it], key) for it in ends)), default=0
        )
        if own_bps and 0 < of_ends_bps < own_bps:
            self._notes["links that state more capacity than an end has, given their own"] += 1
        capacity_bps = own_bps or of_ends_bps or usual_bps
        served = (
            _first(*(stated(each, "service-rate") for each in self._chain(item, name)))
            for name in senders or ends
        )
        rate_bps = min(filter(None, (capacity_bps, *served)), default=0)
        if capacity_bps and rate_bps < capacity_bps:
            self._notes["links with a service-rate below their capacity, given that rate"] += 1
        return rate_bps

    def _chain(self, link: Item | None, node: str) -> list[Item]:
        """The elements that may say how a node sends on a link. The first that does is right."""
        return [*([link] if link else []), self._described.nodes[node], self._described.network]

    def _latency_ns(self, link: Item | None, node: str) -> int | None:
        """The longer of a node's service-latency and tech-latency, or None if it has neither.

        A bare service-latency is refused: Saihu takes it for seconds, and xTFA for ms.
        """
        described = self._described
        service_ns = _first(*(it.time_ns("service-latency", "") for it in self._chain(link, node)))
        owners = [described.nodes[node]]
        if not described.is_station(node):  # the network's tech-latency is that of its switches
            owners.append(described.network)
        technical_ns = _first(*(each.time_ns("tech-latency", "us") for each in owners))
        return max((ns for ns in (service_ns, technical_ns) if ns is not None), default=None)

    def _add(self, link: Link) -> None:
        """Add a link. One between two stations gets a switch in the middle, as hosts need one."""
        near, far = (self._end(*ends) for ends in (link.ends, link.ends[::-1]))
        if all(map(self._described.is_station, link.ends)):
            switch = self._fresh(f"cable-{len(self._links) + 1}")
            self._latencies_ns[switch] = 0
            self._links.append(Link((switch, far), link.rate_bps))
            self._notes["links between two stations, given a switch, which adds a hop"] += 1
            far = switch
        self._links.append(replace(link, ends=(near, far)))

    def _end(self, node: str, neighbour: str) -> str:
        """The name of a link's end. A station becomes one more host with each of its links."""
        name = self.names[node]
        if self._described.is_station(node):
            hosts = self._hosts[node]
            name = self._fresh(f"{name[:80]}-{len(hosts) + 1}") if hosts else name
            hosts[neighbour] = name
        return name

    def _has_a_cycle(self) -> bool:
        import networkx as nx

        graph = nx.Graph(link.ends for link in self._links)
        return bool(graph) and not nx.is_forest(graph)


def _first(*values: int | None) -> int | None:
    return next((value for value in values if value is not None), None)
