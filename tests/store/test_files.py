"""The SQLite file: damage, other versions, a second user, backups."""

import os
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from rtchan.model.errors import InputError
from rtchan.store.backup import back_up, restore
from rtchan.store.interface import StoreError
from rtchan.store.sqlite import FILE_NAME, SqliteStore
from tests.store.test_contract import some_channels

CHANNELS = some_channels(40)


def load(folder):
    with closing(SqliteStore(folder)) as store:
        return store.load()


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


@pytest.fixture
def state(tmp_path):
    (folder := tmp_path / "a state?#%41").mkdir()
    with closing(SqliteStore(folder)) as store:
        store.commit(CHANNELS, [], 41)
    return folder


DAMAGE = {
    "emptied": lambda path: path.write_bytes(b""),
    "rubbish": lambda path: path.write_bytes(b"rubbish" * 999),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-8192]),
    "zeroed": lambda path: path.write_bytes(path.read_bytes()[:-8192] + bytes(8192)),
    "a bad row": lambda path: execute(path, "UPDATE channels SET body = '{}' WHERE id = 'c7'"),
    "a null row": lambda path: execute(path, "UPDATE channels SET body = 'null'"),
    "an unknown field": lambda path: execute(
        path, "UPDATE channels SET body = replace(body, 'installed', 'in_place')"
    ),
    "no counter": lambda path: execute(path, "DELETE FROM counters"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_said_and_the_file_is_left_as_it_is(state, damage):
    DAMAGE[damage](state / FILE_NAME)
    damaged = (state / FILE_NAME).read_bytes()
    with pytest.raises(StoreError, match=r"is damaged.*rtchan restore"):
        load(state)
    assert (state / FILE_NAME).read_bytes() == damaged


def test_a_newer_format_is_refused_and_left_as_it_is(state, tmp_path):
    execute(path := state / FILE_NAME, "PRAGMA user_version = 3")
    newer = path.read_bytes()
    for use in (load, lambda it: back_up(it, tmp_path / "copy"), lambda _: restore(tmp_path, path)):
        with pytest.raises(StoreError, match="from a newer rtchan"):
            use(state)
    assert path.read_bytes() == newer


def test_going_back_sets_the_newer_database_aside(state, tmp_path):
    back_up(state, tmp_path / "backup")
    execute(state / FILE_NAME, "PRAGMA user_version = 3")
    newer = (state / FILE_NAME).read_bytes()
    _, kept = restore(state, tmp_path / "backup")
    assert (load(state).channels, kept.read_bytes()) == (CHANNELS, newer)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_another_programs_database_is_neither_overwritten_nor_restored(state, tmp_path, version):
    execute(other := tmp_path / "other.db", f"PRAGMA user_version = {version}")
    before = other.read_bytes()
    with pytest.raises(InputError, match="is not a backup"):
        back_up(state, other)
    with pytest.raises(InputError, match="not rtchan's"):
        restore(state, other)
    assert other.read_bytes() == before


def test_a_backup_of_a_store_in_use_is_restored_without_reusing_ids(state, tmp_path):
    backup = tmp_path / "backup"
    with closing(SqliteStore(state)) as store:
        store.put_record("token", "t", {"a": 1})
        assert back_up(state, backup) == 40
        store.commit(some_channels(45), [], 46)
        for second_user in (SqliteStore, lambda folder: restore(folder, backup)):
            with pytest.raises(StoreError, match="already using"):
                second_user(state)
    count, kept = restore(state, backup)
    assert (count, load(state), len(load(kept.parent).channels)) == (40, (CHANNELS, 46, 0), 45)
    with closing(SqliteStore(state)) as store:
        assert store.records("token") == {"t": {"a": 1}}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_backup_is_not_restored(state, tmp_path, damage):
    back_up(state, tmp_path / "backup")
    DAMAGE[damage](tmp_path / "backup")
    with pytest.raises(InputError, match="is not a whole backup"):
        restore(state, tmp_path / "backup")
    assert load(state).channels == CHANNELS


def test_a_backup_overwrites_only_another_backup(state, tmp_path):
    (thesis := tmp_path / "thesis").write_text("years of work")
    for target in (thesis, state / FILE_NAME, tmp_path / "no" / "folder"):
        with pytest.raises(InputError):
            back_up(state, target)
    assert thesis.read_text() == "years of work"
    assert back_up(state, tmp_path / "backup") == back_up(state, tmp_path / "backup") == 40


def test_a_backup_and_a_restore_sync_the_folder_once_the_file_is_in_it(
    state, tmp_path, monkeypatch
):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda folder: synced.append(os.listdir(folder)))
    (empty := tmp_path / "empty").mkdir()
    back_up(state, tmp_path / "backup")
    restore(empty, tmp_path / "backup")
    after_backup, after_restore = synced
    assert "backup" in after_backup
    assert FILE_NAME in after_restore


def test_the_journal_of_a_lost_database_is_not_played_into_the_restored_one(state, tmp_path):
    back_up(state, tmp_path / "backup")
    path, journal = state / FILE_NAME, state / f"{FILE_NAME}-journal"
    execute(path, "DELETE FROM channels")
    with closing(sqlite3.connect(path)) as db:
        db.executescript("PRAGMA journal_mode = DELETE; PRAGMA synchronous = OFF; BEGIN")
        db.execute("INSERT INTO channels VALUES ('c1', '')")
        left_by_a_crash = journal.read_bytes()
    path.unlink()
    journal.write_bytes(left_by_a_crash)
    restore(state, tmp_path / "backup")
    assert load(state).channels == CHANNELS


@pytest.mark.parametrize("damage", [*DAMAGE, "removed"])
def test_no_id_is_given_twice_after_a_restore_over_damage(state, tmp_path, damage):
    back_up(state, tmp_path / "saved")
    with closing(SqliteStore(state)) as store:
        store.commit([], [], 5000)
    DAMAGE.get(damage, os.remove)(state / FILE_NAME)
    restore(state, tmp_path / "saved")
    assert load(state).next_number >= 5000


def test_a_database_that_starts_empty_goes_on_from_the_folder_s_ids(state):
    os.remove(state / FILE_NAME)
    assert load(state).next_number >= 41


def test_ids_are_read_from_a_damaged_database_if_the_folder_has_no_other_record(state, tmp_path):
    (empty := tmp_path / "empty").mkdir()
    load(empty)
    back_up(empty, tmp_path / "saved")
    with closing(SqliteStore(state)) as store:
        store.commit([replace(CHANNELS[0], id="c7000")], [], 7001)
    os.remove(state / "ids.json")
    with open(state / FILE_NAME, "r+b") as file:
        file.write(b"\xff" * 100)
    restore(state, tmp_path / "saved")
    assert load(state).next_number > 7000


def test_a_restore_by_root_leaves_files_that_the_folder_s_owner_can_open(state, tmp_path):
    back_up(state, tmp_path / "saved")
    (folder := tmp_path / "service").mkdir()
    os.chown(folder, 1234, 1234)
    for _ in range(2):
        restore(folder, tmp_path / "saved")
    assert {path.stat().st_uid for path in folder.rglob("*")} == {1234}
