"""A lease runs out only if its holder could have been heard, and was not."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rtchan.live.clock import Clock
from rtchan.live.journal import Journal
from rtchan.model.channel import Channel
from rtchan.model.errors import UnavailableError
from rtchan.model.quantity import MS, SECOND
from rtchan.openflow.connection import Connection, Exchange
from rtchan.openflow.reconciler import Reconciler

_LOOK_AGAIN_NS = 50 * MS
_ABSENT_NS = SECOND
"""How often an overdue lease is looked at while its switch is not connected."""
_STALL_NS = SECOND // 2
"""Turns this far apart mean that the controller stood still, with refreshes waiting unread."""
_CATCH_UP_NS = SECOND


class Leases:
    """Knows of everything that can keep a refresh from the service, and when it last did."""

    def __init__(
        self,
        reconciler: Reconciler,
        journal: Journal,
        clock: Clock,
        first_dpid: Callable[[Channel], int | None],
    ) -> None:
        """`first_dpid` gives the switch through which a channel's source reaches the controller."""
        self._reconciler, self._journal, self._clock = reconciler, journal, clock
        self._first_dpid = first_dpid
        self._under_way: Counter[str] = Counter()
        self._turned_away_ns: dict[str, int] = {}
        self._returned_ns: dict[int, int] = {}
        self._barriers: dict[int, tuple[int, Connection, Exchange]] = {}
        self._turn_ns, self._stalled_ns = clock.now_ns(), 0

    @contextmanager
    def refreshing(self, channel_id: str) -> Iterator[None]:
        """Surround the handling of a refresh.

        It counts even if the controller is too busy for it.
        """
        self._under_way[channel_id] += 1
        try:
            yield
        except UnavailableError:
            self._turned_away_ns[channel_id] = self._clock.now_ns()
            raise
        else:
            self._turned_away_ns.pop(channel_id, None)
        finally:
            self._under_way[channel_id] -= 1
            if not self._under_way[channel_id]:
                del self._under_way[channel_id]

    def note_turn(self) -> None:
        """Call at each turn of the worker, so that a stall between two turns is noticed."""
        now_ns = self._clock.now_ns()
        if now_ns - self._turn_ns > _STALL_NS:
            self._stalled_ns = now_ns
        self._turn_ns = now_ns

    def note_connected(self, dpid: int) -> None:
        self._returned_ns[dpid] = self._clock.now_ns()

    def floor_ns(self, channel: Channel) -> int:
        """For a lease that is overdue: when to look at it again, or a past time if it is to end.

        After any trouble that kept refreshes out, the holder has a whole lease to come back in.
        """
        now_ns, lease_ns = self._clock.now_ns(), channel.request.lease_ns or 0
        dpid = self._first_dpid(channel)
        deaf_ns = max(
            self._journal.failed_ns,
            self._turned_away_ns.get(channel.id, 0),
            0 if dpid is None else self._returned_ns.get(dpid, 0),
        )
        if (until_ns := max(deaf_ns + lease_ns, self._stalled_ns + _CATCH_UP_NS)) > now_ns:
            return until_ns
        if channel.id in self._under_way:
            return now_ns + _LOOK_AGAIN_NS
        if dpid is not None and not self._has_answered_since(dpid, channel.lease_until_ns or 0):
            return now_ns + (_LOOK_AGAIN_NS if self._reconciler.is_attached(dpid) else _ABSENT_NS)
        self._turned_away_ns.pop(channel.id, None)
        return 0

    def _has_answered_since(self, dpid: int, since_ns: int) -> bool:
        """Whether the switch has answered a barrier that was sent after `since_ns`.

        Sends one if need be.

        A connection can be dead and not yet closed. An answer shows that it works, and that every
        refresh which reached the switch before has been passed on.
        """
        if not (connection := self._reconciler.connection(dpid)):
            return False
        sent_ns, used, exchange = self._barriers.get(dpid, (0, None, None))
        if not exchange or used is not connection or (exchange.confirmed and sent_ns < since_ns):
            sent_ns, exchange = self._clock.now_ns(), connection.send([])
            self._barriers[dpid] = sent_ns, connection, exchange
        return exchange.confirmed
