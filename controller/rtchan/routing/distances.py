"""How far each node is from a host on the empty network, which guides and prunes searches."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import networkx as nx

from rtchan.admission.ledger import Ledger
from rtchan.model.network import Port

_CACHED_NODES = 1_000_000


class Towards(NamedTuple):
    """The distances to one switch, from each switch that can reach it over working links."""

    hops: Mapping[str, int]
    delay_ns: Mapping[str, int]
    """The least delay that is possible, whatever the load."""


class Distances:
    """Distances over a ledger's working links. They are cached until a port goes down or up."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        switch_ports = (port for port in ledger.network.ports.values() if not port.is_uplink)
        self.floor_ns = min(map(ledger.discipline.least_delay_ns, switch_ports), default=0)
        """The least delay of any hop from a switch."""
        self._rebuild()

    def towards(self, switch: str) -> Towards:
        if self._down is not self._ledger.down:
            self._rebuild()
        return self._cached(switch)

    def trunks(self, switch: str) -> tuple[Port, ...]:
        """The working ports of `switch` that lead to other switches."""
        if self._down is not self._ledger.down:
            self._rebuild()
        return self._trunks[switch]

    def least_ns(self, port: Port) -> int:
        """The least that `port` adds to a bound, with its link's delay and its switch's latency."""
        return port.fixed_ns + self._ledger.discipline.least_delay_ns(port)

    def _rebuild(self) -> None:
        ledger = self._ledger
        self._down = ledger.down
        self._trunks = {
            switch: tuple(port for port in ledger.working[switch] if not port.is_last)
            for switch in ledger.network.switches
        }
        self._backwards = nx.DiGraph()
        self._backwards.add_nodes_from(self._trunks)
        ports = (port for ports in self._trunks.values() for port in ports)
        for port in sorted(ports, key=self.least_ns, reverse=True):  # the fastest parallel wins
            self._backwards.add_edge(port.peer, port.node, weight=self.least_ns(port))
        self._measuring_steps = (len(self._trunks) + self._backwards.size()) // 16
        self._cached = lru_cache(_CACHED_NODES // (len(self._trunks) + 1))(self._measure)

    def _measure(self, switch: str) -> Towards:
        self._ledger.work.spend(self._measuring_steps)
        hops = nx.single_source_shortest_path_length(self._backwards, switch)
        return Towards(hops, nx.single_source_dijkstra_path_length(self._backwards, switch))
