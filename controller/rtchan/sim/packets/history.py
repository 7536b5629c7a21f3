"""Turns the service's steps into who sends what, on which route, from when to when."""

from bisect import bisect_left
from collections.abc import Iterable
from typing import NamedTuple

from rtchan.model.channel import Channel
from rtchan.model.network import PortId
from rtchan.model.window import FOREVER
from rtchan.service.steps import Step


class Stint(NamedTuple):
    """A stretch in which a channel sends, with one route and one promise."""

    channel: Channel
    start_ns: int
    end_ns: int = FOREVER


def replay(timeline: Iterable[tuple[int, Step]]) -> list[Stint]:
    """Carry out the steps, each given with its time, as early as their waits and emptying allow.

    A step that adds traffic waits only for the ports that it uses to empty. While it waits the
    service's clock stands still, so that later windows keep their distance from it and from each
    other.
    """
    clock = _Clock()
    emptied_ns: dict[PortId, int] = {}
    sending: dict[str, Stint] = {}
    stints: list[Stint] = []
    admitted_ns, longest_ns = -1, 0
    for now_ns, step in timeline:
        channel, old = step.after, sending.get(step.after.id)
        clock.wait(now_ns, clock.shifted(now_ns) + step.wait_ns)
        sends = bool(channel.hops) and channel.status in ("scheduled", "active")
        if not (old and sends and _what_is_sent(old.channel) == _what_is_sent(channel)):
            if old and admitted_ns == clock.shifted(now_ns):
                # Else the state between an admission and the next change would last no time.
                clock.wait(now_ns, admitted_ns + 2 * longest_ns)
            if sends:
                clock.wait(now_ns, max(emptied_ns.get(hop.port, 0) for hop in channel.hops))
            if old:
                stints.append(sending.pop(channel.id)._replace(end_ns=clock.shifted(now_ns)))
            if sends:
                sending[channel.id] = Stint(channel, clock.shifted(now_ns))
                longest_ns = max(longest_ns, channel.bound_ns)
            admitted_ns = -1 if old or not sends else clock.shifted(now_ns)
        for hop in step.before.hops if step.before and step.emptying_ns else ():
            until_ns = clock.shifted(now_ns) + step.emptying_ns
            emptied_ns[hop.port] = max(emptied_ns.get(hop.port, 0), until_ns)
    clipped = (
        Stint(
            channel,
            max(start_ns, clock.edge(channel.window.start_ns)),
            min(end_ns, clock.edge(channel.window.end_ns)),
        )
        for channel, start_ns, end_ns in (*stints, *sending.values())
    )
    return [stint for stint in clipped if stint.start_ns < stint.end_ns]


def _what_is_sent(channel: Channel) -> tuple[object, ...]:
    """All that matters to a channel's packets. A step that changes none of it begins no stint."""
    return channel.hops, channel.bucket, channel.meter, channel.window, channel.bounds_ns


class _Clock:
    """The service's time, plus all the waiting so far."""

    def __init__(self) -> None:
        self._waited_at_ns: list[int] = []
        self._lags_ns = [0]

    def shifted(self, now_ns: int) -> int:
        return now_ns + self._lags_ns[-1]

    def wait(self, now_ns: int, until_ns: int) -> None:
        if until_ns > self.shifted(now_ns):
            self._waited_at_ns.append(now_ns)
            self._lags_ns.append(until_ns - now_ns)

    def edge(self, time_ns: int) -> int:
        """The simulated time at which a window opens or closes. Ask once every wait is known."""
        return min(FOREVER, time_ns + self._lags_ns[bisect_left(self._waited_at_ns, time_ns)])
