"""What a user asks for, and the options in which it is said.

`REQUEST_OPTIONS` declares each option once. The commands' flags, the request table's columns, the
client's keywords, the API's fields and the checks of range are all made from it. An option's
default is that of its field in `Request`. docs/howto.md shows how to add one.
"""

import re
from collections.abc import Callable, Mapping, Sized
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from typing import Any, NamedTuple

from rtchan.model import quantity
from rtchan.model.errors import InputError, quoted
from rtchan.model.match import Match

MAX_DESTINATIONS = 1000
MAX_BURST_BYTES = 10**10
MAX_DEADLINE_NS = 3600 * quantity.SECOND
MAX_KEY_LENGTH = 128
MAX_ROUTE_SWITCHES = 1000
MIN_LEASE_NS = 100 * quantity.MS

_LINK_LOCAL_GROUPS = IPv4Network("224.0.0.0/24")


class Limits(NamedTuple):
    """The range of a number, both ends included, and how a message writes such a number."""

    least: int
    most: int
    show: Callable[[int], str]


class Kind(NamedTuple):
    """A sort of value that options take, such as a rate or a delay."""

    metavar: str
    """What stands for the value in help. It also selects how the value's text is parsed."""
    limits: Limits | None = None
    """Every number has limits, and nothing else does."""
    example: int | str | None = None
    """The example that the OpenAPI document gives."""


RATE = Kind("RATE", Limits(1, quantity.MAX_RATE_BPS, quantity.format_rate), 1_000_000)
BURST = Kind("SIZE", Limits(1, MAX_BURST_BYTES, quantity.format_size))
SIZE = Kind("SIZE", Limits(1, quantity.MAX_SIZE_BYTES, quantity.format_size))
DELAY = Kind("TIME", Limits(1, MAX_DEADLINE_NS, quantity.format_duration), 50_000_000)
DURATION = Kind("TIME", Limits(1, quantity.MAX_DURATION_NS, quantity.format_duration))
WAIT = Kind("TIME", Limits(0, quantity.MAX_DURATION_NS, quantity.format_duration))
LEASE = Kind("TIME", Limits(MIN_LEASE_NS, quantity.MAX_DURATION_NS, quantity.format_duration))
COUNT = Kind("N", Limits(1, 1_000_000, str))
FLAG = Kind("")
TEXT = Kind("TEXT")
HOST = Kind("HOST")
DESTINATIONS = Kind("DEST")
MATCH = Kind("MATCH")
ROUTER = Kind("NAME")
ROUTE = Kind("SWITCHES")
GROUP = Kind("ADDRESS", example="239.1.2.3")
WHEN = Kind("WHEN")


class Option(NamedTuple):
    """One thing that a request can say, and how each interface offers it."""

    name: str
    """The table's column, the client's keyword and, with dashes for underscores, the commands'
    flag. It is empty if only the API has the option."""
    field: str
    """The field of `Request` and of the API that holds the value. It is empty for the papers'
    terms for traffic, which are converted to other fields when they are read."""
    kind: Kind
    help: str = ""
    """What `--help` says. The names of the installed routers take the place of `{routers}`."""
    api_help: str | None = None
    """What the OpenAPI document says."""
    amendable: bool = False
    """Whether `modify` can change it. If so, `Amendment` has its field too."""


