"""How near a strict-priority port is to each of the limits at which it refuses channels."""

from typing import Literal, NamedTuple

from rtchan.admission.priority.load import PriorityLoad


class Limit(NamedTuple):
    """One of a port's limits, and the share of it that the channels take in the worst case."""

    kind: Literal["rate", "buffer", "budget"]
    share: float
    class_index: int | None = None


def limits_of(load: PriorityLoad) -> list[Limit]:
    """The port's rate, its fullest buffer and its tightest budget, the nearest limit first.

    The rate is what is left after control frames. An idle port has no entries, and a host's port
    has none for a buffer.
    """
    if not load.rate_bps:
        return []
    buffers, budgets = [], []
    for index, strain in enumerate(load.strains()):
        if load.inflows[index]:
            backlog, _, _, _ = strain.queued
            if load.port.classes[index].buffer_bytes:
                buffers.append(Limit("buffer", backlog / strain.buffer, index))
            wait_ns = load.worst_wait_ns(index)
            budgets.append(Limit("budget", wait_ns / load.limits_ns[index], index))
    rate = Limit("rate", load.rate_bps / (load.rate_bps + load.spare_bps()))
    nearest = [max(each, key=_share) for each in ([rate], buffers, budgets) if each]
    return sorted(nearest, key=_share, reverse=True)


def _share(limit: Limit) -> float:
    return limit.share
