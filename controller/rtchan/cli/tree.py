"""A channel's hops, drawn as a tree in the terminal."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rtchan.model.quantity import format_duration

if TYPE_CHECKING:
    from rtchan.protocol.shapes import ChannelJson, HopJson

_HEADINGS = ("TREE", "CLASS", "DELAY", "BOUND", "DEADLINE")
_WIDEST_INDENT = 45


def tree_lines(channel: ChannelJson) -> list[str]:
    """Return a line for each node, with the hop that reaches it. Without a route there are none."""
    if not channel["hops"]:
        return []
    branches = list(_branches(channel, fold=False))
    if max(len(stem) for stem, _ in branches) > _WIDEST_INDENT:
        branches = list(_branches(channel, fold=True))
    rows = [_HEADINGS, (channel["source"], "", "", "", "")]
    rows += [(stem + hop["to"], *_figures(channel, hop)) for stem, hop in branches]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def _branches(channel: ChannelJson, fold: bool) -> Iterator[tuple[str, HopJson]]:
    """Yield each hop with the lines drawn to its left. With `fold`, only forks indent."""
    hosts = set(channel["destinations"])
    onward: dict[str, list[HopJson]] = {}
    for hop in sorted(channel["hops"], key=lambda hop: hop["to"] not in hosts):
        onward.setdefault(hop["from"], []).append(hop)
    stack = [("", hop) for hop in onward.get(channel["source"], ())]
    while stack:
        indent, hop = stack.pop()
        siblings = onward[hop["from"]]
        if fold and len(siblings) == 1:
            stem, below = "↓ ", ""
        elif hop is siblings[-1]:
            stem, below = "└─ ", "   "
        else:
            stem, below = "├─ ", "│  "
        yield indent + stem, hop
        stack += [(indent + below, child) for child in reversed(onward.get(hop["to"], ()))]


def _figures(channel: ChannelJson, hop: HopJson) -> tuple[str, str, str, str]:
    node, bound, deadline = hop["to"], "", ""
    if node in channel["destinations"]:
        bound = format_duration(channel.get("bounds_ns", {}).get(node, channel["bound_ns"]))
        deadline = format_duration(
            channel.get("deadlines_ns", {}).get(node, channel["deadline_ns"])
        )
    return str(hop["class"]), format_duration(hop["delay_ns"]), bound, deadline
