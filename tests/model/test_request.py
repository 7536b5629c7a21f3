import pytest

from rtchan.model.errors import InputError
from rtchan.model.match import Match
from tests.networks import request_of


@pytest.mark.parametrize(
    ("destinations", "rate_bps", "fields", "cause"),
    [
        ("h2", 0, {}, "the rate must be from"),
        ("", 1, {}, "from 1 to 1000 destinations"),
        ("h2", 1, {"router": "best"}, "no router 'best'"),
        ("h2 h3", 1, {"router": "spf"}, "routes to one host"),
        ("h2 h3", 1, {"match": Match("tcp", 80)}, "TCP cannot"),
        ("h2", 1, {"duration_ns": 1, "size_bytes": 1}, "not both"),
        ("h2", 1, {"min_rate_bps": 2}, "above the rate"),
        ("h2", 1, {"group": "10.0.0.1"}, "not a multicast address"),
        ("h2", 1, {"group": "224.0.0.5"}, "not a multicast address"),
    ],
)
def test_a_bad_request_cannot_be_made(destinations, rate_bps, fields, cause):
    with pytest.raises(InputError, match=cause):
        request_of("h1", destinations, rate_bps, 1000, **fields)
