"""A stretch of time."""

from typing import NamedTuple

FOREVER = 2**63 - 1
"""The end of a window that has none."""


class Window(NamedTuple):
    """From `start_ns` up to, but without, `end_ns`."""

    start_ns: int
    end_ns: int = FOREVER

    def overlaps(self, other: "Window") -> bool:
        return self.start_ns < other.end_ns and other.start_ns < self.end_ns

    def widened(self, before_ns: int, after_ns: int) -> "Window":
        return Window(self.start_ns - before_ns, min(FOREVER, self.end_ns + after_ns))
