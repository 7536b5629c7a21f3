"""Widyono's cost function, equation 1, with a constant term for his hop count."""

from math import exp, inf
from zlib import crc32

from rtchan.admission.demand import NANOBITS, Arrival, Demand
from rtchan.admission.discipline import Option
from rtchan.admission.ledger import Ledger
from rtchan.model.network import Port
from rtchan.model.quantity import MS
from rtchan.model.window import Window
from rtchan.routing.settings import TreeSettings
from rtchan.routing.trees.survey import Offer

_TIE_BREAK = 2.0**-48
"""Settles ties by the ports' names and not by load, so that a constant cost keeps to one tree."""

_LARGEST_EXPONENT = 200.0
"""Keeps the cost of a full buffer, and any sum of such costs, finite."""


def cost(settings: TreeSettings, delay_ns: int, spare_bps: int, spare_bytes: float) -> float:
    """What a port costs, by the formula in `TreeSettings`.

    δ is `delay_ns` in ms, β is `spare_bps` in Mb/s, and ψ is `spare_bytes` in kB.
    """
    total = settings.hop + settings.delay * delay_ns / MS + settings.k1 * 1e6 / max(spare_bps, 1)
    if settings.k2:
        exponent = settings.k3 * 1e3 / max(spare_bytes, 1)
        total += settings.k2 * exp(min(exponent, _LARGEST_EXPONENT))
    return total


def offers(ledger: Ledger, demand: Demand, settings: TreeSettings) -> Offer:
    """The function by which a survey gets each port's fastest hop and Widyono's cost for it.

    Only the bandwidth term tells that a port is full, as in his section 6.4.1. Without that term a
    full port stays in the graph, with the delay that it had before its newest channel.
    """

    def offer(port: Port, arrival: Arrival) -> Option | None:
        options = ledger.options(port, demand, arrival, True)
        if not options and not settings.k1:
            newest = list(ledger.holders(port).values())[-1:]
            before = ledger.span_if(port, demand.window, gone=newest)
            options = ledger.discipline.options(port, before, demand, arrival, True)
        if not options:
            return None
        _, hop = options[0]
        spare_bps = port.rate_bps - port.control_rate_bps - ledger.reserved_bps(port, demand.window)
        spare_bytes = _spare_bytes(ledger, port, demand.window) if settings.k2 else inf
        total = cost(settings, hop.delay_ns + port.fixed_ns, spare_bps, spare_bytes)
        return total + settings.hop * _TIE_BREAK * crc32(repr(port.id).encode()), hop

    return offer


def _spare_bytes(ledger: Ledger, port: Port, window: Window) -> float:
    """The port's buffers, less what each channel there can send within its delay."""
    sizes = [each.buffer_bytes for each in port.classes]
    if ledger.network.discipline != "priority":
        switch = ledger.network.switches.get(port.node)
        sizes = [switch.buffer_bytes if switch else None]
    held = sum(
        arrival.burst_nanobits + arrival.rate_bps * hop.delay_ns
        for _, hop, arrival, demand in ledger.holders(port).values()
        if demand.window.overlaps(window)
    )
    return sum(inf if size is None else size for size in sizes) - held / NANOBITS
