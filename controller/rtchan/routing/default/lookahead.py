"""A look at the last two hops of a route before the search gets there.

When the ports next to the destination are full, a search from the source would try the whole
network before giving up. Asking those ports first, with the least burst that could reach them,
gives the same verdict at once.
"""

from collections.abc import Callable, Iterator

from rtchan.admission.demand import Arrival, onward
from rtchan.admission.discipline import Option
from rtchan.admission.ledger import Ledger
from rtchan.model.network import Port
from rtchan.model.window import FOREVER

Ask = Callable[[Port, Arrival], list[Option]]
"""Returns the hops that a port offers to this traffic."""


class Lookahead:
    """Tells whether the last two hops to a destination have room, and how slow they must be.

    It works on `priority` only, where nothing but the inlet and the wait so far shapes an arrival.
    A longer wait means a larger burst, so one answer also settles all shorter or all longer waits.
    """

    def __init__(self, ledger: Ledger, ask: Ask, metered: Arrival, last: Port) -> None:
        """`metered` is the traffic at the first switch, and `last` the port to the destination."""
        self._ledger = ledger
        self._ask = ask
        self._metered = metered
        self._last = last
        self._passes_ns = -1
        """The longest wait that is known to get through."""
        self._fails_ns = FOREVER
        """The shortest wait that is known not to."""

    def least_excess_ns(self, waited_ns: int) -> int:
        """By how much the two hops must exceed their least delays; FOREVER if they have no room."""
        least_ns = FOREVER
        for excess_ns in self._ways(waited_ns):
            least_ns = min(least_ns, excess_ns)
            if not least_ns:
                break
        self._learn(waited_ns, least_ns < FOREVER)
        return least_ns

    def is_open(self, waited_ns: int) -> bool:
        """Whether traffic that has waited this long before the two hops could pass them."""
        if self._passes_ns < waited_ns < self._fails_ns:
            self._learn(waited_ns, next(self._ways(waited_ns), None) is not None)
        return waited_ns <= self._passes_ns

    def _learn(self, waited_ns: int, passes: bool) -> None:
        if passes:
            self._passes_ns = max(self._passes_ns, waited_ns)
        else:
            self._fails_ns = min(self._fails_ns, waited_ns)

    def _ways(self, waited_ns: int) -> Iterator[int]:
        """For ways through the two hops that have room, by how much they exceed the least delay."""
        ledger, last, metered = self._ledger, self._last, self._metered
        floor = ledger.discipline.least_delay_ns
        for port in self._inlets(last.node):
            if port.is_uplink or not self._ask(last, self._at(port, waited_ns + floor(port))):
                continue
            least_ns = FOREVER
            for inlet in self._inlets(port.node):
                if inlet.node == last.node or (inlet.is_uplink and inlet is not metered.inlet):
                    continue
                arrival = self._at(inlet, waited_ns)
                for _, hop in self._ask(port, arrival):
                    if hop.delay_ns < least_ns:
                        least_ns = hop.delay_ns
                        for _, final in self._ask(last, onward(ledger.network, arrival, port, hop)):
                            yield hop.delay_ns - floor(port) + final.delay_ns - floor(last)
                if least_ns == floor(port):
                    break

    def _inlets(self, switch: str) -> Iterator[Port]:
        network = self._ledger.network
        inlets = map(network.reverse, network.ports_of[switch])
        return (port for port in inlets if port.id not in self._ledger.down)

    def _at(self, inlet: Port, waited_ns: int) -> Arrival:
        """The channel's traffic as it would come through `inlet` after waiting `waited_ns`."""
        _, rate_bps, burst, since_ns, _, _ = self._metered
        return Arrival(inlet, rate_bps, burst + rate_bps * (waited_ns - since_ns), waited_ns)
