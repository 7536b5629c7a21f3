import secrets
from dataclasses import replace

import pytest

from rtchan.lab.etcd import LabEtcd
from rtchan.store.etcd.client import parse_address
from tests.store.private import require_private_network


@pytest.fixture(scope="module")
def etcd(tmp_path_factory):
    """A real one, with its default limits."""
    require_private_network()
    server = LabEtcd(tmp_path_factory.mktemp("etcd"), 1)
    try:
        server.start()
        server.wait_until_ready()
        yield server
    finally:
        server.stop()


@pytest.fixture
def address(etcd, monkeypatch):
    """Of an empty store. Its leases are long, so that a stalled test does not lose the lead."""
    monkeypatch.setattr("rtchan.store.etcd.election.LEASE_S", 60)
    return replace(parse_address(etcd.setting), name=secrets.token_hex(4))
