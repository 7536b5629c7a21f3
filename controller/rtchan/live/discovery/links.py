"""Which links work, judged by carrier and by probes. No I/O: the caller sends what is due.

Silence is counted in probes that a responsive switch sent in vain, not in seconds. So neither a
stalled controller nor a lost control connection takes a link down.

A congested link loses probes too, or holds them up for seconds. So when probes go missing, the far
switch is asked how many frames have come over the link. If that count rises, the link works.

Congestion does not stay on its link. Open vSwitch's userspace datapath sends through one socket,
and a full queue then loses frames at all its ports. So while any link is congested, every port
without priority queues gets far longer to prove itself.
"""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field

from rtchan.live.discovery.probes import Origin
from rtchan.model.quantity import MS, SECOND
from rtchan.openflow.switches import End, Switches

ROUND_NS = 250 * MS
MISSES_FOR_DEAD = 8
FREE_FALLS = 3
"""A link that fails more often than this within `_MEMORY_NS` is held down, for longer each time."""

_ROUNDS_BETWEEN_PROBES = 4
_MISSES_BESIDE_CONGESTION = 120
_CONGESTION_ROUNDS = 20
"""For so long after it was last seen, congestion is taken to go on."""
_PROBES_PER_ROUND = 100
_SILENT = "it is silent"
_MEMORY_NS = 60 * SECOND
_LONGEST_HOLD_NS = 32 * SECOND


@dataclass
class Watched:
    """One link, and the evidence on whether it works."""

    ends: tuple[End, ...]
    """Both ends of a link between switches; the switch's end of a host's link."""
    fault: str | None = None
    """Why it is down."""
    is_proven: bool = False
    """Whether it has been seen to work since it was last down, or since the start."""
    is_held: bool = False
    is_miswired: bool = False
    """Whether the last probe that came in on it was from a port that it should not lead to."""
    misses: dict[End, int] = field(default_factory=dict)
    heard: set[End] = field(default_factory=set)
    arrivals: dict[End, int] = field(default_factory=dict)
    """While the link is in doubt: how many frames had come in at each end, when last asked."""
    falls_ns: deque[int] = field(default_factory=lambda: deque(maxlen=FREE_FALLS + 6))

    @property
    def is_down(self) -> bool:
        return self.fault is not None or self.is_held

    @property
    def is_silent(self) -> bool:
        return self.fault == _SILENT

    def other_end(self, end: End) -> End:
        return self.ends[0] if end == self.ends[-1] else self.ends[-1]


