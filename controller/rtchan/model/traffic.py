"""The papers' ways to state traffic, each turned into the token bucket that contains it."""

from typing import NamedTuple

from rtchan.model.errors import InputError
from rtchan.model.quantity import SECOND, ceil_div, format_duration


class Traffic(NamedTuple):
    """Named as in `Request`."""

    rate_bps: int
    burst_bytes: int
    packet_bytes: int
    spacing_ns: int | None
    """None if packets may come back to back."""


def from_tenet(xmin_ns: int, xave_ns: int, interval_ns: int, smax_bytes: int) -> Traffic:
    """Packets of up to Smax, at least Xmin apart, and at most I/Xave of them in any interval I.

    The worst source sends an interval's packets Xmin apart, and the burst is how far that gets
    ahead of the average rate. Widyono's Table 1:

    >>> from_tenet(6_250_000, 12_500_000, 100_000_000, 53)
    Traffic(rate_bps=33920, burst_bytes=239, packet_bytes=53, spacing_ns=6250000)
    """
    _check_positive(xmin=xmin_ns, xave=xave_ns, interval=interval_ns, smax=smax_bytes)
    if xave_ns < xmin_ns:
        raise InputError(
            f"the average spacing xave ({format_duration(xave_ns)})"
            f" is below the least spacing xmin ({format_duration(xmin_ns)})"
        )
    if interval_ns < xave_ns:
        raise InputError(
            f"the interval ({format_duration(interval_ns)}) is shorter than"
            f" xave ({format_duration(xave_ns)}), so it could hold no packet"
        )
    packets = interval_ns // xave_ns
    ahead_ns = packets * xave_ns - (packets - 1) * xmin_ns
    burst_bytes = ceil_div(smax_bytes * ahead_ns, xave_ns)
    return Traffic(_rate_bps(smax_bytes, xave_ns), burst_bytes, smax_bytes, xmin_ns)


def from_messages(size_bytes: int, period_ns: int, burst_count: int = 1) -> Traffic:
    """Shin's source: in any time t, at most `burst_count` + t/period messages.

    >>> from_messages(25_000, 20_000_000, 2)
    Traffic(rate_bps=10000000, burst_bytes=50000, packet_bytes=25000, spacing_ns=None)
    """
    _check_positive(message=size_bytes, period=period_ns, messages=burst_count)
    rate_bps = _rate_bps(size_bytes, period_ns)
    spacing_ns = period_ns if burst_count == 1 else None
    return Traffic(rate_bps, burst_count * size_bytes, size_bytes, spacing_ns)


def _rate_bps(size_bytes: int, period_ns: int) -> int:
    return ceil_div(size_bytes * 8 * SECOND, period_ns)


def _check_positive(**values: int) -> None:
    for name, value in values.items():
        if value <= 0:
            raise InputError(f"{name} must be more than 0")
