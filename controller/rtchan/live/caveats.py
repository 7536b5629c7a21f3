"""Says which part of a channel's guarantee the network does not enforce, and how to get it."""

from dataclasses import replace

from rtchan.live.topology import Topology
from rtchan.model.channel import Channel
from rtchan.model.network import Port, PortId
from rtchan.model.quantity import format_rate


class Caveats:
    """For the ports as they are when this is made."""

    def __init__(self, topology: Topology) -> None:
        self._is_discovered = topology.is_discovered
        self._without_queues: dict[PortId, Port] = {}
        self._slower: dict[PortId, Port] = {}
        for end, port in topology.ports.items():
            if state := topology.switches.port(end):
                queues = topology.sources.queues.get(state.mac)
                if not queues:
                    self._without_queues[port.id] = port
                elif queues.rate_bps < port.rate_bps:
                    self._slower[port.id] = port

    def added_to(self, channel: Channel) -> Channel:
        if not (self._without_queues or self._slower):
            return channel
        bare, slower = (
            [ports[hop.port] for hop in channel.all_hops if hop.port in ports]
            for ports in (self._without_queues, self._slower)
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
        return replace(channel, notes=(*channel.notes, *notes)) if notes else channel


def _listed(ports: list[Port]) -> str:
    more = f" and {len(ports) - 3} more" if len(ports) > 3 else ""
    return ", ".join(map(str, ports[:3])) + more
