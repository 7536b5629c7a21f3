"""Calling a user's function, and trusting nothing that it does.

Each call gets a graph of its own, so whatever the function does to it reaches no other request.
"""

import sysconfig
import traceback
from collections.abc import Callable, Iterable, Mapping, Set
from itertools import islice
from pathlib import PurePath
from typing import Any

import networkx as nx

from rtchan.routing.own.question import (
    Answer,
    OwnRouter,
    Question,
    RouteRequest,
    RouterError,
    check_routes,
)

RouteFunction = Callable[[Any, RouteRequest], object]
"""What a user writes: `route(graph, request)`."""

_LONGEST_ERROR = 200
_LIBRARIES = (
    "<frozen",
    str(PurePath(nx.__file__).parent),
    str(PurePath(__file__).parents[2]),
)


def in_this_process(function: RouteFunction) -> OwnRouter:
    """A router that calls `function` directly, so a debugger can follow. It has no time limit."""

    def ask(question: Question, limit_ns: int, pause: Callable[[], object] | None) -> Answer:
        answer = call(function, question)
        check_routes(question, answer.routes)
        return answer

    return ask


def call(function: RouteFunction, question: Question) -> Answer:
    """Call `function`, and return its routes as lists of text. Raises RouterError if it fails."""
    graph = nx.DiGraph()
    graph.add_nodes_from(_nodes(question).items())
    graph.add_edges_from((*ends, data) for ends, data in _edges(question).items())
    try:
        most_nodes = len(graph)
        routes = _routes(function(graph, question.request), most_nodes)
        edges = {(node, peer): data for node, peer, data in graph.edges(data=True)}
        if graph.graph or (dict(graph.nodes.data()), edges) != (_nodes(question), _edges(question)):
            raise RouterError("altered the graph; let it work on graph.copy()")
    except (KeyboardInterrupt, RouterError):
        raise
    except nx.NetworkXNoPath as error:
        return Answer((), described(error))
    except BaseException as error:
        raise RouterError(f"raised {described(error)}") from None
    return Answer(routes)


def described(error: BaseException) -> str:
    """An error on one printable line, with the last place in the user's code that it passed."""
    try:
        text = " ".join(str(error)[: _LONGEST_ERROR + 1].split())
    except Exception:
        text = ""
    if len(text) > _LONGEST_ERROR:
        text = text[:_LONGEST_ERROR] + "…"
    line = f"{type(error).__name__}: {text}".removesuffix(": ")
    for frame, number in reversed(list(traceback.walk_tb(error.__traceback__))):
        if not _is_library(file := frame.f_code.co_filename):
            line += f" ({PurePath(file).name}, line {number})"
            break
    return "".join(each if each.isprintable() else "?" for each in line)


def _is_library(file: str) -> bool:
    """Whether `file` belongs to Python, NetworkX or rtchan. Installed routers lie among those."""
    is_pythons = file.startswith(sysconfig.get_path("stdlib")) and "-packages" not in file
    return is_pythons or file.startswith(_LIBRARIES) or "argmap compilation" in file


def _nodes(question: Question) -> dict[str, dict[str, bool]]:
    nodes = {name: {"host": False} for name in question.switches}
    return nodes | {name: {"host": True} for name in question.hosts}


def _edges(question: Question) -> dict[tuple[str, str], dict[str, int]]:
    return {
        (node, peer): {"rate_bps": rate_bps, "free_bps": free_bps, "delay_ns": delay_ns}
        for node, peer, rate_bps, free_bps, delay_ns in question.edges
    }


def _routes(returned: object, most_nodes: int) -> list[list[str]]:
    """Read one route, or a list of routes in which None stands for a destination without one."""
    items = _items(returned, most_nodes)
    is_one_route = bool(items) and isinstance(items[0], str)
    routes = [items] if is_one_route else [_items(each, most_nodes) for each in items]
    return [[_name(node) for node in route] for route in routes if route]


def _items(value: object, most: int) -> list[object]:
    """The items of a list or an iterator. One that never ends is not read to its end."""
    if value is None:
        return []
    if isinstance(value, str | bytes | Mapping | Set) or not isinstance(value, Iterable):
        raise RouterError(f"returned {_kind(value)} where a list of nodes belongs")
    items = list(islice(value, most + 1))
    if len(items) > most:
        raise RouterError(f"returned more items than the graph's {most} nodes")
    return items


def _name(node: object) -> str:
    if not isinstance(node, str):
        raise RouterError(f"returned {_kind(node)} where a node's name belongs")
    return str.__str__(node)[:_LONGEST_ERROR]  # plain text, whatever a subclass overrides


def _kind(value: object) -> str:
    return f"a value of type {type(value).__name__[:_LONGEST_ERROR]!r}"
