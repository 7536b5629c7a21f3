"""Finding a place for a new request, and making its channel. `Service.request` has the order."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from ipaddress import IPv4Network

from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Channel, Refusal, WouldFit
from rtchan.model.errors import InputError
from rtchan.model.network import Network
from rtchan.model.quantity import MAX_DURATION_NS, SECOND, format_duration
from rtchan.model.request import Request
from rtchan.model.window import FOREVER, Window
from rtchan.routing.router import Proposal
from rtchan.service.channel_table import ChannelTable
from rtchan.service.contract import Contract, contract_for
from rtchan.service.placement import refusals, work_fractions
from rtchan.service.placement.fit_tester import FitTester
from rtchan.service.placement.make_room import Move, RoomMaker
from rtchan.service.placement.negotiation import earliest_start, highest_rate
from rtchan.service.placement.placer import Placement, Placer
from rtchan.service.placement.protection import diagnose

GROUPS = IPv4Network("239.192.0.0/14")
"""Where group addresses come from: the organisation-local scope of RFC 2365."""

START_GRACE_NS = 10 * SECOND
"""A start that passed while the request was on its way means now."""

_NEGOTIATION_WORK = 100_000
_UDP_HEADERS_BYTES = 14 + 20 + 8


def resolved(network: Network, request: Request) -> Request:
    """`request` with its hosts by name. Raises InputError if one is unknown or given twice."""
    source = network.host(request.source).name
    destinations = tuple(
        destination._replace(host=network.host(destination.host).name)
        for destination in request.destinations
    )
    seen = set()
    for host, _ in destinations:
        if host == source:
            raise InputError(f"{host} is both the source and a destination")
        if host in seen:
            raise InputError(f"the destination {host} is given twice")
        seen.add(host)
    if (source, destinations) == (request.source, request.destinations):
        return request
    return replace(request, source=source, destinations=destinations)


def checked_start_ns(start_ns: int | None, now_ns: int) -> int:
    """When a request for `start_ns` starts. Raises InputError if that is past or too far ahead."""
    if start_ns is None:
        return now_ns
    if start_ns < now_ns - START_GRACE_NS:
        raise InputError(f"the start lies {format_duration(now_ns - start_ns)} in the past")
    if start_ns > now_ns + MAX_DURATION_NS:
        raise InputError(f"the start is more than {format_duration(MAX_DURATION_NS)} ahead")
    return max(start_ns, now_ns)


def check_length(contract: Contract) -> None:
    """Raise InputError if a transfer would take longer than any window may last."""
    start_ns, end_ns = contract.window
    if contract.request.size_bytes and end_ns - start_ns > MAX_DURATION_NS:
        raise InputError(f"at this rate the size takes over {format_duration(MAX_DURATION_NS)}")


def first_contract(ledger: Ledger, request: Request, earliest_ns: int) -> Contract:
    """The contract for a request as it stands, but starting no sooner than `earliest_ns`."""
    start_ns = max(checked_start_ns(request.start_ns, ledger.now_ns), earliest_ns)
    contract = contract_for(request, request.rate_bps, start_ns, ledger.network.mtu_frame_bytes)
    check_length(contract.at_rate(request.min_rate_bps or request.rate_bps))
    return contract


class RequestDecider:
    """The ways to find a place for one new request, which `Service.request` tries in turn.

    Each gives a placement that has passed the admission test, or None. None of them reserves.
    """

    def __init__(
        self,
        table: ChannelTable,
        placer: Placer,
        contract: Contract,
        explanation: list[str] | None,
        earliest_ns: int = 0,
    ) -> None:
        """`earliest_ns` is as it was for `first_contract`, so that a late start gets a note."""
        self._table, self._placer, self._contract = table, placer, contract
        self._explanation, self._earliest_ns = explanation, earliest_ns
        self._request = request = contract.request
        self._rival = next(table.rivals(request, request.group, contract.window), None)
        """A channel that already takes the same packets at that time."""
        self._first_try = Placement(contract, None, Proposal())
        self._is_negotiation_cut_short = False
        self._test = self._variant_test()
        self.moves: list[Move] = []
        """Where other channels must go, if the placement came from `with_others_moved`."""
        self.messages = 0
        """How many messages a distributed router has exchanged for this request."""

    def as_asked(self) -> Placement | None:
        """The router proposes hops for the request as it stands, and admission tests them."""
        self.moves = []
        if not self._rival:
            self._first_try = self._place(self._contract)
        return self._first_try if self._first_try.reservation else None

    def with_others_moved(self) -> Placement | None:
        """Channels that were in the router's way go elsewhere, within their own bounds."""
        may_move = self._placer.policy.moves and not (self._rival or self._request.protect)
        if not may_move or self._first_try.proposal.gave_up:
            return None
        made = RoomMaker(self._table, self._placer).make(self._first_try)
        self.moves, placement = made or ([], None)
        return placement

    def later_or_slower(self) -> Placement | None:
        """A later start or a lower rate, as far as the request's `wait` and `min_rate` allow."""
        if self._first_try.proposal.gave_up:  # no variant of it would be any easier
            return None
        tester = FitTester(self._table, self._placer, _NEGOTIATION_WORK, self._test)
        agreed = self._table.ledger.work.attempt(
            work_fractions.NEGOTIATION, lambda: _negotiate(tester, self._contract)
        )
        self._is_negotiation_cut_short = tester.work_left <= 0 and self._request.wait_ns > 0
        placement = agreed and self._place(agreed)
        return placement if placement and placement.reservation else None

    def round_absent_switches(self) -> Placement | None:
        """All three ways again, without the switches that cannot be given rules now."""
        if self._request.protect:  # its links would seem to have no way round, and get no backup
            return None
        with self._placer.without_absent_switches():
            return self.as_asked() or self.with_others_moved() or self.later_or_slower()

    def absent_switch(self, placement: Placement) -> str | None:
        """A switch that needs rules for `placement` now, and is not connected."""
        return self._placer.absent_switch_of(placement)

    def cause(self) -> Refusal:
        """Why `as_asked` found no place."""
        if self._rival:
            return refusals.conflict(self._rival, self._request)
        return refusals.within_limit(self._placer, self._first_try, diagnose)

    def refusal(self) -> Refusal:
        """Why the request does not fit as it stands, and which changes to it would."""
        table, placer, refusal = self._table, self._placer, self.cause()
        if self._first_try.proposal.gave_up:
            return replace(refusal, would_fit=WouldFit())
        if self._is_negotiation_cut_short:
            cut_short = "the search for a later start reached its limit; give a later --start"
            refusal = replace(refusal, message=f"{refusal.message}; {cut_short}")
        with nullcontext() if self._request.protect else placer.without_absent_switches():
            return refusals.advise(table, placer, self._contract, refusal, self._test)

    def channels(
        self, number: int, placement: Placement, denied: Sequence[tuple[str, Refusal]]
    ) -> list[tuple[Channel, Reservation]]:
        """The channels that grant the request, with their reservations. One-way, there is one."""
        assert placement.reservation
        return [(self._channel(number, placement, denied), placement.reservation)]

    def _channel(
        self, number: int, placement: Placement, denied: Sequence[tuple[str, Refusal]]
    ) -> Channel:
        """The new channel for `placement`, still without its hops.

        A request from which destinations were `denied` stays a tree, even if only one is left.
        """
        (request, bucket, window, *_), reservation, proposal = placement
        assert reservation
        group = request.group or (
            free_group(self._table, request, number) if request.is_multicast or denied else None
        )
        omitted = tuple(
            (host, self._omission(placement.contract, host))
            for host, _ in request.destinations
            if host not in reservation.bounds_ns
        )
        if omitted or group != request.group:
            reached = (each for each in request.destinations if each.host in reservation.bounds_ns)
            request = replace(request, destinations=tuple(reached), group=group)
        now_ns = self._table.ledger.now_ns
        return Channel(
            id=f"c{number}",
            request=request,
            status="scheduled",
            bucket=bucket,
            meter=reservation.meter,
            window=window,
            hops=(),
            bounds_ns={},
            jitter_ns=0,
            group=group,
            lease_until_ns=request.lease_ns and now_ns + request.lease_ns,
            omitted=(*omitted, *denied),
            notes=(
                *proposal.notes,
                *_fragment_notes(self._table.ledger.network, request),
                *self._lateness_notes(request),
            ),
            latest_start_ns=(
                max(request.start_ns or 0, now_ns) + request.wait_ns if request.wait_ns else None
            ),
        )

    def _place(self, contract: Contract) -> Placement:
        placement = self._placer.place_within(work_fractions.ROUTING, contract, self._explanation)
        self.messages += placement.proposal.messages
        return placement

    def _variant_test(self) -> Callable[[Contract], bool] | None:
        """What says whether a variant fits, if the router's search alone cannot tell."""
        return self._fits_whole if self._request.protect else None

    def _fits_whole(self, contract: Contract) -> bool:
        return self._whole_place(contract) is not None

    def _whole_place(self, contract: Contract) -> Reservation | None:
        """The reservation that a variant of the request would get, with any backup, if it fits."""
        rival = next(self._table.rivals(contract.request, None, contract.window), None)
        found = None if rival else self._placer.place(contract).reservation
        return None if not found or self._placer.absent_switch(contract, found) else found

    def _omission(self, contract: Contract, host: str) -> Refusal:
        """Why a partial tree leaves out `host`."""
        placer = self._placer
        found = placer.ledger.work.attempt(
            work_fractions.ALL, lambda: [refusals.diagnose_alone(placer, contract, host)]
        )
        if not found:
            return refusals.with_limit(placer, Refusal("router", f"no branch to {host} was found"))
        if refusal := found[0]:
            return Refusal(refusal.reason, refusal.message)
        if not placer.is_connected(switch := placer.ledger.network.uplink(host).peer):
            return refusals.not_connected(switch)
        return Refusal("router", f"{host} would fit alone, but no branch of this tree reaches it")

    def _lateness_notes(self, request: Request) -> list[str]:
        late_ns = self._earliest_ns - max(request.start_ns or 0, self._table.ledger.now_ns)
        if late_ns <= 0:
            return []
        return [
            f"it starts {format_duration(late_ns)} later than asked, when the room that another"
            " channel gave up has emptied"
        ]


