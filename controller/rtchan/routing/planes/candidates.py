"""Candidate paths between switches, which hold for any request: Zhao and Tripathi's section 5."""

from heapq import heappop, heappush
from typing import NamedTuple

from rtchan.admission.demand import Demand
from rtchan.admission.ledger import Ledger
from rtchan.admission.rate.discipline import Rate
from rtchan.model.network import Port
from rtchan.model.window import Window
from rtchan.routing.planes.search import DOWN, residual_bps

_MOST_CANDIDATES = 50_000


class Ends(NamedTuple):
    first: str
    last: str
    frame_bytes: int
    """On `rate`: the channel's largest frame, which is weighted fair queueing's term C."""


class Candidate(NamedTuple):
    cost_ns: int
    ports: tuple[Port, ...]


class Candidates:
    """Each is computed when first asked for, and kept until a change crosses its plane.

    Plane 0 has every working link, and its cost is a floor for all the others.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        network = ledger.network
        self._trunks = {
            name: [port for port in network.ports_of[name] if not port.is_last]
            for name in network.switches
        }
        self.residuals_bps = {port: DOWN for ports in self._trunks.values() for port in ports}
        self.planes: dict[int, dict[Ends, Candidate | None]] = {}
        self.levels_bps: list[int] = []
        """The distinct residual capacities, in rising order."""
        self.computed = 0
        self._size = 0
        self._unsure = set(self.residuals_bps)
        ledger.watchers.append(self._note)

    def refresh(self, demand: Demand) -> None:
        """Bring the residual capacities up to date, as they are throughout the demand's window."""
        ledger, ahead = self._ledger, Window(self._ledger.now_ns)
        ports = set(self.residuals_bps) if demand.headroom else self._unsure
        ledger.work.spend(len(ports) // 3)
        fresh_bps = {port: residual_bps(ledger, port, demand) for port in ports}
        self._unsure = set()
        changed = False
        for port, new_bps in fresh_bps.items():
            old_bps = self.residuals_bps[port]
            if new_bps != old_bps:
                self._update(port, old_bps, new_bps)
                changed = True
            stretch, _ = next(ledger.loads(port, ahead))
            if demand.headroom or stretch.end_ns < ahead.end_ns:  # it differs between requests
                self._unsure.add(port)
        if changed:
            self.levels_bps = sorted(set(self.residuals_bps.values()))

    def get(self, plane_bps: int, ends: Ends) -> Candidate | None:
        plane = self.planes.get(plane_bps)
        if plane is not None and ends in plane:
            return plane[ends]
        if self._size >= _MOST_CANDIDATES:
            self.planes, self._size = {}, 0
        found = self.planes.setdefault(plane_bps, {})[ends] = self._compute(plane_bps, ends)
        self.computed += 1
        self._size += 1
        return found

    def cost_ns(self, port: Port, plane_bps: int, frame_bytes: int) -> int:
        """C/R + D on `rate`; elsewhere the least that the hop can take."""
        discipline = self._ledger.discipline
        if plane_bps and isinstance(discipline, Rate):
            return port.fixed_ns + discipline.lag_ns(port, frame_bytes, plane_bps)
        return port.fixed_ns + discipline.least_delay_ns(port)

    def _note(self, port: Port) -> None:
        if port in self.residuals_bps:
            self._unsure.add(port)

    def _update(self, port: Port, old_bps: int, new_bps: int) -> None:
        """A plane that gains a link loses its candidates; one that loses it, those that used it."""
        self.residuals_bps[port] = new_bps
        low_bps, high_bps = sorted((old_bps, new_bps))
        for plane_bps in [each for each in self.planes if low_bps < each <= high_bps]:
            plane = self.planes.pop(plane_bps)
            kept = {
                ends: found
                for ends, found in plane.items()
                if new_bps < old_bps and not (found and port in found.ports)
            }
            self._size -= len(plane) - len(kept)
            if kept:
                self.planes[plane_bps] = kept

    def _compute(self, plane_bps: int, ends: Ends) -> Candidate | None:
        """Figure 4. Ties go by hops, then by name, so dropping an unused link changes nothing."""
        best = {ends.first: (0, 0)}
        into: dict[str, Port] = {}
        queue = [(0, 0, ends.first)]
        while queue:
            cost_ns, hops, node = heappop(queue)
            if node == ends.last:
                ports = []
                while node in into:
                    ports.append(into[node])
                    node = into[node].node
                return Candidate(cost_ns, tuple(reversed(ports)))
            if (cost_ns, hops) > best[node]:
                continue
            self._ledger.work.spend(1 + len(self._trunks[node]) // 16)
            for port in self._trunks[node]:
                if self.residuals_bps[port] >= plane_bps:
                    mark = cost_ns + self.cost_ns(port, plane_bps, ends.frame_bytes), hops + 1
                    if port.peer not in best or mark < best[port.peer]:
                        best[port.peer], into[port.peer] = mark, port
                        heappush(queue, (*mark, port.peer))
        return None
