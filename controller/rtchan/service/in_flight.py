"""Room that channels have given up, but that their last packets may still be using."""

from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager

from rtchan.admission.discipline import Share
from rtchan.admission.guard_times import LEAD_NS, emptying_ns
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import Reservation
from rtchan.model.network import Port
from rtchan.model.window import Window


class InFlight:
    """Remembers what ended and broken channels had reserved, until their packets are gone.

    The ledger grants such room again at once. Its new owner has to wait only if the two do not both
    fit.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._shares: dict[Port, deque[tuple[int, Share]]] = defaultdict(deque)
        self._is_held = False

    def take_over(self, other: "InFlight") -> None:
        """Start with all that `other` remembers. This is for a copy of the service."""
        self._shares.update((port, deque(entries)) for port, entries in other._shares.items())

    def add(self, reservation: Reservation) -> None:
        """Note a reservation that a running channel has just given up."""
        now_ns = self._ledger.now_ns
        until_ns = now_ns + LEAD_NS + emptying_ns(reservation.demand.bucket, reservation.longest_ns)
        for share in reservation.shares:
            entries = self._shares[share.port]
            for _ in range(min(2, len(entries))):  # more are looked at than added, so none pile up
                if (oldest := entries.popleft())[0] > now_ns:
                    entries.append(oldest)
            entries.append((until_ns, share))

    @contextmanager
    def held(self) -> Iterator[None]:
        """Within this, the ledger counts the room as taken, so whatever fits need not wait."""
        now_ns = self._ledger.now_ns
        shares = [
            share._replace(demand=share.demand._replace(window=Window(now_ns, until_ns)))
            for port in self._shares
            for until_ns, share in self._left_on(port)
        ]
        self._is_held = True
        try:
            with self._ledger.holding(shares):
                yield
        finally:
            self._is_held = False

    def clear_at_ns(self, port: Port) -> int:
        """When `port` can carry all that the ledger has on it. 0 if it can now."""
        ledger = self._ledger
        if self._is_held or not (left := self._left_on(port)):
            return 0
        window = Window(ledger.now_ns, max(until_ns for until_ns, _ in left))
        # The test of the highest class is also one of all those below it.
        top, *others = sorted((share for _, share in left), key=lambda it: it.hop.class_index)
        top = top._replace(demand=top.demand._replace(headroom=0.0))
        is_full = ledger.discipline.obstacle(ledger.span_if(port, window, others), top)
        return window.end_ns if is_full else 0

    def _left_on(self, port: Port) -> list[tuple[int, Share]]:
        return [entry for entry in self._shares.get(port, ()) if entry[0] > self._ledger.now_ns]
