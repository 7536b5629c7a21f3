"""Random requests: Poisson arrivals of the table's rows, with exponential holding times."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from ipaddress import IPv4Network
from math import ceil
from random import Random
from statistics import fmean
from typing import NamedTuple

from rtchan.formats.requests.table import ANY_HOST
from rtchan.model.errors import InputError
from rtchan.model.match import MAX_PORT, Match
from rtchan.model.network import Network
from rtchan.model.quantity import MS, SECOND
from rtchan.model.request import Request
from rtchan.service.plan import Row

LEAST_HOLDING_NS = MS
MOST_HOLDING_NS = 30 * 86_400 * SECOND

_GROUPS = IPv4Network("239.0.0.0/9")
"""Addresses for rows that name a group. The service chooses its own from another range."""


class Arrival(NamedTuple):
    """One request of a run, with its hosts and its duration drawn."""

    at_ns: int
    request: Request
    mean_holding_ns: int
    """The `duration` of the row that it was drawn from."""


class Workload:
    """The kinds of request that a table lists. Raises InputError for a row that cannot be swept."""

    def __init__(self, network: Network, rows: Sequence[Row]) -> None:
        if not rows:
            raise InputError("the table has no rows; each row is a kind of request to draw")
        self._hosts = list(network.hosts)
        for number, row in enumerate(rows, 1):
            if fault := self._fault(row):
                raise InputError(f"row {number}: {fault}")
        self._kinds = [row.request for row in rows]
        self._holdings_ns = [kind.duration_ns or 0 for kind in self._kinds]
        self.mean_holding_ns = fmean(self._holdings_ns)
        self._lead_ns = max((kind.start_ns or 0) + kind.wait_ns for kind in self._kinds)
        self._flows = 0
        """How many requests have been drawn. It makes each one's match and group differ."""

    @property
    def books_ahead(self) -> bool:
        """Whether some requests may start later than they arrive."""
        return self._lead_ns > 0

    def warm_up_arrivals(self, load: float, holdings: float) -> int:
        """How many requests arrive during the warm-up.

        It lasts `holdings` times the longest duration, plus the longest that a row books ahead.
        """
        span_ns = self._lead_ns + holdings * max(self._holdings_ns)
        return ceil(load * span_ns / self.mean_holding_ns)

    def already_there(self, load: float, random: Random) -> Iterator[Arrival]:
        """The channels that a network without limits would hold at a random instant.

        Their number is Poisson with mean `load`, and what remains of an exponential holding time
        is distributed like a whole one. A run that starts with them settles much sooner.
        """
        count, total = 0, random.expovariate(1)
        while total < load:
            count, total = count + 1, total + random.expovariate(1)
        for kind in random.choices(self._kinds, self._holdings_ns, k=count):
            yield self._drawn(replace(kind, start_ns=None), 0, random)

    def arrivals(self, load: float, random: Random) -> Iterator[Arrival]:
        """Requests without end, at the rate that offers `load` Erlangs."""
        at_ns = 0
        while True:
            at_ns += round(random.expovariate(load / self.mean_holding_ns))
            yield self._drawn(random.choice(self._kinds), at_ns, random)

    def _drawn(self, kind: Request, at_ns: int, random: Random) -> Arrival:
        ends = [kind.source, *(each.host for each in kind.destinations)]
        for place, host in enumerate(ends):
            while host == ANY_HOST:
                if (drawn := random.choice(self._hosts)) not in ends:
                    ends[place] = host = drawn
        mean_ns = kind.duration_ns or 0
        self._flows += 1
        request = replace(
            kind,
            source=ends[0],
            destinations=tuple(
                each._replace(host=host)
                for each, host in zip(kind.destinations, ends[1:], strict=True)
            ),
            match=self._own_match(kind),
            group=kind.group and str(_GROUPS[self._flows % _GROUPS.num_addresses]),
            start_ns=at_ns + kind.start_ns if kind.start_ns else None,
            duration_ns=1 + int(random.expovariate(1 / mean_ns)),
        )
        return Arrival(at_ns, request, mean_ns)

    def _own_match(self, kind: Request) -> Match | None:
        """A match that no other request has, since each is a flow of its own.

        A request without a match clashes with none, so most get None. A two-way request that takes
        TCP has to stay TCP, because its way back then gets a larger burst. It gets unique ports.
        """
        if not (kind.two_way and kind.match and kind.match.overlaps(Match("tcp"))):
            return None
        rounds, port = divmod(self._flows, MAX_PORT)
        return Match("tcp", 1 + port, 1 + rounds % MAX_PORT)

    def _fault(self, row: Row) -> str | None:
        request = row.request
        if not request.duration_ns:
            return "a sweep needs a duration, which is the mean time for which a channel is held"
        if not LEAST_HOLDING_NS <= request.duration_ns <= MOST_HOLDING_NS:
            return "in a sweep, a duration must be from 1ms to 30 days"
        if row.at_ns:
            return "a sweep draws the times of arrival itself; leave out `at`"
        if request.lease_ns:
            return "a sweep holds a channel for its duration; leave out the lease"
        if request.route and ANY_HOST in (request.source, *request.deadlines_ns):
            return f"a fixed route needs fixed hosts, not {ANY_HOST}"
        if len(request.destinations) >= len(self._hosts):
            needed = len(request.destinations) + 1
            return f"it needs {needed} different hosts, and the network has {len(self._hosts)}"
        return None
