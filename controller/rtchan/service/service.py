"""The channels of one network, and everything that can happen to them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from rtchan.admission.ledger import Ledger
from rtchan.admission.reservation import RouteError
from rtchan.model.channel import Channel, Refusal
from rtchan.model.errors import InputError
from rtchan.model.network import Network, PortId
from rtchan.model.request import Amendment, Destination, Request
from rtchan.routing import check_settings
from rtchan.service import refusals
from rtchan.service.admitting import Admitting, resolved
from rtchan.service.amending import Amending
from rtchan.service.book import Book
from rtchan.service.change import Decision, Step
from rtchan.service.lifecycle import Lifecycle
from rtchan.service.placer import Placement, Placer
from rtchan.service.policy import Policy
from rtchan.service.room import Move
from rtchan.service.terms import terms_of

_REPAIRS_AT_ONCE = 200
"""More than these wait for the next `advance`, so that the caller can do other work between."""


class Service:
    """Takes events with their time, which never goes back, and returns the steps they cause."""

    def __init__(self, network: Network, policy: Policy | None = None) -> None:
        self.policy = policy or Policy()
        check_settings(self.policy.router_settings)
        self.next_number = 1
        self._book = Book(Ledger(network))
        self._wire()

    @property
    def ledger(self) -> Ledger:
        return self._book.ledger

    @property
    def network(self) -> Network:
        return self.ledger.network

    @property
    def channels(self) -> Mapping[str, Channel]:
        """Those that have not ended, or whose rules are still on the switches."""
        return self._book.channels

    def channel(self, channel_id: str) -> Channel:
        return self._book.get(channel_id)

    def request(
        self, request: Request, now_ns: int, *, dry_run: bool = False, explain: bool = False
    ) -> Decision:
        self._set_time(now_ns)
        request = resolved(self.network, request)
        if repeated := self._book.repeated(request):
            return Decision(repeated)
        explanation: list[str] = []
        admitting = Admitting(self._book, self._placer, explanation if explain else None)
        placement = admitting.decide(request)
        if isinstance(placement, Refusal):
            return Decision(placement, (), admitting.messages, explanation)
        assert placement.reservation
        channel = admitting.channel(self.next_number, placement)
        channel = self._life.housed(channel, placement.reservation)
        if dry_run:
            return Decision(channel, (), admitting.messages, explanation)
        self.next_number += 1
        steps = self._move(admitting.moves, channel.id)
        steps.append(self._life.house(None, channel, placement.reservation, "admitted"))
        return Decision(channel, self._life.paced(steps), admitting.messages, explanation)

    def release(self, channel_id: str, now_ns: int, cause: str = "it was released") -> Decision:
        self._set_time(now_ns)
        channel = self.channel(channel_id)
        if channel.status == "ended":
            return Decision(channel)
        step = self._life.end(channel, cause)
        return Decision(step.after, [step])

    def refresh(self, channel_id: str, now_ns: int) -> Decision:
        channel = self._changeable(channel_id, now_ns, even_broken=True)
        if not channel.request.lease_ns:
            raise InputError(f"channel {channel.id} has no lease to refresh")
        after = replace(channel, lease_until_ns=now_ns + channel.request.lease_ns)
        self._book.put(after)
        return Decision(after, [Step(channel, after, "refreshed")])

    def modify(
        self, channel_id: str, amendment: Amendment, now_ns: int, *, dry_run: bool = False
    ) -> Decision:
        channel = self._changeable(channel_id, now_ns)
        return self._amend(channel, lambda it: it.modify(amendment), "modified", "", dry_run)

    def join(self, channel_id: str, destination: Destination, now_ns: int) -> Decision:
        channel = self._tree(channel_id, now_ns)
        member = destination._replace(host=self.network.host(destination.host).name)
        if member.host == channel.request.source:
            raise InputError(f"{member.host} is the source of channel {channel.id}")
        if member.host in channel.bounds_ns:
            if channel.bounds_ns[member.host] > (member.deadline_ns or channel.bound_ns):
                raise InputError(f"{member.host} is a member already, with a longer bound")
            return Decision(channel)
        return self._amend(channel, lambda it: it.join(member), "joined", member.host)

    def leave(self, channel_id: str, host: str, now_ns: int) -> Decision:
        channel = self._tree(channel_id, now_ns)
        name = self.network.host(host).name
        if name not in channel.bounds_ns:
            raise InputError(f"{name} is not a member of channel {channel.id}")
        if len(channel.bounds_ns) == 1:
            return self.release(channel_id, now_ns, "its last member left")
        return self._amend(channel, lambda it: it.leave(name), "left", name)

    def advance(self, now_ns: int) -> list[Step]:
        """Open and close windows, end leases, and try to repair what is broken."""
        self._set_time(now_ns)
        steps = []
        while (due := self._book.next_due()) and due[0] <= now_ns:
            steps += self._life.tick(self.channel(due[1]))
        return self._life.paced(steps + self._repair())

    def next_due_ns(self) -> int | None:
        """When `advance` next has something to do."""
        if self._to_repair or (self._book.broken and self._life.room_came_back):
            return self.ledger.now_ns
        due = self._book.next_due()
        return due[0] if due else None

    def undo(self, steps: Sequence[Step], now_ns: int) -> list[Step]:
        """Take back the latest steps, because the store or a switch failed. Returns the inverse."""
        self._set_time(now_ns)
        inverse = []
        for before, after, event, _, lingers_ns, _ in reversed(steps):
            if before is None:
                self._book.erase(after)
                before = replace(after, status="ended", installed=False, cause="it was undone")
            else:
                if before.id in self.ledger.reservations:
                    self.ledger.release(before.id)
                self._book.put(before)
            undone = "ended" if event == "admitted" else "modified"
            inverse.append(Step(after, before, undone, f"'{event}' was undone", lingers_ns))
        return inverse

    def restore(self, channels: Iterable[Channel], next_number: int, now_ns: int) -> list[Step]:
        """Take in stored channels. Those that the network can no longer carry are repaired."""
        self._set_time(now_ns)
        self.next_number = max(self.next_number, next_number)
        steps = []
        for channel in channels:
            if channel.status in ("scheduled", "active") and (cause := self._take_in(channel)):
                steps.append(self._life.fracture(channel, cause))
            else:
                self._book.put(channel)
        self._life.room_came_back = True
        return steps + self.advance(now_ns)

    def set_network(self, network: Network, now_ns: int) -> list[Step]:
        """Carry the channels over to a changed network."""
        down = self.ledger.down
        self._book.ledger = Ledger(network)
        self.ledger.set_down(down)
        self._wire()
        return self.restore(list(self.channels.values()), self.next_number, now_ns)

    def set_down(self, port_ids: Iterable[PortId], now_ns: int) -> list[Step]:
        """Say which ports are down, all of them. Channels on those are broken, then repaired."""
        self._set_time(now_ns)
        ledger = self.ledger
        before = ledger.down
        ledger.set_down(port_ids)
        self._life.room_came_back |= bool(before - ledger.down)
        steps = []
        for port_id in sorted(ledger.down - before):
            port = self.network.ports[port_id]
            for channel_id in list(ledger.holders(port)):
                cause = f"the link {port} is down"
                steps.append(self._life.fracture(self.channel(channel_id), cause))
        return steps + self.advance(now_ns)

    def _wire(self) -> None:
        self._placer = Placer(self.ledger, self.policy)
        self._life = Lifecycle(self._book)
        self._to_repair: list[str] = []

    def _set_time(self, now_ns: int) -> None:
        self.ledger.now_ns = max(self.ledger.now_ns, now_ns)

    def _changeable(self, channel_id: str, now_ns: int, even_broken: bool = False) -> Channel:
        self._set_time(now_ns)
        channel = self.channel(channel_id)
        if channel.status == "ended":
            raise InputError(f"channel {channel.id} has ended: {channel.cause}")
        if channel.status == "broken" and not even_broken:
            raise InputError(f"channel {channel.id} is broken: {channel.cause}")
        return channel

    def _tree(self, channel_id: str, now_ns: int) -> Channel:
        channel = self._changeable(channel_id, now_ns)
        if not channel.group:
            raise InputError(
                f"channel {channel.id} has no group, so no members;"
                " ask for several destinations, or give --group"
            )
        return channel

    def _amend(
        self,
        channel: Channel,
        decide: Callable[[Amending], Placement | Refusal],
        event: str,
        detail: str,
        dry_run: bool = False,
    ) -> Decision:
        with Amending(self._book, self._placer, channel) as amending:
            placement = decide(amending)
        if isinstance(placement, Refusal):
            return Decision(placement)
        (request, bucket, window), reservation, _ = placement
        assert reservation
        omitted = tuple(pair for pair in channel.omitted if pair[0] not in reservation.bounds_ns)
        after = replace(channel, request=request, bucket=bucket, window=window, omitted=omitted)
        after = self._life.housed(after, reservation)
        if dry_run:
            return Decision(after)
        steps = self._move(amending.moves, channel.id)
        steps.append(self._life.house(channel, after, reservation, event, detail))
        return Decision(steps[-1].after, self._life.paced(steps))

    def _move(self, moves: Sequence[Move], newcomer_id: str) -> list[Step]:
        steps = []
        for channel_id, reservation in moves:
            before = self.channel(channel_id)
            after = self._life.housed(before, reservation)
            detail = f"to make room for {newcomer_id}"
            steps.append(self._life.house(before, after, reservation, "moved", detail))
        return steps

    def _take_in(self, channel: Channel) -> str | None:
        """Reserve a channel's own hops again, or say why the network no longer allows that."""
        try:
            reservation = self._book.reservation_of(channel)
        except RouteError as error:
            return f"the network has changed: {error}"
        if (reservation.meter, reservation.bounds_ns) != (channel.meter, channel.bounds_ns):
            return "the network's delays have changed"
        if channel.window.end_ns > self.ledger.now_ns:
            if obstacle := self.ledger.obstacle(reservation.shares):
                return f"the network has changed: {obstacle}"
        self.ledger.reserve(channel.id, reservation)
        return None

    def _repair(self) -> list[Step]:
        """Tightest deadline first, since those have the fewest routes to choose from."""
        broken = self._book.broken
        if self._life.room_came_back:
            self._life.room_came_back = False
            self._to_repair = sorted(
                broken, key=lambda it: min(self.channel(it).request.deadlines_ns.values())
            )
        turn = self._to_repair[:_REPAIRS_AT_ONCE]
        del self._to_repair[:_REPAIRS_AT_ONCE]
        mended = (self._mend(self.channel(it)) for it in turn if it in broken)
        return [step for step in mended if step]

    def _mend(self, channel: Channel) -> Step | None:
        terms = terms_of(channel)
        hosts = (terms.request.source, *terms.request.deadlines_ns)
        if gone := next((host for host in hosts if host not in self.network.hosts), None):
            why_not = f"the host {gone} is not in the network"
        else:
            placement = self._placer.place(terms)
            if placement.reservation:
                after = self._life.housed(channel, placement.reservation)
                return self._life.house(channel, after, placement.reservation, "repaired")
            why_not = refusals.diagnose(self._placer, placement).message
        cause = f"{(channel.cause or '').partition('; ')[0]}; {why_not}"
        if cause == channel.cause:
            return None
        self._book.put(after := replace(channel, cause=cause))
        return Step(channel, after, "broken", cause)
