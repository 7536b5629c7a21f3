"""What the examples share: a lab on ring.yaml, functions that run on its hosts, and a flood."""

import contextlib
import inspect
import os
import select
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

HERE = Path(__file__).resolve().parent
RTCHAN = (sys.executable, "-m", "rtchan")
MS = 1_000_000

_FLOOD_BPS = 15_000_000
_FLOOD_PAYLOAD = bytes(1400)
_LONGEST_FLOOD_S = 600


@contextlib.contextmanager
def lab() -> Iterator[None]:
    """The lab and its controller keep their state in a folder that is removed with them."""
    with tempfile.TemporaryDirectory(prefix="rtchan-") as state:
        os.environ["RTCHAN_STATE"] = state
        if status := subprocess.call([*RTCHAN, "lab", "up", HERE / "ring.yaml", "--detach"]):
            sys.exit(status)
        try:
            yield
        finally:
            subprocess.run([*RTCHAN, "lab", "down"], check=True)


@contextlib.contextmanager
def on(host: str, function: Callable[..., None], *arguments: str) -> Iterator[None]:
    """Run `function` on a host. The block begins once it has called `ready`.

    Leaving the block tells the function to stop, waits for it, and passes on what it printed.
    """
    module = Path(inspect.getfile(function)).stem
    code = f"import {module}; {module}.{function.__name__}(*{arguments!r})"
    command = [*RTCHAN, "lab", "exec", host, "--", sys.executable, "-B", "-c", code]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=HERE, stdin=pipe, stdout=pipe, text=True) as process:
        assert process.stdin
        assert process.stdout
        if not process.stdout.readline():
            sys.exit(f"{function.__name__} did not start on {host}")
        yield
        process.stdin.close()
        print(process.stdout.read(), end="", flush=True)
    if process.returncode:
        sys.exit(f"{function.__name__} failed on {host}")


def run(host: str, function: Callable[..., None], *arguments: str) -> None:
    """The same, for a function that ends by itself."""
    with on(host, function, *arguments):
        pass


def ready() -> None:
    print("ready", flush=True)


def listen(port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    listener.bind(("", port))
    return listener


def datagrams(*listeners: socket.socket) -> Iterator[tuple[socket.socket, bytes]]:
    """What arrives at any of them, until the example says stop."""
    while True:
        readable, _, _ = select.select([*listeners, sys.stdin], [], [])
        if readable == [sys.stdin]:
            return
        yield from ((each, each.recv(2000)) for each in listeners if each in readable)


def flood(destination: str) -> None:
    """Bulk traffic with no channel, at one and a half times the ring's rate."""
    gap_s = 8 * len(_FLOOD_PAYLOAD) / _FLOOD_BPS
    address = socket.gethostbyname(destination), 9
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        began_s = time.monotonic()
        for number in range(int(_LONGEST_FLOOD_S / gap_s)):
            sender.sendto(_FLOOD_PAYLOAD, address)
            if number == 300:  # the queue is full by now
                ready()
            pause_s = max(0, began_s + number * gap_s - time.monotonic())
            if select.select([sys.stdin], [], [], pause_s)[0]:
                return
