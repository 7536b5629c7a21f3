"""The `edd` discipline: earliest due date, with a link deadline for each channel at each port.

A port holds a frame until its logical arrival: when the source sent it, plus the bounds of the
hops before. So every port sees the source's own pattern, and a source that sends more than it
declared delays only itself. Sending is not preempted, and control frames go first.

A source that sends periodic messages is counted as one message in each period. One that is given in
Tenet's terms is counted as a packet every `xmin`, and any other as a token bucket. In a tree, a
link gets the share of the slack that its tightest destination allows.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from rtchan.admission import capacity
from rtchan.admission.demand import NANOBITS, Arrival, Demand
from rtchan.admission.discipline import Obstacle, Option, Share
from rtchan.admission.edd.response_time import Entry, Flow, Server, least_response_ns
from rtchan.model.channel import Hop
from rtchan.model.defaults import CONTROL_BURST_BYTES
from rtchan.model.network import Network, Port
from rtchan.model.quantity import ceil_div, format_duration
from rtchan.model.window import FOREVER

_REMEMBERED_FLOWS = 16


@dataclass(frozen=True, slots=True)
class EddLoad:
    """The channels of an `edd` port at one instant."""

    entries: tuple[Entry, ...] = ()
    """Shin's table of established channels, in order of link deadline."""
    rate_bps: int = 0
    """The sum of the channels' rates. Periodic channels count at their peak rate."""
    work_bps: int = 0
    """As `rate_bps`, but a packet that is slower to process than to send counts for that time."""
    buffer: int = 0
    """The nanobits of buffer that the channels hold."""
    responses_ns: dict[Flow, int] = field(default_factory=dict, compare=False)
    """The least response times that have been worked out for new flows at this load."""


@lru_cache(_REMEMBERED_FLOWS)
def flow_of(demand: Demand) -> Flow:
    """The demand as the analysis sees it: periodic messages, or else a token bucket.

    It counts as messages `spacing_ns` apart unless its bucket lets several come at once.
    """
    rate_bps, burst_bytes = demand.bucket
    if demand.spacing_ns:
        message = demand.packet_bytes * NANOBITS
        peak_bps = ceil_div(message, demand.spacing_ns)
        if rate_bps < peak_bps or (rate_bps == peak_bps and burst_bytes <= demand.packet_bytes):
            return Flow(message, peak_bps, demand.spacing_ns)
    return Flow(burst_bytes * NANOBITS, rate_bps)


def longest_delay_ns(demand: Demand) -> int:
    """The longest link deadline that the channel may have.

    This is Shin's rule, d ≤ p. It limits only a source that sends a message in every period.
    """
    flow = flow_of(demand)
    return flow.period_ns if flow.period_ns and flow.rate_bps == demand.bucket.rate_bps else FOREVER


