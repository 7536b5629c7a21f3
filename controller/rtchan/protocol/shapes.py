"""The shapes of the JSON that the controller sends. The OpenAPI document is made from these."""

from typing import Literal

from typing_extensions import NotRequired, TypedDict

from rtchan.model.channel import Reason, Status

HopJson = TypedDict(
    "HopJson",
    {
        "from": str,
        "to": str,
        "port": int,
        "class": int,
        "delay_ns": int,
        "rate_bps": NotRequired[int],
    },
)


class BackupJson(TypedDict):
    """The detours of a protected channel.

    From the switch before a dead link, a packet follows `hops`, which has one hop from each switch.
    `bound_ns` and `jitter_ns` hold whichever protected link fails.
    """

    bound_ns: int
    jitter_ns: int
    hops: list[HopJson]


LinkJson = TypedDict("LinkJson", {"from": str, "to": str, "port": int})


class OmittedJson(TypedDict):
    """A destination that a partial request left out."""

    host: str
    reason: Reason
    message: str


class CutOffJson(TypedDict):
    """A member of a tree that cannot be reached. It is taken back when it can."""

    host: str
    cause: str


class UsageJson(TypedDict):
    """What reached the channel's meter since it was made or last changed, drops included.

    Drops mean that the source exceeds its bucket. `rate_bps` is what has passed since the reading
    before, and null if there was none in the last ten seconds.
    """

    packets: int
    bytes: int
    dropped_packets: int
    dropped_bytes: int
    rate_bps: int | None


class WayBackJson(TypedDict):
    """The way back of a two-way channel. It is a channel too, with the same status and times."""

    id: str
    match: str
    rate_bps: int
    burst_bytes: int
    bound_ns: int
    jitter_ns: int
    hops: list[HopJson]
    backup: NotRequired[BackupJson]
    unprotected: NotRequired[list[LinkJson]]
    worst_case_ns: NotRequired[int]


class ChannelJson(TypedDict):
    """A channel. Times are in UTC.

    A `broken` channel has lost its guarantee, and its repair is being tried. `cause` says why a
    channel is broken or has ended, and `notes` has whatever else its user should know.

    The delays of the `hops` add up to the bound. On the `rate` discipline, each hop also has the
    `rate_bps` that is reserved there. `worst_case_ns` is the longest delay at the present load, and
    is no promise.

    A tree lists each link once, parents first. `group` is its address, and `deadlines_ns` and
    `bounds_ns` have a value for each destination. `omitted` has the destinations that did not fit a
    partial request, or that do not accept the source. `cut_off` has the members that cannot be
    reached, which are not among the `destinations` meanwhile.

    A protected channel has a `backup` if one was found, and `unprotected` lists the links of its
    route that no backup covers. A two-way channel has a `way_back`, which is also listed as a
    channel and names the first in `way_back_of`.

    `route` has the switches if the request fixed them. With `lease_ns`, the channel ends unless it
    is refreshed within that time. `dry_run` means that nothing was reserved, and `explanation` says
    how the router reached its answer.
    """

    id: str
    status: Status
    source: str
    destinations: list[str]
    match: str
    rate_bps: int
    burst_bytes: int
    deadline_ns: int
    bound_ns: int
    jitter_ns: int
    router: str
    start: str
    end: str | None
    hops: list[HopJson]
    group: NotRequired[str]
    deadlines_ns: NotRequired[dict[str, int]]
    bounds_ns: NotRequired[dict[str, int]]
    lease_ns: NotRequired[int]
    backup: NotRequired[BackupJson]
    unprotected: NotRequired[list[LinkJson]]
    way_back: NotRequired[WayBackJson]
    way_back_of: NotRequired[str]
    route: NotRequired[list[str]]
    omitted: NotRequired[list[OmittedJson]]
    cut_off: NotRequired[list[CutOffJson]]
    notes: NotRequired[list[str]]
    cause: NotRequired[str]
    addresses: NotRequired[dict[str, str]]
    worst_case_ns: NotRequired[int]
    usage: NotRequired[UsageJson]
    dry_run: NotRequired[bool]
    explanation: NotRequired[list[str]]


