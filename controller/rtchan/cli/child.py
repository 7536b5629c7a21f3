"""Runs a user's command so that no signal, to it or to this process, skips the cleaning up."""

import os
import signal
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from rtchan.model.errors import InputError, quoted

_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
_SIGNALLED = 128
_DONE = b"\0"


class Supervisor:
    """Runs a command, and makes sure that this process cleans up after it.

    While the command runs, signals are passed on to it. During setting up and cleaning up they are
    held back. SIGKILL cannot be caught, so a forked watcher outlives this process and calls
    `after_death`.
    """

    def __init__(self, after_death: Callable[[str], object]) -> None:
        self._after_death = after_death
        self._command: subprocess.Popen[bytes] | None = None
        self._interruptible = False
        self._pending: int | None = None
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> "Supervisor":
        hears, self._to_watcher = os.pipe()
        self._watcher = os.fork()
        if not self._watcher:
            os.close(self._to_watcher)
            self._watch(hears)
        os.close(hears)
        for number in _STOPS:
            if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                self._handlers[number] = signal.signal(number, self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(BrokenPipeError):
            os.write(self._to_watcher, _DONE)
        os.close(self._to_watcher)
        os.waitpid(self._watcher, 0)
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def leave_word(self, word: str) -> None:
        """Give the watcher the argument for `after_death`, in case this process is killed."""
        os.write(self._to_watcher, word.encode())

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Within this block, a signal ends the process if the command has not started yet."""
        try:
            self._interruptible = True
            if self._pending:
                raise SystemExit(_SIGNALLED + self._pending)
            yield
        finally:
            self._interruptible = False

    def run(self, program: Sequence[str], environment: Mapping[str, str]) -> int:
        """Run the command, and return its exit status as a shell would give it."""
        self._interruptible = False
        try:
            self._command = subprocess.Popen(
                program, env={**os.environ, **environment}, close_fds=False
            )
        except OSError as error:
            raise InputError(f"cannot run {quoted(program[0])}: {error.strerror}") from None
        if self._pending:
            self._command.send_signal(self._pending)
        status = self._command.wait()
        return status if status >= 0 else _SIGNALLED - status

    def _on_signal(self, number: int, _: object) -> None:
        if self._command:
            if number not in (signal.SIGINT, signal.SIGQUIT) or not _in_foreground():
                self._command.send_signal(number)
        elif self._interruptible:
            self._interruptible = False
            raise SystemExit(_SIGNALLED + number)
        else:
            self._pending = number

    def _watch(self, hears: int) -> None:
        """Be the watcher: wait for the pipe to close, and clean up unless the parent did."""
        try:
            os.setsid()
            nothing = os.open(os.devnull, os.O_RDWR)
            for stream in range(3):
                os.dup2(nothing, stream)
            with open(hears, "rb") as pipe:
                word = pipe.read()
            if word and not word.endswith(_DONE):
                self._after_death(word.decode())
        finally:
            os._exit(0)


def _in_foreground() -> bool:
    """Whether this process has the terminal. If so, Ctrl-C reached the command by itself."""
    try:
        with open("/dev/tty", "rb", buffering=0) as terminal:
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False
