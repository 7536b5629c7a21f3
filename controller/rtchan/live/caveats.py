"""Says which part of a channel's guarantee the network does not enforce, and how to get it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from rtchan.formats.queues import Fault
from rtchan.live.discovery.hosts import seem_one_subnet
from rtchan.live.discovery.topology import Topology
from rtchan.model.channel import Channel
from rtchan.model.defaults import ETHERNET_FRAME_BYTES
from rtchan.model.network import Host, Port, PortId
from rtchan.model.quantity import format_duration, format_rate

_FAULTS: dict[Fault, str] = {
    "lost": "the priority queues at {} are gone",
    "outdated": "the priority queues at {} were set up by an earlier rtchan, and are not strict",
    "mtu": "the MTU at {} was raised after the priority queues were set up",
    "restarted": "ovs-vswitchd has restarted, so a flood can stall the priority queues at {}",
}


class Caveats:
    """Knows which ports do not enforce a guarantee, as they are when it is made.

    It also notes what the stations that have been heard so far mean for a channel's ends.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology, self._is_discovered = topology, topology.is_discovered
        self._without_queues: dict[PortId, Port] = {}
        self._slower: dict[PortId, Port] = {}
        self.faults: dict[PortId, tuple[Port, Fault]] = {}
        """The ports whose queues are no longer as they were set up."""
        self._larger: dict[PortId, Port] = {}
        for end, port in topology.ports.items():
            if state := topology.switches.port(end):
                queues = topology.files.queues.get(state.mac)
                if not queues:
                    if not topology.network.switches[port.node].queues:
                        self._without_queues[port.id] = port
                elif fault := topology.queue_faults.get(state.mac):
                    self.faults[port.id] = port, fault
                elif queues.rate_bps < port.rate_bps:
                    self._slower[port.id] = port
                elif queues.frame_bytes > max(
                    topology.network.max_frame_bytes, ETHERNET_FRAME_BYTES
                ):
                    self._larger[port.id] = port

    def added_to(self, channel: Channel) -> Channel:
        """The channel with a note for each kind of such port on its route, and for its ends."""
        notes = [*self._of_ports(channel), *self._of_ends(channel)]
        return replace(channel, notes=(*channel.notes, *notes)) if notes else channel

    def _of_ends(self, channel: Channel) -> Iterator[str]:
        topology, hosts = self._topology, self._topology.network.hosts
        source = hosts.get(channel.request.source)
        members = [hosts[name] for name in channel.bounds_ns if name in hosts]
        if not source or channel.status == "ended":
            return
        if shared := [host.name for host in (source, *members) if self._is_shared(host)]:
            yield (
                f"other machines share the switch port of {_listed(shared)}, so the bound is not"
                " enforced between that port and the host"
            )
        first = topology.network.switches[topology.network.uplink(source.name).peer]
        if tick_ns := first.abilities.meter_tick_ns:
            yield (
                f"a new or changed meter of switch {first.name} is empty for up to"
                f" {format_duration(tick_ns)}, and drops what is sent meanwhile"
            )
        station = topology.stations.get(source.mac)
        if station and (vlan := station.addresses.get(source.ip)) is not None:
            yield (
                f"{source.name} sends on VLAN {vlan}, and its frames stay best effort: channels"
                " carry only frames without a tag"
            )
        if not channel.group and members and self._may_be_routed(source, members[0]):
            yield (
                f"{source.name} and {members[0].name} may be in different subnets; packets that go"
                " by way of a router stay best effort"
            )

    def _is_shared(self, host: Host) -> bool:
        stations = self._topology.stations.at(self._topology.end_of(host))
        return any(station.mac != host.mac for station in stations)

    def _may_be_routed(self, source: Host, destination: Host) -> bool:
        """In rtchan's own lab every host is on every other's link, whatever its address."""
        stations = self._topology.stations
        if any(
            (it.source_ip, it.next_mac) == (source.ip, destination.mac)
            for it in stations.transits()
        ):
            return True
        if self._topology.files.lab_id is not None or seem_one_subnet(source, destination):
            return False
        pairs = (source, destination), (destination, source)
        return not any(stations.has_asked_for(one.mac, other.ip) for one, other in pairs)

    def _of_ports(self, channel: Channel) -> list[str]:
        if not (self._without_queues or self._slower or self.faults or self._larger):
            return []
        bare, slower, larger = (
            [ports[hop.port] for hop in channel.all_hops if hop.port in ports]
            for ports in (self._without_queues, self._slower, self._larger)
        )
        notes = []
        if bare:
            notes.append(
                f"only the rate limit is enforced, not the bound or freedom from loss: there are no"
                f" priority queues at {_listed(bare)}; `rtchan prepare` sets them up"
            )
        if bare and self._is_discovered:
            notes.append(
                f"link rates are assumed ({format_rate(min(port.rate_bps for port in bare))}), and"
                " link delays taken as 0; `rtchan prepare` or RTCHAN_NETWORK gives the real ones"
            )
        if slower:
            notes.append(
                f"the bound is not enforced: the network file overstates the rate of"
                f" {_listed(slower)}"
            )
        if larger:
            notes.append(
                f"the bound is not enforced: the network file's max_frame is below the MTU of"
                f" {_listed(larger)}"
            )
        faulty = [self.faults[hop.port] for hop in channel.all_hops if hop.port in self.faults]
        for fault in dict.fromkeys(fault for _, fault in faulty):
            ports = [port for port, each in faulty if each == fault]
            notes.append(f"the bound is not enforced: {describe_fault(fault, ports)}")
        return notes


def describe_fault(fault: Fault, ports: list[Port]) -> str:
    return f"{_FAULTS[fault].format(_listed(ports))}; run `rtchan prepare` again"


def _listed(ports: Sequence[Port | str]) -> str:
    more = f" and {len(ports) - 3} more" if len(ports) > 3 else ""
    return ", ".join(map(str, ports[:3])) + more
