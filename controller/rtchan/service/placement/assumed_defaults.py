"""The part that the network's defaults play in a refusal.

The defaults suit the lab. On real equipment they can refuse what would fit, and the user can only
know that if the refusal names them.
"""

from collections.abc import Iterator, Sequence

from rtchan.admission.demand import Demand
from rtchan.model import defaults
from rtchan.model.network import Network, Port
from rtchan.model.quantity import bytes_sent, format_duration, format_size, sending_time_ns

_TICKS_IN_A_BURST = 3
_NOTABLE_SHARE = 0.2
"""A default is named if it alone makes a route too slow, or takes this share of its time."""


def behind_delay(
    network: Network, demand: Demand, route: Sequence[Port], takes_ns: int, excess_ns: int
) -> str:
    """The end of a message about a route that takes `excess_ns` too long. It may be empty."""
    notable_ns = min(excess_ns, _NOTABLE_SHARE * takes_ns)
    named = []
    assumed_ns = sum(
        port.latency_ns for port in route if port.latency_ns == defaults.SWITCH_LATENCY_NS
    )
    if assumed_ns >= notable_ns:
        latency = format_duration(defaults.SWITCH_LATENCY_NS)
        named.append(f"a switch `latency` of {latency} adds {format_duration(assumed_ns)}")
    if _has_assumed_frame(network):
        frames_ns = sum(sending_time_ns(network.max_frame_bytes, port.rate_bps) for port in route)
        if frames_ns >= notable_ns:
            frame = format_size(network.max_frame_bytes)
            named.append(f"a `max_frame` of {frame} adds {format_duration(frames_ns)}")
    return _sentence([*named, *_tick(network, demand, route[0])])


def behind_crowding(network: Network, demand: Demand, uplink: Port, full: Port) -> str:
    """The end of a message about a port whose budgets or buffers are used up. It may be empty."""
    named = [] if full.is_uplink else list(_tick(network, demand, uplink))
    if _has_assumed_frame(network) and demand.bucket.burst_bytes < network.max_frame_bytes:
        frame = format_size(network.max_frame_bytes)
        named.append(f"a `max_frame` of {frame} stands before every packet")
    return _sentence(named)


def _has_assumed_frame(network: Network) -> bool:
    return network.max_frame_bytes == defaults.OFFLOADED_FRAME_BYTES


def _tick(network: Network, demand: Demand, uplink: Port) -> Iterator[str]:
    tick_ns, (rate_bps, burst_bytes) = network.switches[uplink.peer].meter_tick_ns, demand.bucket
    added_bytes = bytes_sent(rate_bps, _TICKS_IN_A_BURST * tick_ns)
    if tick_ns == defaults.METER_TICK_NS and added_bytes >= burst_bytes / 2:
        tick, added = format_duration(tick_ns), format_size(added_bytes)
        yield f"a `meter_tick` of {tick} adds {added} to the burst"


def _sentence(named: Sequence[str]) -> str:
    if not named:
        return ""
    listed = f"{', '.join(named[:-1])} and {named[-1]}" if named[1:] else named[0]
    those = "these are defaults" if named[1:] else "this is a default"
    return f"; {listed} ({those}: state your equipment's in the network file)"
