"""Making room: moving the channels that are in a request's way, within their promises.

Channels that block the request are lifted out of the ledger until it fits. Then each lifted channel
needs another place, beside the request and within its own bound. Last, the moves are rehearsed in
the order in which the switches would make them.
"""

from collections.abc import Sequence
from typing import NamedTuple

from rtchan.admission.handover import handover_obstacle
from rtchan.admission.reservation import Reservation
from rtchan.admission.work import TurnOverError
from rtchan.service.channel_table import ChannelTable
from rtchan.service.contract import contract_within_bounds
from rtchan.service.placement import work_fractions
from rtchan.service.placement.blockers import blockers
from rtchan.service.placement.placer import Placement, Placer

_TRIES = 8
"""How many channels are lifted out of the way, in all, before the request is refused."""

_WORK_PER_TRY = 500
"""Each try repeats the search, so one that asked this many ports counts as a further try."""

_NEWCOMER = ""


class Move(NamedTuple):
    """The new reservation for a channel that makes room."""

    channel_id: str
    reservation: Reservation


class RoomMaker:
    """Makes one attempt to find room for a request, and leaves the ledger as it found it."""

    def __init__(
        self,
        table: ChannelTable,
        placer: Placer,
        pinned: Reservation | None = None,
        staying: str | None = None,
    ) -> None:
        """`pinned` is the old reservation of a channel being modified: it stays during moves.

        `staying` is the id of that channel's other direction, which is about to change too.
        """
        self._table = table
        self._placer = placer
        self._ledger = table.ledger
        self._pinned = pinned
        self._stuck = {staying} if staying else set()
        self._tries = _TRIES

    def make(self, refused: Placement) -> tuple[list[Move], Placement] | None:
        """The moves that let the refused request fit, and its placement after them.

        None if none do.
        """
        try:
            return self._ledger.work.attempt(
                work_fractions.MAKING_ROOM, lambda: self._make(refused)
            )
        except TurnOverError:
            self._table.immovable.clear()  # some were marked before they had been tried
            raise

    def _make(self, refused: Placement) -> tuple[list[Move], Placement] | None:
        """Only the default router makes room. The papers' routers move nobody, as published."""
        if (
            refused.contract.request.router != "default"
            or self._ledger.network.discipline != "priority"
        ):
            return None
        while self._tries > 0:
            lifted: dict[str, Reservation] = {}
            try:
                placement = self._lift_until_it_fits(refused, lifted)
                if not placement.reservation:
                    return None
                moves = self._place_lifted(placement.reservation, lifted)
            finally:
                for channel_id, reservation in lifted.items():
                    self._ledger.reserve(channel_id, reservation)
            if moves is not None and self._can_be_made(moves, placement.reservation):
                return moves, placement
        return None

    def _lift_until_it_fits(self, refused: Placement, lifted: dict[str, Reservation]) -> Placement:
        """Lift blocking channels out of the ledger, into `lifted`, until the request has a place.

        A tree takes long to find, so none is sought while some destination does not fit even alone.
        """
        placer, contract = self._placer, refused.contract
        needs_all = len(contract.request.destinations) > 1 and not contract.request.partial
        placement, search = refused, refused.proposal.failed or placer.failed_search(contract)
        while not placement.reservation and self._tries > 0:
            self._tries -= 1 + (search.work // _WORK_PER_TRY if search else 0)
            if not (search and (victim := next(blockers(self._table, search, self._stuck), None))):
                break
            lifted[victim] = self._ledger.release(victim)
            search = placer.failed_search(contract, search.last.peer) if needs_all else None
            if not search:
                placement = placer.place(contract)
                search = placement.proposal.failed
                if not (placement.reservation or search or needs_all):
                    search = placer.failed_search(contract)
        return placement

    def _place_lifted(
        self, newcomer: Reservation, lifted: dict[str, Reservation]
    ) -> list[Move] | None:
        """Find each lifted channel a place beside the newcomer; its old one, if that still fits."""
        ledger = self._ledger
        ledger.reserve(_NEWCOMER, newcomer)
        placed, moves = [_NEWCOMER], []
        try:
            for channel_id, old in lifted.items():
                new: Reservation | None = old
                if ledger.obstacle(old.shares):
                    new = self._placer.place(
                        contract_within_bounds(self._table.get(channel_id))
                    ).reservation
                if not new:
                    self._stuck.add(channel_id)
                    return None
                ledger.reserve(channel_id, new)
                placed.append(channel_id)
                if new is not old:
                    moves.append(Move(channel_id, new))
            return moves
        finally:
            for channel_id in placed:
                ledger.release(channel_id)

    def _can_be_made(self, moves: Sequence[Move], newcomer: Reservation) -> bool:
        """Rehearse the moves one by one, as the switches will make them."""
        ledger = self._ledger
        before: dict[str, Reservation] = {}
        if self._pinned:
            ledger.reserve(_NEWCOMER, self._pinned)
        try:
            for channel_id, new in moves:
                old = before[channel_id] = ledger.release(channel_id)
                blocked = ledger.obstacle(new.shares) or (
                    self._table.get(channel_id).installed and handover_obstacle(ledger, old, new)
                )
                ledger.reserve(channel_id, new)
                if blocked:
                    self._stuck.add(channel_id)
                    return False
            if self._pinned:
                ledger.release(_NEWCOMER)
                if handover_obstacle(ledger, self._pinned, newcomer):
                    return False
            return not ledger.obstacle(newcomer.shares)
        finally:
            if _NEWCOMER in ledger.reservations:
                ledger.release(_NEWCOMER)
            for channel_id, old in before.items():
                if channel_id in ledger.reservations:
                    ledger.release(channel_id)
                ledger.reserve(channel_id, old)
