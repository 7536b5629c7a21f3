"""What the nodes of the flooding protocol tell each other."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from rtchan.routing.path_query import Path, PathQuery


@dataclass(eq=False)
class Setup:
    """One request. Nodes read the first five fields, which every message carries."""

    id: str
    query: PathQuery
    expires_ns: int
    most_hops: int | None
    once: frozenset[str]
    """Switches that no copy may pass twice."""

    status: Literal["pending", "established", "rejected", "timed out", "closed"] = "pending"
    path: Path | None = None
    """The route with its link deadlines, once the source has had the acceptance."""
    least_ns: int | None = None
    """The sum of the response times on that route, before the slack was shared."""
    settled_ns: int | None = None
    """When the source learnt the outcome."""
    messages: int = 0
    loops: frozenset[str] = frozenset()
    """Switches that were passed twice by copies that reached the destination."""
    limits_hit: set[Literal["hops", "timeout", "copies"]] = field(default_factory=set)


class Req(NamedTuple):
    setup: Setup
    path: Path


class Reply(NamedTuple):
    setup: Setup
    path: Path
    place: int
    """Of the receiver on `path`."""
    accepted: bool


class Disconnect(NamedTuple):
    setup: Setup


Message = Req | Reply | Disconnect
