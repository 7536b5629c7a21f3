from contextlib import ExitStack, closing

import pytest

from rtchan.store.etcd.store import sole_writer
from rtchan.store.sqlite import SqliteStore
from tests.store.conftest import address, etcd

__all__ = ["address", "etcd"]


@pytest.fixture
def reopening(request, tmp_path):
    """For a store's name: what closes that store, if it is open, and opens it again."""
    with ExitStack() as opened:

        def reopen(name):
            opened.close()
            if name == "etcd":
                return opened.enter_context(sole_writer(request.getfixturevalue("address"), "a"))
            return opened.enter_context(closing(SqliteStore(tmp_path)))

        yield lambda name: lambda: reopen(name)
