"""One round: the channels present at an instant, played by sources that try to hurt each other."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from random import Random

from rtchan.model.channel import Bucket, Channel
from rtchan.model.network import Network
from rtchan.sim.packets.alignment import Alignment, frame_bytes
from rtchan.sim.packets.buckets import BYTE, PS_PER_NS, SMALLEST_FRAME_BYTES, Meter, greedy, spaced
from rtchan.sim.packets.engine import Engine
from rtchan.sim.packets.history import Stint
from rtchan.sim.packets.stages import Stage

MAX_FRAMES = 200_000
"""The most frames that one source sends in one round.

Only a burst of hundreds of megabytes is cut short by it.
"""

_LONG_RUN = 50
"""How long a plain round may last, in multiples of the longest bound.

That is enough for a port whose rates are overbooked by a few per cent to show it.
"""

_CHEAT = 1.25
"""How far above its meter's rate a cheating source sends."""


@dataclass(frozen=True)
class Played:
    """What one stint's frames met in one round."""

    stint: int
    """The stint's index in the simulation's list."""
    stages: Sequence[Stage]
    is_honest: bool
    """Whether its host kept to every bucket. If not, it was promised nothing."""


class Round:
    """One run of the engine, for the stints that are present around one instant."""

    def __init__(
        self,
        network: Network,
        stints: Mapping[int, Stint],
        instant_ns: int,
        random: Random,
        has_no_work_limit: bool,
    ) -> None:
        """`stints` holds the stints that take part, by their indices.

        A plain round has honest sources, full frames, and bursts that meet at the fullest ports.
        The others vary all of that at random.
        """
        self._network, self._stints, self._instant_ns = network, stints, instant_ns
        self._random, self._has_no_work_limit = random, has_no_work_limit
        sources: dict[tuple[str, Bucket], list[int]] = {}  # a move does not refill a bucket
        for index, stint in stints.items():
            sources.setdefault((stint.channel.id, stint.channel.bucket), []).append(index)
        self._sources = list(sources.values())
        self._channels = [stints[random.choice(source)].channel for source in self._sources]
        hosts = list(dict.fromkeys(channel.hops[0].node for channel in self._channels))
        # An EDD port goes by the times that sources put on their frames, so it has to trust them.
        share = 0 if network.discipline == "edd" else self._vary(0, 0, 0, 0.5, 0.9)
        self._cheats = {host for host in hosts if random.random() < share} - {random.choice(hosts)}
        pieces = int(self._vary(1, 1, 1, 4, 25))
        self._later_bytes = [
            max(min(size, SMALLEST_FRAME_BYTES), size // random.choice((1, pieces)))
            for size in (frame_bytes(network, channel) for channel in self._channels)
        ]

    def play(self, work: int, closeness: Mapping[int, float]) -> tuple[list[Played], int]:
        """Run the round, and return what each stint met and the work that was done.

        It spends about `work` beyond the bursts. The bursts are aimed first at the stints whose
        delays, by `closeness`, have come closest to their bounds.
        """
        random = self._random
        span_ps = self._span_ps(work)
        gap_ps = max(-self._ps(stint.end_ns) for stint in self._stints.values())
        # Before a change, bursts come early enough for their backlog to meet the newcomers.
        anchor_ps = (
            0 if gap_ps < 0 else -int(random.random() * self._vary(0, 0, 0.1, 0.9) * span_ps)
        )
        engine = Engine(
            self._network,
            {channel.id: channel for channel in self._channels}.values(),
            "steady" if self._vary(0, 0, 0, 1) else "ambush",
            anchor_ps + int(self._vary(-1, 0.02, 0.2) * random.random() * span_ps),
        )
        played: list[Played] = []
        for number, offset_ps in enumerate(self._offsets_ps(closeness)):
            played += self._start(engine, number, anchor_ps + offset_ps, span_ps)
        return played, engine.run()

    def _vary(self, plain: float, *others: float) -> float:
        """`plain` in a plain round, and otherwise any of the values at random."""
        return plain if self._has_no_work_limit else self._random.choice((plain, *others))

    def _ps(self, time_ns: int) -> int:
        return (time_ns - self._instant_ns) * PS_PER_NS

    def _span_ps(self, work: int) -> int:
        """How long each source keeps sending after its burst."""
        work_per_ps = sum(
            channel.bucket.rate_bps * len(channel.hops) / (size * BYTE)
            for channel, size in zip(self._channels, self._later_bytes, strict=True)
        )
        longest_ps = max(channel.bound_ns for channel in self._channels) * PS_PER_NS
        wanted_ps = longest_ps * (_LONG_RUN if self._has_no_work_limit else self._vary(1, 0.25, 2))
        return int(min(wanted_ps, work / work_per_ps)) + 1

    def _offsets_ps(self, closeness: Mapping[int, float]) -> list[int]:
        alignment, random = Alignment(self._network, self._channels), self._random
        if self._vary(1, 0, 0, 0):
            return alignment.at_ports(random, noise=not self._has_no_work_limit)
        urgency, changing = [], []
        for number, source in enumerate(self._sources):
            is_honest = self._channels[number].hops[0].node not in self._cheats
            urgency.append(is_honest * closeness.get(source[-1], 1) * random.random())
            if self._stints[source[-1]].start_ns == self._instant_ns:
                changing.append(number)
        victims = sorted(range(len(urgency)), key=urgency.__getitem__, reverse=True)
        if len(changing) > 1 or random.random() < 0.3:
            return alignment.along_routes(random, victims)
        # Everything gathers around the one channel that changes, as it changes.
        offsets_ps = alignment.along_routes(random, changing + victims)
        return [offset_ps - offsets_ps[changing[0]] - 1 for offset_ps in offsets_ps]

    def _start(self, engine: Engine, number: int, burst_ps: int, span_ps: int) -> Iterator[Played]:
        """Hand the engine all that one source sends, each frame on the route of its time."""
        stints = [self._stints[index] for index in self._sources[number]]
        starts_ps = [self._ps(stint.start_ns) for stint in stints]
        ends_ps = [self._ps(stint.end_ns) for stint in stints]
        burst_ps = max(starts_ps[0], min(burst_ps, ends_ps[-1] - 1))
        channel = self._channels[number]
        uplink = self._network.ports[channel.hops[0].port]
        tick_ps = self._network.switches[uplink.peer].meter_tick_ns * PS_PER_NS
        largest, bucket = frame_bytes(self._network, channel), channel.bucket
        is_honest = uplink.node not in self._cheats
        phase_ps = self._random.randrange(tick_ps + 1)
        if not is_honest:
            # It empties the meter just before a tick, and takes that tick's tokens as well.
            rate_bps, depth_bytes = channel.meter
            bucket = Bucket(int(rate_bps * _CHEAT), depth_bytes + rate_bps * tick_ps // BYTE)
            sending_ps = (depth_bytes + self._network.max_frame_bytes) * BYTE // uplink.rate_bps
            phase_ps = burst_ps + uplink.delay_ns * PS_PER_NS + sending_ps + 1

        meters: dict[Bucket, Meter] = {}
        routes = []
        for index, stint in zip(self._sources[number], stints, strict=True):
            limit = stint.channel.meter
            meter = meters.setdefault(limit, Meter(limit, tick_ps, phase_ps))
            routes.append(engine.lay(stint.channel, meter))
            yield Played(index, routes[-1], is_honest)

        stop_ps = min(burst_ps + span_ps, ends_ps[-1])
        frames = greedy(bucket, burst_ps, stop_ps, largest, self._later_bytes[number])
        spacing_ns = channel.request.spacing_ns
        if spacing_ns and self._network.discipline == "edd":
            message = channel.request.packet_bytes or largest, spacing_ns * PS_PER_NS
            frames = spaced(bucket, burst_ps, stop_ps, largest, message)
        for time_ps, size_bytes in islice(frames, MAX_FRAMES):
            which = bisect_right(starts_ps, time_ps) - 1
            if time_ps < ends_ps[which]:
                engine.send(routes[which][0], time_ps, size_bytes)


def alone(network: Network, channel: Channel) -> list[Stage]:
    """Send one smallest frame through an idle network.

    That gives the least delay, from which jitter is counted.
    """
    engine = Engine(network, [channel], "none", None)
    stages = engine.lay(channel, Meter(channel.meter, 0, 0))
    engine.send(stages[0], 0, min(SMALLEST_FRAME_BYTES, frame_bytes(network, channel)))
    engine.run()
    return stages
