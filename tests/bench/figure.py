"""One measured value, and the target that it is held against."""

import resource
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self):
        too_low = self.at_least is not None and self.value < self.at_least
        too_high = self.at_most is not None and self.value > self.at_most
        return not (too_low or too_high)

    def __str__(self):
        line = f"  {self.name:<72} {_number(self.value):>9} {self.unit:<6}"
        limits = {"at least": self.at_least, "at most": self.at_most}
        target = ", ".join(f"{word} {_number(at)}" for word, at in limits.items() if at is not None)
        return f"{line} {'ok' if self.met else 'MISSED'} ({target})" if target else line.rstrip()


def _number(value):
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def children_processor_s():
    """The processor time of all the child processes that have ended so far."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime
