"""Everything that is wrong with one file, gathered so that it can be reported together."""

import logging
from collections.abc import Collection
from typing import NoReturn

from rtchan.model.errors import InputError, did_you_mean

MAX_PROBLEMS = 100
_MAX_COMPARISONS = 20_000

_log = logging.getLogger(__name__)


class Problems:
    """Collects what is wrong with one file, each with its line, to raise as one InputError.

    Reading stops at `MAX_PROBLEMS`, so a long file of the wrong kind is refused quickly.
    """

    def __init__(self, origin: str) -> None:
        self.origin = origin
        self._found: dict[tuple[int, str], None] = {}
        self._comparisons = 0

    def add(self, line: int, message: str) -> None:
        """Note a problem, and let the reading go on. Line 0 stands for the file as a whole."""
        self._found[line, message] = None
        if len(self._found) >= MAX_PROBLEMS:
            raise InputError(f"{self._report()}\n(stopped after {MAX_PROBLEMS} problems)")

    def warn(self, line: int, message: str, level: str = "warning") -> None:
        """Tell of something that is not read, and that does not keep the rest from being read."""
        _log.warning("%s: %s: %s", level, f"{self.origin}:{line}" if line else self.origin, message)

    def stop(self, line: int, message: str) -> NoReturn:
        """Report a problem that makes the rest of the file unreadable."""
        self.add(line, message)
        raise InputError(self._report()) from None

    def check(self) -> None:
        """Raise InputError with all the problems so far, if there are any."""
        if self._found:
            raise InputError(self._report())

    def suggest(self, name: str, known: Collection[str]) -> str:
        """A hint at the known name that was probably meant, to end a message with.

        It gives up once the many names of a large network have made that slow.
        """
        if self._comparisons > _MAX_COMPARISONS:
            return ""
        self._comparisons += len(known)
        same = next((other for other in known if other.casefold() == name.casefold()), None)
        return f" (did you mean {same}?)" if same else did_you_mean(name, known)

    def _report(self) -> str:
        lines = [
            f"{self.origin}:{line}: {message}" if line else f"{self.origin}: {message}"
            for line, message in sorted(self._found, key=lambda problem: problem[0])
        ]
        if len(lines) > 1:
            lines.insert(0, f"{self.origin} has {len(lines)} problems:")
        return "\n".join(lines)
