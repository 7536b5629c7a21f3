"""What the engine and the schedulers share: a channel's way through the ports, and its frames."""

from dataclasses import dataclass, field
from typing import Protocol

from rtchan.model.network import Port
from rtchan.sim.packets.buckets import Meter

NEVER_PS = 10**30
"""Later than any event. Its negative is earlier than any."""

Frame = tuple["Stage", int, int, int]
"""A frame's stage, its size in bytes, when its source sent it, and when it began to queue here."""


class Queue(Protocol):
    """A port's scheduler, as the engine sees it."""

    waiting: int
    """How many frames it holds."""

    def put(self, frame: Frame) -> int | None:
        """Queue a frame. Return the time from which it may be sent, or None if there is no room."""

    def take(self, now_ps: int) -> Frame | int:
        """Remove and return the frame to send now.

        A number is returned instead if so many best-effort frames go first, and 0 if no frame is
        ready.
        """


@dataclass(slots=True)
class Tally:
    """What one destination received."""

    bound_ps: int
    packets: int = 0
    late: int = 0
    least_ps: int = NEVER_PS
    worst_ps: int = 0


@dataclass(slots=True)
class Outlet:
    """A port during a run: its queue, and when its link is free to send again."""

    port: Port
    queue: Queue
    frame_ps: int
    """How long a full frame takes."""
    control_due_ps: int
    """When the controller may send its next frame."""
    control_full_ps: int = -NEVER_PS
    """When the controller's token bucket is full again."""
    free_ps: int = -NEVER_PS
    wake_ps: int = -NEVER_PS
    """When the engine is already due to look at this port again."""


@dataclass(slots=True, eq=False)
class Stage:
    """One hop of a channel, with what happened to its frames at that port."""

    channel_id: str
    outlet: Outlet
    class_index: int
    rate_bps: int
    allowed_ps: int
    latest_arrival_ps: int
    """How long a frame takes to get here if every earlier hop takes all that it is allowed."""
    onward: list["Stage"] = field(default_factory=list)
    meter: Meter | None = None
    tally: Tally | None = None
    slowest_ps: int = 0
    """The longest that a frame took to be queued and sent here."""
    overflowed: int = 0
    policed: int = 0
