"""How long packets can take at the load that the ledger has. It is worked out when asked for."""

from collections.abc import Sequence
from math import ceil

from rtchan.admission.ledger import Ledger
from rtchan.model.channel import Hop
from rtchan.model.network import Port
from rtchan.model.window import FOREVER, Window

_ROUNDING = 1 + 1e-9


def worst_case_ns(ledger: Ledger, hops: Sequence[Hop], window: Window) -> int:
    """To the farthest destination of `hops`, at the busiest instant of `window` at each port.

    Other disciplines than `priority` reserve a channel's delay outright, so there it is the bound.
    """
    network, reached_ns = ledger.network, {hops[0].node: 0}
    for hop in hops:
        port, delay_ns = network.ports[hop.port], hop.delay_ns
        if network.discipline == "priority":
            loads = ledger.loads(port, window)
            wait_ns = max(load.waits()[hop.class_index][0] for _, load in loads)
            delay_ns = ceil(min(delay_ns, wait_ns * _ROUNDING))
        reached_ns[hop.peer] = reached_ns[hop.node] + delay_ns + port.fixed_ns
    return max(reached_ns.values())


def control_wait_ns(ledger: Ledger, port: Port) -> int:
    """How long the channels at a switch's port can now keep the controller's frames waiting."""
    _, load = next(ledger.loads(port, Window(ledger.now_ns)))
    return ceil(min(load.busy_ns(), FOREVER))
