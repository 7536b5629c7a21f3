"""Who may see and do what, by every route."""

import http.client
import json
import re
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from rtchan import AccessError, Client, InputError, NotFoundError, Refused
from tests.api.served import ASK

pytest_plugins = ["tests.api.fixtures"]

SMALL = {"rate": "1Mbps", "deadline": "100ms"}
VALID = {
    "request": ASK,
    "apply": {"rows": [ASK]},
    "modify": {"rate_bps": 2_000_000},
    "join": {"host": "h5"},
    "create_token": {"name": "more", "role": "operator"},
}


def routes(served, channel_id="c1"):
    """Taken from the OpenAPI document, so that a new route is tested without being listed."""
    for path, methods in served.http("GET", "/openapi.json").body["paths"].items():
        for method, entry in methods.items():
            if path != "/healthz":
                body = VALID.get(entry.get("operationId"), {}) if "requestBody" in entry else None
                yield method.upper(), path.format(id=channel_id, host="h3", name="video"), body


def tenant(served, name, hosts, **quota):
    return Client(served.url, served.new_token(name, hosts=hosts, **quota))


def open_stream(served, token, **headers):
    connection = http.client.HTTPConnection(*served.address, timeout=30)
    headers["Authorization"] = f"Bearer {token}"
    connection.request("GET", "/v1/events/stream", headers=headers | {"Connection": "close"})
    return connection.getresponse()


def test_every_route_refuses_a_missing_wrong_or_revoked_token(served):
    revoked = served.new_token("gone", "operator")
    assert served.http("GET", "/v1/channels", token=revoked).status == 200
    served.client.call("revoke_token", name="gone")
    tried = list(routes(served))
    assert {"/metrics", "/v1/events/stream", "/v1/network"} <= {path for _, path, _ in tried}
    for method, path, body in tried:
        for token in (None, "wrong", served.token[:-1], "é", revoked):
            answer = served.http(method, path, body, token)
            assert (answer.status, answer.body["reason"]) == (401, "unauthorized"), (path, token)
    assert served.client.channels() == served.client.call("tokens") == []


def test_a_page_from_another_origin_cannot_act_even_with_a_token(served):
    for method, path, body in routes(served):
        for origin in ("http://example.org", "null", "http://127.0.0.1:1"):
            answer = served.http(method, path, body, Origin=origin)
            assert answer.status == 403
            assert "Access-Control-Allow-Origin" not in answer.headers
    assert served.client.channels() == []
    assert served.http("POST", "/v1/channels", ASK, Origin=served.url).status == 201


def test_a_read_only_token_sees_all_and_changes_nothing(served):
    channel = served.client.request("h2,h3", source="h1", **SMALL)
    token = served.new_token("watcher", "read-only")
    for method, path, body in routes(served, channel["id"]):
        if path != "/v1/events/stream":
            allowed = method == "GET" and path != "/v1/tokens"
            assert served.http(method, path, body, token).status == (200 if allowed else 403), path
    assert Client(served.url, token).channels() == [channel]


def test_a_tenant_cannot_read_or_change_anothers_channel_by_any_route(served):
    token = served.new_token("video", hosts=["h2"])
    theirs = served.client.request("h2,h3", source="h1", lease="1h", **SMALL)
    for method, path, body in routes(served, theirs["id"]):
        if path == "/v1/events/stream":
            continue
        answer = served.http(method, path, body, token)
        if theirs["id"] in path:
            absent = served.http(method, path.replace(theirs["id"], "c999999"), body, token)
            assert answer.status == absent.status == 404
            assert answer.body["message"] == absent.body["message"].replace("c999999", theirs["id"])
        else:
            assert answer.status == 403 or method == "GET", path
            assert not re.search(rf"\b{theirs['id']}\b", json.dumps(answer.body)), path
    for query in ("channels?source=h1", "channels?destination=h2", "channels?via=s2"):
        assert served.http("GET", f"/v1/{query}", token=token).body == []
    assert served.http("GET", f"/v1/events?channel={theirs['id']}", token=token).status == 404
    assert theirs["id"] not in {
        event["channel"] for event in served.http("GET", "/v1/events?after=0", token=token).body
    }
    assert served.http("GET", "/v1/network", token=token).body["channels"]["active"] == 0
    assert served.client.channels() == [theirs]


def test_a_tenants_stream_has_only_its_own_events_and_ends_with_its_token(served):
    token = served.new_token("video", hosts=["h2"])
    with open_stream(served, token) as stream:
        served.client.request("h2", source="h1", **SMALL)
        own = Client(served.url, token).request("h4", **SMALL)
        first = json.loads(next(line for line in stream if line.startswith(b"data:"))[5:])
        assert (first["channel"], first["event"]) == (own["id"], "admitted")
        served.client.call("revoke_token", name="video")
        served.client.release(own["id"])
        assert b"data:" not in stream.read()


def test_a_stream_resumes_after_the_last_event_id(served):
    ids = [served.client.request(host, source="h1", **SMALL)["id"] for host in ("h2", "h3")]
    [first] = served.client.events(ids[0])
    with open_stream(served, served.token, **{"Last-Event-ID": str(first["number"])}) as stream:
        heard = (json.loads(line[5:]) for line in stream if line.startswith(b"data:"))
        assert next(each for each in heard if each["event"] == "admitted")["channel"] == ids[1]


