"""What the service hands to whoever drives the store and the switches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rtchan.model.channel import Channel, Refusal
from rtchan.model.network import PortId
from rtchan.model.request import Request
from rtchan.model.states import EventKind


class Step(NamedTuple):
    """One channel goes from `before` to `after`. Steps take effect in the order given.

    If both are `installed` and `version` differs, the step is a move. The new rules then go in
    beside the old ones, the first switch changes over, and the old ones go once their packets have
    arrived.
    """

    before: Channel | None
    after: Channel
    event: EventKind
    detail: str = ""
    """What happened or why, in words for the event log."""
    emptying_ns: int = 0
    """After a change to a running channel: how long the ports of `before` need until its packets,
    and the backlog they caused, are gone. No later step may let new traffic onto them sooner."""
    wait_ns: int = 0
    """How long this step must wait for room that an ended or broken channel is still emptying."""

    @property
    def loaded_ports(self) -> list[PortId]:
        """The ports onto which the step lets new traffic, now or when its window opens."""
        before, after = self.before, self.after
        if after.status == "ended":
            return []
        if before and (before.meter, before.window) == (after.meter, after.window):
            old, new = set(before.all_hops), set(after.all_hops)
            if old <= new or new <= old:
                return [hop.port for hop in after.all_hops if hop not in old]
        elif (
            before
            and before.installed
            and (before.meter, before.all_hops) == (after.meter, after.all_hops)
        ):
            return []
        return [hop.port for hop in after.all_hops]

    @property
    def vacated_ports(self) -> list[PortId]:
        """The ports that the step leaves, and which take `emptying_ns` to empty."""
        before, after = self.before, self.after
        if not (before and self.emptying_ns):
            return []
        is_pruned = before.meter == after.meter and set(after.all_hops) < set(before.all_hops)
        kept = set(after.all_hops) if is_pruned and after.installed else ()
        return [hop.port for hop in before.all_hops if hop not in kept]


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
    asked: Request | None = None
    """The request that a new channel answers, before anything was chosen for it."""
    way_back: Channel | None = None
    """The way back of a two-way channel that was admitted or modified, or would be."""

    @staticmethod
    def granting(channels: Sequence[Channel], steps: Sequence[Step] = ()) -> "Decision":
        """The decision that gives the first of `channels`. A second is its way back."""
        return Decision(channels[0], steps, way_back=channels[1] if len(channels) > 1 else None)
