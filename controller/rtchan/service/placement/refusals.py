"""Why a request does not fit, and what would."""

from collections.abc import Callable
from dataclasses import replace

from rtchan.admission.discipline import Obstacle
from rtchan.admission.work import Answer
from rtchan.model.channel import Bucket, Channel, Refusal, WouldFit
from rtchan.model.drain_target import listed
from rtchan.model.match import ALL_IP
from rtchan.model.quantity import MS, ceil_div, format_duration, format_rate, format_size
from rtchan.model.request import MAX_DEADLINE_NS, Request
from rtchan.model.window import FOREVER
from rtchan.routing.default.search import Attempt, Search
from rtchan.service.channel_table import ChannelTable
from rtchan.service.contract import Contract
from rtchan.service.placement import assumed_defaults, work_fractions
from rtchan.service.placement.fit_tester import FitTester
from rtchan.service.placement.fixed_route import closed_link
from rtchan.service.placement.negotiation import earliest_start, highest_rate
from rtchan.service.placement.placer import Placement, Placer

_LEAST_RATE_BPS = 1000
RATE_WORK = 300
_BURST_WORK = 100
_START_WORK = 2000
_DEADLINE_WORK = 2000
_DEADLINE_TRIES = 8


def conflict(rival: Channel, asked: Request) -> Refusal:
    """The refusal of a request for packets that `rival` already takes."""
    if rival.group:
        return Refusal("conflict", f"channel {rival.id} already has the group {rival.group}")
    request, mine, theirs = rival.request, asked.match or ALL_IP, rival.request.match or ALL_IP
    role = f", the way back of {rival.way_back_of}," if rival.way_back_of else ""
    takes = (
        f"channel {rival.id}{role} already takes {theirs} from {request.source} to"
        f" {request.destinations[0].host}"
    )
    if mine == theirs:
        return Refusal("conflict", f"{takes}; modify or release it, or give another --match")
    is_nested = mine.contains(theirs) or theirs.contains(mine)
    why = "is too nearly as wide" if is_nested else "neither lies inside the other"
    return Refusal(
        "conflict",
        f"{takes}; {mine} shares packets with that and {why}, so release it, or give a --match"
        " whose ports keep the two apart",
    )


def not_connected(switch: str) -> Refusal:
    return Refusal("switch", f"the switch {switch} could not take the rules: it is not connected")


def with_drains(table: ChannelTable, refusal: Refusal) -> Refusal:
    """Add what is drained to the message, since that may be why nothing fits."""
    if not table.drained or refusal.reason in ("conflict", "switch"):
        return refusal
    return replace(refusal, message=f"{refusal.message} ({listed(table.drained)} drained)")


def with_limit(placer: Placer, refusal: Refusal) -> Refusal:
    """Says so if the decision reached its limit of work, as it may then have missed a place."""
    work = placer.ledger.work
    if not work.was_cut_short:
        return refusal
    reached = f"the search stopped at its limit of work ({work.limit:,} units)"
    return replace(refusal, message=f"{refusal.message}; {reached}")


def within_limit(
    placer: Placer, placement: Placement, find_cause: Callable[[Placer, Placement], Refusal]
) -> Refusal:
    """What `find_cause` says, unless that takes too much of the work that is left."""
    contract, _, proposal = placement
    if contract.has_no_work_limit:
        return find_cause(placer, placement)
    refusal = placer.ledger.work.attempt(
        work_fractions.DIAGNOSIS, lambda: find_cause(placer, placement)
    )
    if refusal and not (proposal.gave_up and refusal.reason == "router"):
        return refusal
    return Refusal("router", f"the router {contract.request.router} found no place for it")


def diagnose(placer: Placer, placement: Placement) -> Refusal:
    """Why `placement` does not fit.

    If the deadline is the cause, `would_fit` holds the least deadline that any router could meet.
    """
    contract, _, proposal = placement
    request = contract.request
    refusals = []
    for host, _ in request.destinations:
        if refusal := diagnose_alone(placer, contract, host, proposal.failed):
            if refusal.would_fit.deadline_ns is None:
                return refusal
            refusals.append(refusal)
    if refusals:
        return max(refusals, key=lambda refusal: refusal.would_fit.deadline_ns or 0)
    found = (
        "no tree, though each destination alone" if request.is_multicast else "no route, though one"
    )
    message = f"the router {request.router} found {found} would fit"
    return Refusal("router", "; ".join((message, *proposal.notes)))