# fmt: off
REQUEST_OPTIONS = (
    Option("source", "source", HOST, "The host that sends."),
    Option("destination", "destinations", DESTINATIONS,
           "The hosts that receive; h2@5ms gives one its own deadline."),
    Option("rate", "rate_bps", RATE, "The rate to reserve, like 100Mbps.", amendable=True),
    Option("burst", "burst_bytes", BURST,
           "The most that is sent at once, like 16kB. By default a millisecond of the rate.",
           amendable=True),
    Option("deadline", "deadline_ns", DELAY, "The longest a packet may take, like 10ms.",
           amendable=True),
    Option("match", "match", MATCH,
           "Which packets belong to the channel: ip, icmp, tcp, udp, or with ports like udp/5001,"
           " udp/5000-5099, tcp/src=5201 or udp/5001/src=4000."),
    Option("two_way", "two_way", FLAG,
           "Also reserve the way back, for the replies to what the match takes.",
           api_help="Whether to reserve the way back too, for the replies."),
    Option("return_rate", "return_rate_bps", RATE,
           "The rate of a two-way channel's way back. By default the same as the rate.",
           api_help="The rate of the way back. By default it follows `rate_bps`.", amendable=True),
    Option("route", "route", ROUTE, "Keep to these switches, like s1,s5,s4, and never move.",
           api_help="The switches to keep to, from the source's to the destination's."),
    Option("router", "router", ROUTER, "One of {routers}."),
    Option("jitter", "jitter_ns", DELAY,
           "The widest spread between the least and the greatest delay."),
    Option("", "packet_bytes", BURST, api_help="The largest packet or message."),
    Option("", "spacing_ns", DELAY, api_help="The least time between them."),
    Option("partial", "partial", FLAG, "Admit the destinations that fit."),
    Option("protect", "protect", FLAG,
           "Also reserve a backup, which the switches take by themselves when a link fails.",
           api_help="Whether to reserve a backup too."),
    Option("group", "group", GROUP, "The multicast address, if it must be a given one."),
    Option("start", "start_ns", WHEN, "Book ahead: +30s, 14:00 or an ISO 8601 time.",
           amendable=True),
    Option("duration", "duration_ns", DURATION, "End after this long.", amendable=True),
    Option("size", "size_bytes", SIZE, "End once this much can have been sent."),
    Option("wait", "wait_ns", WAIT, "Take the earliest start within this time."),
    Option("min_rate", "min_rate_bps", RATE, "Accept a lower rate, down to this."),
    Option("lease", "lease_ns", LEASE, "End unless refreshed within this time."),
    Option("message", "", BURST,
           "In place of rate and burst: the largest message, sent once a period."),
    Option("period", "", DELAY, "With message: the time between messages."),
    Option("messages", "", COUNT, "With message: how many may come at once. By default 1."),
    Option("smax", "", BURST, "In place of rate and burst, in Tenet's terms: the largest packet."),
    Option("xmin", "", DELAY, "With smax: the least time between packets."),
    Option("xave", "", DELAY, "With smax: the least average time between packets."),
    Option("interval", "", DURATION, "With xave: the time that it is averaged over."),
)
# fmt: on

AMENDABLE = tuple(option.name for option in REQUEST_OPTIONS if option.amendable)
"""The names of the options that `modify` takes."""

NOTHING_TO_CHANGE = (
    f"say what to change: the {', '.join(AMENDABLE[:-1])} or {AMENDABLE[-1]}".replace("_", " ")
)
"""The message for a `modify` that gives none of them."""

# Of several values that are out of range, a rate is reported first, then a size, then a time.
_LIMITS = {
    option.field: option.kind.limits
    for option in sorted(REQUEST_OPTIONS, key=lambda option: option.kind.metavar)
    if option.field and option.kind.limits
}


class Destination(NamedTuple):
    """A host that receives a channel's packets, and may have a deadline of its own."""

    host: str
    deadline_ns: int | None = None
    """None means the request's deadline."""


