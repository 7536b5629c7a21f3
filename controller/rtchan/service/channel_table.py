"""The table of all channels, with the ledger and every index kept in step with it."""

from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from heapq import heapify, heappop, heappush

from rtchan.admission.guard_times import LEAD_NS
from rtchan.admission.ledger import Ledger
from rtchan.admission.protected_route import protected_reservation
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Channel
from rtchan.model.drain_target import DrainTarget
from rtchan.model.errors import NotFoundError, quoted
from rtchan.model.request import Request
from rtchan.model.states import RESERVED
from rtchan.model.window import FOREVER, Window
from rtchan.service.claims import Claims
from rtchan.service.contract import Contract

HISTORY_LIMIT = 10_000
"""How many ended channels are remembered, for `show` and for requests that are repeated."""


class ChannelTable:
    """Holds the channels by id, and finds them by match, by timer and by need of repair.

    `put` is the one way in. It also reserves and releases the channel's ports, so the ledger always
    holds exactly the channels that are scheduled or active.
    """

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.channels: dict[str, Channel] = {}
        self.drained: tuple[DrainTarget, ...] = ()
        self.in_need_of_repair: dict[str, None] = {}
        """Channels that are broken, or have a member cut off."""
        self.deferred: dict[str, bool] = {}
        """Channels whose repair or move is too much work for one turn, and is left to the caller.
        Each is True once the caller has been told."""
        self.protected: dict[str, None] = {}
        """Channels that hold a reservation and want a backup, whether or not they have one."""
        self.immovable: dict[str, int] = {}
        """Channels that were of no help in making room, each with the rate that room was for."""
        self._ended: OrderedDict[str, Channel] = OrderedDict()
        self._by_key: dict[tuple[str, str], str] = {}
        self._claims = Claims()
        self._due_ns: dict[str, int] = {}
        self._timers: list[tuple[int, str]] = []

    def copy(self) -> "ChannelTable":
        """A table with the same channels, which changes independently of this one."""
        twin = ChannelTable(self.ledger.copy())
        twin.drained, twin.channels = self.drained, dict(self.channels)
        twin.in_need_of_repair, twin.protected = dict(self.in_need_of_repair), dict(self.protected)
        twin._ended, twin._by_key = self._ended.copy(), dict(self._by_key)
        twin._claims = self._claims.copy()
        twin._due_ns, twin._timers = dict(self._due_ns), list(self._timers)
        return twin

    def defer(self, channel_id: str) -> None:
        """Note that the channel's repair or move is too much work for one turn."""
        self.deferred.setdefault(channel_id, False)

    def get(self, channel_id: str) -> Channel:
        """Also finds channels that have ended, as far as the history reaches."""
        channel = self.channels.get(channel_id) or self._ended.get(channel_id)
        if not channel:
            raise NotFoundError(f"there is no channel {quoted(channel_id)}")
        return channel

    def partner(self, channel: Channel) -> Channel | None:
        """The other direction of a two-way channel, unless that has ended."""
        other = self.channels.get(channel.partner or "")
        return other if other and other.status != "ended" else None

    def repeated(self, request: Request) -> Channel | None:
        """The channel that an earlier request with this key was given."""
        channel_id = self._by_key.get((request.source, request.key or ""))
        return self.get(channel_id) if channel_id else None

    def rivals(self, request: Request, group: str | None, window: Window) -> Iterator[Channel]:
        """The channels whose match or group clashes with the request's, within `window`."""
        return (self.channels[it] for it in self._claims.clashing(request, group, window))

    def reservation_of(self, channel: Channel) -> Reservation:
        """Work out again what `channel` takes at each port, from its stored hops."""
        network = self.ledger.network
        contract = Contract(channel.request, channel.bucket, channel.window)
        exits = channel.backup.hops if channel.backup else ()
        demand = contract.demand(network, channel.longest_ns)
        return protected_reservation(network, demand, channel.hops, exits)

    @contextmanager
    def lifted(self, channel: Channel) -> Iterator[None]:
        """Within this, `channel` holds nothing, so it is not in its own way."""
        window = self._claims.remove(channel.id, channel.request, channel.group)
        held = self.ledger.release(channel.id) if channel.id in self.ledger.reservations else None
        try:
            yield
        finally:
            if window:
                self._claims.add(channel.id, channel.request, channel.group, window)
            if held:
                self.ledger.reserve(channel.id, held)

    def put(self, channel: Channel, reservation: Reservation | None = None) -> None:
        """Record `channel`. It keeps the reservation that it has, unless it is given another."""
        self._unindex(channel.id)
        holds = channel.status in RESERVED
        if channel.id in self.ledger.reservations and (reservation or not holds):
            self.ledger.release(channel.id)
        if not holds:
            self.immovable.clear()
        if holds and channel.id not in self.ledger.reservations:
            self.ledger.reserve(channel.id, reservation or self.reservation_of(channel))
        request = channel.request
        if request.key:
            self._by_key[request.source, request.key] = channel.id
        if channel.status == "ended" and not channel.installed:
            self.channels.pop(channel.id, None)
            self._ended[channel.id] = channel
            if len(self._ended) > HISTORY_LIMIT:
                self._forget_key(self._ended.popitem(last=False)[1])
            return
        self.channels[channel.id] = channel
        if channel.status == "broken" or (holds and channel.cut_off):
            self.in_need_of_repair[channel.id] = None
        if request.protect and holds:
            self.protected[channel.id] = None
        if channel.status != "ended":
            self._claims.add(channel.id, request, channel.group, channel.window)
        self.remind(channel.id, _next_due_ns(channel, self.ledger.now_ns))

    def erase(self, channel: Channel) -> None:
        """Forget a channel that was never confirmed."""
        self._unindex(channel.id)
        self._forget_key(channel)
        self.channels.pop(channel.id, None)
        if channel.id in self.ledger.reservations:
            self.ledger.release(channel.id)

    def remind(self, channel_id: str, due_ns: int) -> None:
        """Set the channel's timer, in place of the one that it had."""
        if due_ns >= FOREVER:
            return
        self._due_ns[channel_id] = due_ns
        heappush(self._timers, (due_ns, channel_id))
        if len(self._timers) > 2 * len(self._due_ns) + 100:  # shed those that were superseded
            self._timers = [(due_ns, known) for known, due_ns in self._due_ns.items()]
            heapify(self._timers)

    def next_due(self) -> tuple[int, str] | None:
        """The earliest timer: its time and its channel."""
        while self._timers and self._due_ns.get(self._timers[0][1]) != self._timers[0][0]:
            heappop(self._timers)
        return self._timers[0] if self._timers else None

    def _unindex(self, channel_id: str) -> None:
        self._due_ns.pop(channel_id, None)
        self._ended.pop(channel_id, None)
        self.in_need_of_repair.pop(channel_id, None)
        self.protected.pop(channel_id, None)
        self.immovable.pop(channel_id, None)
        if channel := self.channels.get(channel_id):
            self._claims.remove(channel_id, channel.request, channel.group)

    def _forget_key(self, channel: Channel) -> None:
        self._by_key.pop((channel.request.source, channel.request.key or ""), None)


def opens_ns(scheduled: Channel) -> int:
    """When its rules go in; once they are in, when it becomes active."""
    return scheduled.window.start_ns - (0 if scheduled.installed else LEAD_NS)


def time_up_ns(channel: Channel) -> int:
    """When the last packet of its window has crossed the uplink."""
    return channel.window.end_ns + (channel.hops[0].delay_ns if channel.hops else 0)


def closes_ns(channel: Channel) -> int:
    """When the first switch stops taking its packets, unless its lease is renewed."""
    return min(time_up_ns(channel), channel.lease_until_ns or FOREVER)


def _next_due_ns(channel: Channel, now_ns: int) -> int:
    if channel.status == "ended":
        return now_ns + channel.longest_ns
    if channel.status == "scheduled":
        return min(opens_ns(channel), closes_ns(channel))
    return closes_ns(channel)
