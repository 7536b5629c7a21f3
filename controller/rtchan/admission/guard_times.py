"""Guard times: how much longer than its window a channel holds its ports."""

from rtchan.model.channel import Bucket
from rtchan.model.quantity import MS, sending_time_ns
from rtchan.model.window import Window

LEAD_NS = 20 * MS
"""Rules go onto the switches this long before a window opens, so its ports are held from then."""


def emptying_ns(bucket: Bucket, bound_ns: int, spare_bps: int = 0) -> int:
    """How long after its rules go a channel can still weigh on a port.

    Its last packet is out after the bound. The backlog that its burst caused in lower classes is
    gone once the rate that it no longer uses has made up for that burst, together with
    `spare_bps` that is sure to stay idle meanwhile.
    """
    return bound_ns + sending_time_ns(bucket.burst_bytes, bucket.rate_bps + spare_bps)


def held(window: Window, bucket: Bucket, bound_ns: int) -> Window:
    """The time for which a channel with this `window` holds its ports.

    Its rules stay for one bound after `window`, to deliver its last packet. Then its ports empty.
    """
    return window.widened(LEAD_NS, bound_ns + emptying_ns(bucket, bound_ns))
