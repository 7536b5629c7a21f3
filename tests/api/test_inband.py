"""The datagram protocol, over loopback sockets that stand for switch ports."""

import json
import random
import socket
import threading
from contextlib import contextmanager

import pytest

from rtchan import InputError, UnavailableError
from rtchan.client import transport_inband
from tests.api.served import ASK

pytest_plugins = ["tests.api.fixtures"]


def exchange(served, datagram, host="h1"):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
        link.settimeout(30)
        link.sendto(datagram, ("127.0.0.1", served.ports[host]))
        reply = link.recv(65536)
    assert len(reply) <= 1400
    head, _, body = reply.partition(b"\n")
    return json.loads(head), body


def question(**fields):
    return json.dumps({"version": 1, "id": "a1", "operation": "list"} | fields).encode()


@contextmanager
def lossy(served, host, loses):
    """A client whose datagrams, both ways, are lost whenever `loses()` says so."""
    controller, client = ("127.0.0.1", served.ports[host]), served.on(host)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as relay:
        relay.bind(("127.0.0.1", 0))

        def pass_on():
            asker = None
            while (received := relay.recvfrom(65536))[0]:
                datagram, sender = received
                asker = asker if sender == controller else sender
                if not loses():
                    relay.sendto(datagram, asker if sender == controller else controller)

        thread = threading.Thread(target=pass_on)
        thread.start()
        client._transport = transport_inband.InBandTransport(relay.getsockname())
        try:
            yield client
        finally:
            relay.sendto(b"", relay.getsockname())
            thread.join()


def test_a_repeated_datagram_makes_one_channel(served):
    datagram = question(id="repeated", operation="request", arguments=ASK)
    first = exchange(served, datagram)
    assert exchange(served, datagram) == first
    assert served.client.channels() == [json.loads(first[1])]
    assert json.loads(exchange(served, datagram, "h2")[1])["reason"] == "forbidden"


def test_with_a_third_of_all_datagrams_lost_each_call_is_made_once(served, monkeypatch):
    monkeypatch.setattr(transport_inband, "_FIRST_RETRY_S", 0.005)
    monkeypatch.setattr(transport_inband, "_LONGEST_RETRY_S", 0.02)
    monkeypatch.setattr(transport_inband, "_SILENCE_S", 60)
    chance = random.Random(1)
    with lossy(served, "h1", lambda: chance.random() < 1 / 3) as client:
        made = [
            client.request("h3", rate="1kbps", burst="100B", deadline="1s", match=f"udp/{port}")
            for port in range(1, 111)
        ]
        assert client.channels() == served.client.channels()
    assert [each["id"] for each in served.client.channels()] == [each["id"] for each in made]
    assert exchange(served, question(id="long"))[0]["parts"] > 1
    other = exchange(served, question(id="long", part=1), "h2")
    assert json.loads(other[1])["reason"] == "unavailable"


def test_silence_is_reported(served, monkeypatch):
    monkeypatch.setattr(transport_inband, "_SILENCE_S", 0.1)
    with (
        lossy(served, "h1", lambda: True) as client,
        pytest.raises(UnavailableError, match="no answer from the controller"),
    ):
        client.channels()


def test_a_request_too_long_for_a_datagram_says_what_to_do(served):
    with pytest.raises(InputError, match="rtchan join"):
        served.on("h1").request([f"h{n}" for n in range(2, 400)], rate="1Mbps", deadline="1s")


@pytest.mark.parametrize(
    ("datagram", "cause"),
    [
        (b"hello", "not a JSON object"),
        (b"\xff\x00", "not a JSON object"),
        (b"[" * 1400, "not a JSON object"),
        (b" " * 1401, "over the limit"),
        (question(id=7), "needs an id"),
        (question(id="x" * 65), "needs an id"),
        (question(version=2), "speaks version 1"),
        (question(operation="lsit"), "did you mean list"),
        (question(operation=[]), "must be a name"),
        (question(arguments=[]), "must be an object"),
        (question(part="1"), "whole number"),
        (question(operation="request", arguments=ASK | {"rate_bps": -1}), "rate_bps"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_malformed_datagram_is_told_why(served, datagram, cause):
    reply = json.loads(exchange(served, datagram)[1])
    assert reply["reason"] == "bad_input"
    assert cause in reply["message"]
    assert served.client.channels() == []


def test_damaged_datagrams_are_all_answered_and_cause_no_fault(served):
    chance = random.Random(2)
    for number in range(200):
        datagram = bytearray(question(id=f"d{number}", operation="request", arguments=ASK))
        datagram[chance.randrange(len(datagram))] = chance.choice(b'0-e."{[]\\\xff ')
        head, body = exchange(served, bytes(datagram))
        assert head["parts"] == 1
        assert json.loads(body).get("reason") != "failed"