class LinkWatch:
    """Says which probes to send, and judges each link by those that arrive."""

    def __init__(self, switches: Switches, has_queues: Callable[[End], bool]) -> None:
        """`has_queues` says whether a port serves probes before best effort."""
        self._switches, self._has_queues = switches, has_queues
        self._congested_until_round = 0
        self._links: dict[tuple[End, ...], Watched] = {}
        self._by_end: dict[End, Watched] = {}
        self._round = 0
        self.longest_wait_ns: Callable[[End], int] = lambda end: 0
        """How long the channels at a port can keep a probe waiting. That is no sign of a fault."""

    def __iter__(self) -> Iterator[Watched]:
        return iter(self._links.values())

    def at(self, end: End) -> Watched | None:
        return self._by_end.get(end)

    def expect(self, links: Iterable[tuple[End, ...]], down: Collection[End] = ()) -> None:
        """Watch these links and no others.

        A new one is taken to work, unless it has an end in `down`.
        """
        self._links = {
            ends: self._links.get(ends)
            or Watched(ends, "it was down before" if ends[0] in down else None)
            for ends in (tuple(sorted(link)) for link in links)
        }
        self._by_end = {end: link for link in self for end in link.ends}

    def next_round(self) -> list[Origin]:
        """The probes to send now. A link in doubt is probed in every round."""
        self._round += 1
        period = max(_ROUNDS_BETWEEN_PROBES, len(self._by_end) // _PROBES_PER_ROUND)
        due = []
        for index, link in enumerate(self):
            if not link.is_proven or link.misses or (index + self._round) % period == 0:
                for origin in self.probes_for(link):
                    link.misses[origin.end] = link.misses.get(origin.end, 0) + 1
                    due.append(origin)
        return due

    def probes_for(self, link: Watched) -> list[Origin]:
        """The probes that test a link.

        If only one end can send, the other end returns its probe.
        """
        if len(link.ends) == 1 or not all(map(self._may_have_carrier, link.ends)):
            return []
        connected = self._switches.connected
        if any(end[0] in connected and not connected[end[0]].has_rules for end in link.ends):
            return []  # until its rules are in, that switch would neither pass on nor return one
        senders = self._senders(link)
        return [Origin(end, bounce=len(senders) == 1) for end in senders]

    def hear(self, origin: Origin, at: End) -> Watched | None:
        """The link that this probe vouches for; None if it came by none that is expected."""
        link = self.at(at)
        if not link:
            return None
        link.is_miswired = origin.end not in link.ends
        if link.is_miswired or (origin.end == at) != origin.bounce:
            return None
        for end in link.ends if origin.bounce else (origin.end,):
            link.misses.pop(end, None)
            link.heard.add(end)
            link.arrivals.pop(link.other_end(end), None)
        return link

    def ends_to_count_at(self) -> list[End]:
        """The ends at which a probe of an earlier round has not arrived."""
        return [link.other_end(end) for link in self if not link.is_down for end in link.misses]

    def count(self, at: End, arrivals: int) -> None:
        """Take in how many frames have come in at one end of a link.

        Frames do not say who sent them, so they vouch only for a link that probes have crossed.
        """
        link = self.at(at)
        if link and not link.is_miswired and (sender := link.other_end(at)) in link.misses:
            if arrivals > link.arrivals.get(at, arrivals):
                self._congested_until_round = self._round + _CONGESTION_ROUNDS
                if link.is_proven:
                    link.misses[sender] = 1
            link.arrivals[at] = arrivals

    def judge(self, link: Watched, now_ns: int) -> bool:
        """Bring the link's state up to date, and return whether it has gone down or come up."""
        was_down = link.is_down
        if not all(map(self._may_have_carrier, link.ends)):
            self._fall(link, "it has no carrier", now_ns)
            link.misses.clear()
            link.heard.clear()
        elif silent := [end for end in link.misses if self._is_overdue(link, end)]:
            self._fall(link, _SILENT, now_ns)
            link.heard.difference_update(silent)
        elif len(link.heard) == 2 or (len(link.ends) == 1 and self._senders(link)):
            link.fault, link.is_proven = None, True
        if link.is_held and link.fault is None:
            last_ns = link.falls_ns[-1]
            excess = sum(last_ns - at_ns < _MEMORY_NS for at_ns in link.falls_ns) - FREE_FALLS
            hold_ns = min(_LONGEST_HOLD_NS, SECOND << excess - 1) if excess > 0 else 0
            link.is_held = now_ns < last_ns + hold_ns
        return link.is_down != was_down

    def _is_overdue(self, link: Watched, end: End) -> bool:
        is_exposed = self._round < self._congested_until_round and not self._has_queues(end)
        is_spared = is_exposed and not link.fault
        excess = link.misses[end] - (_MISSES_BESIDE_CONGESTION if is_spared else MISSES_FOR_DEAD)
        return excess > 0 and excess > max(map(self.longest_wait_ns, link.ends)) // ROUND_NS

    def _fall(self, link: Watched, fault: str, now_ns: int) -> None:
        if link.is_proven:
            link.falls_ns.append(now_ns)
            link.is_held = True
            link.heard.clear()
        link.fault, link.is_proven = fault, False
        link.arrivals.clear()

    def _senders(self, link: Watched) -> list[End]:
        connected = self._switches.connected
        return [end for end in link.ends if end[0] in connected and connected[end[0]].is_responsive]

    def _may_have_carrier(self, end: End) -> bool:
        port = self._switches.port(end)
        return port.has_carrier if port else end[0] not in self._switches.connected
