"""A port's spare rate and buffer on `edd` and `rate`, and the price of using them."""

from rtchan.admission.demand import NANOBITS, Demand
from rtchan.admission.discipline import Obstacle
from rtchan.model.network import Network, Port
from rtchan.model.quantity import format_rate, format_size

_BASE_PRICE = 0.5


def spare_bps(port: Port, reserved_bps: int, fill: float = 1.0) -> int:
    usable_bps = port.rate_bps if fill == 1 else int(port.rate_bps * fill)
    return usable_bps - port.control_rate_bps - reserved_bps


def rate_obstacle(port: Port, reserved_bps: int, rate_bps: int, demand: Demand) -> Obstacle | None:
    left_bps = spare_bps(port, reserved_bps)
    if rate_bps > left_bps:
        left = format_rate(max(0, left_bps))
        return Obstacle(port, "rate", f"has {left} of its {format_rate(port.rate_bps)} left")
    if rate_bps > spare_bps(port, reserved_bps, demand.fill_limit(port)):
        detail = f"keeps its last {demand.headroom * 100:g}% for small channels"
        return Obstacle(port, "headroom", detail)
    return None


def buffer_bytes(network: Network, port: Port) -> int | None:
    """None means no limit, as on every host."""
    return None if port.is_uplink else network.switches[port.node].buffer_bytes


def buffer_obstacle(network: Network, port: Port, held: int, needed: int) -> Obstacle | None:
    """`held` and `needed` are in nanobits."""
    size_bytes = buffer_bytes(network, port)
    if size_bytes is None or held + needed <= size_bytes * NANOBITS:
        return None
    return Obstacle(port, "buffer", f"would overflow its {format_size(size_bytes)} buffer")


def price(port: Port, reserved_bps: int, rate_bps: int) -> float:
    """The share of the port that is taken, dearer as the port fills."""
    before, share = reserved_bps / port.rate_bps, rate_bps / port.rate_bps
    return _BASE_PRICE * share + (before + share) ** 4 - before**4
