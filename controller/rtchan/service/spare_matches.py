"""Matches for the rows of a table that state none.

A plan takes each such row as a flow of its own. Switches have to tell the flows apart, so live only
one of them at a time can take all the packets between two hosts. The others each get a UDP port.
"""

from collections import defaultdict
from collections.abc import Iterator

from rtchan.model.match import ALL_IP, MAX_PORT, Match
from rtchan.model.window import Window

FIRST_PORT = 20_001
"""It is above the ports that people usually choose, and below those that Linux hands out."""

Ends = tuple[str, str]
"""A source and a destination."""


class SpareMatches:
    """Knows which matches are spoken for between each two hosts, and finds one that is not."""

    def __init__(self) -> None:
        self._taken: dict[Ends, dict[Match, list[Window]]] = defaultdict(dict)

    def take(self, ends: Ends, match: Match, window: Window, is_two_way: bool) -> None:
        for each_ends, each_match in _directions(ends, match, is_two_way):
            self._taken[each_ends].setdefault(each_match, []).append(window)

    def find(self, ends: Ends, window: Window, is_two_way: bool) -> Match:
        """`ip` if that is free throughout `window`, and else a port that nothing else has."""
        windows = (
            other
            for each, _ in _directions(ends, ALL_IP, is_two_way)
            for other in self._taken[each].get(ALL_IP, ())
        )
        if not any(map(window.overlaps, windows)):
            return ALL_IP
        in_use = {match.port for match in self._taken[ends] if match.protocol == "udp"}
        candidates = (
            match
            for port in range(FIRST_PORT, MAX_PORT + 1)
            if port not in in_use
            # With both ports, it also keeps clear of a match that names only a source port.
            for match in (Match("udp", port), Match("udp", port, port))
        )
        free = (match for match in candidates if not self._clashes(ends, match, is_two_way))
        return next(free, ALL_IP)

    def _clashes(self, ends: Ends, match: Match, is_two_way: bool) -> bool:
        return any(
            each_match.clashes_with(other)
            for each_ends, each_match in _directions(ends, match, is_two_way)
            for other in self._taken[each_ends]
        )


def _directions(ends: Ends, match: Match, is_two_way: bool) -> Iterator[tuple[Ends, Match]]:
    yield ends, match
    if is_two_way:
        yield (ends[1], ends[0]), match.reversed()
