"""Whether the emulator had the CPU that it needed. Without it, no controller keeps a bound."""

import contextlib
import socket
import struct
import time
from pathlib import Path
from typing import NamedTuple

from rtchan.lab.kernel import packet_sockets

_SO_MEMINFO = 55
_MEMINFO = struct.Struct("9I")  # the last counts drops


class Sample(NamedTuple):
    """The machine's and the switch's counters at one moment. They only rise."""

    time_ns: int
    ticks: int
    idle_ticks: int
    stolen_ticks: int
    running_ns: int = 0
    """How long ovs-vswitchd's forwarding thread has run. Only the userspace datapath has one."""
    waiting_ns: int = 0
    dropped: int = 0


def sample(switch_pid: int | None) -> Sample:
    """Read the counters now. `switch_pid` is None on the kernel datapath."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    found = Sample(time.monotonic_ns(), sum(ticks), ticks[3] + ticks[4], ticks[7])
    if switch_pid:
        with contextlib.suppress(OSError):
            running_ns, waiting_ns, _ = Path(f"/proc/{switch_pid}/schedstat").read_text().split()
            found = found._replace(running_ns=int(running_ns), waiting_ns=int(waiting_ns))
        with contextlib.suppress(OSError):
            found = found._replace(dropped=sum(map(_drops, packet_sockets(switch_pid))))
    return found


def findings(before: Sample, after: Sample) -> list[str]:
    """Each sign that the emulator was short of CPU between two samples."""
    spent = Sample(*(late - early for early, late in zip(before, after, strict=True)))
    ticks = max(spent.ticks, 1)
    shares = (
        (spent.running_ns / spent.time_ns, 0.85, "ovs-vswitchd used {:.0%} of a core"),
        (
            spent.waiting_ns / spent.time_ns,
            0.05,
            "ovs-vswitchd waited for a core {:.0%} of the time",
        ),
        (1 - spent.idle_ticks / ticks, 0.95, "the machine was {:.0%} busy"),
        (spent.stolen_ticks / ticks, 0.02, "the hypervisor took {:.0%} of the machine's time"),
    )
    signs = [text.format(share) for share, limit, text in shares if share >= limit]
    if spent.dropped > 0:
        signs.append(f"ovs-vswitchd lost {spent.dropped:,} packets before any queue")
    return signs


def _drops(endpoint: socket.socket) -> int:
    counters = endpoint.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
    return int(_MEMINFO.unpack(counters)[-1])
