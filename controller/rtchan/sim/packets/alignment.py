"""When each source should burst, so that the bursts meet."""

from collections import defaultdict
from collections.abc import Sequence
from random import Random

from rtchan.model.channel import Channel, Hop
from rtchan.model.network import Network, PortId
from rtchan.sim.packets.buckets import BYTE, PS_PER_NS


def frame_bytes(network: Network, channel: Channel) -> int:
    """The channel's largest frame. A burst below a full frame means small packets."""
    largest = min(network.max_frame_bytes, channel.bucket.burst_bytes)
    return min(largest, channel.request.packet_bytes or largest)


class Alignment:
    """Chooses when each channel's source bursts, so that the bursts meet in the same queues.

    Each method gives an offset in picoseconds for each channel, the earliest being 0.
    """

    def __init__(self, network: Network, channels: Sequence[Channel]) -> None:
        self._network = network
        self._channels = channels
        self._leads_ps = [self._lead_times(channel) for channel in channels]
        self._users: dict[PortId, list[tuple[int, Hop]]] = defaultdict(list)
        for index, channel in enumerate(channels):
            for hop in channel.hops:
                self._users[hop.port].append((index, hop))

    def at_ports(self, random: Random, noise: float) -> list[int]:
        """Make the channels' first frames reach a port together.

        The fullest ports choose first. `noise`, from 0 to 1, shuffles that order.
        """

        def weight(port_id: PortId) -> float:
            port = self._network.ports[port_id]
            bursts = sum(self._channels[i].bucket.burst_bytes for i, _ in self._users[port_id])
            return 0 if port.is_uplink else bursts / port.rate_bps * (1 - noise * random.random())

        offsets: dict[int, int] = {}
        for port_id in sorted(self._users, key=weight, reverse=True):
            for index, _ in self._users[port_id]:
                offsets.setdefault(index, -self._leads_ps[index][port_id])
        return _from_zero(offsets)

    def along_routes(self, random: Random, victims: Sequence[int]) -> list[int]:
        """Make other channels' bursts reach each port on a victim's route just before its own.

        `victims` are indices of channels. They choose in order, among the channels that have no
        offset yet.
        """
        offsets: dict[int, int] = {}
        for victim in victims:
            if victim in offsets:
                continue
            offsets[victim] = 0
            hops = self._channels[victim].hops
            held_ps = {hops[0].node: 0}
            head_start = random.choice((0, random.random() / 2))
            for hop in hops:
                rivals = [user for user in self._users[hop.port] if user[0] not in offsets]
                ahead_bytes = sum(
                    self._channels[index].bucket.burst_bytes
                    for index, theirs in rivals
                    if theirs.class_index <= hop.class_index
                )
                backlog_ps = ahead_bytes * BYTE // self._network.ports[hop.port].rate_bps
                early_ps = int(head_start * backlog_ps) + PS_PER_NS
                meeting_ps = self._leads_ps[victim][hop.port] + held_ps[hop.node] - early_ps
                for index, _ in rivals:
                    offsets[index] = meeting_ps - self._leads_ps[index][hop.port]
                waits = self._network.discipline != "edd"  # there, leads are already exact
                held_ps[hop.peer] = held_ps[hop.node] + waits * (backlog_ps - early_ps)
        return _from_zero(offsets)

    def _lead_times(self, channel: Channel) -> dict[PortId, int]:
        """How long a first frame takes to each port, behind a best-effort frame at every hop."""
        network = self._network
        slot = (frame_bytes(network, channel) + network.max_frame_bytes) * BYTE
        reached_ps = {channel.hops[0].node: 0}
        leads_ps = {}
        for hop in channel.hops:
            port = network.ports[hop.port]
            leads_ps[hop.port] = lead_ps = reached_ps[hop.node] + port.latency_ns * PS_PER_NS
            is_held = network.discipline == "edd"
            here_ps = hop.delay_ns * PS_PER_NS if is_held else slot // port.rate_bps
            reached_ps[hop.peer] = lead_ps + here_ps + port.delay_ns * PS_PER_NS
        return leads_ps


def _from_zero(offsets: dict[int, int]) -> list[int]:
    earliest = min(offsets.values())
    return [offsets[index] - earliest for index in range(len(offsets))]
