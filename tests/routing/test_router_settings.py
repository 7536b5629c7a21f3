import pytest

from rtchan.model.errors import InputError
from rtchan.routing.settings import SpfSettings, TicketSettings, check_settings, read_settings


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("tickets.perod", "1s", "did you mean tickets.period"),
        ("planes.width", "1", "no router setting .planes.width"),
        ("tickets.period", "5", "tickets.period: .* has no unit"),
        ("tickets.alpha", "nan", "not a number from 0 to 0.99"),
        ("tickets.green_low", "7", "above tickets.green_high"),
        ("spf.tries", "2.5", "not a whole number from 1 to 100"),
        ("spf.tries", "9" * 5000, "not a whole number"),
        ("flooding.timeout", "0s", "longer than 0s"),
        ("trees.dealy", "1", "did you mean trees.delay"),
        ("trees.k1", "fast", "trees.k1: 'fast' is not a number"),
        ("trees.k2", "inf", "not a number from 0 to 1,000,000,000"),
        ("trees.hop", "-1", "not a number from 0"),
        ("trees.work", "1.5", "not a whole number"),
        ("trees.k1", "0", "add trees.hop=1"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_setting_is_refused_by_name(name, text, message):
    with pytest.raises(InputError, match=message):
        check_settings({name: text})


def test_other_routers_settings_are_left_alone():
    assert read_settings(SpfSettings, {"trees.hop": "x", "spf.tries": "2"}) == SpfSettings(2)


def test_the_tickets_defaults_are_those_of_table_1():
    own = read_settings(TicketSettings, {"tickets.period": "2s"})
    assert (own.yellow, own.theta, own.green_low, own.green_high) == (4, 1.5, 2, 6)
    assert own.period_ns == 2 * 10**9
