"""Backs up and restores whichever store the settings name."""

from pathlib import Path

from rtchan.formats.settings import Settings
from rtchan.store import backup, etcd_backup
from rtchan.store.etcd_client import Address, parse_address


def back_up(settings: Settings, target: Path) -> int:
    if address := _etcd(settings):
        return etcd_backup.back_up(address, target)
    return backup.back_up(settings.state, target)


def restore(settings: Settings, source: Path) -> tuple[int, Path | None]:
    if address := _etcd(settings):
        return etcd_backup.restore(address, settings.make_state_folder(), source)
    return backup.restore(settings.make_state_folder(), source)


def _etcd(settings: Settings) -> Address | None:
    text = settings.store or settings.of_lab_cluster("store")
    return parse_address(text) if text else None
