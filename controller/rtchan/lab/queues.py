"""A switch port's priority queues, and the file that tells the controller which ports have them."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from typing import Any

from rtchan.formats.queues import DamagedQueuesError, Ports, read_ports, write_ports
from rtchan.formats.settings import Settings
from rtchan.host.shaper import Shaper
from rtchan.model.marking import CLASS_DSCPS, CONTROL_DSCP, CONTROL_ETHERTYPES
from rtchan.model.quantity import MS, bytes_sent

_CONTROL_MINOR = 0x10
_STALL_NS = 200 * MS
_LEAST_BYTES, _MOST_BYTES = 256_000, 2**31


def port_lines(
    shaper: Shaper, parent: str = "root", delay_ns: int = 0, buffer_bytes: int = 0
) -> list[str]:
    """`tc` commands for control frames, then each class, then best effort, chosen by DSCP.

    A queue is longer than admission counts on, for what a stalled emulator hands over at once.
    """
    room_bytes = max(buffer_bytes + bytes_sent(shaper.rate_bps, _STALL_NS), _LEAST_BYTES)
    lines = shaper.trunk(parent, delay_ns, as_meter=True)
    for priority, dscp in enumerate((CONTROL_DSCP, *CLASS_DSCPS)):
        minor = _CONTROL_MINOR + priority
        lines += shaper.leaf(minor, priority, f"bfifo limit {min(room_bytes, _MOST_BYTES)}")
        lines.append(shaper.filter(1, minor, "ip", f"match ip dsfield {dscp << 2:#x} 0xfc"))
    for preference, ethertype in enumerate(CONTROL_ETHERTYPES, 2):
        lines.append(shaper.filter(preference, _CONTROL_MINOR, f"{ethertype:#06x}"))
    return lines


def port_entry(shaper: Shaper, delay_ns: int) -> dict[str, Any]:
    return {"rate_bps": shaper.rate_bps, "delay_ns": delay_ns, "frame_bytes": shaper.frame_bytes}


@contextlib.contextmanager
def registered_ports(settings: Settings) -> Iterator[Ports]:
    """The entries by hardware address, locked against other writers and saved afterwards.

    A new veth has a new address, so an entry that was left behind never vouches for another port.
    """
    lock = os.open(settings.make_state_folder(), os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        try:
            ports = read_ports(settings.queues_file)
        except DamagedQueuesError:
            ports = {}
        try:
            yield ports
        finally:
            write_ports(settings.queues_file, ports)
    finally:
        os.close(lock)
