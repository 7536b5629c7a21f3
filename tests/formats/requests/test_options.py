import subprocess
import sys

import pytest

from rtchan.formats.numbers import read_rate
from rtchan.formats.requests.options import parse_amendment, parse_destinations, parse_request
from rtchan.formats.times import parse_offline_time
from rtchan.model.errors import InputError
from rtchan.model.match import Match
from rtchan.model.request import Amendment, Destination, Request

MS = 10**6


def request(**texts):
    usual = {"source": "h1", "destination": "h2", "deadline": "10ms"}
    return parse_request(usual | texts, parse_offline_time)


def test_every_option_reaches_its_field():
    assert request(
        destination="h2@5ms,h3", rate="2Mbps", burst="3kB", match="UDP/5001", router="CAO",
        jitter="4ms", partial=True, group="239.1.1.1", start="5s", duration="6s", size=None,
        wait="7s", min_rate="1Mbps", lease="8s",
    ) == Request(
        "h1", (Destination("h2", 5 * MS), Destination("h3")), 2_000_000, 10 * MS, 3000,
        Match("udp", 5001), "cao", 4 * MS, partial=True, group="239.1.1.1", start_ns=5000 * MS,
        duration_ns=6000 * MS, wait_ns=7000 * MS, min_rate_bps=1_000_000, lease_ns=8000 * MS,
    )  # fmt: skip
    assert request(rate="1Mbps", size="20GB", start="now", partial="no") == Request(
        "h1", (Destination("h2"),), 10**6, 10 * MS, size_bytes=20 * 10**9
    )


def test_messages():
    made = request(message="1kB", period="10ms", messages="3")
    assert (made.rate_bps, made.burst_bytes) == (800_000, 3000)
    assert made.packet_bytes == 1000
    assert request(message="1kB", period="10ms").spacing_ns == 10 * MS


def test_tenet_terms():
    peak = request(smax="1kB", xmin="10ms")
    assert (peak.rate_bps, peak.packet_bytes, peak.spacing_ns) == (800_000, 1000, 10 * MS)
    assert request(smax="1kB", xmin="1ms", xave="10ms", interval="100ms").rate_bps == 800_000


@pytest.mark.parametrize("text", ["a@1.5ms,b", "a@1,5ms, b,", "a @ 1.5 ms b", '"a"@1500us\tb'])
def test_destinations(text):
    assert parse_destinations(text) == (("a", 1_500_000), ("b", None))


def test_no_deadline_is_needed_when_each_destination_has_one():
    assert request(destination="a@1ms b@2ms", deadline="", rate="1Mbps").deadline_ns == 2 * MS


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({}, "rate: it must be given"),
        ({"rate": "0"}, "more than 0"),
        ({"rate": "5", "deadline": "soon"}, "(?s)deadline: .*rate: "),
        ({"rate": "1Mbps", "period": "1ms"}, "one way, not rate with period"),
        ({"message": "1kB"}, "period: it must be given"),
        ({"smax": "1kB", "xmin": "1ms", "xave": "2ms"}, "interval: it must be given"),
        ({"rate": "1Mbps", "destination": "h2@"}, "like h2 or"),
        ({"rate": "1Mbps", "destination": ","}, "like h2 or"),
        ({"rate": "1Mbps", "router": "ticket"}, "did you mean tickets"),
        ({"rate": "1Mbps", "router": "spf", "destination": "a,b"}, "routes to one host"),
        ({"rate": "1Mbps", "router": "spf", "group": "239.1.1.1"}, "routes to one host"),
        ({"rate": "1Mbps", "router": "spf", "destination": "a@2h,b"}, "deadline must be from"),
        ({"rate": "1Mbps", "partial": "maybe"}, "yes or no"),
    ],
)
def test_what_is_refused(texts, message):
    with pytest.raises(InputError, match=message):
        request(**texts)


def test_amendments():
    assert parse_amendment({"rate": "1kbps", "burst": None}, int) == Amendment(rate_bps=1000)
    with pytest.raises(InputError, match="match: it cannot be changed"):
        parse_amendment({"match": "udp"}, int)


@pytest.mark.parametrize(
    ("number", "rate_bps"),
    [
        ("1,5", 1500),
        ("0,500", 500),
        ("1,5000", 1500),
        ("1234,567", 1_234_567),
        ("1.500", 1500),
        ("1 500", 1_500_000),
        ("1'500", 1_500_000),
        ("1,500.5", 1_500_500),
        ("1.500,5", 1_500_500),
        ("1,500,000", 1_500_000_000),
        ("1.500.000", 1_500_000_000),
        ("1,5E+03", 1_500_000),
    ],
)
def test_numbers(number, rate_bps):
    assert read_rate(f"{number} kbps") == rate_bps


@pytest.mark.parametrize("number", ["1,500", "123,456", "1,50,0", "1 5", "1.5.0"])
def test_doubtful_numbers_are_refused(number):
    with pytest.raises(InputError):
        read_rate(f"{number} kbps")


def test_commands_on_hosts_import_nothing_heavy():
    script = (
        "import sys, rtchan.formats.requests.options, rtchan.formats.times; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"yaml", "pydantic", "networkx", "openpyxl"} & set(loaded)
