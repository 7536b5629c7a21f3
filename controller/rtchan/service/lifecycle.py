"""The steps of a channel's life, each recorded in the book as it is made."""

from collections.abc import Sequence
from dataclasses import replace
from heapq import heappop, heappush

from rtchan.admission.guard import LEAD_NS, drain_ns
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Channel, Status
from rtchan.model.quantity import format_duration, format_rate
from rtchan.model.window import Window
from rtchan.service.book import Book, closes_ns
from rtchan.service.change import Step
from rtchan.service.draining import Draining


class Lifecycle:
    def __init__(self, book: Book) -> None:
        self._book = book
        self._ledger = book.ledger
        self._draining = Draining(book.ledger)
        self.room_gains = 0
        """Rises whenever something may fit that did not before."""
        self._guards_end_ns: list[int] = []

    def next_gain_ns(self) -> int | None:
        """When the next guard time of an ended channel runs out."""
        return self._guards_end_ns[0] if self._guards_end_ns else None

    def count_ended_guards(self) -> None:
        while self._guards_end_ns and self._guards_end_ns[0] <= self._ledger.now_ns:
            heappop(self._guards_end_ns)
            self.room_gains += 1

    def housed(self, channel: Channel, reservation: Reservation) -> Channel:
        """`channel` on `reservation`, in the state that its window now calls for."""
        now_ns, start_ns = self._ledger.now_ns, channel.window.start_ns
        installed = start_ns - LEAD_NS <= now_ns and not self._predecessor(channel)
        status: Status = "active" if installed and start_ns <= now_ns else "scheduled"
        return replace(
            channel,
            status=status,
            installed=installed,
            hops=reservation.hops,
            meter=reservation.meter,
            bounds_ns={
                host: reservation.bounds_ns[host] for host, _ in channel.request.destinations
            },
            jitter_ns=reservation.jitter_ns,
            cause=None,
            kept_class=None,
            backup=reservation.backup,
        )

    def house(
        self,
        before: Channel | None,
        after: Channel,
        reservation: Reservation,
        event: str,
        detail: str = "",
    ) -> Step:
        """Record `after`, which `housed` made."""
        lingers = False
        if before and before.installed:
            old, new = set(before.hops), set(after.hops)
            is_rewired = before.backup != after.backup
            if is_rewired or not (old <= new or new <= old):  # members come and go in one version
                after = replace(after, version=before.version + 1)
            stays = old <= new and before.meter == after.meter and after.installed
            lingers = is_rewired or not stays
        self._book.put(after, reservation)
        lingers_ns = self.drain_ns(before) if before and lingers else 0
        self.room_gains += before is not None and before.status != "broken"
        return Step(before, after, event, detail or summary(after), lingers_ns)

    def drain_ns(self, left: Channel, sharers: int = 1) -> int:
        """Of a place that was just left. All that follows waits, so its spare rate stays idle."""
        ledger = self._ledger
        ahead = Window(ledger.now_ns)
        spare_bps = min(
            port.rate_bps - port.control_rate_bps - ledger.reserved_bps(port, ahead)
            for port in (ledger.network.ports[hop.port] for hop in left.all_hops)
        )
        return drain_ns(left.bucket, left.longest_ns, max(0, spare_bps) // sharers)

    def end(self, channel: Channel, cause: str) -> Step:
        """Its rules stay for one more bound, to deliver what is on its way."""
        after = replace(channel, status="ended", cause=cause, lease_until_ns=None)
        if channel.id in self._ledger.reservations and channel.window.end_ns <= self._ledger.now_ns:
            held = self._ledger.retire(channel.id).demand.window  # its guard time runs on
            heappush(self._guards_end_ns, held.end_ns)
        return self._vacate(channel, after, "ended")

    def fracture(self, channel: Channel, cause: str) -> Step:
        after = replace(
            channel,
            status="broken",
            installed=False,
            hops=(),
            kept_class=channel.uplink_class,
            backup=None,
            version=channel.version + 1,
            cause=cause,
        )
        return self._vacate(channel, after, "broken")

    def drop_member(self, broken: Channel, host: str) -> Step:
        others = tuple(each for each in broken.request.destinations if each.host != host)
        after = replace(
            broken,
            request=replace(broken.request, destinations=others),
            bounds_ns={name: broken.bounds_ns[name] for name, _ in others},
        )
        self._book.put(after)
        return Step(broken, after, "left", host)

    def tick(self, channel: Channel) -> list[Step]:
        """What is due for `channel`, whose timer has run out."""
        now_ns = self._ledger.now_ns
        if channel.status == "ended":
            after, event = replace(channel, installed=False), "removed"
        elif closes_ns(channel) <= now_ns:
            by_lease = closes_ns(channel) == channel.lease_until_ns
            return [self.end(channel, "its lease ran out" if by_lease else "its time was up")]
        elif channel.installed:
            after, event = replace(channel, status="active"), "started"
        elif predecessor := self._predecessor(channel):
            self._book.remind(channel.id, max(closes_ns(predecessor), now_ns + 1))
            return []
        else:
            after, event = replace(channel, installed=True), "installed"
        self._book.put(after)
        return [Step(channel, after, event)]

    def paced(self, steps: Sequence[Step]) -> list[Step]:
        """`steps`, of which the first that adds traffic waits for any room that is draining."""
        steps = list(steps)
        held = self._ledger.reservations
        adding = [
            index
            for index, (_, after, event, *_) in enumerate(steps)
            if after.installed and after.id in held and event not in ("started", "refreshed")
        ]
        ports = {share.port for index in adding for share in held[steps[index].after.id].shares}
        if wait_ns := self._draining.wait_ns(ports):
            steps[adding[0]] = steps[adding[0]]._replace(wait_ns=wait_ns)
        return steps

    def _vacate(self, before: Channel, after: Channel, event: str) -> Step:
        reservation = self._ledger.reservations.get(before.id)
        if reservation and before.installed:
            self._draining.add(reservation)
        self._book.put(after)
        self.room_gains += 1
        return Step(before, after, event, after.cause or "")

    def _predecessor(self, channel: Channel) -> Channel | None:
        """A channel whose window lies just before, and whose rule still takes the same packets."""
        until_now = Window(0, self._ledger.now_ns + 1)
        for rival in self._book.rivals(channel.request, channel.group, until_now):
            if rival.installed and rival.id != channel.id:
                return rival
        return None


def summary(channel: Channel) -> str:
    request = channel.request
    way = channel.group or " → ".join(hop.peer for hop in channel.hops)
    rate, bound = format_rate(channel.bucket.rate_bps), format_duration(channel.bound_ns)
    backup = f", or {format_duration(channel.longest_ns)} on its backup" if channel.backup else ""
    return f"{request.source} → {way}, {rate} within {bound}{backup}"
