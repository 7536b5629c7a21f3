"""Backs up and restores whichever store the settings name."""

from pathlib import Path

from rtchan.formats.settings import Settings
from rtchan.store import backup
from rtchan.store.etcd import snapshots
from rtchan.store.etcd.client import Address, parse_address


def back_up(settings: Settings, target: Path) -> int:
    """Write a backup to `target`, and return how many of its channels had not ended."""
    if address := _etcd(settings):
        return snapshots.back_up(address, target)
    return backup.back_up(settings.state, target)


def restore(settings: Settings, source: Path) -> tuple[int, Path | None]:
    """Returns how many of the backup's channels had not ended, and where the old state is kept."""
    if address := _etcd(settings):
        return snapshots.restore(address, settings.make_state_folder(), source)
    return backup.restore(settings.make_state_folder(), source)


def _etcd(settings: Settings) -> Address | None:
    """The address of the etcd that is in use, or None if the store is SQLite."""
    text = settings.store or settings.of_lab_cluster("store")
    return parse_address(text) if text else None
