"""The store on etcd. Reads come from the copy in memory, and only the leader may write."""

import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from itertools import chain, islice
from urllib.parse import quote, unquote

from rtchan.model.channel import Channel
from rtchan.store import codec
from rtchan.store.etcd.client import Address, Etcd, steady_s
from rtchan.store.etcd.election import LEASE_S, Election, Spawn, in_thread
from rtchan.store.etcd.rows import Changes, Rows
from rtchan.store.interface import (
    FORMAT_VERSION,
    MAX_ENDED_CHANNELS,
    MAX_EVENTS,
    Event,
    Record,
    Snapshot,
    StoreError,
    id_order,
    is_history,
)
from rtchan.store.migrations import migrate_channel

_PLACE_DIGITS = 20
"""An ended channel's row begins with its place in the order of ending."""


class DamagedRowError(StoreError):
    """A row that should hold a channel cannot be read as one."""


class EtcdStore:
    """The `Store` that several controllers share, with this member's part in their election."""

    def __init__(self, address: Address, spawn: Spawn = in_thread) -> None:
        self._etcd = Etcd(address)
        self.election = Election(self._etcd, spawn)
        self.rows = Rows(self._etcd, self.election)
        self.rows.load()
        self._ended_sorted_at = (0, 0)

    def stand(self) -> None:
        """Become the leader if there is none, and this copy is current."""
        self.election.stand(self.rows.unchanged())

    @property
    def next_number(self) -> int:
        return int(self.rows.tables["counter"].get("next_number", 1))

    @property
    def last_event_number(self) -> int:
        return int(next(reversed(self.rows.tables["event"]), 0))

    def take_news(self) -> tuple[list[Channel], set[str]]:
        """The channels that others have changed since the last call, and the ids of those that
        are no longer stored at all."""
        news, self.rows.news = self.rows.news, set()
        ids = {key.partition("/")[2] for key in news if key.startswith(("channel/", "ended/"))}
        current = self.rows.tables["channel"]
        found = {
            name: self._decoded(current[name]) if name in current else self.ended_channel(name)
            for name in sorted(ids, key=id_order)
        }
        return list(filter(None, found.values())), {name for name in ids if not found[name]}

    def load(self) -> Snapshot:
        current = self.rows.tables["channel"]
        channels = [self._decoded(current[name]) for name in sorted(current, key=id_order)]
        return Snapshot(channels, self.next_number, self.last_event_number)

    def commit(
        self, channels: Sequence[Channel], events: Sequence[Event], next_number: int
    ) -> None:
        changes = self._rows_of(channels, events, next_number)
        changes |= dict.fromkeys(f"ended/{name}" for name in self._ended_beyond_limit(changes))
        for name in self.rows.tables["event"] if events else ():
            if int(name) > events[-1].number - MAX_EVENTS:
                break
            changes[f"event/{name}"] = None
        self._write(changes)

    def replace_all(
        self,
        channels: Sequence[Channel],
        events: Sequence[Event],
        next_number: int,
        records: Mapping[str, Mapping[str, Record]],
    ) -> None:
        """Replace all that is stored, in one write. Give ended channels in the order of ending."""
        changes = self._rows_of(channels, events, next_number)
        for kind, named in records.items():
            changes |= {_record_key(kind, name): json.dumps(named[name]) for name in named}
        old = (f"{table}/{name}" for table, rows in self.rows.tables.items() for name in rows)
        self.rows.write({key: None for key in old if key not in changes} | changes)
        self.rows.load()

    def ended_channel(self, channel_id: str) -> Channel | None:
        text = self.rows.tables["ended"].get(channel_id)
        return self._decoded(text[_PLACE_DIGITS:]) if text else None

    def ended_channels(self, limit: int) -> list[Channel]:
        latest = islice(reversed(self._ended().values()), limit)
        return [self._decoded(text[_PLACE_DIGITS:]) for text in latest]

    def events(self, after: int | None, limit: int, channel_id: str | None = None) -> list[Event]:
        rows = self.rows.tables["event"]
        texts: Iterable[str] = reversed(rows.values())
        if after is not None:
            first = max(after + 1, int(next(iter(rows), 0)))
            names = map(_event_name, range(first, self.last_event_number + 1))
            texts = filter(None, map(rows.get, names))
        mark = json.dumps(channel_id) if channel_id else ""
        events = (Event(*json.loads(text)) for text in texts if mark in text)
        return sorted(islice((e for e in events if channel_id in (None, e.channel_id)), limit))

    def record_kinds(self) -> list[str]:
        tables = self.rows.tables
        return [table.removeprefix("record.") for table in tables if table.startswith("record.")]

    def records(self, kind: str) -> dict[str, Record]:
        rows = self.rows.tables[f"record.{kind}"]
        return {unquote(name): json.loads(text) for name, text in rows.items()}

    def put_record(self, kind: str, name: str, record: Record) -> None:
        self._write({_record_key(kind, name): json.dumps(record)})

    def delete_record(self, kind: str, name: str) -> None:
        self._write({_record_key(kind, name): None})

    def close(self) -> None:
        self.election.leave()
        self._etcd.close()

    def _write(self, changes: Changes) -> None:
        """Every write states the current format, so it must also migrate any older rows."""
        with self.rows.lock:
            if self.rows.head.version < FORMAT_VERSION:
                changes = {**dict(self._migrated_rows()), **changes}
            self.rows.write(changes)

    def _migrated_rows(self) -> Iterator[tuple[str, str]]:
        """The keys and new texts of the channels that differ in the current format."""
        for table, start in (("channel", 0), ("ended", _PLACE_DIGITS)):
            for name, text in self.rows.tables[table].items():
                migrated = text[:start] + migrate_channel(text[start:], self.rows.head.version)
                if migrated != text:
                    yield f"{table}/{name}", migrated

    def _rows_of(
        self, channels: Sequence[Channel], events: Sequence[Event], next_number: int
    ) -> dict[str, str | None]:
        changes: dict[str, str | None] = {}
        for index, channel in enumerate({each.id: each for each in channels}.values()):
            here, gone, text = "channel", "ended", codec.encode(channel)
            if is_history(channel):
                here, gone, text = gone, here, f"{self.rows.head.number:013}{index:07}{text}"
            if channel.id in self.rows.tables[gone]:
                changes[f"{gone}/{channel.id}"] = None
            changes[f"{here}/{channel.id}"] = text
        for event in events[-MAX_EVENTS:]:
            changes[f"event/{_event_name(event.number)}"] = json.dumps(event)
        changes["counter/next_number"] = str(next_number)
        return changes

    def _ended_beyond_limit(self, changes: Changes) -> list[str]:
        """The oldest ids, for which the history has no room once `changes` are made."""
        ended = self._ended()
        changed = {
            key.removeprefix("ended/"): text
            for key, text in changes.items()
            if key.startswith("ended/")
        }
        new = [name for name, text in changed.items() if text]
        count = len(ended) - sum(name in ended for name in changed) + len(new)
        unchanged = (name for name in ended if name not in changed)
        return list(islice(chain(unchanged, new), max(0, count - MAX_ENDED_CHANNELS)))

    def _ended(self) -> dict[str, str]:
        """The rows of ended channels in the order of ending, which a load or migration upsets."""
        tables, state = self.rows.tables, (self.rows.loads, self.rows.head.version)
        if self._ended_sorted_at != state:
            tables["ended"] = dict(sorted(tables["ended"].items(), key=lambda row: row[1]))
            self._ended_sorted_at = state
        return tables["ended"]

    def _decoded(self, text: str) -> Channel:
        try:
            return codec.decode(migrate_channel(text, self.rows.head.version))
        except ValueError:
            raise DamagedRowError(
                f"{self._etcd.address} holds a damaged channel; `rtchan restore` puts a backup"
                " in its place"
            ) from None


@contextmanager
def sole_writer(address: Address, name: str) -> Iterator[EtcdStore]:
    """Open the store as its leader, for a command that needs all controllers to be stopped.

    If one has just been killed, this waits for its lease to run out.
    """
    with closing(EtcdStore(address)) as store:
        election, until_s = store.election, steady_s() + 2 * LEASE_S
        while not election.own_term:
            election.look()
            others = election.members.keys() - {name}
            if not (others or election.term):
                store.rows.catch_up()
                election.join(name, {})
                store.stand()
            elif steady_s() > until_s:
                using = ", ".join(sorted(others or election.members))
                raise StoreError(f"{address} is in use by {using}; stop every controller first")
            else:
                time.sleep(0.1)
        yield store


def _event_name(number: int) -> str:
    return f"{number:016}"


def _record_key(kind: str, name: str) -> str:
    return f"record.{kind}/{quote(name, safe='')}"
