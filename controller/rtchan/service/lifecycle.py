"""The steps of a channel's life, each recorded in the book as it is made."""

from collections.abc import Sequence
from dataclasses import replace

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
        self.room_came_back = False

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
        lingers_ns = 0
        if before and before.installed:
            old, new = set(before.hops), set(after.hops)
            if not (old <= new or new <= old):  # members come and go without a new version
                after = replace(after, version=before.version + 1)
            if not (old <= new and before.meter == after.meter and after.installed):
                lingers_ns = drain_ns(before.bucket, before.bound_ns)
        self._book.put(after, reservation)
        self.room_came_back |= before is not None and before.status != "broken"
        return Step(before, after, event, detail or _summary(after), lingers_ns)

    def end(self, channel: Channel, cause: str) -> Step:
        """Its rules stay for one more bound, to deliver what is on its way."""
        after = replace(channel, status="ended", cause=cause, lease_until_ns=None)
        if channel.id in self._ledger.reservations and channel.window.end_ns <= self._ledger.now_ns:
            self._ledger.retire(channel.id)  # its guard time runs on
        return self._vacate(channel, after, "ended")

    def fracture(self, channel: Channel, cause: str) -> Step:
        after = replace(
            channel,
            status="broken",
            installed=False,
            hops=(),
            version=channel.version + 1,
            cause=cause,
        )
        return self._vacate(channel, after, "broken")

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
        self.room_came_back = True
        return Step(before, after, event, after.cause or "")

    def _predecessor(self, channel: Channel) -> Channel | None:
        """A channel whose window lies just before, and whose rule still takes the same packets."""
        until_now = Window(0, self._ledger.now_ns + 1)
        for rival in self._book.rivals(channel.request, channel.group, until_now):
            if rival.installed and rival.id != channel.id:
                return rival
        return None


def _summary(channel: Channel) -> str:
    request = channel.request
    way = channel.group or " → ".join(hop.peer for hop in channel.hops)
    rate, bound = format_rate(channel.bucket.rate_bps), format_duration(channel.bound_ns)
    return f"{request.source} → {way}, {rate} within {bound}"
