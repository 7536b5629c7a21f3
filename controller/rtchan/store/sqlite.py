"""The store in one SQLite file, which one controller at a time may have open."""

import fcntl
import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from rtchan.model.channel import Channel
from rtchan.store import codec, used_ids
from rtchan.store.interface import (
    FORMAT_VERSION,
    MAX_ENDED_CHANNELS,
    MAX_EVENTS,
    Event,
    Record,
    Snapshot,
    StoreError,
    is_history,
)
from rtchan.store.migrations import migrate_channel

FILE_NAME = "rtchan.db"

_APPLICATION_ID = int.from_bytes(b"rtch", "big")
"""Other programs number their schemas too, so the version alone does not make a file ours."""
_SCHEMA = f"""
BEGIN;
CREATE TABLE counters (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE channels (id TEXT PRIMARY KEY, body TEXT NOT NULL);
CREATE TABLE ended (place INTEGER PRIMARY KEY, id TEXT UNIQUE NOT NULL, body TEXT NOT NULL);
CREATE TABLE events (
    number INTEGER PRIMARY KEY, at_ns INTEGER, kind TEXT, detail TEXT, channel_id TEXT, source TEXT
);
CREATE INDEX events_of_channel ON events (channel_id);
CREATE TABLE records (kind TEXT, name TEXT, body TEXT NOT NULL, PRIMARY KEY (kind, name));
INSERT INTO counters VALUES ('next_number', 1);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class DamagedError(StoreError):
    """The file is not a whole database of rtchan's. `cause` says what is wrong with it."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(
            f"the database {path} is damaged ({cause}); put a backup in its place with"
            " `rtchan restore`, or move it away to start empty"
        )
        self.cause = cause


