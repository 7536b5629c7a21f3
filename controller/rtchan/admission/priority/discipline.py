"""The `priority` discipline: strict-priority classes, each with a limit on delay and a buffer.

Every channel has a budget at each port that it crosses, and its bound is their sum. A class either
has one stated budget for all its channels, or each channel has its own (`found_budgets`). Either
way a channel is admitted only if no class's worst case then exceeds the least budget in that class.
"""

from collections.abc import Mapping, Sequence

from rtchan.admission.demand import NANOBITS, Arrival, Demand
from rtchan.admission.discipline import Obstacle, Option, Share
from rtchan.admission.priority import stated_prices
from rtchan.admission.priority.found_budgets import FoundBudgets, deal
from rtchan.admission.priority.ladder import ladder_of
from rtchan.admission.priority.load import NO_LIMIT_NS, PriorityLoad, Strain
from rtchan.admission.priority.span import PrioritySpan
from rtchan.model.channel import Hop
from rtchan.model.network import Network, Port
from rtchan.model.quantity import format_duration, format_rate, format_size


class Priority:
    """The `Discipline` of strict-priority ports. A hop's delay is the channel's budget there."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._frame = network.max_frame_bytes * NANOBITS
        ports = network.ports.values()
        self._stated = {port: _stated_hops(port) for port in ports}
        self._finders = {
            port: FoundBudgets(network, port)
            for port in ports
            if len(self._stated[port]) < len(port.classes)
        }
        self._least_ns = {
            port: min(ladder_of(port, network.max_frame_bytes).floors_ns) for port in ports
        }
        self._switches_state_budgets = any(each.budget_ns for each in network.classes or ())

    def empty(self, port: Port) -> PriorityLoad:
        return PriorityLoad.empty(port, self._frame)

    def add(self, load: PriorityLoad, share: Share) -> PriorityLoad:
        return load.plus(share.hop, share.arrival)

    def remove(self, load: PriorityLoad, share: Share) -> PriorityLoad:
        return load.plus(share.hop, share.arrival, -1)

    def span(self, port: Port, loads: Sequence[PriorityLoad]) -> PrioritySpan:
        return PrioritySpan.of(loads)

    def reserved_bps(self, load: PriorityLoad) -> int:
        return load.rate_bps

    def least_delay_ns(self, port: Port) -> int:
        return self._least_ns[port]

    def options(
        self, port: Port, span: PrioritySpan, demand: Demand, arrival: Arrival, fastest: bool
    ) -> list[Option]:
        """Offer each class with a stated budget that fits, and the fastest of the other classes."""
        fill = demand.fill_limit(port) if demand.headroom else 1.0
        if arrival.rate_bps > span.loads[0].spare_bps(fill):
            return []
        options = []
        if self._stated[port] and (hops := self._stated_open_to(port, demand)):
            if fastest:
                for hop in hops:
                    if span.admits(hop.class_index, arrival, fill):
                        options.append((0.0, hop))
                        break
            elif demand.is_large(port):
                options = _large_options(span, hops, arrival, fill)
            else:
                options = _small_options(span, hops, arrival)
        if (finder := self._finders.get(port)) and (least := finder.least(span, demand, arrival)):
            options += (
                [(0.0, least)] if fastest else self._found_options(span, demand, arrival, least)
            )
            if len(options) > 1:
                options.sort(key=_delay_ns)
                return options[:1] if fastest else options
        return options

    def _found_options(
        self, span: PrioritySpan, demand: Demand, arrival: Arrival, least: Hop
    ) -> list[Option]:
        """The priced options in the classes whose budgets rtchan finds: usually just `least`.

        If the switches state their budgets, those would use up a route's slack and leave the uplink
        none. So an uplink then also offers a roomier budget, and makes the least one a last resort.
        """
        finder = self._finders[span.peak.port]
        option = finder.priced(span, arrival, least)
        if finder.port.is_uplink and self._switches_state_budgets and not finder.is_kept(demand):
            roomy = finder.cheapest(span, demand, arrival)
            if roomy and roomy.delay_ns > least.delay_ns:
                return [(stated_prices.NO_MARGIN_PRICE, least), (0.0, roomy)]
        return [option]

    def obstacle(self, span: PrioritySpan, share: Share) -> Obstacle | None:
        port, hop, arrival, demand = share
        if not self._is_open(port, hop, demand):
            return Obstacle(port, "router", "has no such class")
        obstacle = _obstacle(span, hop, arrival, 1.0)
        fill = demand.fill_limit(port)
        if not obstacle and fill != 1 and _obstacle(span, hop, arrival, fill):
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
        kept_ns = demand.uplink_budget_ns if port.is_uplink else None
        hops = (
            Hop(port.id, port.peer, index, each.budget_ns or kept_ns or NO_LIMIT_NS)
            for index, each in enumerate(port.classes)
        )
        shares = [
            Share(port, it, arrival, demand) for it in hops if self._is_open(port, it, demand)
        ]
        if offered_ns is not None:
            return self.obstacle(span, shares[0]) or self._crowding(shares[0], offered_ns)
        obstacles = [self.obstacle(span, share) for share in reversed(shares)]
        return next((it for it in obstacles if it and it.reason == "headroom"), obstacles[0])

    def relax(
        self, shares: Sequence[Share], spans: Sequence[PrioritySpan], slack_ns: Mapping[str, int]
    ) -> tuple[Hop, ...]:
        return deal(self._network, self._finders, shares, spans, slack_ns)

    def _crowding(self, share: Share, offered_ns: int) -> Obstacle | None:
        """An obstacle for a port that has room, but would be faster without its other channels."""
        port, _, arrival, demand = share
        idle = self.options(port, PrioritySpan.of([self.empty(port)]), demand, arrival, True)
        if not idle or (alone_ns := _delay_ns(idle[0])) >= offered_ns:
            return None
        takes, alone = format_duration(offered_ns), format_duration(alone_ns)
        detail = f"takes {takes} behind other channels' bursts, and {alone} without them"
        return Obstacle(port, "deadline", detail)

    def _stated_open_to(self, port: Port, demand: Demand) -> list[Hop]:
        """The hops with stated budgets that the demand may take. Its uplink class may be fixed."""
        hops, kept = self._stated[port], demand.uplink_class
        if port.is_uplink and kept is not None and kept < len(port.classes):
            return [hop for hop in hops if hop.class_index == kept]
        return hops

    def _is_open(self, port: Port, hop: Hop, demand: Demand) -> bool:
        """Whether the port has such a hop and the demand may take it, regardless of room."""
        if port not in self._finders or hop.class_index not in self._finders[port].classes:
            return hop in self._stated_open_to(port, demand)
        kept = demand.uplink_class if port.is_uplink else None
        is_other_class = kept is not None and kept < len(port.classes) and kept != hop.class_index
        return hop.delay_ns > 0 and not hop.rate_bps and not is_other_class


def _delay_ns(option: Option) -> int:
    _, hop = option
    return hop.delay_ns


def _stated_hops(port: Port) -> list[Hop]:
    """A hop for each class of `port` that has a stated budget, the fastest first."""
    budgets_ns = ((index, each.budget_ns) for index, each in enumerate(port.classes))
    hops = (Hop(port.id, port.peer, index, ns) for index, ns in budgets_ns if ns)
    return sorted(hops, key=lambda hop: hop.delay_ns)


def _small_options(span: PrioritySpan, hops: Sequence[Hop], arrival: Arrival) -> list[Option]:
    """The hops that fit a small channel, priced by the port's tariff."""
    peak, (inlet, rate_bps, burst, _, _, _) = span.peak, arrival
    tariff = peak.tariffs.get(inlet)
    if not tariff:
        tariff = peak.tariffs[inlet] = stated_prices.tariff(peak, inlet)
    options = []
    for hop in hops:
        if span.admits(hop.class_index, arrival, 1.0):
            per_burst, per_rate = tariff[hop.class_index]
            options.append((per_burst * burst + per_rate * rate_bps, hop))
    return options


