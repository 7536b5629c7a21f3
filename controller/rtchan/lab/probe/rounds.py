"""When each source sends, so that the bursts meet where they hurt most.

A worst-case probe is a series of rounds. In each, every source sends its whole burst and then its
rate, and afterwards rests until its bucket has filled again. The rounds differ in the port at which
the bursts are timed to meet, and in the order of sources that start together, since the burst that
joins a queue last waits longest.
"""

import random
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from rtchan.lab.probe.sending import Spell
from rtchan.model.network import PortId
from rtchan.model.quantity import MS, SECOND, sending_time_ns
from rtchan.protocol.shapes import ChannelJson

_LEAST_GREEDY_NS = 100 * MS
_LONGEST_REST_NS = 2 * SECOND
_STAGGER_SHARE = 1000
"""Sources start one after another within this share of the least bound, to fix their order."""


def rounds(
    channels: Sequence[ChannelJson], delays_ns: Mapping[PortId, int], duration_ns: int
) -> Iterator[tuple[list[Spell], int]]:
    """Each round's spells and length. `delays_ns` has the links' emulated delays."""
    routes = [_times_of_arrival_ns(channel, delays_ns) for channel in channels]
    crowded = [port for port, _ in Counter(at for route in routes for at in route).most_common()]
    greedy_ns = max(_LEAST_GREEDY_NS, *(channel["bound_ns"] for channel in channels))
    refills_ns = (sending_time_ns(each["burst_bytes"], each["rate_bps"]) for each in channels)
    rest_ns = min(max(refills_ns), _LONGEST_REST_NS)
    step_ns = min(channel["bound_ns"] for channel in channels) // _STAGGER_SHARE // len(channels)
    order, shuffler, number = list(range(len(channels))), random.Random(0), 0
    while duration_ns > 0:
        if number % 2:
            order.reverse()
        else:
            shuffler.shuffle(order)
        travels_ns = [route.get(crowded[number % len(crowded)], 0) for route in routes]
        meeting_ns = max(travels_ns)
        end_ns = meeting_ns + min(greedy_ns, duration_ns)
        spells = [
            Spell(index, meeting_ns - travels_ns[index] + place * step_ns, end_ns)
            for place, index in enumerate(order)
        ]
        duration_ns -= end_ns + rest_ns
        yield spells, end_ns + rest_ns * (duration_ns > 0)
        number += 1


def _times_of_arrival_ns(
    channel: ChannelJson, delays_ns: Mapping[PortId, int]
) -> dict[PortId, int]:
    """How long the channel's first packet takes to reach each port's queue, if it never waits."""
    reached_ns, found = {channel["source"]: 0}, {}
    for hop in channel["hops"]:
        port = hop["from"], hop["port"]
        # An emulated link's delay stands before its queues.
        found[port] = reached_ns[hop["to"]] = reached_ns[hop["from"]] + delays_ns.get(port, 0)
    return found
