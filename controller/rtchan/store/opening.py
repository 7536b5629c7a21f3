"""Finds the store that the settings name."""

from rtchan.formats.settings import Settings
from rtchan.model.errors import InputError, quoted
from rtchan.store.interface import Store
from rtchan.store.sqlite import SqliteStore


def open_store(settings: Settings) -> Store:
    if settings.store:
        raise InputError(
            f"RTCHAN_STORE is {quoted(settings.store)}, which is no kind of store known here;"
            " leave it unset for SQLite"
        )
    return SqliteStore(settings.make_state_folder())