def _large_options(
    span: PrioritySpan, hops: Sequence[Hop], arrival: Arrival, fill: float
) -> list[Option]:
    """The hops that fit a large channel, priced by the exact rise in the port's cost."""
    busiest, *others = span.loads
    options = []
    for hop in hops:
        index = hop.class_index
        after: list[tuple[int, Strain]] = []
        if busiest.admits(index, arrival, fill, after) and (
            not others or span.admits(index, arrival, fill)
        ):
            options.append((stated_prices.price(busiest, index, arrival, after), hop))
    return options


def _obstacle(span: PrioritySpan, hop: Hop, arrival: Arrival, fill: float) -> Obstacle | None:
    """Test the rate, then the limits and buffers, and put the first failure into words."""
    port = span.peak.port
    spare_bps = span.loads[0].spare_bps(fill)
    if arrival.rate_bps > spare_bps:
        left = format_rate(max(0, spare_bps))
        return Obstacle(port, "rate", f"has {left} of its {format_rate(port.rate_bps)} left")
    breach = span.breach(hop.class_index, arrival, fill, hop.delay_ns)
    if not breach:
        return None
    index, limit_ns = breach.class_index, breach.limit_ns
    stated_ns, buffer_bytes = port.classes[index]
    if breach.reason == "buffer":
        size = format_size(buffer_bytes or 0)
        return Obstacle(port, "buffer", f"would overflow the {size} buffer of class {index}")
    limit = format_duration(limit_ns)
    if stated_ns:
        return Obstacle(port, "deadline", f"would overrun the {limit} budget of class {index}")
    if (index, limit_ns) == (hop.class_index, hop.delay_ns):
        return Obstacle(port, "deadline", f"would overrun this channel's budget of {limit}")
    detail = f"would overrun the {limit} that another channel's deadline counts on"
    return Obstacle(port, "deadline", detail, Hop(port.id, port.peer, index, limit_ns))
