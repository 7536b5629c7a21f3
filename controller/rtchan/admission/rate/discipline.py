"""The `rate` discipline: latency-rate servers, such as weighted fair queueing (Zhao and Tripathi).

A port that reserves the rate R lags behind a wire of that rate by at most C/R + D. The bound is
b/R + Σ (C/R + D), with the burst b paid once: a hop's delay holds the part of b/R that the hops
before it have not paid. The control rate counts as one more reservation.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rtchan.admission import capacity
from rtchan.admission.demand import NANOBITS, Arrival, Demand
from rtchan.admission.discipline import Obstacle, Option, Share
from rtchan.model.channel import Hop
from rtchan.model.network import Network, Port
from rtchan.model.quantity import format_duration, format_rate, sending_time_ns


class RateLoad(NamedTuple):
    """The rate, and the nanobits of buffer, that the channels of a port have reserved."""

    rate_bps: int = 0
    buffer: int = 0


class Rate:
    """The `Discipline` of ports that reserve a rate for each channel. More rate is less delay."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._lags: dict[Port, tuple[int, int]] = {}
        for port in network.ports.values():
            switch = network.switches.get(port.node)
            own_bytes, own_ns = (switch.lag_bytes or 0, switch.lag_ns or 0) if switch else (0, 0)
            frame_ns = sending_time_ns(network.max_frame_bytes, port.rate_bps)
            self._lags[port] = own_bytes, max(own_ns, frame_ns)

    def empty(self, port: Port) -> RateLoad:
        return RateLoad()

    def add(self, load: RateLoad, share: Share) -> RateLoad:
        return RateLoad(load.rate_bps + share.hop.rate_bps, load.buffer + buffer_for(share))

    def remove(self, load: RateLoad, share: Share) -> RateLoad:
        return RateLoad(load.rate_bps - share.hop.rate_bps, load.buffer - buffer_for(share))

    def span(self, port: Port, loads: Sequence[RateLoad]) -> RateLoad:
        return RateLoad(max(load.rate_bps for load in loads), max(load.buffer for load in loads))

    def reserved_bps(self, load: RateLoad) -> int:
        return load.rate_bps

    def least_delay_ns(self, port: Port) -> int:
        _, lag_ns = self._lags[port]
        return lag_ns

    def frame_bytes(self, demand: Demand) -> int:
        """The channel's largest frame."""
        return min(demand.packet_bytes, demand.bucket.burst_bytes, self._network.max_frame_bytes)

    def lag_ns(self, port: Port, frame_bytes: int, rate_bps: int) -> int:
        """How far the port can lag behind a wire of `rate_bps`: C/R + D.

        Neither term is taken to be less than that of weighted fair queueing.
        """
        lag_bytes, lag_ns = self._lags[port]
        return sending_time_ns(max(lag_bytes, frame_bytes), rate_bps) + lag_ns

    def hop_at(self, port: Port, demand: Demand, before: Hop | None, rate_bps: int) -> Hop:
        """The hop that reserves `rate_bps` at `port`, whether or not it fits."""
        burst_bytes = demand.bucket.burst_bytes
        paid_ns = sending_time_ns(burst_bytes, before.rate_bps) if before and before.rate_bps else 0
        burst_ns = max(0, sending_time_ns(burst_bytes, rate_bps) - paid_ns)
        lag_ns = self.lag_ns(port, self.frame_bytes(demand), rate_bps)
        return Hop(port.id, port.peer, 0, burst_ns + lag_ns, rate_bps)

    def options(
        self, port: Port, span: RateLoad, demand: Demand, arrival: Arrival, fastest: bool
    ) -> list[Option]:
        """Offer one hop, at the most rate that every port so far can spare.

        `relax` gives back what is not needed.
        """
        rate_bps = _bottleneck_bps(port, span, demand, arrival)
        if rate_bps < demand.bucket.rate_bps:
            return []
        hop = self.hop_at(port, demand, arrival.previous, rate_bps)
        if self._overflow(span, Share(port, hop, arrival, demand)):
            return []
        return [(capacity.price(port, span.rate_bps, demand.bucket.rate_bps), hop)]

    def obstacle(self, span: RateLoad, share: Share) -> Obstacle | None:
        port, hop, arrival, demand = share
        rate_bps = max(hop.rate_bps, demand.bucket.rate_bps)
        if obstacle := capacity.rate_obstacle(port, span.rate_bps, rate_bps, demand):
            return obstacle
        if hop.class_index or hop.rate_bps < rate_bps:
            return Obstacle(port, "router", f"must reserve at least {format_rate(rate_bps)}")
        least_ns = self.hop_at(port, demand, arrival.previous, rate_bps).delay_ns
        if hop.delay_ns < least_ns:
            detail = f"needs {format_duration(least_ns)} at {format_rate(rate_bps)}"
            return Obstacle(port, "deadline", detail)
        return self._overflow(span, share)

    def why_not(
        self, port: Port, span: RateLoad, demand: Demand, arrival: Arrival, offered_ns: int | None
    ) -> Obstacle | None:
        if offered_ns is not None:
            whole = capacity.rate_obstacle(port, span.rate_bps, port.rate_bps + 1, demand)
            return whole if span.rate_bps else None
        rate_bps = max(demand.bucket.rate_bps, _bottleneck_bps(port, span, demand, arrival))
        hop = self.hop_at(port, demand, arrival.previous, rate_bps)
        return self.obstacle(span, Share(port, hop, arrival, demand))

    def relax(
        self, shares: Sequence[Share], spans: Sequence[RateLoad], slack_ns: Mapping[str, int]
    ) -> tuple[Hop, ...]:
        """Reserve only the least rate that meets the deadline and fits every buffer (Corollary 4).

        On a tree a link takes the most that any destination beyond it needs.
        """
        place_into = {share.port.peer: place for place, share in enumerate(shares)}
        rates_bps = [0] * len(shares)
        for leaf in place_into.keys() - {share.port.node for share in shares}:
            places = [place_into[leaf]]
            while shares[places[0]].port.node in place_into:
                places.insert(0, place_into[shares[places[0]].port.node])
            branch = [(shares[place], spans[place]) for place in places]
            needed_bps = self._least_rate_bps(branch, slack_ns.get(leaf, 0))
            for place in places:
                own_bps = min(needed_bps, shares[place].hop.rate_bps)
                rates_bps[place] = max(rates_bps[place], own_bps)
        into: dict[str, Hop] = {}
        for (port, _, arrival, demand), rate_bps in zip(shares, rates_bps, strict=True):
            before = into.get(port.node, arrival.previous)
            into[port.peer] = self.hop_at(port, demand, before, rate_bps)
        return tuple(into.values())

    def _least_rate_bps(self, branch: Sequence[tuple[Share, RateLoad]], slack_ns: int) -> int:
        """The least rate with which the route to one destination fits and is in time."""
        first, _ = branch[0]
        allowed_ns = first.arrival.waited_ns + slack_ns
        allowed_ns += sum(share.hop.delay_ns for share, _ in branch)

        def enough(most_bps: int) -> bool:
            _, own_bps, _, waited_ns, elapsed_ns, before = first.arrival
            for (port, given, _, demand), span in branch:
                hop = self.hop_at(port, demand, before, min(most_bps, given.rate_bps))
                arrival = Arrival(None, own_bps, 0, waited_ns, elapsed_ns, before)
                if self._overflow(span, Share(port, hop, arrival, demand)):
                    return False
                waited_ns += hop.delay_ns
                elapsed_ns += hop.delay_ns + port.fixed_ns
                before = hop
            return waited_ns <= allowed_ns

        short_bps = first.demand.bucket.rate_bps
        if enough(short_bps):
            return short_bps
        enough_bps = max(share.hop.rate_bps for share, _ in branch)
        while enough_bps - short_bps > 1:
            middle_bps = (short_bps + enough_bps) // 2
            if enough(middle_bps):
                enough_bps = middle_bps
            else:
                short_bps = middle_bps
        return enough_bps

    def _overflow(self, span: RateLoad, share: Share) -> Obstacle | None:
        if capacity.buffer_bytes(self._network, share.port) is None:
            return None
        return capacity.buffer_obstacle(self._network, share.port, span.buffer, buffer_for(share))


def _bottleneck_bps(port: Port, span: RateLoad, demand: Demand, arrival: Arrival) -> int:
    """The most rate that this port can spare and that the hop before has reserved."""
    spare_bps = capacity.spare_bps(port, span.rate_bps, demand.fill_limit(port))
    return min(spare_bps, arrival.previous.rate_bps) if arrival.previous else spare_bps


def buffer_for(share: Share) -> int:
    """The nanobits of buffer that a share needs: b + r·Σ (C/R + D) up to this hop.

    As in the paper, D includes the fixed delays.
    """
    port, hop, arrival, demand = share
    rate_bps, burst_bytes = demand.bucket
    so_far_ns = arrival.elapsed_ns + hop.delay_ns + port.fixed_ns
    lags_ns = so_far_ns - sending_time_ns(burst_bytes, hop.rate_bps)
    return burst_bytes * NANOBITS + rate_bps * lags_ns
