"""A network of flooding nodes, on which any number of requests can be under way at once."""

from collections.abc import Callable
from itertools import count

from rtchan.admission.discipline import Share
from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Hop
from rtchan.model.network import Port
from rtchan.routing.event_loop import EventLoop, Transit, in_order
from rtchan.routing.flooding.messages import Disconnect, Message, Req, Setup
from rtchan.routing.flooding.node import Node
from rtchan.routing.path_query import PathQuery


class Flooding:
    """Carries the nodes' messages. Start requests and disconnects, then run the event loop.

    With `reserves`, pending and established entries are held in the ledger, where each request
    meets the others. Without it the ledger is only read, which suits one request alone.
    """

    def __init__(
        self,
        ledger: Ledger,
        event_loop: EventLoop | None = None,
        *,
        reserves: bool = True,
        transit: Transit = in_order,
        accepts: Callable[[PathQuery], bool] = lambda query: True,
    ) -> None:
        self.ledger = ledger
        self.event_loop = event_loop or EventLoop()
        self.accepts = accepts
        """Whether the application at the destination wants the channel."""
        self.nodes: dict[str, Node] = {}
        """The nodes that have been sent a message. The others are not made until then."""
        self._reserves = reserves
        self._transit = transit
        self._numbers = count(1)

    def request(
        self,
        query: PathQuery,
        *,
        after_ns: int = 0,
        timeout_ns: int | None = None,
        most_hops: int | None = None,
        once: frozenset[str] = frozenset(),
    ) -> Setup:
        """Start a request at its source after `after_ns`. Its outcome appears in the `Setup`.

        The default time-out is just over two deadlines, which covers the way there and back if
        messages travel as `in_order` has it.
        """
        expires_ns = self.event_loop.now_ns + after_ns + (timeout_ns or 2 * query.deadline_ns + 1)
        setup = Setup(f"{query.source}:{next(self._numbers)}", query, expires_ns, most_hops, once)
        self._deliver(after_ns, query.source, Req(setup, query.start()))
        return setup

    def disconnect(self, setup: Setup) -> None:
        """Start to tear down an established channel, from its source."""
        if setup.status == "established":
            setup.status = "closed"
            self._deliver(0, setup.query.source, Disconnect(setup))

    def send(self, port: Port, hop: Hop, message: Message) -> None:
        """Deliver `message` to the far end of `port`.

        A reply crosses a link in the time that the request's direction would take.
        """
        message.setup.messages += 1
        asked = self.ledger.network.ports[hop.port]
        self._deliver(self._transit(asked, hop), port.peer, message)

    def reserve(self, setup: Setup, share: Share) -> None:
        if self._reserves:
            alone = Reservation(share.demand, (share,), {}, 0, share.demand.bucket)
            self.ledger.reserve(f"{setup.id} at {share.port.id}", alone)

    def release(self, setup: Setup, share: Share) -> None:
        if self._reserves:
            self.ledger.release(f"{setup.id} at {share.port.id}")

    def _deliver(self, after_ns: int, name: str, message: Message) -> None:
        if name not in self.nodes:
            self.nodes[name] = Node(name, self)
        self.event_loop.at(self.event_loop.now_ns + after_ns, self.nodes[name].receive, message)
