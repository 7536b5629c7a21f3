"""A switch port's priority queues, and the file that tells the controller which ports have them."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from typing import Any

from rtchan.formats.queues import DamagedQueuesError, Ports, read_ports, write_ports
from rtchan.formats.settings import Settings
from rtchan.host.shaper import CONTROL_QUEUE, Shaper, class_queue, filter_line
from rtchan.lab.vswitch import Vswitch
from rtchan.model import defaults
from rtchan.model.marking import CLASS_DSCPS, CONTROL_DSCP, CONTROL_ETHERTYPES
from rtchan.model.quantity import MS, bytes_sent

_STALL_NS = 200 * MS
_LEAST_BYTES = 256_000


def port_lines(
    shaper: Shaper, parent: str = "root", delay_ns: int = 0, buffer_bytes: int = 0
) -> list[str]:
    """`tc` commands for a port's queues. A frame's DSCP or type chooses among them.

    A queue is longer than admission counts on, for what a stalled emulator hands over at once.
    """
    buffer_bytes = buffer_bytes or defaults.buffer_bytes(shaper.rate_bps, shaper.frame_bytes)
    room_bytes = max(buffer_bytes + bytes_sent(shaper.rate_bps, _STALL_NS), _LEAST_BYTES)
    lines = [*shaper.link(parent, delay_ns, as_meter=True), *shaper.queues(room_bytes)]
    queues = {dscp: class_queue(index) for index, dscp in enumerate(CLASS_DSCPS)}
    for dscp, queue in (queues | {CONTROL_DSCP: CONTROL_QUEUE}).items():
        selector = f"match ip dsfield {dscp << 2:#x} 0xfc"
        lines.append(filter_line(shaper.interface, 1, queue, "ip", selector))
    for preference, ethertype in enumerate(CONTROL_ETHERTYPES, 2):
        lines.append(filter_line(shaper.interface, preference, CONTROL_QUEUE, f"{ethertype:#06x}"))
    return lines


def port_entry(shaper: Shaper, delay_ns: int, pid: int) -> dict[str, Any]:
    """A port's entry for `queues.json`. Call this in the port's network namespace.

    `pid` is a lasting process in that namespace, through which it can be entered later.
    """
    return {
        "rate_bps": shaper.rate_bps,
        "delay_ns": delay_ns,
        "frame_bytes": shaper.frame_bytes,
        "namespace": namespace_of("thread-self"),
        "pid": pid,
    }


def switch_entry(vswitch: Vswitch, *, userspace: bool) -> dict[str, Any]:
    """The part of a port's entry that names its Open vSwitch.

    A userspace switch needs its sockets widened after each restart, so its pid is recorded too.
    """
    widened = {"vswitch_pid": vswitch.running_pid()} if userspace else {}
    return {"vswitch": str(vswitch.folder), **widened}


def namespace_of(process: int | str) -> int:
    """The inode number that identifies a process's network namespace."""
    return os.stat(f"/proc/{process}/ns/net").st_ino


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
