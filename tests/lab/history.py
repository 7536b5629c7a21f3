"""Clients that ask for and release channels without pause, and a check of what they were told.

The check uses only their history and the links' rates: nothing of the admission test.
"""

import contextlib
import itertools
import random
import threading
import time
from collections import Counter
from dataclasses import dataclass

from rtchan.client import Refused
from rtchan.model.errors import RtchanError, UnavailableError

_MOST_REQUESTS = 50_000
_HELD = 5
_PAUSE_S = 0.05


@dataclass
class Entry:
    match: str
    """Unlike that of any other."""
    rate_bps: int
    outcome: str = "unknown"
    channel: dict | None = None
    asked_s: float = 0.0
    answered_s: float = 0.0
    releasing_s: float | None = None
    is_released: bool = False
    surprise: str | None = None


@contextlib.contextmanager
def asking(clients, hosts, seed=0):
    """Gives the history, which grows until the block ends."""
    history, ports, stop = [], itertools.count(10_000), threading.Event()

    def ask(client, chance):
        held = []
        while not stop.wait(_PAUSE_S) and len(history) < _MOST_REQUESTS:
            if len(held) > chance.randrange(1, _HELD + 1):
                entry = held.pop(chance.randrange(len(held)))
                if not _release(client, entry):
                    held.append(entry)
                continue
            entry = Entry(f"udp/{next(ports)}", chance.randrange(5, 30) * 1_000_000)
            history.append(entry)
            _request(client, entry, *chance.sample(hosts, 2))
            held += [entry] * (entry.outcome == "confirmed")
        client.close()

    threads = [
        threading.Thread(target=ask, args=(client, random.Random(f"{seed}/{number}")), daemon=True)
        for number, client in enumerate(clients)
    ]
    for thread in threads:
        thread.start()
    try:
        yield history
    finally:
        stop.set()
        for thread in threads:
            thread.join(90)


def _request(client, entry, source, destination):
    terms = {"rate_bps": entry.rate_bps, "deadline_ns": 10**9, "burst_bytes": 3000}
    entry.asked_s = time.monotonic()
    try:
        entry.channel = client.call(
            "request", source=source, destinations=[destination], match=entry.match, **terms
        )
        entry.outcome = "confirmed"
    except Refused:
        entry.outcome = "refused"
    except UnavailableError:
        pass
    except RtchanError as error:
        entry.surprise = f"its request failed: {error}"
    entry.answered_s = time.monotonic()


def _release(client, entry):
    entry.releasing_s = entry.releasing_s or time.monotonic()
    try:
        ended = client.release(entry.channel["id"])
    except (UnavailableError, Refused):
        return False
    except RtchanError as error:
        entry.surprise = f"its release failed: {error}"
        return True
    entry.is_released = True
    if (ended["match"], ended["status"]) != (entry.match, "ended"):
        entry.surprise = f"its release gave {ended['match']}, {ended['status']}"
    return True


def violations(history, views, rates_bps):
    """`views` holds, by where it was read, each list of channels at the end: (id, match) pairs.
    `rates_bps` is by (from, to)."""
    found = [f"{entry.match}: {entry.surprise}" for entry in history if entry.surprise]
    confirmed = [entry for entry in history if entry.channel]
    ids = Counter(entry.channel["id"] for entry in confirmed)
    found += [f"{name} was given to {times} requests" for name, times in ids.items() if times > 1]
    for place, channels in views.items():
        for entry in history:
            there = [name for name, match in channels if match == entry.match]
            own = [entry.channel["id"]] if entry.channel else there[:1]
            if entry.is_released or entry.outcome == "refused":
                allowed = [[]]
            else:
                allowed = [own] if entry.channel and not entry.releasing_s else [own, []]
            if there not in allowed:
                state = "released" if entry.is_released else entry.outcome
                found.append(f"{entry.match} was {state}, and {place} has it as {there}")
    # A channel surely holds its rate from its confirmation until its release is first asked for.
    changes = [(entry.answered_s, entry.rate_bps, entry.channel) for entry in confirmed]
    changes += [(e.releasing_s, -e.rate_bps, e.channel) for e in confirmed if e.releasing_s]
    held_bps = Counter()
    for _, rate_bps, channel in sorted(changes, key=lambda change: change[:2]):
        for port in ((hop["from"], hop["to"]) for hop in channel["hops"]):
            held_bps[port] += rate_bps
            if rate_bps > 0 and held_bps[port] > rates_bps[port]:
                found.append(f"{channel['id']} overbooks {port}: {held_bps[port]} b/s")
    return found