def diagnose_alone(
    placer: Placer, contract: Contract, host: str, failed: Search | None = None
) -> Refusal | None:
    """Why no route to `host` fits, or None if one does. `failed` is a search that can be reused."""
    request, ledger = contract.request, placer.ledger
    ends = f"{request.source} → {host}"
    if link := closed_link(ledger, request):
        return Refusal("no_route", f"the route is fixed, and its link {link} is not in service")
    search, start = placer.search(contract, host)
    uplink = ledger.network.uplink(request.source)
    if uplink.peer not in search.towards.hops or {uplink.id, search.last.id} & ledger.down:
        return Refusal("no_route", f"no working links lead from {request.source} to {host}")
    if failed and failed.last is search.last and len(request.destinations) == 1:
        search = failed
    elif search.shortest([start]):
        return None
    best = "fixed" if request.route else "fastest"
    if search.ran_late:
        deadline_ns, jitter_ns = search.deadline_ns, search.jitter_ns
        free, _ = placer.search(contract, host, bounded=False)
        fastest = free.fastest([start])
        if fastest and fastest.arrival.elapsed_ns <= deadline_ns:
            return Refusal(
                "jitter",
                f"on the {best} route {ends} delay can vary by"
                f" {format_duration(fastest.arrival.waited_ns)},"
                f" over the {format_duration(jitter_ns)} jitter bound",
            )
        if fastest:
            takes_ns = fastest.arrival.elapsed_ns
            idle_ns = placer.distances.least_ns(uplink) + free.towards.delay_ns[uplink.peer]
            crowded = takes_ns > idle_ns + free.last_ns and _limit(free, bool)
            message = (
                f"the {best} route {ends} {'with room ' if crowded else ''}takes"
                f" {format_duration(takes_ns)}, over the {format_duration(deadline_ns)} deadline"
            )
            if crowded:
                message += f" ({crowded})" if request.route else f" (on a faster one, {crowded})"
            route = [ledger.network.ports[hop.port] for hop in fastest.hops()]
            message += assumed_defaults.behind_delay(
                ledger.network, search.demand, route, takes_ns, takes_ns - deadline_ns
            )
            if dict(request.destinations)[host]:
                message += f"; {host}@{format_duration(takes_ns, exact=True)} is the least for it"
            return Refusal("deadline", message, WouldFit(deadline_ns=takes_ns))
        search = free
    obstacle = _limit(search, lambda attempt: attempt.delay_ns is None)
    if not obstacle:
        return Refusal("no_route", f"no route {ends} fits")
    wanted = f"{format_rate(contract.bucket.rate_bps)} from {request.source} to {host}"
    lack = "the fixed route has no room" if request.route else "no route has room"
    message = f"{lack} for {wanted}: {obstacle}"
    if obstacle.reason in ("deadline", "buffer"):
        message += assumed_defaults.behind_crowding(
            ledger.network, search.demand, uplink, obstacle.port
        )
    return Refusal(obstacle.reason, message)


def _limit(search: Search, counts: Callable[[Attempt], bool]) -> Obstacle | None:
    """The obstacle on the shortest route that got furthest, among the attempts that `counts`."""
    ledger = search.ledger
    for trail, port, offered_ns in sorted(filter(counts, search.attempts), key=search.rank):
        if obstacle := ledger.why_not(port, search.demand, trail.arrival, offered_ns):
            return ledger.explained(obstacle)
    return None


def advise(
    table: ChannelTable,
    placer: Placer,
    contract: Contract,
    refusal: Refusal,
    test: Callable[[Contract], bool] | None = None,
    can_wait: bool = True,
) -> Refusal:
    """Add the rate, deadline and start that would fit. Each of them has been tried.

    They are tried with `test` if that is given, and else as new requests.
    """
    if not placer.policy.advice or refusal.reason == "no_route":
        return replace(refusal, would_fit=WouldFit())

    def tester(work: int) -> FitTester:
        return FitTester(table, placer, work, test)

    def earliest() -> Contract | None:
        if later := earliest_start(tester(_START_WORK), contract, FOREVER):
            tidy = contract.starting(ceil_div(later.window.start_ns, MS) * MS)  # dates show no less
            return tidy if tester(_START_WORK).fits(tidy) else later
        return None

    def attempt(find: Callable[[], Answer]) -> Answer | None:
        return placer.ledger.work.attempt(work_fractions.EACH_ADVICE, find)

    slower = later = deadline_ns = None
    if refusal.reason != "conflict":
        slower = attempt(lambda: slower_that_fits(tester(RATE_WORK), contract))
        deadline_ns = attempt(lambda: _deadline_ns(tester(_DEADLINE_WORK), contract, refusal))
    if refusal.reason in ("deadline", "buffer") and (
        smaller := attempt(lambda: _smaller_burst(tester, contract))
    ):
        burst = format_size(smaller.bucket.burst_bytes, exact=True)
        refusal = replace(refusal, message=f"{refusal.message}; it fits with --burst {burst}")
    if can_wait and table.next_due():  # otherwise nothing ever ends
        later = attempt(earliest)
    return replace(
        refusal,
        would_fit=WouldFit(
            slower.bucket.rate_bps if slower else None,
            deadline_ns,
            later.window.start_ns if later else None,
        ),
    )


def slower_that_fits(tester: FitTester, contract: Contract) -> Contract | None:
    """The contract at the highest rate that fits, if that is enough to be worth advising."""
    return highest_rate(tester, contract, _LEAST_RATE_BPS)


def _smaller_burst(tester: Callable[[int], FitTester], contract: Contract) -> Contract | None:
    """The contract with its burst halved until it fits, but never below one full frame."""
    request, burst_bytes = contract.request, contract.bucket.burst_bytes

    def fitting(size_bytes: int) -> Contract | None:
        asked = replace(request, burst_bytes=size_bytes)
        smaller = contract._replace(
            request=asked, bucket=Bucket(contract.bucket.rate_bps, size_bytes)
        )
        return smaller if tester(_BURST_WORK).fits(smaller) else None

    if request.packet_bytes or burst_bytes < 2 * contract.frame_bytes:
        return None
    best = fitting(contract.frame_bytes)
    while best and (burst_bytes := burst_bytes // 2) > contract.frame_bytes:
        if larger := fitting(burst_bytes):
            return larger
    return best


def _deadline_ns(tester: FitTester, contract: Contract, refusal: Refusal) -> int | None:
    """A deadline that fits. For the default router it is the least; others may need more."""
    deadline_ns = refusal.would_fit.deadline_ns
    if refusal.reason == "router":
        deadline_ns = contract.request.deadline_ns * 5 // 4
    for _ in range(_DEADLINE_TRIES):
        if deadline_ns is None or deadline_ns > MAX_DEADLINE_NS:
            break
        if tester.fits(contract.within(deadline_ns)):
            return deadline_ns
        deadline_ns = deadline_ns * 5 // 4
    return None
