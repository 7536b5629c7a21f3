"""A strict-priority port's load over time, kept so that channels without an end stay cheap.

In one step function, such a channel would change the load at every later booking. So they have a
step function of their own, and the two are added up only for the instants that somebody asks about.
"""

import copy
from collections.abc import Callable, Iterator

from rtchan.admission.priority.load import PriorityLoad
from rtchan.admission.priority.span import envelope
from rtchan.admission.profile import Profile
from rtchan.model.window import FOREVER, Window

MANY_STEPS = 32
"""A port with more steps than this is worth asking roughly first."""


class PriorityProfile:
    """A `Profile` of a port's loads that keeps timed and endless channels apart."""

    __slots__ = ("_ceiling", "_changed", "_endless", "_timed", "_updates")

    def __init__(self, empty: PriorityLoad) -> None:
        self._timed, self._endless = Profile(empty), Profile(empty)
        self._ceiling: PriorityLoad | None = None
        """A load at least as heavy as every timed one, except in the windows of `_changed`."""
        self._changed: list[Window] = []
        self._updates = 0
        """The changes since the ceiling was made afresh. Only that lowers it after a release."""

    def __len__(self) -> int:
        return len(self._timed) + len(self._endless) - 1

    def copy(self) -> "PriorityProfile":
        twin = copy.copy(self)
        twin._timed, twin._endless = self._timed.copy(), self._endless.copy()
        twin._changed = list(self._changed)
        return twin

    def during(self, window: Window) -> list[PriorityLoad]:
        timed, endless = self._timed.during(window), self._endless.during(window)
        if len(endless) == 1:
            return [each.together_with(endless[0]) for each in timed]
        if len(timed) == 1:
            return [timed[0].together_with(each) for each in endless]
        return [load for _, load in self.steps(window)]

    def steps(self, window: Window) -> Iterator[tuple[Window, PriorityLoad]]:
        for (start_ns, end_ns), endless in self._endless.steps(window):
            part = Window(max(start_ns, window.start_ns), min(end_ns, window.end_ns))
            for stretch, timed in self._timed.steps(part):
                both = Window(max(start_ns, stretch.start_ns), min(end_ns, stretch.end_ns))
                yield both, timed.together_with(endless)

    def ceiling(self, window: Window) -> list[PriorityLoad]:
        """The loads of `during`, or if the port has many, one that is no lighter than any."""
        if len(self._timed) <= MANY_STEPS:
            return self.during(window)
        if not self._ceiling:
            self._ceiling, self._updates = envelope(self._timed.during(Window(-FOREVER))), 0
        elif self._changed:
            loads = (load for each in self._changed for load in self._timed.during(each))
            self._ceiling = envelope([self._ceiling, *loads])
        self._changed = []
        return [self._ceiling.together_with(self._endless.at(window.end_ns - 1))]

    def update(self, window: Window, change: Callable[[PriorityLoad], PriorityLoad]) -> int:
        if window.end_ns >= FOREVER:
            return self._endless.update(window, change)
        if self._ceiling:
            self._changed.append(window)
            self._updates += 1
            if self._updates > len(self._timed) // 4:
                self._ceiling, self._changed = None, []
        return self._timed.update(window, change)

    def forget(self, before_ns: int) -> None:
        self._timed.forget(before_ns)
        self._endless.forget(before_ns)
