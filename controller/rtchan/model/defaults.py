"""What a network file or a request leaves unsaid. The values suit the lab."""

from rtchan.model.quantity import MS, US, bytes_sent, ceil_div, sending_time_ns

LINK_RATE_BPS = 1_000_000_000
SWITCH_LATENCY_NS = 500 * US
METER_TICK_NS = 1 * MS

TIMER_SLACK_NS = 250 * US
"""How far an emulated link or a pacer may run ahead of its rate, to make up for a late timer."""

ETHERNET_FRAME_BYTES = 1514
LARGEST_JUMBO_BYTES = 16_128
"""No Ethernet frame is longer. A larger `max_frame` can only be an offloaded super-packet."""
CONTROL_BURST_BYTES = 2 * ETHERNET_FRAME_BYTES
"""With the network's control rate, the bucket that the controller's own frames keep to."""

_OFFLOADED_FRAME_BYTES = 32_768
_CLASS_SPACING = (1, 4, 16, 64)


def max_frame_bytes(slowest_link_bps: int) -> int:
    """An emulator needs offloaded super-packets to reach a gigabit; slow links cannot bear them."""
    return _OFFLOADED_FRAME_BYTES if slowest_link_bps >= LINK_RATE_BPS else ETHERNET_FRAME_BYTES


def control_rate_bps(slowest_link_bps: int) -> int:
    return min(1_000_000, slowest_link_bps // 20)


def burst_bytes(rate_bps: int, frame_bytes: int = ETHERNET_FRAME_BYTES) -> int:
    """A millisecond of the rate, and at least two frames."""
    return max(2 * frame_bytes, 2 * ETHERNET_FRAME_BYTES, bytes_sent(rate_bps, MS))


def switch_budgets_ns(rate_bps: int, frame_bytes: int) -> list[int]:
    """The first class holds a frame in service, the control burst and two frames of its own."""
    first = _tidy(max(MS, sending_time_ns(3 * frame_bytes + CONTROL_BURST_BYTES, rate_bps)))
    return [first * factor for factor in _CLASS_SPACING]


def host_budget_ns(rate_bps: int, frame_bytes: int) -> int:
    """Room for a frame in service and for the default bursts of five channels or more."""
    return _tidy(max(2 * MS, sending_time_ns(frame_bytes + 11 * ETHERNET_FRAME_BYTES, rate_bps)))


def _tidy(duration_ns: int) -> int:
    """Round up to two digits."""
    step: int = 10 ** (len(str(duration_ns)) - 2)
    return ceil_div(duration_ns, step) * step