def test_tokens_are_stored_hashed_and_the_operators_is_private(served):
    token = served.new_token("a-name-to-find", hosts=["h1"])
    stored = b"".join(path.read_bytes() for path in served.state.iterdir() if path.is_file())
    assert b"a-name-to-find" in stored
    assert token.encode() not in stored
    assert token not in json.dumps(served.client.call("tokens"))
    assert stat.S_IMODE((served.state / "token").stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"name": "operator", "role": "operator"}, "already"),
        ({"name": "a", "role": "tenant"}, "needs the hosts"),
        ({"name": "a", "role": "tenant", "hosts": ["h9"]}, "no host 'h9'"),
        ({"name": "a", "role": "read-only", "max_channels": 1}, "only a tenant"),
        ({"name": "a\x1b[2J", "role": "operator"}, "printable"),
    ],
)
def test_a_bad_token_is_not_made(served, fields, cause):
    with pytest.raises(InputError, match=cause):
        served.client.call("create_token", **fields)
    assert served.client.call("tokens") == []


def test_a_host_acts_only_for_itself(served):
    tree = served.on("h1").request("h2,h3,h4", **SMALL)
    assert tree["source"] == "h1"
    with pytest.raises(AccessError, match="h2 may not ask for channels from h1"):
        served.on("h2").request("h3", source="10.0.0.1", **SMALL)
    with pytest.raises(NotFoundError):
        served.on("h5").release(tree["id"])
    member = served.on("h2")
    assert member.show(tree["id"])["group"] == tree["group"]
    for act in (
        lambda: member.release(tree["id"]),
        lambda: member.modify(tree["id"], rate="2Mbps"),
        lambda: member.join(tree["id"], "h5"),
        lambda: member.leave(tree["id"], "h3"),
        lambda: member.call("create_token", name="mine", role="operator"),
        lambda: member.call("set_limit", host="h2"),
    ):
        with pytest.raises(AccessError):
            act()
    assert served.client.channels() == [tree]
    assert member.leave(tree["id"], "h2")["destinations"] == ["h3", "h4"]


def test_a_rate_quota_covers_all_a_tenants_hosts_and_says_what_is_left(served):
    video = tenant(served, "video", ["h1", "h2"], max_rate_bps=10_000_000)
    first = video.request("h3", source="h1", rate="7Mbps", deadline="100ms")
    with pytest.raises(Refused, match="has 3Mbps of that left; --rate 3Mbps would fit") as refused:
        video.request("h3", source="h2", rate="4Mbps", deadline="100ms")
    assert (refused.value.reason, refused.value.would_fit) == ("quota", {"rate_bps": 3_000_000})
    second = video.request("h3", source="h2", rate="9Mbps", min_rate="1Mbps", deadline="100ms")
    assert second["rate_bps"] == 3_000_000
    with pytest.raises(Refused, match="may reserve 10Mbps"):
        video.modify(first["id"], rate="8Mbps")
    video.release(second["id"])
    assert video.modify(first["id"], rate="10Mbps")["rate_bps"] == 10_000_000


def test_calls_made_at_once_do_not_overrun_a_quota(served):
    token = served.new_token("video", hosts=["h1"], max_channels=3)

    def ask(port):
        return served.http("POST", "/v1/channels", ASK | {"match": f"udp/{port}"}, token).status

    with ThreadPoolExecutor(12) as pool:
        assert sorted(pool.map(ask, range(1, 13))) == [201] * 3 + [409] * 9


def test_the_horizon_holds_for_start_wait_and_modify(served):
    video = tenant(served, "video", ["h1"], horizon_ns=3600 * 10**9)
    with pytest.raises(Refused, match="at most 1h ahead"):
        video.request("h3", start="+61min", **SMALL)
    booking = video.request("h3", start="+59min", duration="1min", **SMALL)
    with pytest.raises(Refused, match="at most 1h ahead"):
        video.modify(booking["id"], start="+2h")
    served.client.request("h4", source="h1", duration="2h", **SMALL)
    with pytest.raises(Refused) as refused:
        video.request("h4", wait="3h", **SMALL)
    assert "start" not in refused.value.would_fit


def test_hosts_have_the_general_quota_unless_they_have_their_own(served):
    served.client.call("set_limit", host="*", max_channels=0)
    served.client.call("set_limit", host="10.0.0.2", max_channels=1)
    with pytest.raises(Refused, match="h1 may hold 0 channels"):
        served.on("h1").request("h3", **SMALL)
    served.on("h2").request("h3", **SMALL)
    with pytest.raises(Refused, match="h2 may hold 1 channel, and holds 1"):
        served.on("h2").request("h4", **SMALL)
    assert served.client.request("h3", source="h1", **SMALL)["status"] == "active"


def test_a_destination_accepts_only_the_hosts_that_it_names(served):
    served.client.call("set_limit", host="h3", accept_from=["10.0.0.2"])
    served.on("h2").request("h3", **SMALL)
    for destinations in ("h3", "10.0.0.3", "h3,h4"):
        with pytest.raises(Refused, match="h3 does not accept channels from h1"):
            served.on("h1").request(destinations, **SMALL)
    tree = served.on("h1").request("h3,h4,h5", partial=True, **SMALL)
    assert tree["destinations"] == ["h4", "h5"]
    assert [(each["host"], each["reason"]) for each in tree["omitted"]] == [("h3", "denied")]
    with pytest.raises(Refused, match="does not accept"):
        served.on("h1").join(tree["id"], "h3")


def test_a_partial_tree_that_one_host_accepts_still_has_a_group(served):
    served.client.call("set_limit", host="h3", accept_from=[])
    tree = served.on("h1").request("h3,h4", partial=True, **SMALL)
    assert (tree["destinations"], "group" in tree) == (["h4"], True)
