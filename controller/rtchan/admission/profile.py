"""A step function of time: the utilization profile of Varvarigos and Sharma, for any value."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from rtchan.model.window import FOREVER, Window

Value = TypeVar("Value")


class Profile(Generic[Value]):
    """A value that changes in steps over time, such as the load of a port.

    Values are never changed in place, and neighbouring steps with equal values are merged.

    >>> used = Profile(0)
    >>> used.update(Window(10, 30), lambda rate: rate + 5)
    1
    >>> used.update(Window(20, 40), lambda rate: rate + 2)
    2
    >>> used.during(Window(15, 35))
    [5, 7, 2]
    """

    __slots__ = ("_starts", "_values")

    def __init__(self, initial: Value) -> None:
        self._starts = [-FOREVER]
        self._values = [initial]

    def __len__(self) -> int:
        return len(self._values)

    def copy(self) -> "Profile[Value]":
        twin = Profile(self._values[0])
        twin._starts, twin._values = list(self._starts), list(self._values)
        return twin

    def at(self, time_ns: int) -> Value:
        return self._values[bisect_right(self._starts, time_ns) - 1]

    def during(self, window: Window) -> list[Value]:
        """Every value that holds at some instant of `window`, in order."""
        first = bisect_right(self._starts, window.start_ns) - 1
        return self._values[first : bisect_left(self._starts, window.end_ns)]

    def steps(self, window: Window) -> Iterator[tuple[Window, Value]]:
        """The values of `during`, each with the whole stretch of time for which it holds."""
        starts = self._starts
        first = bisect_right(starts, window.start_ns) - 1
        for index in range(first, bisect_left(starts, window.end_ns)):
            end_ns = starts[index + 1] if index + 1 < len(starts) else FOREVER
            yield Window(starts[index], end_ns), self._values[index]

    def update(self, window: Window, change: Callable[[Value], Value]) -> int:
        """Apply `change` throughout `window`, and return to how many values it was applied.

        `change` must keep unequal values unequal, since steps are merged only at the window's ends.
        """
        if window.start_ns >= window.end_ns:
            return 0
        first = self._split(window.start_ns)
        last = len(self._starts) if window.end_ns >= FOREVER else self._split(window.end_ns)
        self._values[first:last] = map(change, self._values[first:last])
        for index in (last, first):
            if 0 < index < len(self._values) and self._values[index] == self._values[index - 1]:
                del self._starts[index], self._values[index]
        return last - first

    def forget(self, before_ns: int) -> None:
        """Drop the past: the value at `before_ns` then stands for all earlier times."""
        current = bisect_right(self._starts, before_ns) - 1
        if current:
            del self._starts[1 : current + 1], self._values[:current]

    def _split(self, time_ns: int) -> int:
        """Make a step begin at `time_ns`, and return its index."""
        index = bisect_left(self._starts, time_ns)
        if index == len(self._starts) or self._starts[index] != time_ns:
            self._starts.insert(index, time_ns)
            self._values.insert(index, self._values[index - 1])
        return index
