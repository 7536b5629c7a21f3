"""The steps of a channel's life, each recorded in the channel table as it is made.

`model/states.py` has the states and the events between them. Other modules decide what is to happen
to a channel, and this one makes it so.

Time drives part of a life. Each channel has one timer in the table, and `tick` does what is due:
its rules go in just before its window, it becomes active when the window opens, it ends with its
window or its lease, and its rules go once its last packet has arrived.

Room that a channel gives up is free in the ledger at once, but its packets may still be using it.
So a step says how long the ports that it leaves need to empty, and how long it must itself wait for
those that it takes.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from heapq import heappop, heappush

from rtchan.admission.guard_times import LEAD_NS, emptying_ns
from rtchan.admission.reservation import Reservation
from rtchan.model.channel import Channel
from rtchan.model.quantity import MS, format_duration, format_rate
from rtchan.model.states import EventKind, Status, check_transition
from rtchan.model.window import FOREVER, Window
from rtchan.service import tree_members
from rtchan.service.channel_table import ChannelTable, closes_ns, opens_ns, time_up_ns
from rtchan.service.in_flight import InFlight
from rtchan.service.steps import Step


class Lifecycle:
    """Turns decisions into steps, and keeps the channel table in line with them."""

    def __init__(self, table: ChannelTable, lease_floor_ns: Callable[[Channel], int]) -> None:
        self._lease_floor_ns = lease_floor_ns
        self._table = table
        self._ledger = table.ledger
        self.in_flight = InFlight(table.ledger)
        self.room_gains = 0
        """Rises whenever something may fit that did not before."""
        self._guards_end_ns: list[int] = []

    def record(
        self,
        before: Channel | None,
        after: Channel,
        event: EventKind,
        detail: str = "",
        reservation: Reservation | None = None,
    ) -> Step:
        """Make one step of a channel's life. Every step comes through here, and is checked.

        The channel keeps the reservation that it has, unless it is given another.
        """
        check_transition(before.status if before else None, event, after.status)
        self._table.put(after, reservation)
        return Step(before, after, event, detail)

    def next_gain_ns(self) -> int | None:
        """When the next guard time of an ended channel runs out."""
        return self._guards_end_ns[0] if self._guards_end_ns else None

    def count_ended_guards(self) -> None:
        """Count each guard time that has run out as a gain of room."""
        while self._guards_end_ns and self._guards_end_ns[0] <= self._ledger.now_ns:
            heappop(self._guards_end_ns)
            self.room_gains += 1

    def with_reservation(self, channel: Channel, reservation: Reservation) -> Channel:
        """The channel as it would be with `reservation`. Nothing is recorded.

        It is active or scheduled, as its window calls for at present.
        """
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

    def commit_placement(
        self,
        before: Channel | None,
        after: Channel,
        reservation: Reservation,
        event: EventKind,
        detail: str = "",
    ) -> Step:
        """Record `after`, which `with_reservation` made, and give it the reservation.

        A running channel that changes its route gets a new version, so that the switches can tell
        the packets on the old route from those on the new.
        """
        leaves_packets_behind = False
        if before and before.installed:
            old, new = set(before.hops), set(after.hops)
            is_rewired = before.backup != after.backup
            if is_rewired or not (old <= new or new <= old):  # members come and go in one version
                after = replace(after, version=before.version + 1)
            stays = old <= new and before.meter == after.meter and after.installed
            leaves_packets_behind = is_rewired or not stays
        step = self.record(before, after, event, detail or summary(after), reservation)
        self.room_gains += before is not None and before.status != "broken"
        return (
            step._replace(emptying_ns=self.emptying_ns(before))
            if before and leaves_packets_behind
            else step
        )

    def commit_moves(self, moves: Iterable[tuple[str, Reservation]], for_id: str) -> list[Step]:
        """Give channels their new reservations, which make room for the channel `for_id`."""
        steps, detail = [], f"to make room for channel {for_id}"
        for channel_id, reservation in moves:
            before = self._table.get(channel_id)
            after = self.with_reservation(before, reservation)
            steps.append(self.commit_placement(before, after, reservation, "moved", detail))
        return steps

    def emptying_ns(self, left: Channel, sharers: int = 1) -> int:
        """How long the route that a channel has just left needs to empty.

        Later steps wait for that, so the route's spare rate helps to clear the backlog. Channels
        that leave together are its `sharers`.
        """
        ledger = self._ledger
        ahead = Window(ledger.now_ns)
        spare_bps = min(
            port.rate_bps - port.control_rate_bps - ledger.reserved_bps(port, ahead)
            for port in (ledger.network.ports[hop.port] for hop in left.all_hops)
        )
        return emptying_ns(left.bucket, left.longest_ns, max(0, spare_bps) // sharers)

    def end(self, channel: Channel, cause: str) -> Step:
        """End a channel. Its rules stay for one more bound, to deliver what is on its way."""
        after = replace(channel, status="ended", cause=cause, lease_until_ns=None)
        if channel.id in self._ledger.reservations and channel.window.end_ns <= self._ledger.now_ns:
            held = self._ledger.disown(channel.id).demand.window  # its guard time runs on
            heappush(self._guards_end_ns, held.end_ns)
        return self._vacate(channel, after, "ended")

    def end_with_partner(self, channel: Channel, cause: str) -> list[Step]:
        """End a channel, and then its other direction if it is two-way.

        This is not for the end of their window, which each direction reaches by itself, once its
        own last packet has crossed its uplink.
        """
        return [self.end(it, cause) for it in (channel, self._table.partner(channel)) if it]

    def mark_broken(self, channel: Channel, cause: str) -> Step:
        """Take away a channel's route and reservation, until a repair finds it others."""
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

    def cut_off(self, tree: Channel, causes: Mapping[str, str]) -> Step:
        """Take away the branches to these members. That needs no test, since it is only less."""
        after = tree_members.cutting_off(tree, causes)
        reservation = self._table.reservation_of(
            replace(after, hops=tree_members.hops_to(tree.hops, after.bounds_ns))
        )
        detail = "; ".join(map(str, after.cut_off[len(tree.cut_off) :]))
        return self.commit_placement(
            tree, self.with_reservation(after, reservation), reservation, "cut_off", detail
        )

    def drop_member(self, channel: Channel, host: str) -> Step:
        """Remove a member that has no branch: it is cut off, or the whole tree is broken."""
        after = channel
        if host in channel.bounds_ns:
            after = tree_members.cutting_off(tree_members.with_all_members(channel), {host: ""})
        return self.record(channel, tree_members.no_longer_cut_off(after, [host]), "left", host)

    def tick(self, channel: Channel) -> list[Step]:
        """Do what is due for a channel whose timer has run out."""
        now_ns = self._ledger.now_ns
        event: EventKind
        if channel.status == "ended":
            after, event = replace(channel, installed=False), "removed"
        elif time_up_ns(channel) <= now_ns:
            return [self.end(channel, "its time was up")]
        elif (channel.lease_until_ns or FOREVER) <= now_ns and self._lease_runs_out(channel):
            return self.end_with_partner(channel, "its lease ran out")
        elif channel.status != "scheduled" or opens_ns(channel) > now_ns:
            return []
        elif channel.installed:
            after, event = replace(channel, status="active"), "started"
        elif predecessor := self._predecessor(channel):
            self._table.remind(channel.id, max(closes_ns(predecessor), now_ns + MS))
            return []
        else:
            after, event = replace(channel, installed=True), "installed"
        return [self.record(channel, after, event)]

    def with_waits(self, steps: Sequence[Step]) -> list[Step]:
        """`steps`, each with how long it must wait for room that is still emptying."""
        ports, now_ns = self._ledger.network.ports, self._ledger.now_ns
        clear_at_ns = cache(self.in_flight.clear_at_ns)

        def with_wait(step: Step) -> Step:
            clear_ns = max((clear_at_ns(ports[each]) for each in step.loaded_ports), default=0)
            is_late = clear_ns > max(now_ns, step.after.window.start_ns - LEAD_NS)
            return step._replace(wait_ns=clear_ns - now_ns) if is_late else step

        return list(map(with_wait, steps))

    def _lease_runs_out(self, overdue: Channel) -> bool:
        """Whether an overdue lease ends now. If not, set the timer for the next look."""
        now_ns, floor_ns = self._ledger.now_ns, self._lease_floor_ns(overdue)
        if floor_ns <= now_ns:
            return True
        opening_ns = opens_ns(overdue) if overdue.status == "scheduled" else FOREVER
        self._table.remind(overdue.id, min(floor_ns, time_up_ns(overdue), opening_ns))
        return False

    def _vacate(self, before: Channel, after: Channel, event: EventKind) -> Step:
        """Record a step after which the channel holds no ports."""
        reservation = self._ledger.reservations.get(before.id)
        if reservation and before.installed:
            self.in_flight.add(reservation)
        self.room_gains += 1
        return self.record(before, after, event, after.cause or "")

    def _predecessor(self, channel: Channel) -> Channel | None:
        """A channel whose window lies just before, and whose rule still takes the same packets."""
        until_now = Window(0, self._ledger.now_ns + 1)
        for rival in self._table.rivals(channel.request, channel.group, until_now):
            if rival.installed and rival.id != channel.id:
                return rival
        return None


def summary(channel: Channel) -> str:
    """One line about a channel's route, rate and bound, for an event."""
    request = channel.request
    way = channel.group or " → ".join(hop.peer for hop in channel.hops)
    rate, bound = format_rate(channel.bucket.rate_bps), format_duration(channel.bound_ns)
    backup = f", or {format_duration(channel.longest_ns)} on its backup" if channel.backup else ""
    back = f", as the way back of {channel.way_back_of}" if channel.way_back_of else ""
    return f"{request.source} → {way}, {rate} within {bound}{backup}{back}"
