"""The Linux calls that Python 3.10 lacks: entering namespaces, and tuning another's sockets."""

import contextlib
import ctypes
import os
import socket
from collections.abc import Iterator
from pathlib import Path

_CLONE_NEWNET = 0x4000_0000
_PR_SET_CHILD_SUBREAPER = 36
_SYS_PIDFD_GETFD = 438  # the same on every architecture but Alpha
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33

_libc = ctypes.CDLL(None, use_errno=True)


@contextlib.contextmanager
def network_of(pid: int) -> Iterator[None]:
    """Put this thread in a process's network namespace. A socket made there stays there."""
    with open("/proc/thread-self/ns/net") as home, open(f"/proc/{pid}/ns/net") as away:
        try:
            _checked(_libc.setns(away.fileno(), _CLONE_NEWNET))
            yield
        finally:
            _checked(_libc.setns(home.fileno(), _CLONE_NEWNET))


def socket_in(
    pid: int, family: int = socket.AF_INET, kind: int = socket.SOCK_DGRAM, protocol: int = 0
) -> socket.socket:
    """Make a socket in the network namespace of the process `pid`."""
    with network_of(pid):
        return socket.socket(family, kind, protocol)


def adopt_orphans() -> None:
    """Become the parent of every descendant that loses its own, so that none slips away."""
    _checked(_libc.prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0))


def force_buffers(endpoint: socket.socket, send_bytes: int, receive_bytes: int) -> None:
    """Size a socket's buffers beyond `wmem_max` and `rmem_max`, as root may.

    The kernel doubles what it is told, so it is told half.
    """
    endpoint.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, send_bytes // 2)
    endpoint.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, receive_bytes // 2)


def packet_sockets(pid: int) -> Iterator[socket.socket]:
    """A handle on each of a process's packet sockets, valid until the next. Needs Linux 5.6."""
    listing = Path(f"/proc/{pid}/net/packet").read_text().splitlines()[1:]
    names = {f"socket:[{line.split()[-1]}]" for line in listing}
    process = os.pidfd_open(pid)
    try:
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            try:
                if os.readlink(entry) not in names:
                    continue
            except FileNotFoundError:
                continue
            copy = _checked(_libc.syscall(_SYS_PIDFD_GETFD, process, int(entry.name), 0))
            with socket.socket(fileno=copy) as endpoint:
                yield endpoint
    finally:
        os.close(process)


def _checked(result: int) -> int:
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number))
    return result
