import pytest

from rtchan.model.errors import InputError
from rtchan.routing import settings


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("tickets.perod", "1s", "did you mean tickets.period"),
        ("planes.width", "1", "planes has none"),
        ("tickets.period", "5", "tickets.period: .* has no unit"),
        ("tickets.alpha", "nan", "not a number from 0 to 0.99"),
        ("tickets.green_low", "7", "above tickets.green_high"),
        ("spf.tries", "2.5", "not a whole number from 1 to 100"),
        ("spf.tries", "9" * 5000, "not a whole number"),
        ("flooding.timeout", "0s", "longer than 0s"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_setting_is_refused_by_name(name, text, message):
    with pytest.raises(InputError, match=message):
        settings.check({name: text})


def test_other_routers_settings_are_left_alone():
    assert settings.read("spf", {"trees.hop": "x", "spf.tries": "2"}) == {"tries": 2}
