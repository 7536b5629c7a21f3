"""The earliest start and the highest rate at which a request fits."""

from collections.abc import Callable
from math import isqrt

from rtchan.admission.guard import LEAD_NS
from rtchan.model.window import FOREVER
from rtchan.routing.search import Attempt, Search
from rtchan.service.book import Book
from rtchan.service.placer import Placer
from rtchan.service.terms import Terms

Fits = Callable[[Terms], bool]


def highest_rate(
    placer: Placer, fits: Fits, terms: Terms, least_bps: int, most_work: int
) -> Terms | None:
    """The highest rate below that of `terms` that fits, to three digits unless work runs out."""
    limit = placer.work + most_work
    too_high = terms.bucket.rate_bps
    spare_bps = _rounded(_spare_bps(placer, terms))
    if least_bps <= spare_bps < too_high:
        if fits(terms.at_rate(spare_bps)):
            return terms.at_rate(spare_bps)
        too_high = spare_bps
    best = least_bps
    if terms.request.size_bytes:
        # Slower means longer, so it can run into a booking that a faster transfer ends before.
        best = too_high
        while best > least_bps and placer.work < limit:
            too_high, best = best, max(least_bps, _rounded(best * 9 // 10))
            if fits(terms.at_rate(best)):
                break
        else:
            return None
    elif least_bps >= too_high or not fits(terms.at_rate(least_bps)):
        return None
    guesses = [too_high // 16, too_high // 3]  # most answers are near the top
    while placer.work < limit or guesses:
        middle = _rounded(guesses.pop() if guesses else isqrt(best * too_high))
        if middle <= best:
            middle = best + 1 if best < 1000 else _rounded(best) + 10 ** (len(str(best)) - 3)
        if middle >= too_high:
            break
        if fits(terms.at_rate(middle)):
            best = middle
            guesses = []
        else:
            too_high = middle
    return terms.at_rate(best)


def earliest_start(
    book: Book, placer: Placer, fits: Fits, terms: Terms, latest_ns: int, most_work: int
) -> Terms | None:
    """The first start from that of `terms` to `latest_ns` that fits, unless work runs out."""
    limit = placer.work + most_work
    while placer.work < limit:
        start_ns = _no_sooner_than(book, placer, terms)
        if start_ns == terms.window.start_ns:
            if fits(terms):
                return terms
            start_ns = _next_change_ns(placer, terms)
        if start_ns > min(latest_ns, FOREVER - 1):
            break
        terms = terms.starting(start_ns)
    return None


def _no_sooner_than(book: Book, placer: Placer, terms: Terms) -> int:
    """Skip the starts at which no router at all could succeed."""
    request = terms.request
    placer.work += 1
    if rivals := list(book.rivals(request, request.group, terms.window)):
        return max(rival.window.end_ns for rival in rivals)
    starts_ns = []
    for destination in request.destinations:
        search, start = placer.search(terms, destination.host)
        if search.shortest([start]):
            starts_ns.append(terms.window.start_ns)
        else:
            chances_ns = (_next_chance_ns(search, attempt) for attempt in search.attempts)
            starts_ns.append(min(FOREVER, min(chances_ns, default=FOREVER) + LEAD_NS))
        placer.work += search.work
    return min(starts_ns) if request.partial else max(starts_ns)


def _next_chance_ns(search: Search, attempt: Attempt) -> int:
    """A port offers more only once the window is past every load that would offer no more."""
    ledger, demand = search.ledger, search.demand
    trail, port, offered_ns = attempt
    steps = list(ledger.loads(port, demand.window))
    for stretch, load in reversed(steps[1:]):
        span = ledger.discipline.span(port, [load])
        options = ledger.discipline.options(port, span, demand, trail.arrival, True)
        if not options or options[0][1].delay_ns >= (offered_ns or FOREVER):
            return stretch.end_ns
    return steps[0][0].end_ns


def _next_change_ns(placer: Placer, terms: Terms) -> int:
    ledger = placer.ledger
    window = placer.demand(terms).window
    ends_ns = (next(ledger.loads(port, window))[0].end_ns for port in ledger.network.ports.values())
    return min(FOREVER, min(ends_ns) + LEAD_NS)


def _spare_bps(placer: Placer, terms: Terms) -> int:
    """What is left on the hosts' own links, which every route takes."""
    ledger, request = placer.ledger, terms.request
    network, window = ledger.network, placer.demand(terms).window
    ports = [network.uplink(request.source)]
    if not request.partial:
        ports += [network.reverse(network.uplink(host)) for host, _ in request.destinations]
    return min(
        port.rate_bps - port.control_rate_bps - ledger.reserved_bps(port, window) for port in ports
    )


def _rounded(rate_bps: int) -> int:
    """Down to three digits."""
    step: int = 10 ** max(0, len(str(rate_bps)) - 3)
    return rate_bps // step * step
