"""The `priority` discipline: strict-priority classes, each with a fixed delay budget and buffer."""

from collections.abc import Mapping, Sequence

from rtchan.admission import pricing
from rtchan.admission.demand import NANOBITS, Arrival, Demand
from rtchan.admission.discipline import Obstacle, Option, Share
from rtchan.admission.priority_load import PriorityLoad, Strain, envelope, summits
from rtchan.model.channel import Hop
from rtchan.model.network import Network, Port
from rtchan.model.quantity import format_duration, format_rate, format_size

PrioritySpan = tuple[PriorityLoad, Sequence[PriorityLoad]]
"""The envelope of a window's loads, which settles most questions, and the heaviest of them."""


class Priority:
    def __init__(self, network: Network) -> None:
        self._frame = network.max_frame_bytes * NANOBITS
        self._hops = {
            port: sorted(
                (
                    Hop(port.id, port.peer, index, budget_ns)
                    for index, (budget_ns, _) in enumerate(port.classes)
                ),
                key=lambda hop: hop.delay_ns,
            )
            for port in network.ports.values()
        }

    def empty(self, port: Port) -> PriorityLoad:
        return PriorityLoad(port, self._frame, [{}] * len(port.classes), 0)

    def add(self, load: PriorityLoad, share: Share) -> PriorityLoad:
        inlet, rate_bps, burst = share.arrival[:3]
        return load.plus(share.hop.class_index, inlet, burst, rate_bps)

    def remove(self, load: PriorityLoad, share: Share) -> PriorityLoad:
        inlet, rate_bps, burst = share.arrival[:3]
        return load.plus(share.hop.class_index, inlet, -burst, -rate_bps)

    def span(self, port: Port, loads: Sequence[PriorityLoad]) -> PrioritySpan:
        if len(loads) == 1:
            return loads[0], loads
        loads = sorted(summits(loads), key=lambda load: -load.rate_bps)
        return envelope(loads) if len(loads) > 1 else loads[0], loads

    def reserved_bps(self, load: PriorityLoad) -> int:
        return load.rate_bps

    def least_delay_ns(self, port: Port) -> int:
        return self._hops[port][0].delay_ns

    def options(
        self, port: Port, span: PrioritySpan, demand: Demand, arrival: Arrival, fastest: bool
    ) -> list[Option]:
        peak, loads = span
        inlet, rate_bps, burst, _, _, _ = arrival
        fill = demand.fill_limit(port) if demand.headroom else 1.0
        if rate_bps > loads[0].spare_bps(fill):
            return []
        if demand.is_large(port):
            return self._large_options(span, demand, arrival, fill, fastest)
        leeways = peak.leeways()
        tariff = peak.tariffs.get(inlet)
        if not (tariff or fastest):
            tariff = peak.tariffs[inlet] = pricing.tariff(peak, inlet)
        options = []
        for hop in self._open_to(port, demand):
            index = hop.class_index
            room, horizon_ns, most_bps = leeways[index]
            surely = rate_bps <= most_bps and burst + rate_bps * horizon_ns <= room
            if surely or _admits(span, index, inlet, burst, rate_bps, 1.0):
                if fastest or not tariff:
                    return [(0.0, hop)]
                per_burst, per_rate = tariff[index]
                options.append((per_burst * burst + per_rate * rate_bps, hop))
        return options

    def _open_to(self, port: Port, demand: Demand) -> list[Hop]:
        hops = self._hops[port]
        if port.is_uplink and demand.uplink_class is not None:
            return [hop for hop in hops if hop.class_index == demand.uplink_class] or hops
        return hops

    def _large_options(
        self, span: PrioritySpan, demand: Demand, arrival: Arrival, fill: float, fastest: bool
    ) -> list[Option]:
        peak, (busiest, *others) = span
        inlet, rate_bps, burst, _, _, _ = arrival
        options = []
        for hop in self._open_to(peak.port, demand):
            index = hop.class_index
            after: list[tuple[int, Strain]] | None = None if fastest else []
            if not busiest.admits(index, inlet, burst, rate_bps, fill, after):
                continue
            if others and not _admits(span, index, inlet, burst, rate_bps, fill):
                continue
            if after is None:
                return [(0.0, hop)]
            options.append((pricing.price(busiest, index, arrival, after), hop))
        return options

    def obstacle(self, span: PrioritySpan, share: Share) -> Obstacle | None:
        port, hop, arrival, demand = share
        if hop not in self._open_to(port, demand):
            return Obstacle(port, "router", "has no such class")
        obstacle = _obstacle(span, hop.class_index, arrival, 1.0)
        fill = demand.fill_limit(port)
        if not obstacle and fill != 1 and _obstacle(span, hop.class_index, arrival, fill):
            detail = f"keeps its last {demand.headroom * 100:g}% for small channels"
            return Obstacle(port, "headroom", detail)
        return obstacle

    def why_not(
        self,
        port: Port,
        span: PrioritySpan,
        demand: Demand,
        arrival: Arrival,
        offered_ns: int | None,
    ) -> Obstacle | None:
        shares = [Share(port, hop, arrival, demand) for hop in self._open_to(port, demand)]
        if offered_ns is not None:
            return self.obstacle(span, shares[0])
        obstacles = [self.obstacle(span, share) for share in reversed(shares)]
        return next((it for it in obstacles if it and it.reason == "headroom"), obstacles[0])

    def relax(
        self, shares: Sequence[Share], spans: Sequence[PrioritySpan], slack_ns: Mapping[str, int]
    ) -> tuple[Hop, ...]:
        return tuple(share.hop for share in shares)


def _admits(
    span: PrioritySpan, index: int, inlet: Port | None, burst: int, rate_bps: int, fill: float
) -> bool:
    peak, loads = span
    if len(loads) == 1:
        return peak.admits(index, inlet, burst, rate_bps, fill)
    if rate_bps <= peak.spare_bps(fill) and peak.admits(index, inlet, burst, rate_bps, fill):
        return True
    return all(load.admits(index, inlet, burst, rate_bps, fill) for load in loads)


def _obstacle(span: PrioritySpan, index: int, arrival: Arrival, fill: float) -> Obstacle | None:
    """The plain test, with none of the short cuts that `options` takes."""
    peak, loads = span
    port = peak.port
    inlet, rate_bps, burst = arrival[:3]
    spare_bps = loads[0].spare_bps(fill)
    if rate_bps > spare_bps:
        left = format_rate(max(0, spare_bps))
        return Obstacle(port, "rate", f"has {left} of its {format_rate(port.rate_bps)} left")
    if rate_bps <= peak.spare_bps(fill) and not peak.breach(index, inlet, burst, rate_bps, fill):
        return None
    for load in loads:
        if breach := load.breach(index, inlet, burst, rate_bps, fill):
            budget_ns, buffer_bytes = port.classes[breach.class_index]
            if breach.reason == "buffer":
                limit = f"overflow the {format_size(buffer_bytes or 0)} buffer"
            else:
                limit = f"overrun the {format_duration(budget_ns)} budget"
            return Obstacle(port, breach.reason, f"would {limit} of class {breach.class_index}")
    return None
