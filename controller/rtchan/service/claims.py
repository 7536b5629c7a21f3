"""Which channel takes which packets at what time, so that two never claim the same."""

from collections.abc import Hashable, Iterator

from rtchan.model.match import ALL_IP, Match
from rtchan.model.request import Request
from rtchan.model.window import Window

_Windows = dict[str, Window]
"""By channel id."""


class Claims:
    """Finds the channels whose match or group clashes with a request's.

    Claims are filed by their hosts or group, then by the shape of their match, and then by the
    match. Two matches of one shape without a range clash only if they are equal, so thousands of
    channels between two hosts that each have one port cost a new one a single look-up.
    """

    def __init__(self) -> None:
        self._filed: dict[Hashable, dict[Hashable, dict[Match, _Windows]]] = {}

    def copy(self) -> "Claims":
        twin = Claims()
        twin._filed = {
            ends: {
                shape: {match: dict(windows) for match, windows in matches.items()}
                for shape, matches in shapes.items()
            }
            for ends, shapes in self._filed.items()
        }
        return twin

    def add(self, channel_id: str, request: Request, group: str | None, window: Window) -> None:
        if claim := _claim(request, group):
            ends, match = claim
            matches = self._filed.setdefault(ends, {}).setdefault(_shape(match), {})
            matches.setdefault(match, {})[channel_id] = window

    def remove(self, channel_id: str, request: Request, group: str | None) -> Window | None:
        """Withdraw a channel's claim, and return the window that it was for, if it had one."""
        if not (claim := _claim(request, group)):
            return None
        ends, match = claim
        shapes = self._filed.get(ends, {})
        matches = shapes.get(_shape(match), {})
        window = matches.get(match, {}).pop(channel_id, None)
        if window and not matches[match]:
            del matches[match]
            if not matches:
                del shapes[_shape(match)]
            if not shapes:
                del self._filed[ends]
        return window

    def clashing(self, request: Request, group: str | None, window: Window) -> Iterator[str]:
        """The ids of the channels whose claims clash with this one at some time in `window`."""
        if not (claim := _claim(request, group)):
            return
        ends, match = claim
        for shape, matches in self._filed.get(ends, {}).items():
            if shape == _shape(match) and tuple not in _shape(match):
                found = [matches.get(match, {})]
            else:
                found = [held for other, held in matches.items() if match.clashes_with(other)]
            for windows in found:
                yield from (known for known, held in windows.items() if held.overlaps(window))


def _claim(request: Request, group: str | None) -> tuple[Hashable, Match] | None:
    """The hosts or the group, and the packets there. None if the request clashes with no other.

    A group belongs to one channel, whatever that matches.
    """
    if group:
        return group, ALL_IP
    if request.match and not request.is_multicast:
        return (request.source, request.destinations[0].host), request.match
    return None


def _shape(match: Match) -> tuple[str, type, type]:
    """The protocol, and whether each end has any port, one port or a range."""
    return match.protocol, type(match.port), type(match.source_port)
