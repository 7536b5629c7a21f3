"""A channel's life, as one table of its states and the events that lead between them.

A channel is admitted as `scheduled` if its window lies ahead, and as `active` if it starts at once.
In both states it holds a reservation at every port of its route, and its promise stands. Most
events change a channel without ending that: its route, its terms, its members or its backup.

A failure that leaves it no route makes it `broken`. It then holds nothing, and the promise is
suspended until a repair succeeds. From any state it can be `ended`, which is final.

Whether its rules are on the switches is a separate matter, `Channel.installed`. They go in just
before it starts (the event `installed`), and stay until its last packet has arrived (`removed`).

Every step that the service makes is checked against `TRANSITIONS`. The one exception is a step that
takes back another, after the store or a switch has failed.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

Status = Literal["scheduled", "active", "broken", "ended"]

EventKind = Literal[
    "admitted",
    "installed",
    "started",
    "refreshed",
    "modified",
    "moved",
    "joined",
    "left",
    "cut_off",
    "rejoined",
    "failed_over",
    "unprotected",
    "protected",
    "broken",
    "repaired",
    "ended",
    "removed",
]

RESERVED: tuple[Status, ...] = ("scheduled", "active")
"""The states in which a channel holds its ports."""

_LIVING: tuple[Status, ...] = (*RESERVED, "broken")


class Transition(NamedTuple):
    """The states in which an event can happen, and those that it can lead to."""

    before: tuple[Status | None, ...]
    """None stands for a channel that does not exist yet."""
    after: tuple[Status, ...]
    meaning: str


TRANSITIONS: Mapping[EventKind, Transition] = {
    "admitted": Transition((None,), RESERVED, "A request was granted."),
    "installed": Transition(("scheduled",), ("scheduled",), "Its rules went onto the switches."),
    "started": Transition(("scheduled",), ("active",), "Its window opened."),
    "refreshed": Transition(_LIVING, _LIVING, "Its lease was renewed. This is not logged."),
    "modified": Transition(_LIVING, RESERVED, "Its owner changed its terms."),
    "moved": Transition(RESERVED, RESERVED, "It made room for another, or left a drained link."),
    "joined": Transition(RESERVED, RESERVED, "Its tree gained a member."),
    "left": Transition(_LIVING, _LIVING, "A member left its tree."),
    "cut_off": Transition(RESERVED, RESERVED, "A member cannot be reached."),
    "rejoined": Transition(RESERVED, RESERVED, "That member was taken back."),
    "failed_over": Transition(RESERVED, RESERVED, "Its backup became its route."),
    "unprotected": Transition(RESERVED, RESERVED, "Its backup lost a link."),
    "protected": Transition(RESERVED, RESERVED, "It was given a new backup."),
    "broken": Transition(_LIVING, ("broken",), "It lost its route, or a repair failed anew."),
    "repaired": Transition(("broken",), RESERVED, "It was given a new route."),
    "ended": Transition(_LIVING, ("ended",), "It was released, or its time or lease ran out."),
    "removed": Transition(("ended",), ("ended",), "Its rules left the switches."),
}


def check_transition(before: Status | None, event: EventKind, after: Status) -> None:
    """Raise AssertionError, as for any fault in rtchan itself, if the table does not allow this.

    >>> check_transition("broken", "repaired", "active")
    >>> check_transition("ended", "repaired", "active")
    Traceback (most recent call last):
    AssertionError: the event repaired cannot take a channel from ended to active
    """
    allowed = TRANSITIONS[event]
    if before not in allowed.before or after not in allowed.after:
        raise AssertionError(f"the event {event} cannot take a channel from {before} to {after}")