class Edd:
    """The `Discipline` of earliest-due-date ports. A hop's delay is its link deadline."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._servers = {port: self._server(port) for port in network.ports.values()}

    def empty(self, port: Port) -> EddLoad:
        return EddLoad()

    def add(self, load: EddLoad, share: Share) -> EddLoad:
        return self._changed(load, share, 1)

    def remove(self, load: EddLoad, share: Share) -> EddLoad:
        return self._changed(load, share, -1)

    def span(self, port: Port, loads: Sequence[EddLoad]) -> Sequence[EddLoad]:
        return loads

    def reserved_bps(self, load: EddLoad) -> int:
        return load.rate_bps

    def least_delay_ns(self, port: Port) -> int:
        rate_bps, owed = self._servers[port]
        return owed // max(1, rate_bps)

    def options(
        self, port: Port, span: Sequence[EddLoad], demand: Demand, arrival: Arrival, fastest: bool
    ) -> list[Option]:
        """Offer one hop, at the minimum worst-case response time. `relax` hands out the slack."""
        if self._saturation(port, span, demand):
            return []
        hop = Hop(port.id, port.peer, 0, self._response_ns(port, span, demand))
        if hop.delay_ns > longest_delay_ns(demand):
            return []
        if self._overflow(span, Share(port, hop, arrival, demand)):
            return []
        work_bps = max(load.work_bps for load in span)
        return [(capacity.price(port, work_bps, self._work(port, demand).rate_bps), hop)]

    def obstacle(self, span: Sequence[EddLoad], share: Share) -> Obstacle | None:
        """Apply the Tenet scheme's three tests: for node, scheduler and buffer saturation."""
        port, hop, _, demand = share
        if hop.class_index or hop.rate_bps:
            return Obstacle(port, "router", "has no classes, and reserves no rate")
        if obstacle := self._saturation(port, span, demand):
            return obstacle
        least_ns, period_ns = self._response_ns(port, span, demand), longest_delay_ns(demand)
        if least_ns > period_ns:
            detail = (
                f"needs {format_duration(least_ns)} for a message,"
                f" longer than the {format_duration(period_ns)} period"
            )
            return Obstacle(port, "deadline", detail)
        if hop.delay_ns < least_ns:
            return Obstacle(port, "deadline", f"needs at least {format_duration(least_ns)}")
        if hop.delay_ns > period_ns:
            return Obstacle(port, "router", "takes no link deadline longer than the period")
        return self._overflow(span, share)

    def why_not(
        self,
        port: Port,
        span: Sequence[EddLoad],
        demand: Demand,
        arrival: Arrival,
        offered_ns: int | None,
    ) -> Obstacle | None:
        if offered_ns is not None:
            detail = f"needs {format_duration(offered_ns)} for this burst"
            return Obstacle(port, "deadline", detail) if any(it.entries for it in span) else None
        if obstacle := self._saturation(port, span, demand):
            return obstacle
        hop = Hop(port.id, port.peer, 0, self._response_ns(port, span, demand))
        return self.obstacle(span, Share(port, hop, arrival, demand))

    def relax(
        self,
        shares: Sequence[Share],
        spans: Sequence[Sequence[EddLoad]],
        slack_ns: Mapping[str, int],
    ) -> tuple[Hop, ...]:
        """Share the slack evenly, as far as the period and the buffers allow."""

        def buffers_hold(hops: Sequence[Hop]) -> bool:
            into = {hop.peer: hop for hop in hops}
            for (port, _, arrival, demand), span, hop in zip(shares, spans, hops, strict=True):
                arrival = arrival._replace(previous=into.get(port.node, arrival.previous))
                if self._overflow(span, Share(port, hop, arrival, demand)):
                    return False
            return True

        fits_ns, over_ns = 0, max(slack_ns.values(), default=0)
        if buffers_hold(hops := _spread(shares, slack_ns, over_ns)):
            return hops
        while over_ns - fits_ns > 1:
            middle_ns = (fits_ns + over_ns) // 2
            if buffers_hold(_spread(shares, slack_ns, middle_ns)):
                fits_ns = middle_ns
            else:
                over_ns = middle_ns
        return _spread(shares, slack_ns, fits_ns)

    def _server(self, port: Port) -> Server:
        """What the port has for channels, after control frames and one frame that is in the way."""
        in_the_way = max(self._network.max_frame_bytes * NANOBITS, self._processing(port))
        control = CONTROL_BURST_BYTES * NANOBITS if port.control_rate_bps else 0
        return Server(port.rate_bps - port.control_rate_bps, in_the_way + control)

    def _processing(self, port: Port) -> int:
        """What the port could have sent in the time that its switch spends on one packet."""
        if port.is_uplink:
            return 0
        return self._network.switches[port.node].packet_time_ns * port.rate_bps

    def _work(self, port: Port, demand: Demand) -> Flow:
        """The flow, with each frame counted at its processing time if that exceeds its sending."""
        flow, processing = flow_of(demand), self._processing(port)
        if not processing:
            return flow
        size = demand.packet_bytes * NANOBITS
        frame = self._network.max_frame_bytes * NANOBITS or size
        full_frames, rest = divmod(size, frame)
        work = full_frames * max(frame, processing) + (max(rest, processing) if rest else 0)
        burst, rate_bps = ceil_div(flow.burst * work, size), ceil_div(flow.rate_bps * work, size)
        return Flow(burst, rate_bps, flow.period_ns)

    def _saturation(self, port: Port, span: Sequence[EddLoad], demand: Demand) -> Obstacle | None:
        """An obstacle if the port lacks the rate or the processor time for this demand."""
        reserved_bps = max(load.rate_bps for load in span)
        if obstacle := capacity.rate_obstacle(port, reserved_bps, flow_of(demand).rate_bps, demand):
            return obstacle
        work_bps = max(load.work_bps for load in span) + self._work(port, demand).rate_bps
        if work_bps > self._servers[port].rate_bps:
            return Obstacle(port, "rate", "has too little processor time left for these packets")
        return None

    def _response_ns(self, port: Port, span: Sequence[EddLoad], demand: Demand) -> int:
        """The least link deadline that the port can give the demand throughout the span."""
        server, flow = self._servers[port], self._work(port, demand)
        for load in span:
            if flow not in load.responses_ns:
                if len(load.responses_ns) >= _REMEMBERED_FLOWS:
                    load.responses_ns.clear()
                load.responses_ns[flow] = least_response_ns(server, load.entries, flow)
        return max(load.responses_ns[flow] for load in span)

    def _overflow(self, span: Sequence[EddLoad], share: Share) -> Obstacle | None:
        if capacity.buffer_bytes(self._network, share.port) is None:
            return None
        held = max(load.buffer for load in span)
        return capacity.buffer_obstacle(self._network, share.port, held, _buffer(share))

    def _changed(self, load: EddLoad, share: Share, sign: int) -> EddLoad:
        """The load with `share` added if `sign` is 1, or removed if it is -1."""
        work = self._work(share.port, share.demand)
        entry = share.hop.delay_ns, work
        place = bisect_left(load.entries, entry)
        rest = (entry, *load.entries[place:]) if sign > 0 else load.entries[place + 1 :]
        return EddLoad(
            load.entries[:place] + rest,
            load.rate_bps + sign * flow_of(share.demand).rate_bps,
            load.work_bps + sign * work.rate_bps,
            load.buffer + sign * _buffer(share),
        )


