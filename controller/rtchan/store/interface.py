"""What the controller needs from a store. Every write is atomic, and durable when it returns."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from rtchan.model.channel import Channel
from rtchan.model.errors import UnavailableError

FORMAT_VERSION = 2
"""Of all that a store holds. One number for both stores, since backups move between them.

Format 2 only adds to format 1, so data of either is read as it stands.
"""

MAX_ENDED_CHANNELS = 10_000
MAX_EVENTS = 50_000

Record = Mapping[str, Any]
"""A JSON object."""


class StoreError(UnavailableError):
    """The store cannot be read or written.

    A write that raises this has changed nothing, with one exception: if etcd's answer was lost it
    may have happened whole. The writer then no longer leads, and the next leader sees which it was.
    """


class Event(NamedTuple):
    number: int
    """Rises by one with each event, across restarts too."""
    at_ns: int
    kind: str
    """A step's event, or what happened to the network, such as link_down."""
    detail: str
    channel_id: str | None = None
    source: str | None = None
    """The source host of that channel."""


class Snapshot(NamedTuple):
    channels: list[Channel]
    """Those that have not ended, or are still installed."""
    next_number: int
    last_event_number: int


class Store(Protocol):
    def load(self) -> Snapshot: ...

    def commit(
        self, channels: Sequence[Channel], events: Sequence[Event], next_number: int
    ) -> None:
        """Of several states of one channel, the last counts. Old history is dropped."""

    def ended_channel(self, channel_id: str) -> Channel | None: ...

    def ended_channels(self, limit: int) -> list[Channel]:
        """The last to end come first."""

    def events(self, after: int | None, limit: int, channel_id: str | None = None) -> list[Event]:
        """Oldest first: the first `limit` with numbers above `after`, or the latest if None."""

    def records(self, kind: str) -> dict[str, Record]:
        """By name."""

    def put_record(self, kind: str, name: str, record: Record) -> None: ...

    def delete_record(self, kind: str, name: str) -> None: ...

    def close(self) -> None: ...


def is_history(channel: Channel) -> bool:
    return channel.status == "ended" and not channel.installed


def id_order(channel_id: str) -> tuple[int, str]:
    """A key that sorts the oldest first: c9 before c10."""
    return len(channel_id), channel_id
