"""One node of the flooding protocol: Figures 1 to 4 of Shin, Chou and Kweon."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from rtchan.admission.capacity import buffer_bytes
from rtchan.admission.discipline import Share
from rtchan.admission.ledger import Ledger
from rtchan.model.channel import Hop
from rtchan.model.network import Port
from rtchan.model.quantity import format_duration, sending_time_ns
from rtchan.model.window import FOREVER
from rtchan.routing.event_loop import EventLoop
from rtchan.routing.flooding.messages import Disconnect, Message, Reply, Req, Setup
from rtchan.routing.path_query import Path, PathQuery

MOST_COPIES = 64
"""How many copies of one request a node may send on one link."""


class Environment(Protocol):
    """What a node needs from the network that it is part of. `protocol.Flooding` provides it."""

    ledger: Ledger
    event_loop: EventLoop
    accepts: Callable[[PathQuery], bool]
    """Whether the application at the destination wants the channel."""

    def send(self, port: Port, hop: Hop, message: Message) -> None:
        """Deliver `message` to the far end of `port`. `hop` decides how long that takes."""

    def reserve(self, setup: Setup, share: Share) -> None:
        """Hold `share` for this request, so that other requests must fit beside it."""

    def release(self, setup: Setup, share: Share) -> None:
        """Give up a share that `reserve` holds."""


class Mark(NamedTuple):
    """How good a copy of a request is. On `edd` only `delay_ns` varies, which is the paper's dᵃ."""

    delay_ns: int
    waited_ns: int
    rate_bps: int
    passed: frozenset[str]

    def covers(self, other: "Mark") -> bool:
        """Whether this copy can go wherever `other` can, and no slower."""
        return (
            self.delay_ns <= other.delay_ns
            and self.waited_ns <= other.waited_ns
            and self.rate_bps >= other.rate_bps
            and self.passed <= other.passed
        )


@dataclass
class Pending:
    """A request's entries in a node's tables of pending requests."""

    seen: list[Mark] = field(default_factory=list)
    """The copies that the node has received and not dropped."""
    sent: dict[Port, list[Mark]] = field(default_factory=dict)
    shares: dict[Port, Share] = field(default_factory=dict)
    """What the node holds at each port until the request is answered or expires."""
    rejected: bool = False


