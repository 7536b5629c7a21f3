"""The virtual time in which the papers' nodes exchange messages."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count

from rtchan.model.channel import Hop
from rtchan.model.network import Port
from rtchan.model.quantity import format_duration
from rtchan.routing.explanation import Explanation

Transit = Callable[[Port, Hop], int]
"""How long a message takes over a port, given the hop that its channel would have there."""


def in_order(port: Port, hop: Hop) -> int:
    """The `Transit` that Shin and Chen assume: the copy with the least delay arrives first."""
    return port.fixed_ns + hop.delay_ns


class EventLoop:
    """Runs actions in order of virtual time, which starts at 0 and has no bearing on the ledger."""

    def __init__(self, explanation: Explanation | None = None) -> None:
        self.now_ns = 0
        self.explanation = Explanation() if explanation is None else explanation
        self._due: list[tuple[int, int, Callable[..., None], tuple[object, ...]]] = []
        self._order = count()

    def at(self, time_ns: int, action: Callable[..., None], *arguments: object) -> None:
        """Call `action` with `arguments` at `time_ns`. Actions of one time keep their order."""
        heappush(self._due, (time_ns, next(self._order), action, arguments))

    def run(self, before_step: Callable[[int], None] | None = None) -> None:
        """Run until nothing is left to happen. `before_step` is told each later time beforehand."""
        due = self._due
        while due:
            if before_step:
                next_ns, _, _, _ = due[0]
                if next_ns > self.now_ns:
                    before_step(next_ns)
            self.now_ns, _, action, arguments = heappop(due)
            action(*arguments)

    def tell(self, line: str) -> None:
        """Add a line to the explanation, with the present virtual time."""
        self.explanation.tell(f"{format_duration(self.now_ns):>8}  {line}")
