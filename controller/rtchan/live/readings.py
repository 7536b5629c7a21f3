"""What the controller tells about the network as it is now."""

from typing import NamedTuple

from rtchan.model.network import PortId


class Health(NamedTuple):
    """Whether the controller can serve requests, and what is amiss."""

    waiting_for: str | None
    """Why requests cannot be served yet; None once they can."""
    connected: frozenset[str]
    """The switches that have a control connection."""
    down: frozenset[PortId]
    """Both ends of every link that carries nothing."""
    warnings: tuple[str, ...]
    """What an operator should put right, such as a network that differs from its file."""
    faulty_queues: frozenset[PortId] = frozenset()
    """The ports whose priority queues are no longer as they were set up."""
    trouble: str | None = None
    """Why changes fail although the network is ready: the store, or a fault in the controller."""

    @property
    def ready(self) -> bool:
        return not (self.waiting_for or self.trouble)


class ChannelCounters(NamedTuple):
    """What has reached a channel's meter since it was made or last changed, drops included."""

    packets: int
    bytes: int
    dropped_packets: int
    dropped_bytes: int


class PortCounters(NamedTuple):
    """What a switch port has sent, as the switch counts it."""

    sent_packets: int
    sent_bytes: int
    dropped_packets: int
    """On sending, as far as the switch knows."""
