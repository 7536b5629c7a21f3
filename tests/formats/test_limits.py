import pytest

from rtchan.cli.group import rtchan
from rtchan.formats.network.files import load_network
from rtchan.model.errors import InputError
from tests.formats.oversized import OVERSIZED, write_oversized


@pytest.mark.parametrize("name", OVERSIZED)
def test_input_past_a_limit_is_refused_and_the_limit_named(tmp_path, name):
    arguments, message = write_oversized(name, path := tmp_path / "input")
    with pytest.raises(InputError, match=message):
        rtchan(arguments, standalone_mode=False)
    path.unlink()


def test_an_endless_file_is_not_read_to_its_end():
    with pytest.raises(InputError, match="over the limit"):
        load_network("/dev/zero")


def test_the_largest_built_in_network_is_within_the_limits():
    assert len(load_network("fattree:40").links) == 48_000
