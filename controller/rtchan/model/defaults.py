"""What a network file or a request leaves unsaid. The values suit the lab."""

from rtchan.model.quantity import MS, US, bytes_sent, rounded_up, sending_time_ns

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

OFFLOADED_FRAME_BYTES = 32_768


def max_frame_bytes(slowest_link_bps: int) -> int:
    """An emulator needs offloaded super-packets to reach a gigabit; slow links cannot bear them."""
    return OFFLOADED_FRAME_BYTES if slowest_link_bps >= LINK_RATE_BPS else ETHERNET_FRAME_BYTES


def control_rate_bps(slowest_link_bps: int) -> int:
    return min(1_000_000, slowest_link_bps // 20)


def burst_bytes(rate_bps: int, frame_bytes: int = ETHERNET_FRAME_BYTES) -> int:
    """A millisecond of the rate, and at least two frames."""
    return max(2 * frame_bytes, 2 * ETHERNET_FRAME_BYTES, bytes_sent(rate_bps, MS))


def unpaced_burst_bytes(rate_bps: int, max_frame_bytes: int) -> int:
    """A burst within which TCP keeps most of its rate, though its host does not pace it.

    That is its first window of ten segments (RFC 6928), two of the largest frames that it may send,
    or 10 ms of the rate.
    """
    return max(10 * ETHERNET_FRAME_BYTES, 2 * max_frame_bytes, bytes_sent(rate_bps, 10 * MS))


def queue_time_ns(rate_bps: int, frame_bytes: int) -> int:
    """How much of its link's time a queue holds: 64 ms, or some hundreds of frames if longer."""
    few_frames_ns = sending_time_ns(3 * frame_bytes + 2 * ETHERNET_FRAME_BYTES, rate_bps)
    return 64 * rounded_up(max(MS, few_frames_ns))


def buffer_bytes(rate_bps: int, frame_bytes: int) -> int:
    return bytes_sent(rate_bps, queue_time_ns(rate_bps, frame_bytes))
