"""The arithmetic of docs/guarantees.md once more: slow, exact, and sharing none with admission.

Times are in seconds, sizes in bits, and every number is a fraction.
"""

from collections import defaultdict
from fractions import Fraction
from functools import cache
from heapq import heappop, heappush
from itertools import count, pairwise
from math import ceil

from rtchan.admission.priority.ladder import ladder_of

NS = Fraction(1, 10**9)


def flows_of(network, rate_bps, burst_bytes, hops):
    """For each of `hops`, the port, class, inlet, burst, rate and budget in nanoseconds.

    A hop is (port id, class), and then its budget unless the class states one.
    """
    reaching = {hops[0][0][0]: (None, Fraction(8 * burst_bytes), rate_bps)}
    for port_id, index, *own_ns in hops:
        port = network.ports[port_id]
        inlet, burst, rate = reaching[port.node]
        budget_ns = port.classes[index].budget_ns or own_ns[0]
        assert own_ns in ([], [budget_ns]), f"{port} does not give its stated budget"
        yield port, index, inlet, burst, rate, budget_ns
        budget = budget_ns * NS
        if inlet:
            burst += rate * budget
        elif tick := network.switches[port.peer].meter_tick_ns * NS:
            rate = ceil(Fraction(rate, 1000)) * 1000
            burst = ceil((burst + rate * (budget + 2 * tick)) / 1000) * 1000 + rate * tick
        else:
            burst = ceil((burst + rate * budget) / 8) * 8
        reaching[port.peer] = port, burst, rate


def worst_cases(network, port, flows):
    """Delay and backlog of each class in use; None if the port's rate is overbooked."""
    if sum(flow[4] for flow in flows) + port.control_rate_bps > port.rate_bps:
        return None
    frame = 8 * network.max_frame_bytes
    sums = defaultdict(lambda: [0, 0])
    for _, index, inlet, burst, rate, _ in flows:
        sums[index, inlet][0] += burst
        sums[index, inlet][1] += rate

    def arrived(classes, t):
        return sum(
            min(burst + rate * t, frame + inlet.rate_bps * t) if inlet else burst + rate * t
            for (index, inlet), (burst, rate) in sums.items()
            if index in classes
        )

    knees = {
        (burst - frame) / (inlet.rate_bps - rate)
        for (_, inlet), (burst, rate) in sums.items()
        if inlet and burst > frame and inlet.rate_bps > rate
    }
    times = sorted({Fraction(0), Fraction(10**9), *knees})
    found = {}
    for own in {index for index, _ in sums}:
        alpha = [(t, arrived([own], t)) for t in times]
        beta = [(t, port.rate_bps * t - arrived(range(own), t) - frame) for t in times]
        levels = {v for _, v in alpha + beta if alpha[0][1] <= v <= min(alpha[-1][1], beta[-1][1])}
        delay = max(_reaches(beta, level) - _reaches(alpha, level) for level in levels)
        starts = _reaches(beta, 0)
        gaps = [a - b for (t, a), (_, b) in zip(alpha, beta, strict=True) if t >= starts]
        found[own] = delay, max(arrived([own], starts), *gaps)
    return found


def _reaches(points, level):
    if points[0][1] >= level:
        return points[0][0]
    (t0, v0), (t1, v1) = next(pair for pair in pairwise(points) if pair[1][1] >= level)
    return t0 + (t1 - t0) * (level - v0) / (v1 - v0)


def holds(network, port, flows):
    cases = worst_cases(network, port, flows)
    return cases is not None and all(
        delay <= min(flow[5] for flow in flows if flow[1] == index) * NS
        and backlog <= 8 * (port.classes[index].buffer_bytes or 10**30)
        for index, (delay, backlog) in cases.items()
    )


def flows_by_port(network, channels):
    flows = defaultdict(list)
    for channel in channels:
        hops = [(hop.port, hop.class_index, hop.delay_ns) for hop in channel.hops]
        for flow in flows_of(network, *channel.bucket, hops):
            flows[flow[0]].append(flow)
    return flows


def assert_sound(network, channels):
    """No port is overbooked at any instant, and each bound is its route's sum, in the deadline."""
    channels = [channel for channel in channels if channel.status in ("scheduled", "active")]
    for channel in channels:
        reached_ns = {channel.request.source: 0}
        for hop in channel.hops:
            port = network.ports[hop.port]
            reached_ns[port.peer] = reached_ns[port.node] + port.fixed_ns + hop.delay_ns
        for host, deadline_ns in channel.request.deadlines_ns.items():
            assert reached_ns[host] == channel.bounds_ns[host] <= deadline_ns
    latest_ns = max((channel.window.start_ns for channel in channels), default=0)
    instants = {channel.window.end_ns - 1 for channel in channels}
    for instant in {min(instant, latest_ns) for instant in instants}:
        present = [it for it in channels if it.window.start_ns <= instant < it.window.end_ns]
        for port, flows in flows_by_port(network, present).items():
            assert holds(network, port, flows), f"{port} is overbooked at {instant}"


def least_bound_ns(network, crowds, request):
    """Of every route and choice of classes that fits beside each crowd of channels, or None.

    A class without a stated budget gives the least of two digits that holds. Its floor is a choice
    and not arithmetic, so that alone is taken from admission.
    """
    loads = [flows_by_port(network, channels) for channels in crowds]

    @cache
    def budget_ns(flow):
        port, index = flow[:2]
        if not port.classes[index].budget_ns:
            cases = [worst_cases(network, port, [*load[port], flow]) for load in loads]
            if None in cases:
                return None
            least_ns = ceil(max(case[index][0] for case in cases) / NS)
            step = 10 ** max(0, len(str(least_ns)) - 2)
            floor_ns = ladder_of(port, network.max_frame_bytes).floors_ns[index]
            flow = (*flow[:5], max(floor_ns, ceil(Fraction(least_ns, step)) * step))
        return flow[5] if all(holds(network, port, [*it[port], flow]) for it in loads) else None

    order = count()
    routes = _routes(network, [network.uplink(request.source)], request.destinations[0].host)
    queue = sorted((sum(it.fixed_ns for it in ports), next(order), ports, []) for ports in routes)
    while queue:
        bound_ns, _, ports, hops = heappop(queue)
        if len(hops) == len(ports):
            return bound_ns
        port = ports[len(hops)]
        for index, each in enumerate(port.classes):
            tried = [*hops, (port.id, index, each.budget_ns or 1)]
            *_, flow = flows_of(network, request.rate_bps, request.burst_bytes, tried)
            if found_ns := budget_ns(flow):
                longer = [*hops, (port.id, index, found_ns)]
                heappush(queue, (bound_ns + found_ns, next(order), ports, longer))
    return None


def _routes(network, ports, destination):
    node = ports[-1].peer
    if node == destination:
        yield ports
    elif node in network.switches:
        for port in network.ports_of[node]:
            if all(port.peer != earlier.node for earlier in ports):
                yield from _routes(network, [*ports, port], destination)
