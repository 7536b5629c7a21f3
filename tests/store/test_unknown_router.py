"""A stored channel opens even if its router is not installed, but no new request may name it."""

from contextlib import closing
from dataclasses import replace

import pytest

from rtchan.model.errors import InputError
from rtchan.model.quantity import MS
from rtchan.routing.registry import is_installed
from rtchan.service.service import Service
from rtchan.store.sqlite import SqliteStore
from tests.networks import MBPS, request_of
from tests.pairs.site import NETWORK, Site


def test_a_store_with_such_a_channel_opens(tmp_path):
    assert is_installed("spf")
    assert not is_installed("retired")
    request = request_of("h1", "h2", MBPS, 500 * MS, router="spf")
    channel = Service(NETWORK).request(request, 0).outcome
    channel = replace(channel, request=replace(request, router="retired"))
    with closing(SqliteStore(tmp_path)) as store:
        store.commit([channel], [], 2)
    with closing(SqliteStore(tmp_path)) as store:
        assert list(store.load().channels) == [channel]


@pytest.mark.parametrize(
    ("destinations", "router", "message"),
    [
        ("h2", "retired", "there is no router 'retired'; choose from default, flooding, "),
        ("h2 h6", "spf", "spf finds routes to one host; for a tree choose from default, uip, "),
    ],
)
def test_a_new_request_needs_a_router_that_can_serve_it(destinations, router, message):
    with pytest.raises(InputError, match=message):
        Service(NETWORK).request(request_of("h1", destinations, MBPS, 500 * MS, router=router), 0)
    with pytest.raises(InputError, match=message):
        Site().ask("h1", destinations, 1, router=router)
