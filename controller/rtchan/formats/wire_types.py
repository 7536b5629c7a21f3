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


class OmittedJson(TypedDict):
    """A destination that a partial request left out."""

    host: str
    reason: Reason
    message: str


class UsageJson(TypedDict):
    """What the first switch has counted. Drops mean that the source exceeds its bucket."""

    packets: int
    bytes: int
    dropped_packets: int
    dropped_bytes: int
    rate_bps: int


class ChannelJson(TypedDict):
    """A channel. Times are in UTC."""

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
    omitted: NotRequired[list[OmittedJson]]
    notes: NotRequired[list[str]]
    cause: NotRequired[str]
    addresses: NotRequired[dict[str, str]]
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
