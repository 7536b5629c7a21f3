"""Checks admitted channels packet by packet. It shares no arithmetic with admission.

`replay` turns a plan's steps into stints, each a stretch in which a channel sends on one route.
`simulate` then plays short rounds, each around an instant at which a stint starts. In a round the
sources time their bursts to meet (`alignment.py`), the engine moves the frames through the ports'
schedulers (`engine.py`, `queues.py`), and the delays are compared with the bounds (`results.py`).

The model is as follows.

- A source sends its whole burst, and then each frame as soon as its bucket allows. No frame is
  larger than the burst, so a small burst means small packets.
- The meter is at the first switch. It starts full, and is refilled in whole ticks.
- A `priority` port serves its classes in strict order, and each class first come, first served.
  It never interrupts a frame. Each class has its own buffer.
- An `edd` port holds a frame until its logical arrival, and then sends the one that is due first.
  Sources that are stated as messages also keep to their spacing.
- A `rate` port does weighted fair queueing, with each channel's reserved rate as its weight.
- Best effort floods every port, either with full frames back to back, or with one that starts
  just before each channel's frame reaches an idle port.
- On `edd` and `rate`, the controller sends all that `control_rate` and its burst allow. On
  `priority` its frames wait behind the classes, as the flood does.
- A tree has a copy of each frame on each branch. During a move, packets on the old route and the
  new are in the network together.

The first rounds cover every channel, with bursts that meet at the fullest ports. The others vary
at random in these ways.

- One channel is the victim, and the others' bursts reach each of its ports just ahead of it.
- A channel that ends or changes bursts at its last moment, and its successor at its first.
- Sources send small frames after their bursts.
- Some hosts cheat by sending more than their meters pass, and only the other hosts' channels are
  judged. On `edd` nobody cheats, since its ports trust the sources' times.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from random import Random

from rtchan.model.network import Network
from rtchan.sim.packets.history import Stint, replay
from rtchan.sim.packets.results import Delivery, Result, Scoreboard
from rtchan.sim.packets.rounds import Played, Round, alone

__all__ = ["Delivery", "Result", "Stint", "replay", "simulate", "usual_work"]

_USUAL_WORK = 1_000_000
_WORK_PER_STINT = 50_000
"""Work is counted in frames reaching a port."""

_LARGEST_ROUND = 1 / 16
"""The share of the work that one round may take.

Most rounds are far shorter, since bursts do their harm at once.
"""

_ROUND_OVERHEAD = 500
_STINT_OVERHEAD = 12
"""What setting up a round, and each stint in it, count for as work."""


def usual_work(stints: Sequence[Stint]) -> int:
    """The default for `work`: a few seconds' worth, or less if there are few channels to align."""
    return min(_USUAL_WORK, _WORK_PER_STINT * (1 + len(stints)))


def simulate(
    network: Network,
    stints: Sequence[Stint],
    *,
    seed: int = 1,
    work: int,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Result:
    """Play rounds around the instants at which channels start or change, until `work` is spent.

    Every channel is played at least once, whatever that costs. Between those instants load only
    falls, so the time between them is skipped.
    """
    stints = sorted(stints, key=lambda stint: stint.start_ns)
    starts_ns = [stint.start_ns for stint in stints]
    # Until well after its last packet is due, a stint's backlog may still be in someone's way.
    gone_ns = [stint.end_ns + 3 * stint.channel.bound_ns for stint in stints]
    instants_ns = sorted(set(starts_ns))
    needed_ns = _covering_instants(stints, instants_ns)
    plain_work = work // (4 * len(needed_ns) + 2)
    board, random = Scoreboard(stints), Random(seed)
    played_ns: set[int] = set()
    spent = 0
    for number, instant_ns in enumerate(_instants_to_play(needed_ns, instants_ns, random), 1):
        has_no_work_limit = number <= len(needed_ns)
        if spent >= work:
            break
        begun = range(bisect_right(starts_ns, instant_ns))
        present = {index: stints[index] for index in begun if gone_ns[index] > instant_ns}
        played, done = Round(network, present, instant_ns, random, has_no_work_limit).play(
            plain_work if has_no_work_limit else int(work * _LARGEST_ROUND * random.random() ** 4),
            board.closeness,
        )
        for each in played:
            board.add(each)
        played_ns.add(instant_ns)
        spent += done + _ROUND_OVERHEAD + _STINT_OVERHEAD * len(present)
        if has_no_work_limit:  # however many there are, they leave half of the work to the others
            spent = min(spent, work * number // (2 * len(needed_ns)))
        on_progress(min(spent, work), work)
    for index in list(board.closeness):
        board.add(Played(index, alone(network, stints[index].channel), is_honest=True))
    deliveries = board.deliveries()
    return Result(
        deliveries=deliveries,
        waits=list(board.waits.values()),
        drops=board.drops,
        packets=sum(delivery.packets for delivery in deliveries),
        instants=len(instants_ns),
        instants_played=len(played_ns),
    )


def _covering_instants(stints: Sequence[Stint], instants_ns: Sequence[int]) -> list[int]:
    """The fewest instants at which every channel is seen, as each destination last had it."""
    last = {(s.channel.id, host): s for s in stints for host in s.channel.bounds_ns}
    chosen_ns: list[int] = []
    for stint in sorted(last.values(), key=lambda stint: stint.end_ns):
        if not chosen_ns or chosen_ns[-1] < stint.start_ns:
            chosen_ns.append(instants_ns[bisect_left(instants_ns, stint.end_ns) - 1])
    return chosen_ns


def _instants_to_play(
    needed_ns: list[int], instants_ns: list[int], random: Random
) -> Iterator[int]:
    """The instants to play, in order.

    The needed ones come first. Then every instant comes in turn, for ever, with a needed one
    after every second.
    """
    yield from needed_ns
    others_ns = random.sample(instants_ns, len(instants_ns))
    for turn in count() if needed_ns else ():
        yield others_ns[turn % len(others_ns)]
        if turn % 2:
            yield random.choice(needed_ns)
