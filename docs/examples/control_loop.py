"""A control loop beside bulk traffic.

    sudo scripts/isolated python docs/examples/control_loop.py

Every 40 ms a sensor on h1 sends a reading to a regulator on h3, and needs its answer before the
next. Each direction has a channel, with half the period as its deadline. The same loop also runs
as best effort, while h2 floods h3.
"""

import socket
import statistics
import threading
import time
from contextlib import AbstractContextManager

import emulated
from emulated import MS

import rtchan

PERIOD_MS = 40
CYCLES = 50
CHANNEL_PORT = 5001
PLAIN_PORT = 5002


def channel_to(host: str) -> AbstractContextManager[rtchan.HeldChannel]:
    """Two messages may come at once, so that a late cycle does not hold up the next."""
    return rtchan.channel(
        host,
        message="128B",
        period=f"{PERIOD_MS}ms",
        messages=2,
        deadline=f"{PERIOD_MS // 2}ms",
        match=f"udp/{CHANNEL_PORT}",
    )


def regulator() -> None:
    """Answers each reading, in the way that it came."""
    in_channel, plain = emulated.listen(CHANNEL_PORT), emulated.listen(PLAIN_PORT)
    with channel_to("h1") as channel, in_channel, plain:
        answers = channel.socket()
        emulated.ready()
        for listener, reading in emulated.datagrams(in_channel, plain):
            if listener is in_channel:
                answers.send(reading)
            else:
                plain.sendto(reading, (channel.address, PLAIN_PORT))


def sensor() -> None:
    """A reading is the time at which it was sent."""
    plain = emulated.listen(PLAIN_PORT)
    round_trips_ms = {
        "channels": collect(emulated.listen(CHANNEL_PORT)),
        "best effort": collect(plain),
    }
    with channel_to("h3") as channel:
        readings = channel.socket()
        emulated.ready()
        print(f"{channel.id}: h1 → h3 within {channel.bound_ns / MS:g} ms")
        began_s = time.monotonic()
        for cycle in range(1, CYCLES + 1):
            readings.send(b"%d" % time.monotonic_ns())
            plain.sendto(b"%d" % time.monotonic_ns(), (channel.address, PLAIN_PORT))
            time.sleep(max(0, began_s + cycle * PERIOD_MS / 1000 - time.monotonic()))
        time.sleep(0.3)  # for the late answers

    print("             cycles  answered  in time   median     worst")
    for name, times_ms in round_trips_ms.items():
        in_time = sum(each <= PERIOD_MS for each in times_ms)
        row = f"{name:11}  {CYCLES:6}  {len(times_ms):8}  {in_time:7}"
        if times_ms:
            row += f"  {statistics.median(times_ms):4.1f} ms  {max(times_ms):5.1f} ms"
        print(row)


def collect(listener: socket.socket) -> list[float]:
    """A list that gains the round trip of each answer, in milliseconds."""
    times_ms: list[float] = []

    def receive() -> None:
        while sent := listener.recv(100):
            times_ms.append((time.monotonic_ns() - int(sent)) / MS)

    threading.Thread(target=receive, daemon=True).start()
    return times_ms


if __name__ == "__main__":
    with emulated.lab(), emulated.on("h3", regulator), emulated.on("h2", emulated.flood, "h3"):
        emulated.run("h1", sensor)
