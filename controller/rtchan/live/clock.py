"""The service's clock: nanoseconds since the epoch at first, and never stepped afterwards.

When the wall clock is stepped, running channels keep their lengths. Only the conversion of the
times that people read and write follows the step.
"""

import time
from collections.abc import Callable

from rtchan.model.quantity import MS

_STEP_NS = 50 * MS
"""A smaller change is noise, and following it would make a channel's dates waver."""


def _steady_ns() -> int:
    return time.clock_gettime_ns(time.CLOCK_BOOTTIME)  # unlike MONOTONIC, runs on through a suspend


class Clock:
    """A steady clock in nanoseconds, which also knows how far the wall clock has been stepped."""

    def __init__(
        self,
        lead_ns: int = 0,
        steady_ns: Callable[[], int] = _steady_ns,
        wall_ns: Callable[[], int] = time.time_ns,
    ) -> None:
        """`lead_ns` is that of the last run, so that stored times keep their meaning."""
        self._steady_ns, self._wall_ns = steady_ns, wall_ns
        self._lead_ns = lead_ns
        self._origin_ns = wall_ns() + lead_ns - steady_ns()

    def now_ns(self) -> int:
        return self._origin_ns + self._steady_ns()

    @property
    def lead_ns(self) -> int:
        """How far this clock is ahead of the wall clock."""
        before_ns, wall_ns, after_ns = self.now_ns(), self._wall_ns(), self.now_ns()
        # The two readings bracket the wall clock's, so a stall between them is not a step.
        if not before_ns - _STEP_NS <= wall_ns + self._lead_ns <= after_ns + _STEP_NS:
            self._lead_ns = after_ns - wall_ns
        return self._lead_ns