class SqliteStore:
    """The `Store` of a single controller. Opening it locks the folder, and creates or migrates the
    database."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self._lock = lock_folder(folder)
        try:
            with plain_errors(self.path), ExitStack() as on_failure:
                if not self.path.exists():
                    _create(self.path)
                self._db = open_checked(self.path)
                on_failure.callback(self._db.close)
                self._first_unused = used_ids.first_unused(folder)
                migrate(self._db)  # first, because a change of journal mode writes to the file
                self._db.execute("PRAGMA journal_mode = WAL")
                self._db.execute("PRAGMA synchronous = FULL")
                on_failure.pop_all()
        except StoreError:
            os.close(self._lock)
            raise

    def load(self) -> Snapshot:
        with plain_errors(self.path):
            return read_snapshot(self._db)

    def commit(
        self, channels: Sequence[Channel], events: Sequence[Event], next_number: int
    ) -> None:
        with plain_errors(self.path), self._db as db:
            if next_number > self._first_unused:
                self._first_unused = used_ids.reserve_past(self.path.parent, next_number)
            for channel in {each.id: each for each in channels}.values():
                here, gone = ("ended", "channels") if is_history(channel) else ("channels", "ended")
                db.execute(f"DELETE FROM {gone} WHERE id = ?", (channel.id,))
                db.execute(
                    f"INSERT OR REPLACE INTO {here} (id, body) VALUES (?, ?)",
                    (channel.id, codec.encode(channel)),
                )
            rows = map(_event_row, events)
            db.executemany("INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?)", rows)
            db.execute("UPDATE counters SET value = ?", (next_number,))
            db.execute(
                "DELETE FROM ended WHERE place <= (SELECT max(place) FROM ended) - ?",
                (MAX_ENDED_CHANNELS,),
            )
            if events:
                oldest = events[-1].number - MAX_EVENTS
                db.execute("DELETE FROM events WHERE number <= ?", (oldest,))

    def ended_channel(self, channel_id: str) -> Channel | None:
        return next(iter(self._channels("SELECT body FROM ended WHERE id = ?", channel_id)), None)

    def ended_channels(self, limit: int) -> list[Channel]:
        return self._channels("SELECT body FROM ended ORDER BY place DESC LIMIT ?", limit)

    def events(self, after: int | None, limit: int, channel_id: str | None = None) -> list[Event]:
        query = (
            "SELECT * FROM events WHERE number > :after"
            + (" AND channel_id = :id" if channel_id else "")
            + f" ORDER BY number {'DESC' if after is None else 'ASC'} LIMIT :limit"
        )
        values = {"after": min(after or 0, 2**63 - 1), "id": channel_id, "limit": limit}
        with plain_errors(self.path):
            return sorted(map(Event._make, self._db.execute(query, values)))

    def records(self, kind: str) -> dict[str, Record]:
        with plain_errors(self.path):
            rows = self._db.execute("SELECT name, body FROM records WHERE kind = ?", (kind,))
            return {name: json.loads(body) for name, body in rows}

    def put_record(self, kind: str, name: str, record: Record) -> None:
        row = kind, name, json.dumps(record)
        with plain_errors(self.path), self._db as db:
            db.execute("INSERT OR REPLACE INTO records VALUES (?, ?, ?)", row)

    def delete_record(self, kind: str, name: str) -> None:
        with plain_errors(self.path), self._db as db:
            db.execute("DELETE FROM records WHERE kind = ? AND name = ?", (kind, name))

    def close(self) -> None:
        self._db.close()
        os.close(self._lock)

    def _channels(self, query: str, *values: object) -> list[Channel]:
        with plain_errors(self.path):
            return [codec.decode(body) for (body,) in self._db.execute(query, values)]


def migrate(db: sqlite3.Connection) -> None:
    """Bring a database of an earlier format up to the current one, wholly or not at all."""
    [(version,)] = db.execute("PRAGMA user_version")
    if version == FORMAT_VERSION:
        return
    with db:
        db.execute("BEGIN IMMEDIATE")
        for table in ("channels", "ended"):
            for channel_id, body in db.execute(f"SELECT id, body FROM {table}").fetchall():
                if (migrated := migrate_channel(body, version)) != body:
                    db.execute(f"UPDATE {table} SET body = ? WHERE id = ?", (migrated, channel_id))
        db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def read_snapshot(db: sqlite3.Connection) -> Snapshot:
    """Read a database without changing it. Channels of an earlier format are migrated in memory."""
    [(version,)] = db.execute("PRAGMA user_version")
    [(next_number,)] = db.execute("SELECT value FROM counters")
    [(last_event,)] = db.execute("SELECT max(number) FROM events")
    rows = db.execute("SELECT body FROM channels ORDER BY length(id), id")
    channels = [codec.decode(migrate_channel(body, version)) for (body,) in rows]
    return Snapshot(channels, next_number, last_event or 0)


def lock_folder(folder: Path) -> int:
    """Lock a state folder. The lock lasts until the returned descriptor is closed, or the process
    dies."""
    try:
        lock = os.open(folder / "controller.lock", os.O_RDWR | os.O_CREAT, 0o600)
        give_to_folder_owner(folder / "controller.lock")
    except OSError as error:
        raise StoreError(f"the state folder {folder} cannot be used: {error.strerror}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(lock)
        raise StoreError(
            f"a controller is already using the state folder {folder};"
            " stop it, or set RTCHAN_STATE to another folder"
        ) from None
    return lock


def give_to_folder_owner(path: Path) -> None:
    """Hand a file that root has made in a service's state folder over to the service's user."""
    if os.geteuid() == 0 and (folder := path.parent.stat()).st_uid != 0:
        os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)


def open_checked(path: Path) -> sqlite3.Connection:
    """Open an existing database, checking that it is ours, whole and not of a newer format."""
    with plain_errors(path):
        db = sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", uri=True, timeout=1)
        try:
            [(version,)] = db.execute("PRAGMA user_version")
            [(application,)] = db.execute("PRAGMA application_id")
            if application != _APPLICATION_ID or version < 1:
                raise ValueError("it is empty, or not rtchan's")
            if version > FORMAT_VERSION:
                raise StoreError(
                    f"the database {path} is from a newer rtchan (format {version},"
                    f" where this one reads {FORMAT_VERSION}); upgrade rtchan"
                )
            [(verdict,)] = db.execute("PRAGMA quick_check(1)")
            if verdict != "ok":
                raise ValueError(verdict)
        except Exception:
            db.close()
            raise
        return db


def _event_row(event: Event) -> Event:
    """Escape what is not Unicode, which SQLite refuses. A warning may quote such a file name."""
    return event._replace(detail=event.detail.encode(errors="backslashreplace").decode())


def _create(path: Path) -> None:
    """Make an empty database under another name, and then rename it.

    So an empty file at `path` always means damage, and never an interrupted first start.
    """
    draft = path.with_suffix(".new")
    for leftover in (draft, *path.parent.glob(f"{path.name}-*")):
        leftover.unlink(missing_ok=True)
    draft.touch(mode=0o600)
    with closing(sqlite3.connect(draft)) as db:
        db.executescript(_SCHEMA)
        with db:
            db.execute("UPDATE counters SET value = ?", (used_ids.first_unused(path.parent),))
    draft.rename(path)


@contextmanager
def plain_errors(path: Path) -> Iterator[None]:
    """Turn errors of SQLite, of the system and of decoding into a StoreError that names `path`."""
    try:
        yield
    except (sqlite3.OperationalError, OSError) as error:
        raise StoreError(f"the database {path} cannot be used: {error}") from None
    except (sqlite3.DatabaseError, ValueError) as error:
        raise DamagedError(path, " ".join(str(error).split())[:100]) from None
