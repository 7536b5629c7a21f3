"""Counting the work of a decision, so that none runs on without limit or holds up the rest.

Work is counted in units and never in seconds, so the same input always gives the same answer. One
unit is about what it takes to ask a lightly used port what it can offer. Routers and admission call
`spend` as they go, and it may raise. So code that changes the ledger for a trial must put it back
in a `finally`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rtchan.model.window import FOREVER

DECISION_UNITS = 300_000
"""The most that one decision may take, with all its routing, backups, negotiation and advice.

The default router's search for a route to one host is exempt, so it finds any that fits.
"""

_SETTLING_FRACTION = 0.8
"""The fraction of its units after which an attempt counts as running out."""

Answer = TypeVar("Answer")


class LimitReachedError(Exception):
    """The part of a decision that is under way has used up its fraction of the limit."""


class TurnOverError(Exception):
    """The decision needs more work than its caller can spare now. It has changed nothing."""


class Work:
    """The count of one ledger's units, and the limits that are in force on it."""

    def __init__(self, limit: int = DECISION_UNITS) -> None:
        self.limit = limit
        self.done = 0
        """The count of all units. Code that must not be interrupted adds to this directly."""
        self.decisions = 0
        """How many decisions have begun."""
        self.was_cut_short = False
        """Whether the latest decision reached its limit."""
        self.units_at_a_time = FOREVER
        """A decision calls `end_turn` each time that it has taken so many more units."""
        self.end_turn: Callable[[], object] = _give_up
        """It may pause the decision while other things run. By default it raises TurnOverError."""
        self._decision_ends = self._attempt_ends = self._settle_at = FOREVER
        self._turn_ends = self._next_check = FOREVER

    def spend(self, units: int) -> None:
        """Count `units`. Raise if the attempt has used up its work; end the turn if it is due."""
        self.done += units
        if self.done > self._next_check:
            if self.done > self._attempt_ends:
                self.was_cut_short = True
                raise LimitReachedError
            self.end_turn()
            self._turn_ends = self.done + self.units_at_a_time
            self._set_next_check()

    @property
    def is_running_out(self) -> bool:
        """Whether a search that improves on its answer should now settle for what it has."""
        return self.done > self._settle_at

    @property
    def takes_turns(self) -> bool:
        """Whether the decision that is under way must leave time for other things, as live."""
        return self._turn_ends < FOREVER

    @contextmanager
    def decision(self) -> Iterator[None]:
        """Mark the `with` block as one decision, with a fresh limit and a fresh turn.

        Only within it is work interrupted, so nothing lasting may be changed within it.
        """
        self.decisions += 1
        self.was_cut_short = False
        self._decision_ends, self._turn_ends = (
            self.done + self.limit,
            self.done + self.units_at_a_time,
        )
        self._set_next_check()
        try:
            yield
        finally:
            self._decision_ends = self._turn_ends = self._next_check = FOREVER

    def attempt(self, fraction: float, action: Callable[[], Answer]) -> Answer | None:
        """What `action` returns, or None if it needs over `fraction` of the work that is left."""
        outer = self._attempt_ends, self._settle_at
        units = int(fraction * max(0, min(self._decision_ends, self._attempt_ends) - self.done))
        self._attempt_ends = self.done + units
        self._settle_at = self.done + int(_SETTLING_FRACTION * units)
        self._set_next_check()
        try:
            return action()
        except LimitReachedError:
            return None
        finally:
            self._attempt_ends, self._settle_at = outer
            self._set_next_check()

    def _set_next_check(self) -> None:
        self._next_check = min(self._attempt_ends, self._turn_ends)


def _give_up() -> None:
    raise TurnOverError
