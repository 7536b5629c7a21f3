"""Says which part of a channel's guarantee the network does not enforce, and how to get it."""

from dataclasses import replace

from rtchan.formats.queues import Fault
from rtchan.live.discovery.topology import Topology
from rtchan.model.channel import Channel
from rtchan.model.defaults import ETHERNET_FRAME_BYTES
from rtchan.model.network import Port, PortId
from rtchan.model.quantity import format_rate

_FAULTS: dict[Fault, str] = {
    "lost": "the priority queues at {} are gone",
    "outdated": "the priority queues at {} were set up by an earlier rtchan, and are not strict",
    "mtu": "the MTU at {} was raised after the priority queues were set up",
    "restarted": "ovs-vswitchd has restarted, so a flood can stall the priority queues at {}",
}


class Caveats:
    """Knows which ports do not enforce a guarantee, as they are when it is made."""

    def __init__(self, topology: Topology) -> None:
        self._is_discovered = topology.is_discovered
        self._without_queues: dict[PortId, Port] = {}
        self._slower: dict[PortId, Port] = {}
        self.faults: dict[PortId, tuple[Port, Fault]] = {}
        """The ports whose queues are no longer as they were set up."""
        self._larger: dict[PortId, Port] = {}
        for end, port in topology.ports.items():
            if state := topology.switches.port(end):
                queues = topology.files.queues.get(state.mac)
                if not queues:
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
        """The channel with a note for each kind of such port on its route."""
        if not (self._without_queues or self._slower or self.faults or self._larger):
            return channel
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
        return replace(channel, notes=(*channel.notes, *notes)) if notes else channel


def describe_fault(fault: Fault, ports: list[Port]) -> str:
    return f"{_FAULTS[fault].format(_listed(ports))}; run `rtchan prepare` again"


def _listed(ports: list[Port]) -> str:
    more = f" and {len(ports) - 3} more" if len(ports) > 3 else ""
    return ", ".join(map(str, ports[:3])) + more
