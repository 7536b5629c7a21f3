"""Moves frames through ports, one event at a time.

It works out no bound: it only measures each frame's delay, and compares that with the promise.
"""

from collections import Counter
from collections.abc import Iterable
from heapq import heappop, heappush
from typing import Literal

from rtchan.model import defaults
from rtchan.model.channel import Channel
from rtchan.model.network import Network, Port, PortId
from rtchan.sim.packets.buckets import BYTE, PS_PER_NS, Meter
from rtchan.sim.packets.queues import EarliestDueDate, StrictPriority, WeightedFair
from rtchan.sim.packets.stages import NEVER_PS, Frame, Outlet, Queue, Stage, Tally

Flood = Literal["none", "steady", "ambush"]
"""The best-effort traffic on every port.

`steady` sends full frames back to back. `ambush` starts one just before each frame of a channel
reaches an idle port, which is the worst that it can do.
"""


class Engine:
    """One run of the simulation, from empty queues until the last frame has arrived.

    The caller lays each channel's route, hands over every frame with `send`, and calls `run`. The
    results are then in the stages.
    """

    def __init__(
        self,
        network: Network,
        channels: Iterable[Channel],
        flood: Flood,
        control_from_ps: int | None,
    ) -> None:
        """The controller sends all that it may from `control_from_ps` on; None keeps it silent."""
        self._network = network
        self._flood = flood
        self._control_from_ps = control_from_ps
        self._control_bytes = min(defaults.ETHERNET_FRAME_BYTES, network.max_frame_bytes)
        self._outlets: dict[PortId, Outlet] = {}
        self._sent: list[tuple[int, int, Outlet, Frame | None]] = []
        self._reserved_bps: Counter[PortId] = Counter()
        for channel in channels if network.discipline == "rate" else ():
            self._reserved_bps.update({hop.port: hop.rate_bps for hop in channel.hops})

    def lay(self, channel: Channel, meter: Meter) -> list[Stage]:
        """Prepare a channel's route, and return a stage for each of its hops, in their order."""
        stages: list[Stage] = []
        into: dict[str, Stage] = {}
        for hop in channel.hops:
            if hop.port not in self._outlets:
                self._outlets[hop.port] = self._open(self._network.ports[hop.port])
            outlet = self._outlets[hop.port]
            allowed_ps = hop.delay_ns * PS_PER_NS
            stage = Stage(channel.id, outlet, hop.class_index, hop.rate_bps, allowed_ps, 0)
            if stages:
                parent = into[hop.node]
                parent.onward.append(stage)
                between_ps = (parent.outlet.port.delay_ns + outlet.port.latency_ns) * PS_PER_NS
                stage.latest_arrival_ps = parent.latest_arrival_ps + parent.allowed_ps + between_ps
            if hop.peer in channel.bounds_ns:
                stage.tally = Tally(channel.bounds_ns[hop.peer] * PS_PER_NS)
            into[hop.peer] = stage
            stages.append(stage)
        stages[0].meter = meter
        return stages

    def send(self, uplink: Stage, time_ps: int, size_bytes: int) -> None:
        """Note a frame that a source will hand to its uplink at `time_ps`. Nothing moves yet."""
        frame = uplink, size_bytes, time_ps, time_ps
        self._sent.append((time_ps, len(self._sent), uplink.outlet, frame))

    def run(self) -> int:
        """Move every frame, and return the work done: how many times a frame reached a port."""
        sent = sorted(self._sent, reverse=True)
        events: list[tuple[int, int, Outlet, Frame | None]] = []  # without a frame: look again
        order, work = len(sent), 0
        flood = self._flood
        while sent or events:
            is_new = sent and (not events or sent[-1][0] <= events[0][0])
            now_ps, _, outlet, arrival = sent.pop() if is_new else heappop(events)
            queue, port = outlet.queue, outlet.port
            order += 1
            if arrival:
                work += 1
                if outlet.free_ps - now_ps > outlet.frame_ps:
                    _cut_flood_short(outlet, now_ps)
                ready_ps = queue.put(arrival)
                if ready_ps is None:
                    arrival[0].overflowed += 1
                    continue
                if ready_ps > now_ps:
                    heappush(events, (ready_ps, order, outlet, None))
                    continue

            if now_ps < outlet.free_ps:
                pass
            elif now_ps > outlet.free_ps and flood != "none":
                gone_ps = 1 if flood == "ambush" else (now_ps - outlet.free_ps) % outlet.frame_ps
                outlet.free_ps = now_ps + outlet.frame_ps - gone_ps
            elif now_ps >= outlet.control_due_ps:
                self._send_control(outlet, now_ps)
            elif isinstance(chosen := queue.take(now_ps), int):
                if not chosen:
                    continue
                outlet.free_ps = now_ps + chosen * outlet.frame_ps
            else:
                stage, size_bytes, born_ps, came_ps = chosen
                outlet.free_ps = done_ps = now_ps + size_bytes * BYTE // port.rate_bps
                if done_ps - came_ps > stage.slowest_ps:
                    stage.slowest_ps = done_ps - came_ps
                done_ps += port.delay_ns * PS_PER_NS
                if stage.tally:
                    _receive(stage.tally, done_ps - born_ps)
                elif stage.meter and not stage.meter.passes(done_ps, size_bytes):
                    stage.policed += 1
                else:
                    for then in stage.onward:
                        due_ps = done_ps + then.outlet.port.latency_ns * PS_PER_NS
                        frame = then, size_bytes, born_ps, due_ps
                        heappush(events, (due_ps, order, then.outlet, frame))
                        order += 1

            if queue.waiting and outlet.wake_ps < outlet.free_ps:
                outlet.wake_ps = outlet.free_ps
                heappush(events, (outlet.free_ps, order, outlet, None))
        return work

    def _send_control(self, outlet: Outlet, now_ps: int) -> None:
        port, size_bytes = outlet.port, self._control_bytes
        saved_ps = (defaults.CONTROL_BURST_BYTES - size_bytes) * BYTE // port.control_rate_bps
        cost_ps = -(-size_bytes * BYTE // port.control_rate_bps)
        outlet.control_full_ps = max(outlet.control_full_ps, now_ps) + cost_ps
        outlet.control_due_ps = outlet.control_full_ps - saved_ps
        outlet.free_ps = now_ps + size_bytes * BYTE // port.rate_bps

    def _open(self, port: Port) -> Outlet:
        network = self._network
        buffer_bytes = None if port.is_uplink else network.switches[port.node].buffer_bytes
        frame_ps = network.max_frame_bytes * BYTE // port.rate_bps
        queue: Queue
        if network.discipline == "edd":
            queue = EarliestDueDate(buffer_bytes)
        elif network.discipline == "rate":
            spare_bps = max(0, port.rate_bps - self._reserved_bps[port.id])
            spare_bps *= self._flood != "none"
            queue = WeightedFair(buffer_bytes, port.rate_bps, spare_bps, network.max_frame_bytes)
            # Control frames are part of the spare weight.
            return Outlet(port, queue, frame_ps, NEVER_PS)
        else:
            queue = StrictPriority([each.buffer_bytes for each in port.classes])
            # Control frames wait behind the classes, so they do no more than the flood does.
            return Outlet(port, queue, frame_ps, NEVER_PS)
        if self._control_from_ps is None or not port.control_rate_bps:
            return Outlet(port, queue, frame_ps, NEVER_PS)
        return Outlet(port, queue, frame_ps, self._control_from_ps)


def _cut_flood_short(outlet: Outlet, now_ps: int) -> None:
    """A run of best-effort frames is one event, until a channel's frame arrives during it."""
    assert isinstance(outlet.queue, WeightedFair)
    unsent = (outlet.free_ps - now_ps - 1) // outlet.frame_ps
    outlet.queue.recall(unsent)
    outlet.free_ps -= unsent * outlet.frame_ps
    outlet.wake_ps = -NEVER_PS


def _receive(tally: Tally, delay_ps: int) -> None:
    tally.packets += 1
    if delay_ps > tally.worst_ps:
        tally.worst_ps = delay_ps
    if delay_ps < tally.least_ps:
        tally.least_ps = delay_ps
    if delay_ps - tally.bound_ps >= PS_PER_NS:
        tally.late += 1