class WouldFitJson(TypedDict, total=False):
    """Each value, put alone in the refused request, would be admitted now."""

    rate_bps: int
    deadline_ns: int
    start: str


class RefusalJson(TypedDict):
    """A request that does not fit. Nothing was changed."""

    status: Literal["refused"]
    reason: Reason
    message: str
    would_fit: WouldFitJson
    explanation: NotRequired[list[str]]


ErrorReason = Literal[
    "bad_input",
    "unauthorized",
    "forbidden",
    "not_found",
    "bad_method",
    "timeout",
    "too_large",
    "busy",
    "unavailable",
    "failed",
]


class ErrorJson(TypedDict):
    """The form of every error. After `busy` and `unavailable`, asking again is harmless."""

    status: Literal["error"]
    reason: ErrorReason
    message: str


class SwitchJson(TypedDict):
    """A switch, and whether it has a control connection. `dpid` is in hexadecimal.

    `lacks` has a sentence for each thing that it cannot do, with what follows for channels.
    """

    name: str
    dpid: str
    connected: bool
    lacks: list[str]


class HostJson(TypedDict):
    """A host and its addresses."""

    name: str
    ip: str
    mac: str


PortLimitJson = TypedDict(
    "PortLimitJson",
    {"kind": Literal["rate", "buffer", "budget"], "share": float, "class": NotRequired[int]},
)

PortJson = TypedDict(
    "PortJson",
    {
        "from": str,
        "to": str,
        "port": int,
        "peer_port": int,
        "up": bool,
        "rate_bps": int,
        "delay_ns": int,
        "reserved_bps": int,
        "used_bps": int | None,
        "limits": NotRequired[list[PortLimitJson]],
    },
)


class NetworkJson(TypedDict):
    """The network as it is now.

    A port is one direction of a link, and its `used_bps` counts best effort too. If it has
    channels, its `limits` give the share that they take of its rate, of its fullest buffer and of
    its tightest budget, the largest share first.
    """

    name: str
    time: str
    max_frame_bytes: int
    switches: list[SwitchJson]
    hosts: list[HostJson]
    ports: list[PortJson]
    channels: dict[str, int]
    drained: list[list[str]]
    warnings: list[str]


class PlaceJson(TypedDict):
    """A node's position on the map. A link is about 1 long, and y grows upwards."""

    x: float
    y: float


class LevelJson(TypedDict):
    """The rate that is reserved at a port from `start` until the next level's start."""

    start: str
    reserved_bps: int


PortScheduleJson = TypedDict(
    "PortScheduleJson",
    {"from": str, "to": str, "port": int, "rate_bps": int, "levels": list[LevelJson]},
)


class ScheduleJson(TypedDict):
    """The ports that hold any reservation between `start` and `end`, fullest first."""

    start: str
    end: str
    ports: list[PortScheduleJson]


class EventJson(TypedDict):
    """Something that happened to a channel, a link or a switch."""

    number: int
    time: str
    event: str
    channel: str | None
    detail: str


class QuotaJson(TypedDict, total=False):
    """The most that a tenant or a host may reserve. What is absent has no limit."""

    max_rate_bps: int
    max_channels: int
    horizon_ns: int


class IdentityJson(QuotaJson):
    """Who a token stands for."""

    name: str
    role: Literal["operator", "read-only", "tenant", "host"]
    hosts: list[str]


class NewTokenJson(IdentityJson):
    """The token is shown this once; the controller keeps only its hash."""

    token: str


class LimitJson(QuotaJson):
    """A host's quota when it asks in-band, and the sources that it accepts channels from."""

    host: str
    accept_from: NotRequired[list[str]]
