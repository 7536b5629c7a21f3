"""Ways round the links of a route, which together form one tree towards its last switch."""

from collections.abc import Callable, Collection, Mapping, Sequence
from heapq import heappop, heappush
from itertools import count

import networkx as nx

from rtchan.admission.ledger import Ledger
from rtchan.model.network import Port, PortId
from rtchan.routing.distances import Distances

_Cost = tuple[int, int, int]
"""What detours are compared by: links shared with the route, switches shared, and least delay."""


class Detours:
    """Finds the ports of a backup, which lead round a route's links if those fail."""

    def __init__(self, ledger: Ledger, distances: Distances) -> None:
        self._ledger, self._distances = ledger, distances
        self._bridges: set[frozenset[str]] = set()
        """The two ends of each link that no other working links lead round."""
        self._down: Collection[PortId] | None = None
        """The ports that were down when the bridges were found."""

    def exist_for(self, port: Port) -> bool:
        """Whether any working links lead round that of `port`, full or not."""
        if port.is_uplink or port.is_last:
            return False
        if self._down is not self._ledger.down:
            trunks = map(self._distances.trunks, self._ledger.network.switches)
            ports = (each for ports in trunks for each in ports if each.id < each.peer_id)
            graph = nx.MultiGraph((each.node, each.peer) for each in ports)
            self._down, self._bridges = self._ledger.down, set(map(frozenset, nx.bridges(graph)))
        return {port.node, port.peer} not in self._bridges

    def exits(
        self,
        route: Sequence[Port],
        links: Sequence[Port],
        usable: Callable[[Port], bool],
        round_switches: bool,
    ) -> list[Port]:
        """Choose one port for each switch of a backup, so as to lead round most of `links`.

        The ports are ordered as `Backup.hops`. Those off the route must be `usable`. With
        `round_switches`, a detour also keeps clear of the switches further along the route if it
        can.

        A detour may run backwards along the route, and follows an earlier one once it meets it.
        It runs forwards along the route only where it must, which is what leaves every other
        link a detour of its own: it is an augmenting path, as in Suurballe's algorithm.
        """
        last = route[-1]
        exits = {last.node: last}
        depths = {last.node: 0}
        for link in links:
            ahead = route[route.index(link) + 1 : -1] if round_switches else ()
            shunned = {port.node for port in ahead}
            for port in reversed(self._way(route, link, exits, usable, shunned)):
                exits[port.node], depths[port.node] = port, depths[port.peer] + 1
        if len(exits) == 1:
            return []
        return sorted(exits.values(), key=lambda port: -depths[port.node])

    def _way(
        self,
        route: Sequence[Port],
        link: Port,
        exits: Mapping[str, Port],
        usable: Callable[[Port], bool],
        shunned: Collection[str],
    ) -> tuple[Port, ...]:
        """The best way round `link` to the route's last switch, by `_Cost`; empty if none."""
        order = count(1)
        queue: list[tuple[_Cost, int, str, tuple[Port, ...]]] = [((0, 0, 0), 0, link.node, ())]
        reached = set()
        while queue:
            (shared, met, delay_ns), _, node, way = heappop(queue)
            if node == route[-1].node:
                return way
            if node in reached:
                continue
            reached.add(node)
            self._ledger.work.spend(1)
            for port in (exits[node],) if node in exits else self._distances.trunks(node):
                is_shared = port in route
                if port is not link and port.peer not in reached and (is_shared or usable(port)):
                    longer_ns = delay_ns + self._distances.least_ns(port)
                    cost = shared + is_shared, met + (port.peer in shunned), longer_ns
                    heappush(queue, (cost, next(order), port.peer, (*way, port)))
        return ()
