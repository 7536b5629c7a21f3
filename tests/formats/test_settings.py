from pathlib import Path

import pytest

from rtchan.formats.settings import load_settings
from rtchan.model.errors import InputError


def test_the_environment_wins_over_the_file_unless_it_is_empty():
    section = {"listen": "[::1]:9000", "network": "ring:4", "moves": "No", "headroom": "5%"}
    environ = {"RTCHAN_NETWORK": "line:2", "RTCHAN_HEADROOM": "", "XDG_STATE_HOME": "/x"}
    settings = load_settings(section, environ)
    assert (settings.listen, settings.network) == (("::1", 9000), "line:2")
    assert (settings.moves, settings.headroom, settings.state) == (False, 0.05, Path("/x/rtchan"))


@pytest.mark.parametrize("value", ["/var/lib/rtchan  # moved in May", "/srv ; old", "# none"])
def test_a_comment_in_the_file_does_not_become_part_of_a_path(value):
    with pytest.raises(InputError, match=r"state .* a line of its own"):
        load_settings({"state": value}, {})


def test_a_path_may_hold_a_hash():
    assert load_settings({"state": "/srv/lab#2"}, {}).state == Path("/srv/lab#2")
    assert load_settings({}, {"RTCHAN_STATE": "/srv/lab #2"}).state == Path("/srv/lab #2")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("RTCHAN_LISTEN", "localhost"),
        ("RTCHAN_LISTEN", ":65536"),
        ("RTCHAN_HEADROOM", "0.15"),
        ("RTCHAN_HEADROOM", "nan%"),
        ("RTCHAN_MOVES", "perhaps"),
        ("RTCHAN_ROUTER_SETTINGS", "tickets.period"),
        ("RTCHAN_ROUTER_SETTINGS", "tickets.perod=1s"),
        ("RTCHAN_ROUTER_SETTINGS", "spf.tries=0"),
        ("RTCHAN_STATE", "~no-such-user/state"),
    ],
)
def test_a_bad_value_names_its_setting(name, text):
    with pytest.raises(InputError, match=name):
        load_settings(environ={name: text})
