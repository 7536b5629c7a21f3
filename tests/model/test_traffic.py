import random
from fractions import Fraction

import pytest

from rtchan.model.errors import InputError
from rtchan.model.quantity import MS, SECOND
from rtchan.model.traffic import from_messages, from_tenet


def test_the_papers_traffic_peaks_at_67_8_kbps():
    traffic = from_tenet(6_250_000, 12_500_000, 100 * MS, 53)
    assert traffic.packet_bytes * 8 * SECOND // traffic.spacing_ns == 67_840
    assert traffic.rate_bps == 67_840 // 2


@pytest.mark.parametrize("seed", range(30))
def test_the_bucket_is_the_least_that_holds_the_greediest_tenet_source(seed):
    rng = random.Random(seed)
    xmin = rng.randint(1, 5 * MS)
    xave = rng.randint(xmin, 4 * xmin)
    interval, size = rng.randint(xave, 12 * xave), rng.randint(40, 1500)
    times, most = [0], interval // xave
    while len(times) < 60:
        window_allows = times[-most] + interval if len(times) >= most else 0
        times.append(max(times[-1] + xmin, window_allows))
    traffic = from_tenet(xmin, xave, interval, size)
    ahead = max(
        (last - first + 1) * size - Fraction((times[last] - times[first]) * size, xave)
        for last in range(len(times))
        for first in range(last + 1)
    )
    assert 0 <= traffic.burst_bytes - ahead < 1
    assert 0 <= traffic.rate_bps - Fraction(size * 8 * SECOND, xave) < 1


def test_messages_come_to_their_size_over_their_period():
    assert from_messages(25_000, 20 * MS, 3) == (10_000_000, 75_000, 25_000, None)
    assert from_messages(25_000, 20 * MS, 1) == (10_000_000, 25_000, 25_000, 20 * MS)


@pytest.mark.parametrize(
    ("convert", "terms", "cause"),
    [
        (from_tenet, (0, MS, MS, 53), "xmin must be more than 0"),
        (from_tenet, (MS, MS, MS, 0), "smax must be more than 0"),
        (from_tenet, (2 * MS, MS, 9 * MS, 53), "below the least spacing"),
        (from_tenet, (MS, 2 * MS, MS, 53), "could hold no packet"),
        (from_messages, (100, 0, 1), "period must be more than 0"),
        (from_messages, (100, MS, -1), "messages must be more than 0"),
    ],
)
def test_nonsense_is_named(convert, terms, cause):
    with pytest.raises(InputError, match=cause):
        convert(*terms)
