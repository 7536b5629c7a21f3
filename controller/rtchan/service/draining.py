"""Room that channels have given up, but that their last packets may still be using."""

from collections import defaultdict, deque
from collections.abc import Iterable

from rtchan.admission.discipline import Share
from rtchan.admission.guard import LEAD_NS, drain_ns
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import Reservation
from rtchan.model.network import Port
from rtchan.model.window import Window


class Draining:
    """Such room is granted again at once. Its new owner waits only if the two do not both fit."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._shares: dict[Port, deque[tuple[int, Share]]] = defaultdict(deque)

    def add(self, reservation: Reservation) -> None:
        now_ns = self._ledger.now_ns
        until_ns = now_ns + LEAD_NS + drain_ns(reservation.demand.bucket, reservation.longest_ns)
        for share in reservation.shares:
            entries = self._shares[share.port]
            for _ in range(min(2, len(entries))):  # more are looked at than added, so none pile up
                if (oldest := entries.popleft())[0] > now_ns:
                    entries.append(oldest)
            entries.append((until_ns, share))

    def wait_ns(self, ports: Iterable[Port]) -> int:
        """How long until `ports` can carry all that the ledger has on them."""
        ledger = self._ledger
        wait_ns = 0
        for port in ports:
            if left := self._left_on(port):
                window = Window(ledger.now_ns, max(until_ns for until_ns, _ in left))
                # The test of the highest class is also one of all those below it.
                top, *others = sorted((s for _, s in left), key=lambda s: s.hop.class_index)
                top = top._replace(demand=top.demand._replace(headroom=0.0))
                if ledger.discipline.obstacle(ledger.span_if(port, window, others), top):
                    wait_ns = max(wait_ns, window.end_ns - ledger.now_ns)
        return wait_ns

    def _left_on(self, port: Port) -> list[tuple[int, Share]]:
        return [entry for entry in self._shares.get(port, ()) if entry[0] > self._ledger.now_ns]
