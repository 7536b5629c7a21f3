"""Finding and ending the processes of one lab, and no others."""

import contextlib
import os
import resource
import signal
import time
from collections.abc import Callable, Collection
from pathlib import Path

MARK = "RTCHAN_LAB"
"""The environment variable that holds the lab's id in every process that the lab starts. By it,
they can be found even after the keeper was killed."""

_GRACE_S = 1.0
_PATIENCE_S = 10.0
_OPEN_FILES = 65_536


def wait_until(condition: Callable[[], object], timeout_s: float) -> bool:
    """Whether the condition came to hold in time."""
    end = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > end:
            return False
        time.sleep(0.02)
    return True


def last_words(log_file: Path) -> str:
    """The last line of a log and the log's name, for a message about a process that failed."""
    line = log_file.read_text(errors="replace").strip().rpartition("\n")[2]
    return f"{line} (see {log_file})"


def _status_fields(pid: int) -> list[str]:
    """/proc/PID/stat from its third field on: the name before it may hold anything."""
    return Path(f"/proc/{pid}/stat").read_text(errors="replace").rpartition(")")[2].split()


def end_all(lab_id: str, namespaces: Collection[int] = (), parent: int | None = None) -> None:
    """Hang up on, then kill, all that bears the lab's mark, is in its namespaces or is its child.

    The caller keeps `namespaces` open, since the kernel reuses the number of one that is gone.
    """
    mark = f"{MARK}={lab_id}".encode()
    signalled: set[int] = set()

    def belongs(pid: int) -> bool:
        try:
            return pid != os.getpid() and (
                int(_status_fields(pid)[1]) == parent
                or os.stat(f"/proc/{pid}/ns/net").st_ino in namespaces
                or mark in Path(f"/proc/{pid}/environ").read_bytes().split(b"\0")
            )
        except OSError:
            return False

    def none_left_after(signum: int) -> bool:
        with contextlib.suppress(ChildProcessError):
            while parent and os.waitpid(-1, os.WNOHANG)[0]:
                pass
        found = {pid for pid in map(int, filter(str.isdigit, os.listdir("/proc"))) if belongs(pid)}
        for pid in found - signalled:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signum)
        signalled.update(found)
        return not found

    if not wait_until(lambda: none_left_after(signal.SIGHUP), _GRACE_S):
        signalled.clear()
        wait_until(lambda: none_left_after(signal.SIGKILL), _PATIENCE_S)


def raise_file_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _OPEN_FILES)), hard))
