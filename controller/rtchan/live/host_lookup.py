"""Turns the names and addresses in a call into hosts, or says why one of them is no host.

These functions run in the caller's thread, and may wait a moment for a host to answer.
"""

from collections.abc import Callable, Sequence
from ipaddress import AddressValueError, IPv4Address

from rtchan.live.discovery.topology import Topology
from rtchan.live.worker import Worker
from rtchan.model.errors import InputError, quoted
from rtchan.model.network import Host
from rtchan.openflow.frames import Sender
from rtchan.openflow.switches import End

_SEARCHES, _SEARCH_PATIENCE_S = 5, 0.3
_BEYOND = "a host beyond a router cannot have a channel"


class HostLookup:
    """Finds hosts for callers. On a discovered network it searches for those that are not known."""

    def __init__(self, topology: Topology, worker: Worker) -> None:
        self._topology, self._worker = topology, worker

    def hosts(self, names: Sequence[str], await_ready: Callable[[], None]) -> list[Host]:
        """The hosts of these names or addresses. The first must be able to reach the others."""
        topology, hosts = self._topology, self._worker.hosts
        if topology.is_discovered and not all(map(hosts.find, names)):
            await_ready()  # meanwhile a lab may bring its file
        if topology.is_discovered:
            for name in names:
                _check_address(name)
            self._search(names)
        for name in names:
            if name not in topology.network.hosts and name not in topology.hosts_by_ip:
                if why := hosts.why_not_a_host(name):
                    raise InputError(why)
                if topology.is_discovered:
                    raise InputError(f"no host answers at {name}; {_BEYOND}")
        return [topology.network.host(name) for name in names]

    def asker(self, end: End, sender: Sender) -> Host:
        """The host that has sent a datagram from addresses which are not its port's host's."""
        topology = self._topology
        if topology.is_discovered:
            self._search([sender.ip], only_at=end)
        host = topology.host_at(end)
        if host and (host.ip, host.mac) == sender:
            return host
        if why := self._worker.hosts.why_not_a_host(sender.ip):
            raise InputError(why)
        if topology.is_discovered:
            raise InputError(f"{sender.ip} does not answer ARP at its switch port; {_BEYOND}")
        raise InputError(f"{sender.ip} is not a host of the network file; it has best effort only")

    def _search(self, ips: Sequence[str], only_at: End | None = None) -> None:
        """Make hosts of these addresses as far as can be, and wait until they have their rules."""
        worker, hosts = self._worker, self._worker.hosts

        def unknown() -> list[str]:
            for ip in ips:
                hosts.promote(ip, near=hosts.find(ips[0]))
            if self._topology.is_stale:
                worker.wake()
            return [ip for ip in ips if not (hosts.find(ip) or hosts.is_ruled_out(ip))]

        for _ in range(_SEARCHES):
            for ip in unknown():
                hosts.search(ip, only_at)
            if worker.wait_for(lambda: not unknown() and worker.is_in_force, _SEARCH_PATIENCE_S):
                return


def _check_address(name: str) -> None:
    try:
        IPv4Address(name)
    except AddressValueError:
        raise InputError(
            f"there is no host {quoted(name)}: without a network file, hosts go by IP address"
        ) from None
