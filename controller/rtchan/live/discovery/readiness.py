"""Whether the controller has seen enough of its network to serve requests.

Just after a start, a switch that is missing or a link that is untried is probably on its way. To
route round it would give channels needlessly long routes, so requests wait a little.
"""

from collections.abc import Sequence
from typing import NamedTuple

from rtchan.model.quantity import SECOND

SWITCH_PATIENCE_NS = 9 * SECOND
"""Open vSwitch waits up to 8 s before it tries its controller again."""
LINK_PATIENCE_NS = 4 * SECOND
DISCOVERY_QUIET_NS = SECOND // 2
SWITCH_WORDS = ("switch ", "switches ")


class Progress(NamedTuple):
    """How far the network has come up."""

    missing_switches: Sequence[str]
    """Those that are expected, and do not have their rules yet."""
    untried_links: Sequence[str]
    """Those that are expected, and have not been seen to work."""
    has_any_switch: bool
    is_changing: bool
    """Whether something was learnt that the switches have not been told yet."""
    is_discovered: bool
    quiet_ns: int
    """The time since the last switch or link appeared."""

    @property
    def waiting_for(self) -> str | None:
        """Why requests must still wait, or None if they need not."""
        if self.missing_switches and self.quiet_ns < SWITCH_PATIENCE_NS:
            return f"{some(self.missing_switches, SWITCH_WORDS)} not connected yet"
        if not self.has_any_switch:
            return "no switch of this network is connected"
        if self.untried_links and self.quiet_ns < LINK_PATIENCE_NS:
            return f"{some(self.untried_links)} not seen to work yet"
        if self.is_changing or (self.is_discovered and self.quiet_ns < DISCOVERY_QUIET_NS):
            return "the network is still being discovered"
        return None


def some(names: Sequence[str], kind: tuple[str, str] = ("", "")) -> str:
    """The subject and verb of a sentence about these names, with their kind as one or several.

    >>> some(["s1", "s2", "s3", "s4"])
    's1, s2, s3 and 1 more are'
    """
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    word, verb = (kind[0], "is") if len(names) == 1 else (kind[1], "are")
    return f"{word}{', '.join(names[:3])}{more} {verb}"
