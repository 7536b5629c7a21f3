"""The types of the client's keywords repeat the options, and must agree with them."""

from collections.abc import Sequence
from datetime import datetime
from typing import get_type_hints

import pytest

from rtchan.client.option_types import ModifyOptions, RequestOptions
from rtchan.formats.requests.options import OPTIONS
from rtchan.model.request import AMENDABLE, COUNT, FLAG, WHEN

TYPES = {
    "SWITCHES": str | Sequence[str],
    FLAG.metavar: bool,
    COUNT.metavar: int,
    WHEN.metavar: str | datetime,
}


@pytest.mark.parametrize(
    ("keywords", "names"),
    [(RequestOptions, OPTIONS.keys() - {"destination"}), (ModifyOptions, set(AMENDABLE))],
)
def test_the_keywords_are_the_options(keywords, names):
    hints = get_type_hints(keywords)
    missing, extra = names - hints.keys(), hints.keys() - names
    assert not missing, f"add {missing} to {keywords.__name__} in client/option_types.py"
    assert not extra, f"REQUEST_OPTIONS declares no {extra} for {keywords.__name__}"
    assert hints == {name: TYPES.get(OPTIONS[name].kind.metavar, str) for name in names}
