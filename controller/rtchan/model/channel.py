"""What a user is given: a channel, or a refusal."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from rtchan.model.network import PortId
from rtchan.model.request import Destination, Request
from rtchan.model.states import Status as Status
from rtchan.model.window import Window

Reason = Literal[
    "no_route",  # no working links join the hosts
    "deadline",  # even the fastest route is too slow, or those fast enough are full
    "jitter",
    "rate",  # a port has too little rate left
    "buffer",  # a class's buffer would overflow
    "headroom",  # what is left is kept for small channels
    "conflict",  # another channel has this match or group
    "router",  # the chosen router found nothing, though a route may exist
    "switch",  # a switch could not take the rules
    "quota",
    "denied",  # a destination does not accept channels from this source
]


class Bucket(NamedTuple):
    """A token bucket: in any time t, the traffic is at most the burst plus the rate times t."""

    rate_bps: int
    burst_bytes: int


class Hop(NamedTuple):
    """What a channel has at one port: its class, and its part of the bound."""

    port: PortId
    peer: str
    class_index: int
    """0 on disciplines without classes."""
    delay_ns: int
    """What queueing and sending here add to the bound; on `priority`, the channel's budget.

    It is not the cable's delay, which is `Port.delay_ns`.
    """
    rate_bps: int = 0
    """On `rate`: the rate reserved here."""

    @property
    def node(self) -> str:
        return self.port[0]


class Backup(NamedTuple):
    """The detours that a packet takes once it has met a dead link."""

    hops: tuple[Hop, ...]
    """At most one from each switch, listed after those that lead to it. The last is the route's."""
    bound_ns: int
    """Whichever link has failed."""
    jitter_ns: int
    """Between the quickest way and the slowest."""

    def detour(self, link: Hop) -> tuple[Hop, ...]:
        """The way on when `link` of the route is down; empty if that link is not protected."""
        node, way = link.node, []
        for hop in self.hops:
            if hop.node == node:
                way.append(hop)
                node = hop.peer
        return () if link in way else tuple(way)


class CutOff(NamedTuple):
    """A member of a tree that gets nothing for now, and is taken back when it can be reached."""

    member: Destination
    cause: str

    def __str__(self) -> str:
        return f"{self.member.host} is cut off: {self.cause}"


@dataclass(frozen=True, slots=True)
class Channel:
    """A request that was granted, with its route, its bounds and its present state.

    This is what the store holds, so a change to its fields is a change of the stored format.
    """

    id: str
    request: Request
    """As last amended, with hosts by name and only the destinations that were admitted."""
    status: Status
    bucket: Bucket
    """What was granted, which the source keeps to."""
    meter: Bucket
    """What the first switch enforces: the bucket, plus the uplink's jitter and the meter's tick."""
    window: Window
    hops: tuple[Hop, ...]
    """Each link once, parents first, from the source's uplink on. Empty while `broken`."""
    bounds_ns: Mapping[str, int]
    """For each destination."""
    jitter_ns: int
    """The largest spread between least and greatest delay at any destination."""
    group: str | None = None
    installed: bool = False
    """Whether its rules belong on the switches: from just before its window to just after."""
    version: int = 0
    """Rises whenever packets in flight must be told apart from those on a new route."""
    lease_until_ns: int | None = None
    omitted: tuple[tuple[str, "Refusal"], ...] = ()
    """With `partial`: the destinations that did not fit."""
    notes: tuple[str, ...] = ()
    """What the user should know, such as a search that was cut short."""
    cause: str | None = None
    """Why it is `broken` or `ended`."""
    backup: Backup | None = None
    latest_start_ns: int | None = None
    """The end of the wait that was asked for."""
    kept_class: int | None = None
    """While it is `broken`: the class that it had on its uplink."""
    cut_off: tuple[CutOff, ...] = ()
    """These are not among the request's destinations, and have no bound."""
    way_back: str | None = None
    """If the request is two-way: the id of the channel that carries the replies."""
    way_back_of: str | None = None
    """If this is such a way back: the id of the channel that was asked for."""

    @property
    def partner(self) -> str | None:
        """The id of the other direction of a two-way channel."""
        return self.way_back or self.way_back_of

    @property
    def owner(self) -> str:
        """The host that asked for it, which alone may change it. A way back leads to its owner."""
        return self.request.destinations[0].host if self.way_back_of else self.request.source

    @property
    def uplink_class(self) -> int | None:
        """The source paces the channel in this class, so no move or repair changes it."""
        return self.hops[0].class_index if self.hops else self.kept_class

    @property
    def bound_ns(self) -> int:
        return max(self.bounds_ns.values())

    @property
    def longest_ns(self) -> int:
        """How long a packet can be on its way, also on the backup."""
        return self.backup.bound_ns if self.backup else max(self.bounds_ns.values())

    @property
    def all_hops(self) -> tuple[Hop, ...]:
        """The route's, then the backup's."""
        return self.hops + self.backup.hops if self.backup else self.hops


@dataclass(frozen=True, slots=True)
class WouldFit:
    """Changes to a refused request. Each of them alone would have it admitted now."""

    rate_bps: int | None = None
    deadline_ns: int | None = None
    start_ns: int | None = None


@dataclass(frozen=True, slots=True)
class Refusal:
    """The answer to a request that does not fit. Nothing was changed."""

    reason: Reason
    message: str
    """The cause and the limiting port or route; the way out is in `would_fit`."""
    would_fit: WouldFit = WouldFit()
