"""The dashboard in Chromium with 200 switches and 10,000 channels.

The API, the service and the store are the real ones; no switches stand behind them.
"""

import json
import random
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

from playwright.sync_api import expect

from rtchan import Client
from rtchan.formats.network.files import load_network, network_document
from tests.api.browser import chromium, dashboard
from tests.api.served import serve
from tests.bench.figure import Figure

ROWS, COLUMNS = 10, 20
CHANNELS = 10_000
CLIENTS = 4
WIDE = {"classes": [{"budget": "50ms", "buffer": "6MB"}], "host_classes": [{"budget": "50ms"}]}


def run():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.json")
        path.write_text(json.dumps(network_document(load_network(f"mesh:{ROWS}x{COLUMNS}")) | WIDE))
        with serve(path) as served, chromium() as browser:
            with ThreadPoolExecutor(CLIENTS) as pool:
                list(pool.map(lambda first: _fill(served, first), range(CLIENTS)))
            yield from _measure(served, browser)


def _fill(served, first):
    chance = random.Random(first)
    with Client(served.url, served.token) as client:
        for number in range(first, CHANNELS, CLIENTS):
            corner = chance.randrange(ROWS - 1) * COLUMNS + chance.randrange(COLUMNS - 1)
            square = [corner, corner + 1, corner + COLUMNS, corner + COLUMNS + 1]
            source, destination = chance.sample(square, 2)
            client.call(
                "request",
                source=f"h{source + 1}",
                destinations=[f"h{destination + 1}"],
                match=f"udp/{1000 + number}",
                rate_bps=100_000,
                burst_bytes=200,
                deadline_ns=10 * 10**9,
                duration_ns=None if number % 10 else (3600 + number) * 10**9,
            )


def _measure(served, browser):
    began_s = time.perf_counter()
    with dashboard(browser, served.client.dashboard_link()) as page:
        page.wait_for_selector("[data-state=live]")
        page.wait_for_selector("#map-waiting", state="hidden")
        opening_s = time.perf_counter() - began_s
        expect(page.locator("#counts")).to_contain_text(f"{CHANNELS:,} active")
        clicks_s = []
        for number in range(1, 10):
            began_s = time.perf_counter()
            page.locator(f"#channel-list [data-key=c{number}]").dispatch_event("click")
            page.wait_for_selector(f"#detail [data-key=Closec{number}]")
            clicks_s.append(time.perf_counter() - began_s)
    yield Figure(
        "opening the dashboard, 200 switches and 10,000 channels", opening_s, "s", at_most=5
    )
    yield Figure(
        "a click on a channel until its route shows, median", median(clicks_s), "s", at_most=0.5
    )
