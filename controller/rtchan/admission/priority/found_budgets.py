"""Classes and budgets for a channel, where the network file states no budgets.

A router is offered the least budget that fits at each port, so it finds a route whenever one meets
the deadline. To keep those budgets would leave no room for the next channel. So `deal` then shares
out the route's slack, and picks the cheapest class at each port.

A port keeps a count of the channels that have each budget. Budgets have two significant digits, so
that there are few different ones to count.
"""

from collections.abc import Mapping, Sequence
from math import inf

from rtchan.admission.demand import Arrival, Demand, onward
from rtchan.admission.discipline import Option, Share
from rtchan.admission.priority import found_prices
from rtchan.admission.priority.ladder import MARGIN, ladder_of
from rtchan.admission.priority.load import PriorityLoad
from rtchan.admission.priority.span import PrioritySpan
from rtchan.model.channel import Hop
from rtchan.model.network import Network, Port
from rtchan.model.quantity import rounded_down
from rtchan.model.window import FOREVER

_UPLINK_WEIGHT = 1.9
"""Slack is shared in proportion to each hop's least budget. An uplink's counts this many times,
since no link limits how fast a host's bursts arrive there."""
_UPLINK_MARGIN = 9
_UPLINK_GROWTH = 0.53
"""An uplink's budget may be up to `_UPLINK_MARGIN` times its worst case, as long as that makes the
burst grow by no more than this share.
"""
_EXCESS_WEIGHT = 0.034
"""The price of taking twice a hop's share of the slack."""
_SLACK_USED = (1.0, 0.5, 0.15)
"""The shares of the slack that `deal` tries to use, in order.

Longer budgets make larger bursts, which may not fit further on. Then less slack is used.
"""


class FoundBudgets:
    """Chooses a class and a budget at one port, among the classes that have no stated budget."""

    def __init__(self, network: Network, port: Port) -> None:
        self.port = port
        self.classes = [index for index, each in enumerate(port.classes) if not each.budget_ns]
        self.ladder = ladder_of(port, network.max_frame_bytes)
        self._floors_ns = [(index, self.ladder.floors_ns[index]) for index in self.classes]
        switch_port = network.reverse(port) if port.is_uplink else port
        self._growth_price = found_prices.growth_price(port, switch_port, self.ladder)

    def least(self, span: PrioritySpan, demand: Demand, arrival: Arrival) -> Hop | None:
        """The hop with the least budget that fits, if any does.

        It is in the highest class that has room, since no class is faster than one above it.
        """
        port, (peak, loads) = self.port, span
        fill = demand.fill_limit(port) if demand.headroom else 1.0
        load = peak if len(loads) == 1 else span
        for index, floor_ns in self._open_to(demand) if port.is_uplink else self._floors_ns:
            if load.admits(index, arrival, fill):
                budget_ns = load.least_budget_ns(index, arrival, floor_ns, fill)
                if budget_ns > floor_ns and self.is_kept(demand):
                    return None
                return Hop(port.id, port.peer, index, budget_ns)
        return None

    def is_kept(self, demand: Demand) -> bool:
        """Whether this is an uplink on which the channel must keep the budget that it has."""
        return self.port.is_uplink and demand.uplink_budget_ns is not None

    def priced(self, span: PrioritySpan, arrival: Arrival, hop: Hop) -> Option:
        """The hop with its price: what it will cost once its budget has been given a margin."""
        load, ladder, index = _priced_load(span, arrival), self.ladder, hop.class_index
        budget_ns = max(hop.delay_ns, ladder.rungs_ns[0])
        wait_ns = load.most_wait_ns(index, arrival)
        if wait_ns * MARGIN > budget_ns:
            wait_ns = load.wait_ns(index, arrival)
        price = (
            found_prices.link_price(load, arrival.rate_bps)
            + found_prices.class_prices(load, ladder, arrival)[index]
            + found_prices.limit_price(load, ladder, index, wait_ns, budget_ns)
            + self._growth_price * arrival.rate_bps * budget_ns
        )
        return price, hop

    def cheapest(
        self,
        span: PrioritySpan,
        demand: Demand,
        arrival: Arrival,
        share_ns: float = inf,
        most_ns: int = FOREVER,
    ) -> Hop | None:
        """The cheapest hop that fits with a budget of at most `most_ns`.

        `share_ns` is the budget that a fair share of the slack would give. More than that costs
        extra.
        """
        port, ladder, load = self.port, self.ladder, _priced_load(span, arrival)
        fill = demand.fill_limit(port) if demand.headroom else 1.0
        prices = found_prices.class_prices(load, ladder, arrival)
        offers = []
        for index, floor_ns in self._open_to(demand):
            if floor_ns > most_ns:
                break
            wait_ns = load.most_wait_ns(index, arrival)
            if wait_ns * MARGIN > floor_ns:
                wait_ns = load.wait_ns(index, arrival)
            if wait_ns > min(most_ns, load.limits_ns[index]) + 1:
                continue
            wish_ns = self._wish_ns(index, arrival, wait_ns / fill, share_ns, most_ns)
            budget_ns = max(floor_ns, rounded_down(round(wish_ns)))
            price = prices[index] + self._growth_price * arrival.rate_bps * budget_ns
            price += found_prices.limit_price(load, ladder, index, wait_ns, budget_ns)
            if budget_ns > share_ns and not port.is_last:
                price += _EXCESS_WEIGHT * (budget_ns / share_ns - 1)
            offers.append((price, index, budget_ns))
        for _, index, budget_ns in sorted(offers):
            if span.admits(index, arrival, fill):
                budget_ns = span.least_budget_ns(index, arrival, budget_ns, fill)
                if budget_ns <= most_ns:
                    return Hop(port.id, port.peer, index, budget_ns)
        return None

    def _wish_ns(
        self, index: int, arrival: Arrival, wait_ns: float, share_ns: float, most_ns: int
    ) -> float:
        """The budget that the channel should get in class `index`, before it is rounded."""
        if self.port.is_last:  # no later port has to hold the burst that this budget adds
            return min(most_ns, max(self.ladder.longest_ns, MARGIN * wait_ns))
        usual_ns: float = self.ladder.rungs_ns[index]
        if self.port.is_uplink:
            harmless_ns = _UPLINK_GROWTH * arrival.burst_nanobits / arrival.rate_bps
            usual_ns = max(usual_ns, min(harmless_ns, _UPLINK_MARGIN * max(wait_ns, usual_ns)))
        wish_ns = max(min(usual_ns, share_ns), MARGIN * wait_ns)
        return min(wish_ns, max(share_ns, (wait_ns + most_ns) / 2), most_ns)

    def _open_to(self, demand: Demand) -> list[tuple[int, int]]:
        """The classes that the channel may take, each with its least budget."""
        if self.port.is_uplink and demand.uplink_class in range(len(self.port.classes)):
            floor_ns = demand.uplink_budget_ns or min(self.ladder.floors_ns)
            return [(index, floor_ns) for index in self.classes if index == demand.uplink_class]
        return self._floors_ns


