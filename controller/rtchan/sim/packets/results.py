"""What the packets met, summed over all rounds."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from rtchan.model.network import Port
from rtchan.sim.packets.buckets import PS_PER_NS
from rtchan.sim.packets.history import Stint
from rtchan.sim.packets.rounds import Played
from rtchan.sim.packets.stages import Stage


@dataclass(frozen=True)
class Delivery:
    """One channel, as one destination saw it.

    If the channel's promise changed, each figure stands beside the bound that it came closest to.
    """

    channel_id: str
    source: str
    destination: str
    bound_ns: int
    worst_ns: int
    jitter_bound_ns: int
    jitter_ns: int
    packets: int
    """How many arrived."""
    late: int
    dropped: int

    @property
    def share(self) -> float:
        """The worst delay as a share of the bound."""
        return self.worst_ns / self.bound_ns

    @property
    def is_kept(self) -> bool:
        """Whether the promise was kept: no packet late or dropped, and the jitter within bounds."""
        return not self.late and not self.dropped and self.jitter_ns <= self.jitter_bound_ns


class Wait(NamedTuple):
    """The longest that queueing and sending took in a class of a port, against what it may take."""

    port: Port
    class_index: int
    allowed_ns: int
    worst_ns: int

    @property
    def share(self) -> float:
        return self.worst_ns / max(1, self.allowed_ns)


@dataclass(frozen=True)
class Result:
    """What a whole simulation found, at each destination and in each queue."""

    deliveries: Sequence[Delivery]
    waits: Sequence[Wait]
    """It is empty on the `rate` discipline, whose bound is not a sum over the hops."""
    drops: Counter[str]
    """How many frames were dropped, by the buffer or meter that dropped them."""
    packets: int
    """How many packets arrived. Those of a tree count once for each destination."""
    instants: int
    """How many times a channel starts or changes, counting those at one time once."""
    instants_played: int

    @property
    def late(self) -> int:
        return sum(delivery.late for delivery in self.deliveries)

    @property
    def dropped(self) -> int:
        return sum(delivery.dropped for delivery in self.deliveries)

    @property
    def broken(self) -> list[Delivery]:
        """The deliveries with a late or dropped packet, or too much jitter."""
        return [delivery for delivery in self.deliveries if not delivery.is_kept]


@dataclass
class _Received:
    packets: int = 0
    late: int = 0
    dropped: int = 0
    least_ns: int | None = None
    worst_ns: int = 0


@dataclass
class Scoreboard:
    """Gathers the figures of all rounds, and keeps the worst for each destination and queue."""

    stints: Sequence[Stint]
    closeness: dict[int, float] = field(default_factory=dict)
    """For each stint played honestly, its worst delay so far as a share of the bound."""
    drops: Counter[str] = field(default_factory=Counter)
    waits: dict[tuple[Port, int], Wait] = field(default_factory=dict)
    _received: dict[tuple[int, str], _Received] = field(default_factory=dict)

    def add(self, played: Played) -> None:
        """Count one stint of one round. Of a cheating host, only waits at the switches count."""
        lost = {played.stages[0].outlet.port.node: 0}
        for stage in played.stages:
            port = stage.outlet.port
            if played.is_honest or not port.is_uplink:
                self._add_wait(stage)
            if not played.is_honest:
                continue
            if stage.overflowed:
                self.drops[f"the buffer of {port}, class {stage.class_index}"] += stage.overflowed
            if stage.policed:
                meter = f"the meter of channel {stage.channel_id} at switch {port.peer}"
                self.drops[meter] += stage.policed
            lost[port.peer] = lost[port.node] + stage.overflowed + stage.policed
            if tally := stage.tally:
                seen = self._received.setdefault((played.stint, port.peer), _Received())
                seen.dropped += lost[port.peer]
                seen.packets += tally.packets
                seen.late += tally.late
                if tally.packets:
                    least_ns = -(-tally.least_ps // PS_PER_NS)
                    seen.least_ns = min(least_ns, seen.least_ns or least_ns)
                    seen.worst_ns = max(seen.worst_ns, tally.worst_ps // PS_PER_NS)
                before = self.closeness.get(played.stint, 0)
                self.closeness[played.stint] = max(before, tally.worst_ps / tally.bound_ps)

    def deliveries(self) -> list[Delivery]:
        parts: dict[tuple[str, str], list[tuple[int, _Received]]] = {}
        for (index, host), seen in self._received.items():
            parts.setdefault((self.stints[index].channel.id, host), []).append((index, seen))
        in_order = sorted(parts, key=lambda key: (len(key[0]), key[0]))
        return [self._delivery(key[1], parts[key]) for key in in_order]

    def _delivery(self, host: str, parts: list[tuple[int, _Received]]) -> Delivery:
        index, closest = max(
            parts, key=lambda part: part[1].worst_ns / self.stints[part[0]].channel.bounds_ns[host]
        )
        channel = self.stints[index].channel
        whole = Delivery(
            channel_id=channel.id,
            source=channel.hops[0].node,
            destination=host,
            bound_ns=channel.bounds_ns[host],
            worst_ns=closest.worst_ns,
            jitter_bound_ns=channel.jitter_ns,
            jitter_ns=0,
            packets=sum(seen.packets for _, seen in parts),
            late=sum(seen.late for _, seen in parts),
            dropped=sum(seen.dropped for _, seen in parts),
        )
        for spread_ns, limit_ns in self._spreads(parts):
            if spread_ns * whole.jitter_bound_ns >= whole.jitter_ns * limit_ns:
                whole = replace(whole, jitter_ns=spread_ns, jitter_bound_ns=limit_ns)
        return whole

    def _spreads(self, parts: list[tuple[int, _Received]]) -> Iterator[tuple[int, int]]:
        """Each jitter that was measured, with the limit that applies to it.

        On each route that is the jitter in the reply, and over all routes the one asked for.
        """
        delays_ns = []
        for index, seen in parts:
            if seen.least_ns is not None:
                delays_ns += [seen.least_ns, seen.worst_ns]
                yield max(0, seen.worst_ns - seen.least_ns), self.stints[index].channel.jitter_ns
        asked_ns = self.stints[parts[0][0]].channel.request.jitter_ns
        if asked_ns and delays_ns:
            yield max(delays_ns) - min(delays_ns), asked_ns

    def _add_wait(self, stage: Stage) -> None:
        if stage.rate_bps:
            return
        key = stage.outlet.port, stage.class_index
        wait = Wait(*key, stage.allowed_ps // PS_PER_NS, stage.slowest_ps // PS_PER_NS)
        if key not in self.waits or wait.share > self.waits[key].share:
            self.waits[key] = wait
