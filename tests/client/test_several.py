"""A client with several addresses. Real takeovers are in tests/lab/test_cluster.py."""

import socket

import pytest

from rtchan.client import Client
from rtchan.model.errors import InputError, UnavailableError

pytest_plugins = ["tests.api.fixtures"]


@pytest.fixture
def closed():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{bound.getsockname()[1]}"


def test_servers_that_are_down_or_hang_are_passed_over(served, closed):
    with socket.create_server(("127.0.0.1", 0)) as hung:
        servers = f"{closed}, 127.0.0.1:{hung.getsockname()[1]},{served.url}"
        with Client(servers, served.token) as client:
            channel = client.request("h3", source="h1", rate="1Mbps", deadline="100ms")
            assert [each["id"] for each in client.channels()] == [channel["id"]]
            assert client.dashboard_link().startswith(served.url)


def test_with_none_listening_all_are_named(closed):
    with pytest.raises(UnavailableError, match=f"any of http://{closed}, http://{closed}"):
        Client(f"{closed},{closed}", "token").channels()


@pytest.mark.parametrize(
    "servers", ["localhost:1,", "localhost:1,ftp://x", "localhost:1," * 21 + "x"]
)
def test_a_bad_list_is_refused(servers):
    with pytest.raises(InputError, match="server"):
        Client(servers, "token")


def test_one_controller_on_sqlite_has_no_members(served):
    cluster = served.client.call("cluster")
    assert (cluster["store"], cluster["members"]) == ("sqlite", [])