@dataclass(frozen=True, slots=True)
class Request:
    """The terms on which a channel is asked for. A host is given by its name or its address.

    Making a request raises InputError for any fault that shows without a network. Only the
    router's name is left to `routing.registry.check_router`. The store keeps these fields under
    their names and leaves out those at their defaults, so both are part of the stored format.
    """

    source: str
    destinations: tuple[Destination, ...]
    rate_bps: int
    deadline_ns: int
    burst_bytes: int | None = None
    """None means the default for the rate that is granted."""
    match: Match | None = None
    """None only offline, for a row that stands for a flow of its own and clashes with no other."""
    router: str = "default"
    jitter_ns: int | None = None
    packet_bytes: int | None = None
    """The largest packet or message. None means a full frame, or the burst if that is less."""
    spacing_ns: int | None = None
    """The least time between packets (Xmin), or the period of messages."""
    partial: bool = False
    """Whether a tree may leave out the destinations that do not fit."""
    group: str | None = None
    """The multicast address. With one, even a channel to a single host is a tree."""
    start_ns: int | None = None
    """A time on the service's clock. None means now."""
    duration_ns: int | None = None
    size_bytes: int | None = None
    wait_ns: int = 0
    min_rate_bps: int | None = None
    lease_ns: int | None = None
    key: str | None = None
    """The client chooses it. A repeat from the same source gets the first request's channel."""
    protect: bool = False
    """Whether the channel is to have a backup, which the switches take by themselves."""
    two_way: bool = False
    """Whether the channel is to have a way back, for the replies to its packets."""
    return_rate_bps: int | None = None
    """The rate of the way back. None means the rate that is granted, whatever that becomes."""
    route: tuple[str, ...] | None = None
    """The only switches that the channel may take, in order. None leaves them to the router."""

    def __post_init__(self) -> None:
        for field in _LIMITS:
            _check_limits(field, getattr(self, field))
        if not 1 <= len(self.destinations) <= MAX_DESTINATIONS:
            raise InputError(f"a channel needs from 1 to {MAX_DESTINATIONS} destinations")
        for destination in self.destinations:
            _check_limits("deadline_ns", destination.deadline_ns)
        if self.is_multicast and self.match and self.match.protocol == "tcp":
            raise InputError("TCP cannot be sent to a group; match udp instead")
        if self.protect and self.is_multicast:
            raise InputError(
                "only a channel to one host can be protected; ask for one to each destination"
            )
        if self.two_way and self.is_multicast:
            raise InputError(
                "only a channel to one host can be two-way; ask for one to each destination"
            )
        if self.return_rate_bps and not self.two_way:
            raise InputError("only a two-way channel has a return rate; ask for one with --two-way")
        if self.route is not None:
            self._check_route(self.route)
        if self.duration_ns and self.size_bytes:
            raise InputError("give a duration or a size, not both: each follows from the other")
        if self.min_rate_bps and self.min_rate_bps > self.rate_bps:
            raise InputError("the minimum rate is above the rate")
        if self.packet_bytes and self.burst_bytes and self.packet_bytes > self.burst_bytes:
            raise InputError("the burst is smaller than one packet, so none could be sent")
        if self.key is not None and not 1 <= len(self.key) <= MAX_KEY_LENGTH:
            raise InputError(f"a request's key needs from 1 to {MAX_KEY_LENGTH} characters")
        if self.group is not None:
            _check_group(self.group)

    def _check_route(self, route: tuple[str, ...]) -> None:
        if not 1 <= len(route) <= MAX_ROUTE_SWITCHES:
            raise InputError(f"a route needs from 1 to {MAX_ROUTE_SWITCHES} switches")
        if len(set(route)) < len(route):
            twice = next(name for name in route if route.count(name) > 1)
            raise InputError(f"the route passes {quoted(twice)} twice, and a loop is not allowed")
        if self.is_multicast:
            raise InputError("only a channel to one host can be given a route; a tree cannot")
        if self.protect:
            raise InputError(
                "give a route or ask for a backup, not both: a backup leaves the route"
            )
        if self.router != "default":
            raise InputError(
                "give a route or a router, not both: a route leaves it nothing to find"
            )

    @property
    def is_multicast(self) -> bool:
        return asks_for_tree(self.destinations, self.group)

    @property
    def deadlines_ns(self) -> dict[str, int]:
        """Each destination's deadline, in the order given."""
        return {host: own_ns or self.deadline_ns for host, own_ns in self.destinations}


@dataclass(frozen=True, slots=True)
class Amendment:
    """What `modify` changes. None leaves a value as it is."""

    rate_bps: int | None = None
    burst_bytes: int | None = None
    deadline_ns: int | None = None
    start_ns: int | None = None
    """Moves a booking that has not started; it keeps its duration."""
    duration_ns: int | None = None
    """Counted from the channel's start."""
    return_rate_bps: int | None = None
    """From then on, the way back no longer follows the rate."""


def asks_for_tree(destinations: Sized, group: str | None) -> bool:
    """Whether a request with these fields is multicast, for use before the request is made."""
    return len(destinations) > 1 or group is not None


def check_ranges(fields: Mapping[str, Any]) -> None:
    """Raise InputError as `Request` would, if a number among these fields is out of its range."""
    for field in _LIMITS:
        _check_limits(field, fields.get(field))
    for destination in fields["destinations"]:
        _check_limits("deadline_ns", destination.deadline_ns)


def _check_limits(field: str, value: int | None) -> None:
    least, most, show = _LIMITS[field]
    if value is not None and not least <= value <= most:
        name = re.sub("_(bps|bytes|ns)$", "", field).replace("_", " ")
        raise InputError(f"the {name} must be from {show(least)} to {show(most)}")


def _check_group(group: str) -> None:
    try:
        address = IPv4Address(group)
    except ValueError:
        address = None
    if not address or not address.is_multicast or address in _LINK_LOCAL_GROUPS:
        raise InputError(
            f"the group {quoted(group)} is not a multicast address"
            " from 224.0.1.0 to 239.255.255.255"
        )