def _priced_load(span: PrioritySpan, arrival: Arrival) -> PriorityLoad:
    """The load by which to price: the span's peak, or the busiest if the peak lacks the rate."""
    peak, loads = span
    return peak if len(loads) == 1 or arrival.rate_bps <= peak.spare_bps() else loads[0]


def deal(
    network: Network,
    finders: Mapping[Port, FoundBudgets],
    shares: Sequence[Share],
    spans: Sequence[PrioritySpan],
    slack_ns: Mapping[str, int],
) -> tuple[Hop, ...]:
    """Share out each destination's slack among the hops of a route, tree or branch that fits.

    If the longer budgets do not fit, the hops are returned as they were.
    """
    weights = [_weight(finders, share) for share in shares]
    if not any(weights):
        return tuple(share.hop for share in shares)
    least_slack_ns = dict(slack_ns)  # of the destinations behind each node
    weight_ahead: dict[str, float] = {}  # of the heaviest way on from each node
    for (port, *_), weight in zip(reversed(shares), reversed(weights), strict=True):
        behind_ns, ahead = least_slack_ns[port.peer], weight + weight_ahead.get(port.peer, 0)
        least_slack_ns[port.node] = min(least_slack_ns.get(port.node, FOREVER), behind_ns)
        weight_ahead[port.node] = max(weight_ahead.get(port.node, 0), ahead)

    def dealt(used: float) -> tuple[Hop, ...]:
        reached, hops = {shares[0].port.node: shares[0].arrival}, []
        for (port, hop, before, demand), span, weight in zip(shares, spans, weights, strict=True):
            arrival = reached[port.node]
            left_ns = least_slack_ns[port.peer] - (arrival.elapsed_ns - before.elapsed_ns)
            if weight:
                left_ns = left_ns if port.is_last else int(used * left_ns)
                due_ns = left_ns * weight / (weight + weight_ahead.get(port.peer, 0))
                share_ns, most_ns = hop.delay_ns + due_ns, hop.delay_ns + left_ns
                if not (found := finders[port].cheapest(span, demand, arrival, share_ns, most_ns)):
                    return ()
                hop = found
            elif not span.admits(hop.class_index, arrival, demand.fill_limit(port)):
                return ()
            hops.append(hop)
            reached[port.peer] = onward(network, arrival, port, hop)
        return tuple(hops)

    return next(filter(None, map(dealt, _SLACK_USED)), tuple(share.hop for share in shares))


def _weight(finders: Mapping[Port, FoundBudgets], share: Share) -> float:
    """The hop's claim on the slack. It has none if its budget is stated, or must be kept."""
    port, hop, _, demand = share
    if port not in finders or hop.class_index not in finders[port].classes:
        return 0
    if port.is_uplink:
        return 0 if finders[port].is_kept(demand) else _UPLINK_WEIGHT * hop.delay_ns
    return hop.delay_ns
