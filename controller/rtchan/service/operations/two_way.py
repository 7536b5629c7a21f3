"""Deciding both directions of a two-way channel, so that both fit or neither is granted.

A two-way channel is two channels that name each other: the one that was asked for, and its way
back. The ledger, the rules and the store treat each like any other. The way back follows from the
other's terms and has the same window. It has no lease or key of its own.

The two can meet at a port, as a backup often runs along the way back. So the way back is always
placed second, with the ledger counting what the first direction is about to get. Their steps come
last in one decision, which is stored, carried out or undone as a whole.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from rtchan.admission.discipline import Share
from rtchan.admission.handover import handover_shares
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import Reservation
from rtchan.model import defaults
from rtchan.model.channel import Bucket, Channel, Refusal
from rtchan.model.match import Match
from rtchan.model.quantity import format_rate
from rtchan.model.request import Destination, Request
from rtchan.service.channel_table import ChannelTable
from rtchan.service.contract import Contract, contract_for
from rtchan.service.operations.admit import RequestDecider
from rtchan.service.operations.modify import ChangeDecider
from rtchan.service.placement import refusals, work_fractions
from rtchan.service.placement.fit_tester import FitTester
from rtchan.service.placement.make_room import Move
from rtchan.service.placement.placer import Placement
from rtchan.service.placement.protection import Placers


def way_back_contract(there: Contract) -> Contract:
    """The contract for the replies to the packets of `there`."""
    asked = there.request
    request = Request(
        source=asked.destinations[0].host,
        destinations=(Destination(asked.source),),
        rate_bps=asked.return_rate_bps or there.bucket.rate_bps,
        deadline_ns=max(asked.deadlines_ns.values()),
        burst_bytes=asked.burst_bytes,
        match=asked.match and asked.match.reversed(),
        router=asked.router,
        jitter_ns=asked.jitter_ns,
        packet_bytes=asked.packet_bytes,
        spacing_ns=None if asked.return_rate_bps else asked.spacing_ns,
        protect=asked.protect,
        route=asked.route and asked.route[::-1],
    )
    contract = contract_for(request, request.rate_bps, there.window.start_ns, there.frame_bytes)
    return contract._replace(window=there.window)


def _with_room_for_tcp(back: Contract, ledger: Ledger) -> Contract | None:
    """The way back with a burst that suits TCP from a host which does not pace it.

    None if the burst was given, or if the way back takes no TCP.
    """
    request, (rate_bps, burst_bytes) = back.request, back.bucket
    if request.burst_bytes or not (request.match and request.match.overlaps(Match("tcp"))):
        return None
    roomy_bytes = defaults.unpaced_burst_bytes(rate_bps, ledger.network.max_frame_bytes)
    return back._replace(bucket=Bucket(rate_bps, max(burst_bytes, roomy_bytes)))


@contextmanager
def _as_if_made(ledger: Ledger, moves: Sequence[Move], shares: Sequence[Share]) -> Iterator[None]:
    """Within this, the ledger is as it will be after the moves, and counts `shares` too.

    None of that has an owner meanwhile, so none of it can be moved to make more room.
    """
    before = {channel_id: ledger.release(channel_id) for channel_id, _ in moves}
    try:
        with ledger.holding([*shares, *(it for _, new in moves for it in new.shares)]):
            yield
    finally:
        for channel_id, reservation in before.items():
            ledger.reserve(channel_id, reservation)


def _on_the_way_back(refusal: Refusal) -> Refusal:
    return replace(refusal, message=f"on the way back, {refusal.message}")


class TwoWayRequestDecider(RequestDecider):
    """As `RequestDecider`, but a placement is given only if its way back fits beside it."""

    _back: tuple[RequestDecider, Placement] | None = None
    """The way back of the placement that was given last."""

    def as_asked(self) -> Placement | None:
        return self._with_way_back(super().as_asked(), may_move=False)

    def with_others_moved(self) -> Placement | None:
        there = self._first_try if self._first_try.reservation else super().with_others_moved()
        return self._with_way_back(there, may_move=True)

    def later_or_slower(self) -> Placement | None:
        return self._with_way_back(super().later_or_slower(), may_move=False)

    def absent_switch(self, placement: Placement) -> str | None:
        assert self._back
        return super().absent_switch(placement) or super().absent_switch(self._back[1])

    def refusal(self) -> Refusal:
        """If only a given return rate is in the way, the message names one that would fit."""
        refusal, there = super().refusal(), self._first_try.reservation
        if not (there and self._request.return_rate_bps and self._placer.policy.advice):
            return refusal
        ledger, back = self._table.ledger, way_back_contract(self._contract)
        tester = FitTester(self._table, self._placer, refusals.RATE_WORK, self._fits_whole)
        with ledger.holding(there.shares):
            slower = ledger.work.attempt(
                work_fractions.EACH_ADVICE, lambda: refusals.slower_that_fits(tester, back)
            )
        if not slower:
            return refusal
        rate = format_rate(slower.bucket.rate_bps, exact=True)
        return replace(refusal, message=f"{refusal.message}; it fits with --return-rate {rate}")

    def cause(self) -> Refusal:
        if not (there := self._first_try.reservation):
            return super().cause()
        back = RequestDecider(self._table, self._placer, way_back_contract(self._contract), None)
        with self._table.ledger.holding(there.shares):
            back.as_asked()
            return _on_the_way_back(back.cause())

    def channels(
        self, number: int, placement: Placement, denied: Sequence[tuple[str, Refusal]]
    ) -> list[tuple[Channel, Reservation]]:
        """The channel that was asked for, and then its way back, which has the next number."""
        assert self._back
        decider, back_placement = self._back
        [(there, held)] = super().channels(number, placement, denied)
        [(back, held_back)] = decider.channels(number + 1, back_placement, ())
        return [
            (replace(there, way_back=back.id), held),
            (replace(back, way_back_of=there.id), held_back),
        ]

    def _with_way_back(self, there: Placement | None, may_move: bool) -> Placement | None:
        """`there`, if its way back fits too. A larger burst for TCP is no reason to move others."""
        if not (there and there.reservation):
            return None
        ledger, plain = self._table.ledger, way_back_contract(there.contract)
        with _as_if_made(ledger, self.moves, there.reservation.shares):
            for contract in filter(None, (_with_room_for_tcp(plain, ledger), plain)):
                lines: list[str] | None = None if self._explanation is None else []
                back = RequestDecider(self._table, self._placer, contract, lines)
                found = back.as_asked()
                if not found and may_move and contract is plain:
                    found = back.with_others_moved()
                self.messages += back.messages
                if found:
                    break
        if lines and self._explanation is not None and (found or not may_move):
            self._explanation += ["the way back:", *lines]
        self.moves = self.moves + back.moves if found else []
        self._back = (back, found) if found else None
        return there if found else None

    def _variant_test(self) -> Callable[[Contract], bool]:
        return self._both_fit

    def _both_fit(self, contract: Contract) -> bool:
        if not (there := self._whole_place(contract)):
            return False
        with self._table.ledger.holding(there.shares):
            return self._fits_whole(way_back_contract(contract))


class TwoWayChangeDecider(ChangeDecider):
    """As `ChangeDecider`, but new terms have a place only if their way back has one beside it."""

    def __init__(
        self, table: ChannelTable, placers: Placers, there: Channel, back: Channel
    ) -> None:
        super().__init__(table, placers.for_change(there), there)
        self._back, self._back_decider = back, ChangeDecider(table, placers.for_change(back), back)
        self.way_back: Placement | None = None
        """The way back of the placement that `modify` gave."""

    def place_for(self, contract: Contract) -> Placement | Refusal:
        there = super().place_for(contract)
        if isinstance(there, Refusal):
            return there
        decider, (roomy, plain) = self._back_decider, self._way_backs(there.contract)
        with self._beside(there, self.moves):
            back = (roomy and decider.place_unmoved(roomy)) or decider.place_for(plain)
        if isinstance(back, Refusal):
            return _on_the_way_back(back)
        self.way_back, self.moves = back, self.moves + decider.moves
        return there

    def place_unmoved(self, contract: Contract) -> Placement | None:
        if not (there := super().place_unmoved(contract)):
            return None
        with self._beside(there, ()):
            back = self._back_decider.place_unmoved(self._way_backs(there.contract)[1])
        return there if back else None

    def _way_backs(self, there: Contract) -> tuple[Contract | None, Contract]:
        """The contract with a larger burst for TCP, if the way back has one now, and without."""
        back, plain = self._back, self._back_decider.in_its_class(way_back_contract(there))
        usual = contract_for(back.request, back.bucket.rate_bps, 0, there.frame_bytes)
        is_roomy = back.bucket.burst_bytes > usual.bucket.burst_bytes
        return _with_room_for_tcp(plain, self._ledger) if is_roomy else None, plain

    @contextmanager
    def _beside(self, there: Placement, moves: Sequence[Move]) -> Iterator[None]:
        """Within this, the way back is lifted out, and the other direction is changing over.

        Both change at the same moment, so the old packets of each meet the new ones of the other.
        """
        assert there.reservation
        shares = handover_shares(self._ledger, self._running, there.reservation)
        with _as_if_made(self._ledger, moves, shares), self._table.lifted(self._back):
            yield
