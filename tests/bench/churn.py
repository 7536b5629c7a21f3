"""Whether requests and releases without end make memory, rules or the database grow.

The history fills first; growth is counted from then. BENCH_CHURN_MINUTES=30 gives the long run,
and BENCH_CHURN_PER_SECOND=15 slows it down to leave the machine to other work.
"""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

from rtchan.store.interface import MAX_EVENTS
from tests.bench.figure import Figure
from tests.lab.running import start_lab, wait_until
from tests.lab.tables import all_rules, channel_rules

_CLIENTS = 24
_EVENTS_PER_CHANNEL = 3  # admitted, ended, removed


def run():
    seconds = 60 * float(os.environ.get("BENCH_CHURN_MINUTES", 0.5))
    with start_lab("ring:4") as lab:
        rules, numbers = all_rules(lab), count()
        _churn(lab, numbers, lambda number: number < 1.1 * MAX_EVENTS / _EVENTS_PER_CHANNEL)
        memory, database, first = _memory_bytes(lab), _database_bytes(lab), next(numbers)
        until_s = time.monotonic() + seconds
        per_second = float(os.environ.get("BENCH_CHURN_PER_SECOND", "inf"))
        _churn(lab, numbers, lambda _: time.monotonic() < until_s, _CLIENTS / per_second)
        wait_until(lambda: not channel_rules(lab), "the last rule to go")
        yield Figure(f"channels made and released in {seconds:.0f} s", next(numbers) - first)
        yield Figure("growth of memory", (_memory_bytes(lab) - memory) / 1e6, "MB", at_most=5)
        grown = _database_bytes(lab) - database
        yield Figure("growth of the database", grown / 1e6, "MB", at_most=1)
        yield Figure("whether the rules differ afterwards", all_rules(lab) != rules, at_most=0)


def _churn(lab, numbers, goes_on, pause_s=0):
    def work(place):
        terms = {"rate": "100kbps", "burst": "200B", "deadline": "8ms"}
        with lab.client as client:
            while goes_on(number := next(numbers)):
                source, to = f"h{place % 4 + 1}", f"h{(place + 1) % 4 + 1}"
                match = f"udp/{number % 60_000 + 1}"
                client.release(client.request(to, source=source, match=match, **terms)["id"])
                time.sleep(pause_s)

    with ThreadPoolExecutor(_CLIENTS) as pool:
        list(pool.map(work, range(_CLIENTS)))


def _memory_bytes(lab):
    pages = Path(f"/proc/{lab.controller.pid}/statm").read_text().split()[1]
    return int(pages) * os.sysconf("SC_PAGE_SIZE")


def _database_bytes(lab):
    return sum(path.stat().st_size for path in lab.state.glob("rtchan.db*"))
