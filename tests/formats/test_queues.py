"""The list of ports with priority queues, between its writer and its reader."""

import pytest

from rtchan.formats.settings import Settings
from rtchan.lab.queues import registered_ports
from rtchan.live.network_files import read_queues
from rtchan.model.errors import InputError


def test_a_newer_list_is_neither_read_nor_overwritten(tmp_path):
    settings, newer = Settings(tmp_path), '{"version": 2, "queues": []}'
    settings.queues_file.write_text(newer)
    with pytest.raises(InputError, match="from a newer rtchan"):
        read_queues(settings.queues_file)
    with pytest.raises(InputError, match="from a newer rtchan"), registered_ports(settings):
        pass
    assert settings.queues_file.read_text() == newer


def test_a_damaged_list_is_written_anew(tmp_path):
    settings = Settings(tmp_path)
    settings.queues_file.write_text('{"version": 1, "ports": {"a": 1}}')
    with registered_ports(settings) as ports:
        ports["0A:00:00:00:00:01"] = {"frame_bytes": 1514, "delay_ns": 5, "rate_bps": 2000}
    assert read_queues(settings.queues_file) == {"0a:00:00:00:00:01": (2000, 5, 1514)}
