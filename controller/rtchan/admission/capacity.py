"""A port's spare rate and buffer, and the price of using them, as `edd` and `rate` count them."""

from rtchan.admission.demand import NANOBITS, Demand
from rtchan.admission.discipline import Obstacle
from rtchan.model.network import Network, Port
from rtchan.model.quantity import format_rate, format_size

_BASE_PRICE = 0.5


def spare_bps(port: Port, reserved_bps: int, fill: float = 1.0) -> int:
    """The rate that channels can still reserve, if they may use the share `fill` of the port."""
    usable_bps = port.rate_bps if fill == 1 else int(port.rate_bps * fill)
    return usable_bps - port.control_rate_bps - reserved_bps


def rate_obstacle(port: Port, reserved_bps: int, rate_bps: int, demand: Demand) -> Obstacle | None:
    """Why `rate_bps` more does not fit: the port lacks the rate, or keeps it as headroom."""
    left_bps = spare_bps(port, reserved_bps)
    if rate_bps > left_bps:
        left = format_rate(max(0, left_bps))
        return Obstacle(port, "rate", f"has {left} of its {format_rate(port.rate_bps)} left")
    if rate_bps > spare_bps(port, reserved_bps, demand.fill_limit(port)):
        detail = f"keeps its last {demand.headroom * 100:g}% for small channels"
        return Obstacle(port, "headroom", detail)
    return None


def buffer_bytes(network: Network, port: Port) -> int | None:
    """The size of the port's buffer. None means no limit, as on every host."""
    return None if port.is_uplink else network.switches[port.node].buffer_bytes


def buffer_obstacle(network: Network, port: Port, held: int, needed: int) -> Obstacle | None:
    """An obstacle if the buffer cannot take `needed` beside `held`. Both are in nanobits."""
    size_bytes = buffer_bytes(network, port)
    if size_bytes is None or held + needed <= size_bytes * NANOBITS:
        return None
    return Obstacle(port, "buffer", f"would overflow its {format_size(size_bytes)} buffer")


def price(port: Port, reserved_bps: int, rate_bps: int) -> float:
    """What it costs to take `rate_bps`: its share of the port, and more as the port fills."""
    before, share = reserved_bps / port.rate_bps, rate_bps / port.rate_bps
    return _BASE_PRICE * share + (before + share) ** 4 - before**4
