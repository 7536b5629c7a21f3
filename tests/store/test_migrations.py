"""Data of format 1 is brought up to date, by the real migrations and by one that rewrites it."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from rtchan.store import backup, migrations
from rtchan.store.etcd import rows
from rtchan.store.etcd.client import Etcd
from rtchan.store.etcd.store import EtcdStore, sole_writer
from rtchan.store.interface import FORMAT_VERSION
from rtchan.store.migrations import Migration, MigrationError
from rtchan.store.sqlite import FILE_NAME, SqliteStore
from tests.stored.asked import IDS
from tests.test_stored import fill

FORMAT_1 = Path(__file__).parents[1] / "stored" / "1"
UNCHANGED = IDS["expired"]
"""An ended channel that `add_note` leaves alone, so that the order of the history is at stake."""


def add_note(fields):
    if fields["id"] == UNCHANGED:
        return fields
    return fields | {"notes": [*fields.get("notes", ()), "migrated"]}


def with_note(channels):
    return [
        it if it.id == UNCHANGED else replace(it, notes=(*it.notes, "migrated")) for it in channels
    ]


def raise_late(fields):
    """Ended channels are migrated last, so others have been rewritten by then."""
    if fields["id"] == IDS["released"]:
        raise KeyError("a field")
    return add_note(fields)


def spoil_late(fields):
    return {} if fields["id"] == IDS["released"] else add_note(fields)


@pytest.fixture
def migrate_by(monkeypatch):
    def use(rewrite):
        monkeypatch.setattr(migrations, "MIGRATIONS", [Migration(1, rewrite)])

    return use


def copy(name, folder, as_name=FILE_NAME):
    folder.mkdir(exist_ok=True)
    return Path(shutil.copyfile(FORMAT_1 / name, folder / as_name))


def version_and_rows(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0], list(db.iterdump())


def channels_of(store):
    return [*store.load().channels, *store.ended_channels(100)]


def channels_in(folder):
    with closing(SqliteStore(folder)) as store:
        return channels_of(store)


def test_each_earlier_format_has_one_migration():
    assert [it.from_version for it in migrations.MIGRATIONS] == list(range(1, FORMAT_VERSION))


def test_a_database_of_format_1_is_migrated_when_it_is_opened(tmp_path):
    path = copy(FILE_NAME, tmp_path)
    version, stored_rows = version_and_rows(path)
    assert version == 1
    assert {channel.id for channel in channels_in(tmp_path)} == set(IDS.values())
    assert version_and_rows(path) == (FORMAT_VERSION, stored_rows)


def test_a_migration_rewrites_a_database_once(tmp_path, migrate_by):
    copy(FILE_NAME, tmp_path / "plain")
    expected = with_note(channels_in(tmp_path / "plain"))
    copy(FILE_NAME, tmp_path)
    migrate_by(add_note)
    assert channels_in(tmp_path) == expected
    assert channels_in(tmp_path) == expected


def test_a_restore_migrates_its_copy_and_a_backup_keeps_its_format(tmp_path, migrate_by):
    copy("backup.db", tmp_path / "plain")
    expected = with_note(channels_in(tmp_path / "plain"))
    original = copy("backup.db", tmp_path / "old")
    migrate_by(add_note)
    backup.back_up(original.parent, saved := tmp_path / "saved")
    backup.restore(tmp_path, saved)
    assert version_and_rows(saved) == version_and_rows(original)
    assert version_and_rows(saved)[0] == 1
    assert version_and_rows(tmp_path / FILE_NAME)[0] == FORMAT_VERSION
    assert channels_in(tmp_path) == expected


@pytest.mark.parametrize("name", [FILE_NAME, "backup.db"])
@pytest.mark.parametrize("faulty", [raise_late, spoil_late])
def test_a_migration_that_fails_leaves_the_file_as_it_was(tmp_path, migrate_by, faulty, name):
    path, saved = copy(name, tmp_path), copy("backup.db", tmp_path, "saved")
    before = path.read_bytes(), saved.read_bytes()
    migrate_by(faulty)
    for use in (SqliteStore, lambda folder: backup.restore(folder, saved)):
        with pytest.raises(MigrationError, match=r"from format 1 .* nothing was changed"):
            use(tmp_path)
        assert (path.read_bytes(), saved.read_bytes()) == before
    migrate_by(None)
    assert len(channels_in(tmp_path)) == len(IDS)


@pytest.fixture
def old_etcd(address):
    """A client of an etcd that holds format 1."""
    with closing(Etcd(address)) as client:
        fill(FORMAT_1, client)
        yield client


@pytest.mark.parametrize("max_operations", [rows.MAX_OPERATIONS, 5])
def test_etcd_is_migrated_as_it_is_read_until_the_first_write(
    address, old_etcd, migrate_by, monkeypatch, max_operations
):
    monkeypatch.setattr(rows, "MAX_OPERATIONS", max_operations)
    with closing(EtcdStore(address)) as standby, sole_writer(address, "leader") as leader:
        expected = with_note(channels_of(standby))
        migrate_by(add_note)
        assert (standby.rows.head.version, channels_of(standby)) == (1, expected)
        assert channels_of(leader) == expected
        leader.put_record("limit", "h9", {})
        standby.rows.catch_up()
        with closing(EtcdStore(address)) as newcomer:
            for store in (leader, standby, newcomer):
                assert (store.rows.head.version, channels_of(store)) == (FORMAT_VERSION, expected)


def test_a_migration_that_fails_leaves_etcd_as_it_was(address, old_etcd, migrate_by):
    before, _ = old_etcd.scan("data/")
    migrate_by(raise_late)
    with sole_writer(address, "leader") as leader, pytest.raises(MigrationError):
        leader.put_record("limit", "h9", {})
    assert old_etcd.scan("data/")[0] == before
