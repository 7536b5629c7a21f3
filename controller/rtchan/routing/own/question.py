"""What a user's router is asked and what it answers, as plain data that can cross a pipe."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Protocol

from rtchan.model.errors import RtchanError, quoted


class RouterError(RtchanError):
    """A user's router has failed. The message follows the router's name: "raised KeyError"."""


class RouteRequest(NamedTuple):
    """The `request` that the user's function gets."""

    source: str
    destinations: tuple[str, ...]
    rate_bps: int
    burst_bytes: int
    deadline_ns: int
    """Where destinations have deadlines of their own, this is the shortest."""


class Edge(NamedTuple):
    """One direction of a working link."""

    node: str
    peer: str
    rate_bps: int
    free_bps: int
    """The rate that this request could reserve here throughout its window."""
    delay_ns: int


class Question(NamedTuple):
    """A request, and the network from which the function's graph is made."""

    request: RouteRequest
    switches: Sequence[str]
    hosts: Sequence[str]
    edges: Sequence[Edge]


class Answer(NamedTuple):
    """The routes that a router chose, each from the source to a destination. There may be none."""

    routes: Sequence[Sequence[str]]
    remark: str = ""
    """What NetworkX said, if it ended the function because there is no path."""
    took_ns: int = 0


class OwnRouter(Protocol):
    """A user's function, wherever it runs."""

    def __call__(
        self, question: Question, limit_ns: int, pause: Callable[[], object] | None
    ) -> Answer:
        """Return routes that have passed `check_routes`, or raise RouterError.

        If there is a `pause`, this must not block, but call that for as long as it waits.
        """


def noting_failures(
    routers: Mapping[str, OwnRouter], first: dict[str, str]
) -> dict[str, OwnRouter]:
    """The same routers, with each one's first failure noted in `first` under its name.

    Where refusals are only counted, a failure would otherwise pass for a lack of room.
    """

    def ask(
        name: str, question: Question, limit_ns: int, pause: Callable[[], object] | None
    ) -> Answer:
        try:
            return routers[name](question, limit_ns, pause)
        except RouterError as error:
            first.setdefault(name, str(error))
            raise

    return {name: partial(ask, name) for name in routers}


def check_routes(question: Question, routes: Sequence[Sequence[str]]) -> None:
    """Raise RouterError unless each route leads over working links to a destination of its own."""
    request = question.request
    nodes = {*question.switches, *question.hosts}
    links = {(edge.node, edge.peer) for edge in question.edges}
    reached = set()
    for route in routes:
        passed = set()
        for node in route:
            if node not in nodes:
                raise RouterError(f"returned {quoted(node)}, which is not a node of the graph")
            if node in passed:
                raise RouterError(f"returned a route that passes {node} twice")
            passed.add(node)
        if route[0] != request.source:
            raise RouterError(f"returned a route from {route[0]}, not from {request.source}")
        if route[-1] not in request.destinations:
            raise RouterError(f"returned a route to {route[-1]}, which is not a destination")
        if route[-1] in reached:
            raise RouterError(f"returned two routes to {route[-1]}")
        reached.add(route[-1])
        for node, peer in pairwise(route):  # a host has one link, so no route can lead through it
            if (node, peer) not in links:
                raise RouterError(
                    f"returned a route over {node} → {peer}, which is no working link"
                )
