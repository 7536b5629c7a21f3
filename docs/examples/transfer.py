"""A booked transfer.

    sudo scripts/isolated python docs/examples/transfer.py

h2 holds most of the link to h3 for the next two seconds, and floods it besides. h1 books room for
a file, as soon as there is any, and knows before it sends a byte when the file will be there.
"""

import hashlib
import random
import socket
import time
from datetime import datetime

import emulated

import rtchan

PORT = 5201
FILE = random.Random(1).randbytes(1_500_000)
BOOKED_BYTES = len(FILE) * 5 // 4
"""Headers take 5 %. The rest is for connecting, and for TCP's slow start."""


def receiver() -> None:
    with socket.create_server(("", PORT)) as server:
        emulated.ready()
        connection, _ = server.accept()
        with connection, connection.makefile("rb") as stream:
            connection.sendall(hashlib.sha256(stream.read(len(FILE))).digest())


def sender() -> None:
    emulated.ready()
    asked_s = time.time()
    with rtchan.channel(
        "h3",
        rate="8Mbps",
        deadline="12ms",  # too short for the other way round the ring
        match=f"tcp/{PORT}",
        size=f"{BOOKED_BYTES}B",
        wait="1min",
    ) as channel:  # entered at the start of the booking
        print(f"{channel.id}: h1 books {window(channel.details['start'], channel.details['end'])}")
        began_s = time.time()
        connection = channel.socket()
        connection.sendall(FILE)
        digest = connection.recv(32, socket.MSG_WAITALL)
        ended_s = time.time()

    state = "intact" if digest == hashlib.sha256(FILE).digest() else "damaged"
    print(
        f"after a wait of {began_s - asked_s:.1f} s, {len(FILE) / 1e6:g} MB went at"
        f" {8 * len(FILE) / (ended_s - began_s) / 1e6:.1f} Mb/s,"
        f" and were there at {clock(datetime.fromtimestamp(ended_s))}, {state}"
    )


def window(*dates: str | None) -> str:
    parsed = [datetime.fromisoformat(date.replace("Z", "+00:00")) for date in dates if date]
    return " to ".join(map(clock, parsed))


def clock(moment: datetime) -> str:
    return moment.astimezone().time().isoformat("milliseconds")


if __name__ == "__main__":
    with emulated.lab(), emulated.on("h3", receiver), emulated.on("h2", emulated.flood, "h3"):
        with rtchan.Client() as operator:
            held = operator.request(
                "h3", source="h2", rate="8Mbps", deadline="12ms", match="udp/5001", duration="2s"
            )
        print(f"{held['id']}: h2 holds {window(held['start'], held['end'])}", flush=True)
        emulated.run("h1", sender)
