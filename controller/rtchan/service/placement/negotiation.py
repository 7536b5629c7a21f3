"""The earliest start and the highest rate at which a request fits."""

from itertools import count
from math import isqrt

from rtchan.admission.guard_times import LEAD_NS
from rtchan.model.window import FOREVER
from rtchan.routing.default.search import Attempt, Search
from rtchan.service.contract import Contract
from rtchan.service.placement.fit_tester import FitTester
from rtchan.service.placement.placer import Placer

_WORK_ALONE = 1500
_EXACT_TRIES = 16
"""So many starts in a row are tried where only a run of the router can tell whether they fit."""


def highest_rate(tester: FitTester, contract: Contract, least_bps: int) -> Contract | None:
    """The highest rate below that of `contract` that fits, to three digits."""
    is_transfer = contract.request.size_bytes is not None

    def below(rate_bps: int, step: int) -> int:
        # A slower transfer is longer, and can run into a booking that a faster one ends before.
        return max(least_bps, _rounded(rate_bps * 9 // 10 if is_transfer else rate_bps // 3**step))

    too_high, spare_bps = contract.bucket.rate_bps, _spare_bps(tester.placer, contract)
    if least_bps >= too_high or least_bps > spare_bps:
        return None
    if len(contract.request.destinations) > 1 and not contract.request.partial:
        spare_bps = _highest_to_each_bps(tester, contract, least_bps, min(too_high, spare_bps))
        if least_bps > spare_bps:
            return None
    best = below(too_high, 1)
    if spare_bps < too_high:
        too_high = best = max(least_bps, _rounded(spare_bps))
    for step in count(1):
        if tester.fits(contract.at_rate(best)):
            break
        if best == least_bps:
            return None
        too_high, best = best, below(best, step)
    while (middle := max(_rounded(isqrt(best * too_high)), _next_above(best))) < too_high:
        if tester.fits(contract.at_rate(middle)):
            best = middle
        else:
            too_high = middle
    return contract.at_rate(best)


def earliest_start(tester: FitTester, contract: Contract, latest_ns: int) -> Contract | None:
    """The first start from that of `contract` to `latest_ns` that fits, unless work runs out.

    Among many bookings, thousands of starts can each need a run of the router. So after a few
    such, the wait grows by half with each try, and a start between two tries may be missed.
    """
    first_ns, tries = contract.window.start_ns, 0
    while tester.work_left > 0:
        start_ns = _no_sooner_than(tester, contract)
        if start_ns == contract.window.start_ns:
            if tester.fits(contract):
                return contract
            start_ns, tries = _next_change_ns(tester.placer, contract), tries + 1
            if tries >= _EXACT_TRIES and start_ns < FOREVER:
                stride_ns = (contract.window.start_ns - first_ns) // 2
                start_ns = max(start_ns, min(contract.window.start_ns + stride_ns, latest_ns))
        if start_ns > min(latest_ns, FOREVER - 1):
            break
        contract = contract.starting(start_ns)
    return None


def _no_sooner_than(tester: FitTester, contract: Contract) -> int:
    """The first start, from the contract's on, at which some router might succeed."""
    table, placer, request = tester.table, tester.placer, contract.request
    tester.work_left -= 1
    if rivals := list(table.rivals(request, request.group, contract.window)):
        return max(rival.window.end_ns for rival in rivals)
    starts_ns = []
    for destination in request.destinations:
        search, start = placer.search(contract, destination.host)
        if search.shortest([start]):
            starts_ns.append(contract.window.start_ns)
        else:
            chances_ns = (_next_chance_ns(search, attempt) for attempt in search.attempts)
            starts_ns.append(min(FOREVER, min(chances_ns, default=FOREVER) + LEAD_NS))
        tester.work_left -= search.work
    return min(starts_ns) if request.partial else max(starts_ns)


def _next_chance_ns(search: Search, attempt: Attempt) -> int:
    """When the port of `attempt` might first offer more than it did.

    That is once the window lies past every load that would offer no more.
    """
    ledger, demand = search.ledger, search.demand
    trail, port, offered_ns = attempt
    steps = list(ledger.loads(port, demand.window))
    for stretch, load in steps[:0:-1]:
        span = ledger.discipline.span(port, [load])
        options = ledger.discipline.options(port, span, demand, trail.arrival, True)
        if not options or options[0][1].delay_ns >= (offered_ns or FOREVER):
            return stretch.end_ns
    return steps[0][0].end_ns


def _next_change_ns(placer: Placer, contract: Contract) -> int:
    """The next start at which the load on any port is different."""
    ledger = placer.ledger
    window = placer.demand(contract).window
    ends_ns = (next(ledger.loads(port, window))[0].end_ns for port in ledger.network.ports.values())
    return min(FOREVER, min(ends_ns) + LEAD_NS)


def _highest_to_each_bps(
    tester: FitTester, contract: Contract, least_bps: int, most_bps: int
) -> int:
    """The highest rate that fits to each destination alone, or 0 if that is below `least_bps`.

    No tree can have more, most trees can have that much, and it is far quicker to find.
    """
    for destination in contract.request.destinations:
        alone = contract.to(destination).at_rate(most_bps)
        own = FitTester(tester.table, tester.placer, max(tester.work_left, _WORK_ALONE))
        if not own.fits(alone):
            slower = highest_rate(own, alone, least_bps)
            if not slower:
                return 0
            most_bps = slower.bucket.rate_bps
    return most_bps


def _spare_bps(placer: Placer, contract: Contract) -> int:
    """The rate that is left on the hosts' own links, which every route takes."""
    ledger, request = placer.ledger, contract.request
    network, window = ledger.network, placer.demand(contract).window
    ports = [network.uplink(request.source)]
    if not request.partial:
        ports += [network.reverse(network.uplink(host)) for host, _ in request.destinations]
    return min(
        port.rate_bps - port.control_rate_bps - ledger.reserved_bps(port, window) for port in ports
    )


def _rounded(rate_bps: int) -> int:
    """The rate rounded down to three digits."""
    step: int = 10 ** max(0, len(str(rate_bps)) - 3)
    return rate_bps // step * step


def _next_above(rate_bps: int) -> int:
    step: int = 10 ** max(0, len(str(rate_bps)) - 3)
    return _rounded(rate_bps) + step
