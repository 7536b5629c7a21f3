"""Finding the channels that are really in a refused request's way."""

from collections.abc import Collection, Iterator
from itertools import islice

from rtchan.admission.discipline import Share
from rtchan.model.network import Port
from rtchan.model.window import FOREVER
from rtchan.routing.default.search import Attempt, Search
from rtchan.service.channel_table import ChannelTable

_PORTS = 2
_SCANNED = 300
_TRIED = 12
"""Of the latest `_SCANNED` channels at each of `_PORTS` ports, this many are tried."""

_CROWD = 16
"""At a port with more channels than this, those that were of no help before are passed over."""


def blockers(table: ChannelTable, search: Search, stuck: Collection[str]) -> Iterator[str]:
    """Channels without which a port that stopped `search` would let it pass, likeliest first."""
    if _lacking_bps(search, search.last) > 0:
        return  # no channel can leave a host's own link
    attempts: dict[Port, Attempt] = {}
    for attempt in sorted(search.attempts, key=lambda it: (bool(it.delay_ns), search.rank(it))):
        if not attempt.port.is_uplink and (attempt.delay_ns is None or search.ran_late):
            attempts.setdefault(attempt.port, attempt)
    for attempt in islice(attempts.values(), _PORTS):
        candidates = _candidates(table, search, attempt.port, stuck)
        for channel_id, _ in candidates[:_TRIED]:
            table.immovable[channel_id] = search.demand.bucket.rate_bps
            if _would_help(search, attempt, channel_id):
                yield channel_id
        lacking_bps = _lacking_bps(search, attempt.port)
        if candidates and candidates[0][1].arrival.rate_bps < lacking_bps:  # it takes several
            yield max(candidates, key=lambda it: it[1].arrival.rate_bps)[0]


def _lacking_bps(search: Search, port: Port) -> int:
    """By how much the request would overbook the port's rate. Not positive if the rate fits."""
    wanted_bps = search.ledger.reserved_bps(port, search.demand.window) + port.control_rate_bps
    return wanted_bps + search.demand.bucket.rate_bps - port.rate_bps


def _candidates(
    table: ChannelTable, search: Search, port: Port, stuck: Collection[str]
) -> list[tuple[str, Share]]:
    """The channels at `port` that may be moved, those most likely to help first.

    A channel with a jitter bound stays, because on two routes its delays would spread further.
    So does one whose route is fixed.
    """
    demand = search.demand
    found = [
        (channel_id, share)
        for channel_id, share in islice(reversed(table.ledger.holders(port).items()), _SCANNED)
        if channel_id not in stuck
        and channel_id not in table.protected
        and not table.channels[channel_id].request.jitter_ns
        and not table.channels[channel_id].request.route
        and share.demand.window.overlaps(demand.window)
    ]
    if len(found) > _CROWD:
        tried_bps = 2 * demand.bucket.rate_bps  # a much smaller request may do with less
        found = [it for it in found if table.immovable.get(it[0], FOREVER) > tried_bps]
    lacking_bps = _lacking_bps(search, port)

    def promise(share: Share) -> tuple[bool, int, bool, int]:
        _, rate_bps, burst, *_ = share.arrival
        unlike = share.demand.is_large(port) != demand.is_large(port)
        return rate_bps < lacking_bps, rate_bps if lacking_bps > 0 else 0, unlike, -burst

    return sorted(found, key=lambda it: promise(it[1]))


def _would_help(search: Search, attempt: Attempt, channel_id: str) -> bool:
    """Whether the port of `attempt` would offer the request more without this channel."""
    ledger, demand = search.ledger, search.demand
    options_at = ledger.discipline.options
    trail, port, offered_ns = attempt
    share = ledger.holders(port)[channel_id]
    span = ledger.span_if(port, demand.window, gone=[share])
    options = options_at(port, span, demand, trail.arrival, True)
    if not options or options[0][1].delay_ns >= (offered_ns or FOREVER):
        return False
    if not port.is_last:
        return True
    # It cannot avoid its destination's link: at best it comes by another inlet, with less burst.
    newcomer = Share(port, options[0][1], trail.arrival, demand)
    span = ledger.span_if(port, demand.window, [newcomer], [share])
    metered = ledger.reservations[channel_id].shares[1]
    inlets = [metered.arrival.inlet]
    if metered.port.node != port.node:
        inlets = list(map(ledger.network.reverse, search.distances.trunks(port.node)))
    return any(
        options_at(port, span, share.demand, metered.arrival._replace(inlet=inlet), True)
        for inlet in inlets
    )