def free_group(table: ChannelTable, request: Request, number: int) -> str:
    """The address that goes with the channel's number, or the next that no channel has."""
    while True:
        group = str(GROUPS[number % GROUPS.num_addresses])
        if not next(table.rivals(request, group, Window(0, FOREVER)), None):
            return group
        number += 1


def _fragment_notes(network: Network, request: Request) -> list[str]:
    """Warn of messages that would miss the channel, since a switch sees no port in a fragment."""
    match, frame_bytes = request.match, network.mtu_frame_bytes
    if not (match and match.protocol == "udp" and match.has_ports):
        return []
    if (request.packet_bytes or 0) <= frame_bytes:
        return []
    return [
        f"a datagram above the MTU is sent in fragments, which {match} does not match, so they go"
        f" as best effort; send at most {frame_bytes - _UDP_HEADERS_BYTES} bytes in each datagram,"
        " or ask with --match udp"
    ]


def _negotiate(tester: FitTester, contract: Contract) -> Contract | None:
    """The earliest start at which a rate that will do fits, and the highest rate then."""
    least_bps, wait_ns = contract.request.min_rate_bps, contract.request.wait_ns
    if least_bps and (slower := highest_rate(tester, contract, least_bps)):
        return slower
    if not wait_ns:
        return None
    latest_ns = contract.window.start_ns + wait_ns
    full = earliest_start(tester, contract, latest_ns)
    if not least_bps:
        return full
    latest_ns = full.window.start_ns - 1 if full else latest_ns
    sooner = earliest_start(tester, contract.at_rate(least_bps), latest_ns)
    if not sooner:
        return full
    return highest_rate(tester, contract.starting(sooner.window.start_ns), least_bps) or sooner