def _buffer(share: Share) -> int:
    """The nanobits of buffer that a share needs.

    A frame can come early by the link deadline of the hop before, and stays for this one at most.
    """
    before = share.arrival.previous
    return flow_of(share.demand).within(share.hop.delay_ns + (before.delay_ns if before else 0))


def _spread(shares: Sequence[Share], slack_ns: Mapping[str, int], most_ns: int) -> tuple[Hop, ...]:
    """The hops with the slack added to their link deadlines, and at most `most_ns` to any.

    Each hop takes an even part of what the tightest destination beyond it still has.
    """
    beyond: dict[str, list[tuple[int, int]]] = {
        node: [(own_ns, 1)] for node, own_ns in slack_ns.items()
    }
    for share in reversed(shares):
        further = [(own_ns, hops + 1) for own_ns, hops in beyond.get(share.port.peer, ())]
        beyond.setdefault(share.port.node, []).extend(further)
    spent_ns: dict[str, int] = {}
    relaxed = []
    for port, hop, _, demand in shares:
        before_ns = spent_ns.get(port.node, 0)
        parts = ((own_ns - before_ns) // hops for own_ns, hops in beyond.get(port.peer, ()))
        extra_ns = min(min(parts, default=0), most_ns, longest_delay_ns(demand) - hop.delay_ns)
        spent_ns[port.peer] = before_ns + max(0, extra_ns)
        relaxed.append(hop._replace(delay_ns=hop.delay_ns + max(0, extra_ns)))
    return tuple(relaxed)
