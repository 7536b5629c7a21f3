"""A user's router in a process of its own, where it can hang, crash or print and harm nothing.

The two sides exchange lines of JSON over pipes; `child.py` is the other side.

In the controller this code runs within a decision, which must never let another green thread run.
So it uses only calls that eventlet leaves alone: `posix_spawn` and `wait4`, not `subprocess`, and
raw files that do not block. While it waits it calls `pause`, which suspends the decision.
"""

import json
import os
import select
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from io import FileIO
from typing import Any

from rtchan.model.quantity import SECOND, format_duration
from rtchan.routing.own.question import Answer, Question, RouterError, check_routes

LOADING_NS = 30 * SECOND
"""How long a router's imports may take."""

_RELOAD_NS = 10 * SECOND
"""A router that could not be loaded is not tried again any sooner."""
_START = "import sys; sys.path[:] = sys.argv[3:]; from rtchan.plugins.child import serve; serve()"

_Pause = Callable[[], object] | None


class RouterProcesses:
    """One router, as an `OwnRouter`. Its process is started when it is first asked, and kept.

    A question that comes while that process is busy gets another, so it waits for none that hangs.
    """

    def __init__(self, origin: str, seed: int = 1) -> None:
        """`origin` is a file's absolute path, or an entry point's `module:function`.

        Each process starts with Python's and NumPy's random numbers at `seed`.
        """
        self.origin, self._seed = origin, seed
        self.processor_ns = 0
        """The processor time that all answers have taken."""
        self._idle: list[_Child] = []
        self._load_error, self._reload_at_ns = "", 0

    def __call__(self, question: Question, limit_ns: int, pause: _Pause) -> Answer:
        child = self._take(pause)
        began_ns = time.monotonic_ns()
        late = "did not answer in time; the router setting own.timeout gives it longer"
        reply = child.exchange(json.dumps(question) + "\n", began_ns + limit_ns, late, pause)
        self._idle.append(child)
        self.processor_ns += reply["processor_ns"]
        if reply["error"]:
            raise RouterError(reply["error"])
        check_routes(question, reply["routes"])
        return Answer(reply["routes"], reply["remark"], time.monotonic_ns() - began_ns)

    def start(self) -> None:
        """Load the router now. Raises RouterError if that fails."""
        self._idle.append(self._take(None))

    def stop(self) -> None:
        while self._idle:
            self._idle.pop().kill()

    def _take(self, pause: _Pause) -> "_Child":
        """A process that has loaded the router, and that nobody else is asking."""
        while self._idle:
            child = self._idle.pop()
            if child.is_quiet():
                return child
            child.kill()
        if time.monotonic_ns() < self._reload_at_ns:
            raise RouterError(self._load_error)
        try:
            child = _Child(self.origin, self._seed)
            late = f"took over {format_duration(LOADING_NS)}"
            if error := child.exchange("", time.monotonic_ns() + LOADING_NS, late, pause)["error"]:
                child.kill()
                raise RouterError(error)
        except (RouterError, OSError) as failure:
            self._load_error = f"could not be loaded: it {failure}"
            if isinstance(failure, OSError):
                self._load_error = f"could not be started: {failure.strerror}"
            self._reload_at_ns = time.monotonic_ns() + _RELOAD_NS
            raise RouterError(self._load_error) from None
        return child


class _Child:
    """A process that runs `child.serve`, in a process group of its own."""

    def __init__(self, origin: str, seed: int) -> None:
        its_input, questions = os.pipe()
        answers, its_output = os.pipe()
        its_lifeline, lifeline = os.pipe()
        self._questions, self._answers = FileIO(questions, "w"), FileIO(answers, "r")
        self._lifeline = FileIO(lifeline, "w")
        os.set_blocking(questions, False)
        os.set_blocking(answers, False)
        its_ends = {0: its_input, 1: its_output, 3: its_lifeline}
        try:
            self._pid = os.posix_spawn(
                sys.executable,
                [sys.executable, "-u", "-c", _START, origin, str(seed), *map(str, sys.path)],
                {**os.environ, "PYTHONHASHSEED": "0"},  # so that sets of names have one order
                file_actions=[(os.POSIX_SPAWN_DUP2, end, at) for at, end in its_ends.items()],
                setsid=True,
                setsigmask=(),
            )
        finally:
            for end in its_ends.values():
                os.close(end)

    def is_quiet(self) -> bool:
        """Whether the process still lives, and has written nothing that it was not asked for."""
        return self._answers.read(1) is None

    def exchange(self, line: str, until_ns: int, late: str, pause: _Pause) -> dict[str, Any]:
        """Send `line` and return the reply. If none comes, kill the process and raise."""
        try:
            received = self._line_after(line.encode(), until_ns, pause)
            if received is None:
                raise RouterError(late)
            reply: dict[str, Any] = json.loads(received)
        except (EOFError, BrokenPipeError, ValueError):
            status = self.kill()
            how = f"signal {-status}" if status < 0 else f"status {status}"
            raise RouterError(f"ended its process, with {how}") from None
        except BaseException:  # also Ctrl-C, and a decision that was abandoned
            self.kill()
            raise
        return reply

    def kill(self) -> int:
        """End the process and all that it has started, and return its exit status."""
        status = 0
        with suppress(ProcessLookupError, ChildProcessError):
            os.killpg(self._pid, signal.SIGKILL)
            _, status, _ = os.wait4(self._pid, 0)
        for pipe in (self._questions, self._answers, self._lifeline):
            pipe.close()
        return os.waitstatus_to_exitcode(status)

    def _line_after(self, unsent: bytes, until_ns: int, pause: _Pause) -> bytes | None:
        """Write `unsent`, and read a line. The result is None if the time runs out."""
        received = b""
        while True:
            if unsent:
                unsent = unsent[self._questions.write(unsent) or 0 :]
            part = self._answers.read(1 << 16)
            if part == b"":
                raise EOFError
            received += part or b""
            if received.endswith(b"\n"):
                return received
            left_ns = until_ns - time.monotonic_ns()
            if left_ns <= 0:
                return None
            if pause:
                pause()
            else:
                select.select(
                    [self._answers], [self._questions] * bool(unsent), [], left_ns / SECOND
                )
