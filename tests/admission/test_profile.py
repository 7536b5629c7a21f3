from itertools import groupby
from random import Random

import pytest

from rtchan.admission.profile import Profile
from rtchan.model.window import Window


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_an_array_of_instants(seed):
    random = Random(seed)
    profile, array = Profile(0), [0] * 42
    for _ in range(60):
        start, end = sorted(random.sample(range(1, 41), 2))
        change = random.choice((-1, 1))
        profile.update(Window(start, end), lambda value, change=change: value + change)
        array[start:end] = [value + change for value in array[start:end]]
        start, end = sorted(random.sample(range(42), 2))
        assert profile.during(Window(start, end)) == [key for key, _ in groupby(array[start:end])]
        assert len(profile) == len(list(groupby(array)))
    profile.forget(20)
    assert [profile.at(time) for time in range(42)] == [array[20]] * 20 + array[20:]
