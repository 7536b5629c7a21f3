"""A request as the papers' routers to one host see it, and the route that it has taken so far."""

from collections.abc import Iterator
from typing import NamedTuple

from rtchan.admission.demand import Arrival, Demand, departure, onward
from rtchan.admission.discipline import Share
from rtchan.admission.ledger import Ledger
from rtchan.model.channel import Hop
from rtchan.model.network import Network, Port
from rtchan.model.quantity import format_duration
from rtchan.model.window import FOREVER
from rtchan.routing.router import Query


class PathQuery(NamedTuple):
    """A request for a channel between two nodes, which need not be hosts."""

    source: str
    destination: str
    demand: Demand
    deadline_ns: int
    jitter_ns: int = FOREVER

    @classmethod
    def of(cls, query: Query) -> "PathQuery":
        """The same request as `query`, which must have just one destination."""
        ((destination, deadline_ns),) = query.deadlines_ns.items()
        return cls(query.source, destination, query.demand, deadline_ns, query.jitter_ns)

    def start(self) -> "Path":
        """The path that has not yet left the source."""
        return Path(self.source, departure(self.demand.bucket), ())

    def slack_ns(self, path: "Path") -> int:
        """How much more delay the deadline and jitter bound allow; negative if it is too slow."""
        arrival = path.arrival
        return min(self.deadline_ns - arrival.elapsed_ns, self.jitter_ns - arrival.waited_ns)

    def exits(self, ledger: Ledger, node: str) -> Iterator[Port]:
        """The node's working ports, except those to hosts other than the destination."""
        for port in ledger.working[node]:
            if not port.is_last or port.peer == self.destination:
                yield port

    def extend(self, ledger: Ledger, path: "Path", port: Port) -> "Path | None":
        """`path` with the fastest hop that has room at `port`, however late. None if none has."""
        options = ledger.options(port, self.demand, path.arrival, True)
        if not options:
            return None
        _, hop = options[0]
        return path.then(ledger.network, port, hop, self.demand)

    def relax(self, ledger: Ledger, path: "Path") -> "Path":
        """`path`, which must be a whole route, with its slack shared out by the discipline."""
        hops = ledger.relax(path.shares, {self.destination: self.slack_ns(path)})
        relaxed = self.start()
        for share, hop in zip(path.shares, hops, strict=True):
            relaxed = relaxed.then(ledger.network, share.port, hop, self.demand)
        return relaxed


class Path(NamedTuple):
    """A route from the source as far as `node`, with what it would hold at each port."""

    node: str
    arrival: Arrival
    shares: tuple[Share, ...]

    def then(self, network: Network, port: Port, hop: Hop, demand: Demand) -> "Path":
        """This path with one more hop. Nothing is tested."""
        share = Share(port, hop, self.arrival, demand)
        return Path(port.peer, onward(network, self.arrival, port, hop), (*self.shares, share))

    @property
    def hops(self) -> tuple[Hop, ...]:
        return tuple(share.hop for share in self.shares)

    @property
    def nodes(self) -> list[str]:
        return [*(share.port.node for share in self.shares), self.node]

    @property
    def delay(self) -> str:
        """The bound so far, as text for an explanation."""
        return format_duration(self.arrival.elapsed_ns)

    def __str__(self) -> str:
        return " → ".join(self.nodes)
