"""The oracle's test for channels that may have a backup, by listing every way that a packet has."""

from collections import defaultdict
from functools import lru_cache

from tests import oracle


def way_round(route, exits, place):
    """All the hops of a packet that finds the link at `place` dead; None if it is lost."""
    onward = {hop.node: hop for hop in exits}
    way, node = list(route[:place]), route[place].node
    while node in onward:
        way.append(onward.pop(node))
        node = way[-1].peer
    return way if node == route[-1].peer and route[place] not in way else None


def ways_of(route, exits):
    return [route, *filter(None, (way_round(route, exits, at) for at in range(len(route))))]


class Judge:
    def __init__(self, network):
        self.network = network
        self._flows = lru_cache(1000)(self._flows_of)
        self._holds = lru_cache(5000)(lambda port, flows: oracle.holds(network, port, flows))

    def assert_sound(self, channels):
        """Each bound is the sum on its slowest way, and no port is overbooked at any instant."""
        channels = [channel for channel in channels if channel.status in ("scheduled", "active")]
        by_port = defaultdict(list)
        for channel in channels:
            exits = channel.backup.hops if channel.backup else ()
            flows, reached_ns, slowest_ns = self._flows(channel.bucket, channel.hops, exits)
            for host, deadline_ns in channel.request.deadlines_ns.items():
                assert reached_ns[host] == channel.bounds_ns[host] <= deadline_ns
                assert not exits or slowest_ns <= channel.backup.bound_ns <= deadline_ns
            for flow in flows:
                by_port[flow[0]].append((channel.window, flow))
        for port, held in by_port.items():
            latest_ns = max(window.start_ns for window, _ in held)
            for at_ns in {min(window.end_ns - 1, latest_ns) for window, _ in held}:
                flows = tuple(flow for (start, end), flow in held if start <= at_ns < end)
                assert self._holds(port, flows), f"{port} is overbooked at {at_ns}"

    def _flows_of(self, bucket, route, exits):
        ports = self.network.ports

        def most_ns(hops):
            return least_ns(hops) + sum(hop.delay_ns for hop in hops)

        def least_ns(hops):
            return sum(ports[hop.port].fixed_ns for hop in hops)

        reached_ns = {route[0].node: 0}
        for hop in route:
            reached_ns[hop.peer] = reached_ns[hop.node] + most_ns([hop])
        classes = [(hop.port, hop.class_index, hop.delay_ns) for hop in route]
        flows = list(oracle.flows_of(self.network, *bucket, classes))
        if not exits:
            return flows, reached_ns, None
        ways, before = ways_of(route, exits), defaultdict(list)
        for way in ways:
            for place in range(1, len(way)):
                before[way[place]].append(way[:place])
        assert len({hop.port for hop in before}) == len(before), "two classes at one port"
        uplink, (*_, burst, rate, _) = flows[:2]
        flows = [uplink]
        for hop, pasts in before.items():
            spread_ns = max(most_ns(it[1:]) for it in pasts) - min(least_ns(it[1:]) for it in pasts)
            inlet, *others = {ports[past[-1].port] for past in pasts}
            grown = burst + rate * spread_ns * oracle.NS
            port, index = ports[hop.port], hop.class_index
            assert port.classes[index].budget_ns in (None, hop.delay_ns)
            flows.append((port, index, None if others else inlet, grown, rate, hop.delay_ns))
        return flows, reached_ns, max(map(most_ns, ways))
