"""A backup of etcd is the same file as one of SQLite, so either can be restored to the other."""

import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from rtchan.model.channel import Channel
from rtchan.model.errors import InputError
from rtchan.store import backup
from rtchan.store.etcd.client import Address
from rtchan.store.etcd.store import DamagedRowError, EtcdStore, sole_writer
from rtchan.store.interface import MAX_ENDED_CHANNELS, MAX_EVENTS, Store
from rtchan.store.migrations import MigrationError
from rtchan.store.sqlite import FILE_NAME, SqliteStore


def back_up(address: Address, target: Path) -> int:
    """Save etcd's state of one moment, and return how many channels had not ended.

    This is safe while controllers run.
    """
    with closing(EtcdStore(address)) as store:
        if not store.rows.head.number:
            raise InputError(f"{address} holds nothing under /{address.name}/")
        return _save(store, target)


def restore(address: Address, folder: Path, source: Path) -> tuple[int, Path | None]:
    """Replace all that etcd holds with a backup. No controller may be running.

    Returns how many channels had not ended, and where in `folder` the old state is kept.
    """
    with tempfile.TemporaryDirectory(prefix="rtchan-") as scratch:
        count, _ = backup.restore(Path(scratch), source)
        with closing(sqlite3.connect(Path(scratch, FILE_NAME))) as db:
            kinds = [kind for (kind,) in db.execute("SELECT DISTINCT kind FROM records")]
        with closing(SqliteStore(Path(scratch))) as saved:
            channels, next_number = _all_channels(saved)
            events = saved.events(None, MAX_EVENTS)
            records = {kind: saved.records(kind) for kind in kinds}
    with sole_writer(address, "rtchan restore") as store:
        kept = _set_aside(store, folder) if store.rows.head.number else None
        # Channels made since the backup may still be named by their users, so their ids stay used.
        store.replace_all(channels, events, max(next_number, store.next_number), records)
    return count, kept


def _set_aside(store: EtcdStore, folder: Path) -> Path:
    """Keep the old state as a backup, or as its rows of text if it is too damaged for that."""
    kept = backup.folder_for_replaced(folder) / FILE_NAME
    try:
        _save(store, kept)
    except (DamagedRowError, MigrationError):
        kept = kept.with_name("rows.json")
        kept.write_text(json.dumps(store.rows.tables))
    return kept


def _save(store: EtcdStore, target: Path) -> int:
    channels, next_number = _all_channels(store)
    with tempfile.TemporaryDirectory(prefix="rtchan-") as scratch:
        with closing(SqliteStore(Path(scratch))) as copy:
            copy.commit(channels, store.events(None, MAX_EVENTS), next_number)
            for kind in store.record_kinds():
                for name, record in store.records(kind).items():
                    copy.put_record(kind, name, record)
        return backup.back_up(Path(scratch), target)


def _all_channels(store: Store) -> tuple[list[Channel], int]:
    """Every channel, the ended ones first and in the order of ending, and the next number."""
    channels, next_number, _ = store.load()
    return [*reversed(store.ended_channels(MAX_ENDED_CHANNELS)), *channels], next_number
