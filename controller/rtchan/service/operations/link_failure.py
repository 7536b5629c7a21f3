"""What failed links do to the channels that cross them."""

from collections import deque
from collections.abc import Collection, Iterable

from rtchan.model.network import PortId
from rtchan.service import tree_members
from rtchan.service.channel_table import ChannelTable
from rtchan.service.lifecycle import Lifecycle
from rtchan.service.operations.reroute import why_cut
from rtchan.service.placement.placer import Placer
from rtchan.service.steps import Step

_FEW = 20
_AT_ONCE = 100


class LinkFailures:
    """Marks the channels on failed links as broken, or cuts members off their trees.

    Running channels are dealt with at once. Bookings can be many, so they follow a batch at a time.
    """

    def __init__(self, table: ChannelTable, lifecycle: Lifecycle, placer: Placer) -> None:
        self._table, self._lifecycle, self._placer = table, lifecycle, placer
        self._bookings: deque[str] = deque()

    @property
    def has_more(self) -> bool:
        """Whether some bookings on failed links have yet to be dealt with."""
        return bool(self._bookings)

    @property
    def has_many(self) -> bool:
        return len(self._bookings) > _FEW

    def break_running(self, newly: Iterable[PortId], failed: Collection[PortId]) -> list[Step]:
        """Deal with the running channels on the `newly` failed ports, and list bookings."""
        ledger, channels = self._table.ledger, self._table.channels
        ports = (ledger.network.ports[port_id] for port_id in newly)
        there = dict.fromkeys(channel_id for port in ports for channel_id in ledger.holders(port))
        bookings = [channel_id for channel_id in there if not channels[channel_id].installed]
        self._bookings.extend(sorted(bookings, key=lambda it: channels[it].window))
        return self._break([it for it in there if channels[it].installed], failed)

    def break_more_bookings(self, failed: Collection[PortId]) -> list[Step]:
        count = min(_AT_ONCE, len(self._bookings))
        return self._break([self._bookings.popleft() for _ in range(count)], failed)

    def _break(self, channel_ids: Iterable[str], failed: Collection[PortId]) -> list[Step]:
        """A tree that has lost only members which nothing can reach goes on for the others."""
        steps = []
        for channel_id in channel_ids:
            if channel_id not in self._table.ledger.reservations:
                continue
            channel = self._table.get(channel_id)
            if not (cause := why_cut(channel, failed)):
                continue
            source, lost = channel.request.source, tree_members.behind_failures(channel, failed)
            whys = {host: tree_members.why_unreachable(self._placer, source, host) for host in lost}
            if len(lost) < len(channel.bounds_ns) and all(whys.values()):
                steps.append(self._lifecycle.cut_off(channel, {it: whys[it] or "" for it in lost}))
            else:
                steps.append(self._lifecycle.mark_broken(channel, cause))
        return steps
