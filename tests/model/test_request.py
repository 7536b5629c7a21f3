from dataclasses import fields

import pytest

from rtchan.model.errors import InputError
from rtchan.model.match import Match
from rtchan.model.request import REQUEST_OPTIONS, Amendment, Request
from tests.networks import request_of


@pytest.mark.parametrize(
    ("destinations", "rate_bps", "given", "cause"),
    [
        ("h2", 0, {}, "the rate must be from"),
        ("", 1, {}, "from 1 to 1000 destinations"),
        ("h2 h3", 1, {"match": Match("tcp", 80)}, "TCP cannot"),
        ("h2", 1, {"duration_ns": 1, "size_bytes": 1}, "not both"),
        ("h2", 1, {"min_rate_bps": 2}, "above the rate"),
        ("h2", 1, {"group": "10.0.0.1"}, "not a multicast address"),
        ("h2", 1, {"group": "224.0.0.5"}, "not a multicast address"),
    ],
)
def test_a_bad_request_cannot_be_made(destinations, rate_bps, given, cause):
    with pytest.raises(InputError, match=cause):
        request_of("h1", destinations, rate_bps, 1000, **given)


@pytest.mark.parametrize(
    ("holder", "declared"),
    [
        # The key is no option: the API takes it from the call.
        (Request, {option.field for option in REQUEST_OPTIONS if option.field} | {"key"}),
        (Amendment, {option.field for option in REQUEST_OPTIONS if option.amendable}),
    ],
)
def test_the_fields_are_those_of_the_options(holder, declared):
    held = {field.name for field in fields(holder)}
    assert not declared - held, f"add {declared - held} to the fields of {holder.__name__}"
    assert not held - declared, f"REQUEST_OPTIONS declares no {held - declared} for {holder}"


def test_no_option_is_declared_twice():
    for names in ([it.name for it in REQUEST_OPTIONS], [it.field for it in REQUEST_OPTIONS]):
        assert [name for name in names if name and names.count(name) > 1] == []
