"""What a user asks for."""

from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from rtchan.model import quantity
from rtchan.model.errors import InputError, quoted
from rtchan.model.match import Match

UNICAST_ROUTERS = ("flooding", "spf", "tickets", "planes")
TREE_ROUTERS = ("uip", "umic", "uao", "uhao", "cip", "cmic", "cao", "chao")
ROUTERS = ("default", *UNICAST_ROUTERS, *TREE_ROUTERS)

MAX_DESTINATIONS = 1000
MAX_BURST_BYTES = 10**10
MAX_DEADLINE_NS = 3600 * quantity.SECOND
MAX_KEY_LENGTH = 128
MIN_LEASE_NS = 100 * quantity.MS

_LINK_LOCAL_GROUPS = IPv4Network("224.0.0.0/24")

_RATE = (1, quantity.MAX_RATE_BPS, quantity.format_rate)
_BURST = (1, MAX_BURST_BYTES, quantity.format_size)
_DELAY = (1, MAX_DEADLINE_NS, quantity.format_duration)
_LIMITS = {
    "rate_bps": _RATE,
    "min_rate_bps": _RATE,
    "burst_bytes": _BURST,
    "packet_bytes": _BURST,
    "size_bytes": (1, quantity.MAX_SIZE_BYTES, quantity.format_size),
    "deadline_ns": _DELAY,
    "jitter_ns": _DELAY,
    "spacing_ns": _DELAY,
    "duration_ns": (1, quantity.MAX_DURATION_NS, quantity.format_duration),
    "wait_ns": (0, quantity.MAX_DURATION_NS, quantity.format_duration),
    "lease_ns": (MIN_LEASE_NS, quantity.MAX_DURATION_NS, quantity.format_duration),
}


class Destination(NamedTuple):
    host: str
    deadline_ns: int | None = None
    """None means the request's deadline."""


@dataclass(frozen=True, slots=True)
class Request:
    """Checks itself when made, for all that needs no network. Hosts go by name or address."""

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
    group: str | None = None
    start_ns: int | None = None
    """On the service's clock. None means now."""
    duration_ns: int | None = None
    size_bytes: int | None = None
    wait_ns: int = 0
    min_rate_bps: int | None = None
    lease_ns: int | None = None
    key: str | None = None
    """Chosen by the client. A repeat from the same source gets the first one's channel."""
    protect: bool = False
    """Whether it is to have a backup, which the switches take by themselves."""

    def __post_init__(self) -> None:
        for field in _LIMITS:
            _check_limits(field, getattr(self, field))
        if not 1 <= len(self.destinations) <= MAX_DESTINATIONS:
            raise InputError(f"a channel needs from 1 to {MAX_DESTINATIONS} destinations")
        for destination in self.destinations:
            _check_limits("deadline_ns", destination.deadline_ns)
        if self.router not in ROUTERS:
            raise InputError(
                f"there is no router {quoted(self.router)}; choose from {', '.join(ROUTERS)}"
            )
        if self.is_multicast and self.router in UNICAST_ROUTERS:
            raise InputError(
                f"the router {self.router} finds routes to one host;"
                f" for a tree choose from default, {', '.join(TREE_ROUTERS)}"
            )
        if self.is_multicast and self.match and self.match.protocol == "tcp":
            raise InputError("TCP cannot be sent to a group; match udp instead")
        if self.protect and self.is_multicast:
            raise InputError(
                "only a channel to one host can be protected; ask for one to each destination"
            )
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

    @property
    def is_multicast(self) -> bool:
        return len(self.destinations) > 1 or self.group is not None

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


def _check_limits(field: str, value: int | None) -> None:
    least, most, show = _LIMITS[field]
    if value is not None and not least <= value <= most:
        name = field.rpartition("_")[0].replace("_", " ")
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
