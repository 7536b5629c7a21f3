"""What the nodes of the flooding protocol tell each other."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from rtchan.routing.path_query import Path, PathQuery


@dataclass(eq=False)
class Setup:
    """One request, and what has become of it.

    Nodes decide by the first five fields, which every message carries. The others record the
    outcome.
    """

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
    """A copy of the request, with the path that it has taken."""

    setup: Setup
    path: Path


class Reply(NamedTuple):
    """The destination's answer, on its way back along `path`."""

    setup: Setup
    path: Path
    place: int
    """The receiver's position on `path`. The source is at 0."""
    accepted: bool


class Disconnect(NamedTuple):
    """Tells each node along an established route to release its share."""

    setup: Setup


Message = Req | Reply | Disconnect
