"""The set-up of the paper's section 4, in which twenty sources share one link of ten units.

Times are in mean holding times. The protocol is run in full, and the closed forms stand beside it
as a check.
"""

import math
from random import Random
from typing import NamedTuple

from rtchan.model.quantity import SECOND
from rtchan.sim.ervc.machine import Timing
from rtchan.sim.ervc.messages import Link
from rtchan.sim.ervc.source import OfferedCall
from rtchan.sim.ervc.world import World

SOURCES = 20
UNITS = 10

_UNIT_BPS = 10**9
_WARM_UP = 20
_BATCHES = 20


class Scheme(NamedTuple):
    """One variant of the experiment, which gives one curve in the paper's figures."""

    round_trip: float
    """The time from a source to the destination and back (T_rt)."""
    tolerance: float = 0
    """How long a call will wait beyond one round trip (τ)."""
    irvc_share: float = 0
    """The share of the calls that reserve immediately, as IRVC does."""
    is_decisive: bool = True
    """Whether the bottleneck holds only what a call will use, as the closed form assumes."""


class Batch(NamedTuple):
    """The calls made, and the data sent, in one of several equal stretches of a run."""

    ervc: int
    ervc_blocked: int
    irvc: int
    irvc_blocked: int
    utilization: float
    """The data sent within the stretch, as a share of what the link could have carried in it."""


def measure(scheme: Scheme, load: float, calls: int, random: Random) -> list[Batch]:
    """Simulate about `calls` calls after a warm-up, and count their outcomes batch by batch.

    `load` (λ) is how many calls each source makes in a mean holding time.
    """
    delay_ns = round(scheme.round_trip * SECOND / 4)
    shared = Link("switch", "far", UNITS * _UNIT_BPS, delay_ns, scheme.is_decisive)
    access = [Link(f"source {n}", "switch", 10**18, delay_ns) for n in range(SOURCES)]
    timing = Timing(refresh_ns=round((2 + scheme.round_trip) * SECOND), tick_ns=1)
    world = World([*access, shared], timing, random)
    length = calls / (SOURCES * load) / _BATCHES
    batches: list[list[OfferedCall]] = [[] for _ in range(_BATCHES)]
    placed: list[OfferedCall] = []

    def arrive(time: float) -> None:
        call = OfferedCall(
            (random.choice(access), shared),
            _UNIT_BPS,
            size_bits=1 + int(random.expovariate(1) * _UNIT_BPS),
            tolerance_ns=round(scheme.tolerance * SECOND),
            kind="immediate" if random.random() < scheme.irvc_share else "timed",
        )
        placed.append(world.place(world.now_ns, call))
        if time >= _WARM_UP:
            batches[int((time - _WARM_UP) / length)].append(call)
        time += random.expovariate(SOURCES * load)
        if (time - _WARM_UP) / length < _BATCHES:
            world.at(round(time * SECOND), arrive, time)

    arrive(0)
    world.run()
    utilizations = _utilizations(world, placed, length)
    return [_summary(*pair) for pair in zip(batches, utilizations, strict=True)]


def _utilizations(world: World, calls: list[OfferedCall], length: float) -> list[float]:
    """The share of the link that carried data in each batch's stretch of time.

    A call's data counts where it was sent, not where the call was made: a call may go on sending
    through later batches and beyond the last, and one of the warm-up may send in the first.
    """
    busy = [0.0] * _BATCHES
    for call in calls:
        if call.started_ns is None or call.stopped_ns is None:
            continue
        offset_ns = world.nodes[call.path[0].node].clock_offset_ns
        # These two are counted in batches from the end of the warm-up.
        start, stop = (
            ((at_ns - offset_ns) / SECOND - _WARM_UP) / length
            for at_ns in (call.started_ns, call.stopped_ns)
        )
        for batch in range(max(0, math.floor(start)), min(_BATCHES, math.ceil(stop))):
            busy[batch] += min(stop, batch + 1) - max(start, batch)
    return [units / UNITS for units in busy]


def _summary(calls: list[OfferedCall], utilization: float) -> Batch:
    ervc = [call.outcome == "blocked" for call in calls if call.kind == "timed"]
    irvc = [call.outcome == "blocked" for call in calls if call.kind == "immediate"]
    return Batch(len(ervc), sum(ervc), len(irvc), sum(irvc), utilization)


def blocking(scheme: Scheme, load: float) -> float | None:
    """The share of calls that theory says are blocked, or None if there is no closed form.

    IRVC is Erlang's loss system with every call longer by a round trip. ERVC is an M/M/c queue that
    turns away whoever would wait longer than τ.
    """
    offered = SOURCES * load
    if scheme.irvc_share == 1:
        return _erlang_b(offered * (1 + scheme.round_trip))
    if scheme.irvc_share or not scheme.is_decisive:
        return None
    # Weights relative to the state with every server just busy. The wait that an arrival would
    # have has the density c·e^((λ−c)t) up to τ, and beyond it falls at the rate c.
    growth = offered - UNITS
    refused = math.exp(growth * scheme.tolerance)
    waiting = UNITS * ((refused - 1) / growth if abs(growth) > 1e-9 else scheme.tolerance)
    return refused / (1 / _erlang_b(offered) - 1 + waiting + refused)


def _erlang_b(offered: float) -> float:
    lost = 1.0
    for servers in range(1, UNITS + 1):
        lost = offered * lost / (servers + offered * lost)
    return lost
