"""What the service hands to whoever drives the store and the switches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rtchan.model.channel import Channel, Refusal


class Step(NamedTuple):
    """One channel goes from `before` to `after`. Steps take effect in the order given.

    If both are `installed` and `version` differs, the step is a move: the new rules go in beside
    the old ones, the first switch changes over, and the old ones go once they have drained.
    """

    before: Channel | None
    after: Channel
    event: str
    """admitted, moved, modified, joined, left, refreshed, installed, started, ended, removed,
    broken, repaired, failed_over, unprotected or protected."""
    detail: str = ""
    """Why, for people."""
    drain_ns: int = 0
    """After a change to a running channel: how long the ports of `before` need until its packets,
    and the backlog they caused, are gone. No later step may let new traffic onto them sooner."""
    wait_ns: int = 0
    """How long this step must wait after the earlier ones, because it takes room from which an
    ended or broken channel is still draining."""
    batch: int = 0
    """Unless it is 0, neighbouring steps with the same number need not wait for each other."""


@dataclass(frozen=True)
class Decision:
    """The answer to a user, and what must be done before it is given."""

    outcome: Channel | Refusal
    steps: Sequence[Step] = ()
    """Empty for a refusal, a dry run and a repeat. Other channels' moves come first."""
    messages: int = 0
    """How many messages a distributed router exchanged."""
    explanation: Sequence[str] = ()
    """How the router got there, if that was asked for."""
