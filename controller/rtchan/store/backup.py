"""Backs up and restores the SQLite store.

A backup is a database file of its own. Both directions work on a draft and rename it at the end, so
neither leaves anything half written.
"""

import os
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from rtchan.model.errors import InputError
from rtchan.store import used_ids
from rtchan.store.interface import StoreError
from rtchan.store.sqlite import (
    FILE_NAME,
    DamagedError,
    give_to_folder_owner,
    lock_folder,
    migrate,
    open_checked,
    plain_errors,
    read_snapshot,
)


def back_up(folder: Path, target: Path) -> int:
    """Copy the database to `target`, and return how many of its channels had not ended.

    This is safe while a controller runs. The copy keeps the database's format.
    """
    source = folder / FILE_NAME
    if not source.exists():
        raise InputError(f"there is no database in {folder}; RTCHAN_STATE names the state folder")
    if not target.parent.is_dir():
        raise InputError(f"there is no folder {target.parent}")
    if target.exists():
        if target.samefile(source):
            raise InputError(f"{target} is the database itself")
        try:
            open_checked(target).close()
        except StoreError:
            raise InputError(f"{target} exists and is not a backup; choose another name") from None
    with _draft_of(source, target.parent) as (draft, count):
        _put_in_place(draft, target)
    return count


def restore(folder: Path, source: Path) -> tuple[int, Path | None]:
    """Put a backup in the database's place, migrated to the current format.

    Returns how many of its channels had not ended, and where the replaced database is kept.
    """
    if not source.is_file():
        raise InputError(f"there is no backup {source}")
    try:
        with closing(open_checked(source)) as backup, plain_errors(source):
            read_snapshot(backup)
    except DamagedError as error:
        raise InputError(f"{source} is not a whole backup: {error.cause}") from None
    target = folder / FILE_NAME
    lock = lock_folder(folder)
    try:
        with _draft_of(source, folder) as (draft, count):
            with closing(sqlite3.connect(draft)) as db, plain_errors(folder):
                migrate(db)
            _keep_ids_used(target, draft)
            kept = _set_aside(target) if target.exists() else None
            for suffix in ("-wal", "-shm", "-journal"):  # SQLite would play them into the new file
                Path(f"{target}{suffix}").unlink(missing_ok=True)
            _put_in_place(draft, target)
            give_to_folder_owner(target)
    finally:
        os.close(lock)
    return count, kept


def folder_for_replaced(folder: Path) -> Path:
    """Make a new folder within `folder`, to keep what a restore replaces."""
    made = Path(tempfile.mkdtemp(prefix=time.strftime("replaced-%Y%m%d-%H%M%S-"), dir=folder))
    give_to_folder_owner(made)
    return made


@contextmanager
def _draft_of(source: Path, folder: Path) -> Iterator[tuple[Path, int]]:
    """Yield a checked temporary copy in `folder`, and how many of its channels have not ended."""
    with tempfile.TemporaryDirectory(prefix=".rtchan-", dir=folder) as scratch:
        draft = Path(scratch, FILE_NAME)
        draft.touch(mode=0o600)
        with closing(open_checked(source)) as original, closing(sqlite3.connect(draft)) as copy:
            with plain_errors(folder):
                original.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
            with plain_errors(source):
                channels = read_snapshot(copy).channels
        yield draft, sum(channel.status != "ended" for channel in channels)


def _put_in_place(draft: Path, target: Path) -> None:
    """Rename the draft, and sync the folder so that the new name outlasts a power cut.

    SQLite has synced the contents already.
    """
    draft.replace(target)
    with suppress(OSError):  # not every folder can be read, nor every file system sync one
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _keep_ids_used(current: Path, draft: Path) -> None:
    """Channels made since the backup may still be named by their users, so their ids stay used."""
    try:
        with closing(open_checked(current)) as old:
            [(first_unused,)] = old.execute("SELECT value FROM counters")
    except (StoreError, sqlite3.Error, ValueError):
        first_unused = used_ids.first_unused(current.parent)
        if current.exists():
            first_unused = max(first_unused, used_ids.salvaged(current))
    with closing(sqlite3.connect(draft)) as new, plain_errors(current.parent), new:
        new.execute("UPDATE counters SET value = max(value, ?)", (first_unused,))


def _set_aside(current: Path) -> Path:
    """Keep the database that is about to be replaced, and return where."""
    kept = folder_for_replaced(current.parent)
    for path in (current, Path(f"{current}-wal")):
        if path.exists():
            os.link(path, kept / path.name)
    return kept / current.name