class Node:
    """A switch or host that forwards requests and replies. It asks only about its own ports."""

    def __init__(self, name: str, environment: Environment) -> None:
        self.name = name
        self.established: dict[Setup, Share] = {}
        """The share of each channel that leaves by this node: the paper's TECs."""
        self.pending: dict[Setup, Pending] = {}
        """The requests that were forwarded and await an answer: the paper's TPRs."""
        self.answered: set[Setup] = set()
        """The requests that this node has answered as their destination: the paper's LPR."""
        self._environment = environment
        self._ledger = ledger = environment.ledger
        self._event_loop = environment.event_loop
        discipline = ledger.network.discipline
        self._inlet_matters = discipline == "priority" or (
            discipline == "edd"
            and name in ledger.network.switches
            and any(buffer_bytes(ledger.network, port) for port in ledger.working[name])
        )
        """Whether room depends on the inlet, so that a slow copy may pass where a fast fails."""

    def receive(self, message: Message) -> None:
        if isinstance(message, Req):
            self._request(*message)
        elif isinstance(message, Reply):
            self._reply(*message)
        else:
            self._disconnect(*message)

    def _request(self, setup: Setup, path: Path) -> None:
        """Handle a copy of a request: drop it, answer it, or forward it on the other links."""
        entry = self.pending.get(setup)
        if self._event_loop.now_ns >= setup.expires_ns:
            setup.limits_hit.add("timeout")
            self._tell("drops a copy that has expired")
        elif setup in self.established or setup in self.answered or (entry and entry.rejected):
            self._tell("drops a copy: the request is already answered")
        elif self.name == setup.query.destination:
            self._answer(setup, path)
        else:
            if not entry:
                entry = self.pending[setup] = Pending()
                self._event_loop.at(setup.expires_ns, self._expire, setup)
            mark = self._mark(setup, path)
            if not self._inlet_matters and any(other.covers(mark) for other in entry.seen):
                self._tell("drops a copy, having had a better one", path)
                return
            entry.seen.append(mark)
            inlet = path.arrival.inlet
            for port in setup.query.exits(self._ledger, self.name):
                if not inlet or port.peer != inlet.node:
                    self._forward(setup, entry, path, port)

    def _forward(self, setup: Setup, entry: Pending, path: Path, port: Port) -> None:
        """Send a copy on `port` if it fits, is in time, and no copy as good was sent there."""
        if port.peer in setup.once and port.peer in path.nodes:
            return
        if setup.most_hops is not None and len(path.shares) >= setup.most_hops:
            setup.limits_hit.add("hops")
            return
        if held := entry.shares.pop(port, None):  # a request does not stand in its own way
            self._environment.release(setup, held)
        longer = setup.query.extend(self._ledger, path, port)
        sent = entry.sent.setdefault(port, [])
        self._ledger.work.spend(1)
        if not longer:
            self._tell(f"→ {port.peer}: not sent, no room")
        elif setup.query.slack_ns(longer) < 0:
            self._tell(f"→ {port.peer}: not sent, too slow", longer)
        elif not any(other.covers(self._mark(setup, longer)) for other in sent):
            if len(sent) < MOST_COPIES:
                sent.append(self._mark(setup, longer))
                held = longer.shares[-1]
                self._tell(f"→ {port.peer}: request", longer)
                self._environment.send(port, held.hop, Req(setup, longer))
            else:
                setup.limits_hit.add("copies")
        if held:
            entry.shares[port] = held
            self._environment.reserve(setup, held)

    def _mark(self, setup: Setup, path: Path) -> Mark:
        query, arrival = setup.query, path.arrival
        rate_bps = arrival.previous.rate_bps if arrival.previous else FOREVER
        # On `rate` a later bottleneck sets the burst's delay anew, so that part does not count.
        burst_ns = sending_time_ns(query.demand.bucket.burst_bytes, rate_bps) if rate_bps else 0
        waiting_matters = query.jitter_ns < query.deadline_ns or self._inlet_matters
        return Mark(
            arrival.elapsed_ns - burst_ns,
            arrival.waited_ns - burst_ns if waiting_matters else 0,
            rate_bps,
            setup.once and setup.once.intersection(path.nodes),
        )

    def _answer(self, setup: Setup, path: Path) -> None:
        """At the destination, accept or reject the first copy that comes without a loop."""
        if loops := {node for node, visits in Counter(path.nodes).items() if visits > 1}:
            setup.loops |= loops
            self._tell(f"drops a copy with a loop: {path}")
            return
        self.answered.add(setup)
        self._event_loop.at(setup.expires_ns, self._expire, setup)
        accepted = self._environment.accepts(setup.query)
        setup.least_ns = path.arrival.elapsed_ns
        slack = format_duration(setup.query.slack_ns(path))
        self._tell(f"{'accepts' if accepted else 'rejects'} {path}, with {slack} of slack")
        self._send_back(setup, setup.query.relax(self._ledger, path), len(path.shares), accepted)

    def _reply(self, setup: Setup, path: Path, place: int, accepted: bool) -> None:
        """Establish this node's hop of an accepted route if it still fits; pass the reply on."""
        share, entry = path.shares[place], self.pending.get(setup)
        if entry:
            self._clear(setup, entry)
            entry.rejected = True
        # The entry may have expired, or stand for a better copy than the one that was answered.
        if accepted and entry and not self._ledger.obstacle([share]):
            del self.pending[setup]
            self.established[setup] = share
            self._environment.reserve(setup, share)
            self._tell(f"establishes {share.port}, within {format_duration(share.hop.delay_ns)}")
        elif accepted:
            accepted = False
            if not entry:
                setup.limits_hit.add("timeout")
            self._tell(f"no longer holds {share.port}, and tears the route down")
            self._environment.send(share.port, share.hop, Disconnect(setup))
        self._send_back(setup, path, place, accepted)

    def _send_back(self, setup: Setup, path: Path, place: int, accepted: bool) -> None:
        """Send the reply one hop towards the source. At the source, record the outcome."""
        if place:
            port, hop, _, _ = path.shares[place - 1]
            reply = Reply(setup, path, place - 1, accepted)
            self._environment.send(self._ledger.network.reverse(port), hop, reply)
        elif setup.status == "pending":
            setup.status, setup.path = ("established", path) if accepted else ("rejected", None)
            setup.settled_ns = self._event_loop.now_ns

    def _disconnect(self, setup: Setup) -> None:
        if share := self.established.pop(setup, None):
            self._environment.release(setup, share)
            self._tell(f"→ {share.port.peer}: disconnect")
            self._environment.send(share.port, share.hop, Disconnect(setup))

    def _expire(self, setup: Setup) -> None:
        self.answered.discard(setup)
        if entry := self.pending.pop(setup, None):
            self._clear(setup, entry)
        if self.name == setup.query.source and setup.status == "pending":
            setup.status, setup.settled_ns = "timed out", self._event_loop.now_ns

    def _clear(self, setup: Setup, entry: Pending) -> None:
        """Release all that a pending request holds at this node."""
        while entry.shares:
            _, share = entry.shares.popitem()
            self._environment.release(setup, share)

    def _tell(self, text: str, path: Path | None = None) -> None:
        if self._event_loop.explanation:
            self._event_loop.tell(
                f"{self.name} {text}" + (f" ({path.delay} so far)" if path else "")
            )
