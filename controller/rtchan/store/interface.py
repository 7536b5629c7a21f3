"""What the controller needs from a store. Every write is atomic, and durable when it returns."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from rtchan.model.channel import Channel
from rtchan.model.errors import UnavailableError

FORMAT_VERSION = 2
"""The version of all that a store holds. Both stores share it, since backups move between them.

`migrations.py` brings data of an earlier version up to this one.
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
    """One entry in the history of the channels and the network."""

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
    """What a controller reads from the store when it starts."""

    channels: list[Channel]
    """Those that have not ended, or are still installed."""
    next_number: int
    """The number that the next channel's id will have."""
    last_event_number: int


class Store(Protocol):
    """Keeps channels, events and named records, such as tokens, across restarts."""

    def load(self) -> Snapshot: ...

    def commit(
        self, channels: Sequence[Channel], events: Sequence[Event], next_number: int
    ) -> None:
        """Store channels, events and the next channel's number in one write.

        If a channel is given several times, its last state counts. History beyond
        MAX_ENDED_CHANNELS and MAX_EVENTS is dropped, oldest first.
        """

    def ended_channel(self, channel_id: str) -> Channel | None: ...

    def ended_channels(self, limit: int) -> list[Channel]:
        """Up to `limit` channels from the history, the last to end first."""

    def events(self, after: int | None, limit: int, channel_id: str | None = None) -> list[Event]:
        """The first `limit` events numbered above `after`, or the latest ones if that is None.

        They come oldest first. `channel_id` keeps only the events of that channel.
        """

    def records(self, kind: str) -> dict[str, Record]:
        """All records of one kind, by name."""

    def put_record(self, kind: str, name: str, record: Record) -> None: ...

    def delete_record(self, kind: str, name: str) -> None: ...

    def close(self) -> None: ...


def is_history(channel: Channel) -> bool:
    """Whether a channel has ended and left the switches, so that a restart need not load it."""
    return channel.status == "ended" and not channel.installed


def id_order(channel_id: str) -> tuple[int, str]:
    """A key that sorts the oldest first: c9 before c10."""
    return len(channel_id), channel_id
