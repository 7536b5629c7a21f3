"""Which ports may lead to stations. To take a link between switches for one would make a loop.

A port is believed only once it has been probed and the probe has had time to turn up elsewhere.
"""

from collections.abc import Iterable

import networkx as nx

from rtchan.openflow.switches import End

_TRIAL_ROUNDS = 2
"""A probe has at least one whole round to arrive."""
_LOOP_ROUNDS = 24
"""A port stays shut for this long after the last probe that showed a loop. Probes come every 8."""


class EdgePorts:
    """What has lately happened at ports that no working link between switches is known to use."""

    def __init__(self) -> None:
        self.round = 0
        self._on_trial: dict[End, int] = {}
        self._looped: dict[End, int] = {}
        self.unplugged: set[End] = set()
        """The ports that have lost their carrier since a probe last came in at them."""

    @property
    def looped(self) -> frozenset[End]:
        """The ports that lead back into the network by a way that is not used."""
        return frozenset(self._looped)

    def put_on_trial(self, end: End) -> None:
        """Learn nothing at this port until the probe that is sent now has had its time."""
        self._on_trial[end] = self.round + _TRIAL_ROUNDS

    def is_on_trial(self, end: End) -> bool:
        return end in self._on_trial

    def is_looped(self, end: End) -> bool:
        return end in self._looped

    def shut(self, end: End) -> bool:
        """Note that a probe showed a loop through this port. Returns whether that is news."""
        is_news = end not in self._looped
        self._looped[end] = self.round + _LOOP_ROUNDS
        return is_news

    def next_round(self) -> list[End]:
        """Returns the ports that were shut, and are now open again."""
        self.round += 1
        self._on_trial = {end: last for end, last in self._on_trial.items() if last > self.round}
        opened = [end for end, last in self._looped.items() if last <= self.round]
        for end in opened:
            del self._looped[end]
        return opened


def islands(cables: Iterable[tuple[End, ...]]) -> dict[int, int]:
    """For each switch that has a cable: the lowest dpid among the switches that it is joined to."""
    graph = nx.Graph((near[0], far[0]) for near, far in cables)
    lowest = ((min(part), part) for part in nx.connected_components(graph))
    return {dpid: first for first, part in lowest for dpid in part}
