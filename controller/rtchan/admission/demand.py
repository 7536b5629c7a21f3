"""A channel's traffic: as its source sends it, and as it reaches each port on its route."""

from typing import NamedTuple

from rtchan.model.abilities import MeterSteps
from rtchan.model.channel import Bucket, Hop
from rtchan.model.network import Network, Port
from rtchan.model.quantity import SECOND, bytes_sent
from rtchan.model.window import Window

NANOBITS = 8 * SECOND
"""The nanobits in a byte. A rate in b/s times a duration in ns is a whole number of nanobits."""

_KILOBITS = MeterSteps()
_LARGE_SHARE = 0.04
"""A channel is large at a port if it takes more than this share of the port's rate."""


class Demand(NamedTuple):
    """What a channel asks of every port on its route, whichever route that is."""

    bucket: Bucket
    window: Window
    """When the ports are held: the channel's window with its guard times."""
    packet_bytes: int
    spacing_ns: int | None = None
    """The time between the source's messages, if it sends them periodically."""
    headroom: float = 0.0
    """The share of a port that this channel must leave free where it counts as large."""
    uplink_class: int | None = None
    """The only class that it may take on its uplink, if there is such a class."""
    uplink_budget_ns: int | None = None
    """The budget that it keeps in that class, so that its meter stays as it is."""
    entry_flows: int = 1
    """How many flows its match needs at the first switch."""
    has_port_range: bool = False
    has_backup: bool = False

    def is_large(self, port: Port) -> bool:
        """Whether the channel takes so much of the port's rate that headroom applies to it."""
        return self.bucket.rate_bps > port.rate_bps * _LARGE_SHARE

    def fill_limit(self, port: Port) -> float:
        """The share of `port` that may be in use with this channel: all, unless it is large."""
        return 1 - self.headroom if self.is_large(port) else 1.0


class Arrival(NamedTuple):
    """The token bucket that bounds a channel's traffic where it reaches a node."""

    inlet: Port | None
    """The port that it came through. None at the source, and where no one link limits its speed."""
    rate_bps: int
    burst_nanobits: int
    waited_ns: int = 0
    """The delays of the hops so far, which is the part of the bound that can vary."""
    elapsed_ns: int = 0
    """The bound so far: `waited_ns`, link delays and switch latencies."""
    previous: Hop | None = None
    """The hop that brought the traffic here."""


def departure(bucket: Bucket) -> Arrival:
    """The traffic as the source hands it to its uplink."""
    return Arrival(None, bucket.rate_bps, bucket.burst_bytes * NANOBITS)


def onward(network: Network, arrival: Arrival, port: Port, hop: Hop) -> Arrival:
    """The traffic at the far end of `port`. Delay that varies by d adds r·d to the burst."""
    _, rate_bps, burst, waited_ns, elapsed_ns, _ = arrival
    delay_ns = hop.delay_ns
    if port.is_uplink:
        # Past the meter only what it enforces counts, and it may refill a whole tick early.
        first = network.switches[port.peer]
        tick_ns, sent = first.meter_tick_ns, Bucket(rate_bps, burst // NANOBITS)
        rate_bps, burst_bytes = meter_for(sent, delay_ns, tick_ns, first.abilities.meter_steps)
        burst = burst_bytes * NANOBITS + rate_bps * tick_ns
    else:
        burst += rate_bps * delay_ns
    elapsed_ns += delay_ns + port.latency_ns + port.delay_ns
    return Arrival(port, rate_bps, burst, waited_ns + delay_ns, elapsed_ns, hop)


def meter_for(
    bucket: Bucket, uplink_delay_ns: int, tick_ns: int, steps: MeterSteps | None = None
) -> Bucket:
    """The least meter that never drops a packet of a source that keeps to `bucket`.

    OpenFlow meters count whole kilobits, and those of some switches have coarser `steps`. One that
    refills in ticks needs two ticks of slack.
    """
    rate_bps = bucket.rate_bps
    if not (tick_ns or steps):
        return Bucket(rate_bps, bucket.burst_bytes + bytes_sent(rate_bps, uplink_delay_ns))
    rates, bursts = steps or _KILOBITS
    rate_bps = rates.fitted(rate_bps)
    burst_bytes = bucket.burst_bytes + bytes_sent(rate_bps, uplink_delay_ns + 2 * tick_ns)
    return Bucket(rate_bps, bursts.fitted(burst_bytes))
