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
    """What a candidate is looked up by within a plane: its first and its last switch."""

    first: str
    last: str
    frame_bytes: int
    """On `rate`: the channel's largest frame, which is weighted fair queueing's term C."""


class Candidate(NamedTuple):
    """The fastest path between two switches on one plane, and the sum of its ports' costs."""

    cost_ns: int
    ports: tuple[Port, ...]


class Candidates:
    """A cache of the fastest path between two switches on each capacity plane.

    A path is computed when it is first asked for. It is kept until a link joins its plane, or one
    of its own links leaves.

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
        """How many candidates have been computed, because they were not in the cache."""
        self._size = 0
        self._unsure = set(self.residuals_bps)
        """The ports whose residual capacity `refresh` must read again."""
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
        """The candidate between `ends` on this plane, or None if the plane does not join them."""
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
        """A port's length on a plane: its fixed delay, plus C/R + D on `rate` or else its least."""
        discipline = self._ledger.discipline
        if plane_bps and isinstance(discipline, Rate):
            return port.fixed_ns + discipline.lag_ns(port, frame_bytes, plane_bps)
        return port.fixed_ns + discipline.least_delay_ns(port)

    def _note(self, port: Port) -> None:
        if port in self.residuals_bps:
            self._unsure.add(port)

    def _update(self, port: Port, old_bps: int, new_bps: int) -> None:
        """Record a port's new residual capacity, and drop the candidates that it may have spoilt.

        A plane that gains the link loses all its candidates. One that loses it loses those that
        used it.
        """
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
        """Find the fastest path on a plane, as in the paper's Figure 4.

        Ties go by hops and then by name, so dropping an unused link changes nothing.
        """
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
