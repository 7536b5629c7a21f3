"""Measures, in a real browser, whether the dashboard can be read on a laptop and on a phone."""

import json
from itertools import combinations
from random import Random

import networkx as nx
import pytest
from playwright.sync_api import expect

from tests.api.browser import chromium, dashboard, expect_on_map, names_on_map, widths_on_map
from tests.api.served import serve
from tests.lab.running import wait_until

LAPTOP, PHONE = (1440, 900), (360, 700)
SMALL = {"rate": "1.234Mbps", "deadline": "1s"}
LONG_NAME = "Llanfair Pwllgwyngyll North 0"
LEAST_FONT_PX = 11
LABEL_MARGIN_PX = 3
"""Cytoscape's box round a label is this much larger than its letters."""

_CLIPPED = """() => [...document.querySelectorAll("html, .card, .scroll, td, th, .lane > *")]
    .filter(box => box.scrollWidth > box.clientWidth + 1 && !box.matches(".track"))
    .map(box => box.id || box.textContent)"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def continent(path):
    """Write a network of forty cities, most of them crowded together, and return its graph."""
    random = Random(1)
    names = [LONG_NAME, *(f"City {n}" for n in range(1, 40))]
    spreads = [2.5] * 32 + [14] * 8
    places = {
        name: complex(random.gauss(10, spread), random.gauss(48, spread / 2))
        for name, spread in zip(names, spreads, strict=True)
    }
    distances = nx.Graph()
    for one, other in combinations(names, 2):
        distances.add_edge(one, other, weight=abs(places[one] - places[other]))
    graph = nx.minimum_spanning_tree(distances)
    network = {
        "switches": {
            name: {"latitude": at.imag, "longitude": at.real} for name, at in places.items()
        },
        "hosts": [f"h{n}" for n in range(40)],
        "links": [*graph.edges, *([f"h{n}", name] for n, name in enumerate(names))],
    }
    path.write_text(json.dumps(network))
    return graph


def assert_the_route_can_be_read(page, channel):
    page.locator(f"#channel-list [data-key={channel['id']}]").click()
    links = ["-".join(sorted((hop["from"], hop["to"]))) for hop in channel["hops"]]
    expect_on_map(page, ".route", links)
    expect(page.locator("#map")).to_be_in_viewport(ratio=0.99)
    route, frame = names_on_map(page, ".route"), page.locator("#map").bounding_box()
    expected = {channel["source"], *(hop["to"] for hop in channel["hops"])}
    assert {each["text"].replace("\n", "") for each in route} == expected
    for each in route:
        assert 0 <= each["x1"] < each["x2"] <= frame["width"], each
        assert 0 <= each["y1"] < each["y2"] <= frame["height"], each
    assert_names_are_large_and_apart(page)
    assert page.evaluate(_CLIPPED) == []


def assert_names_are_large_and_apart(page):
    names = names_on_map(page)
    assert min(each["font_px"] for each in names) >= LEAST_FONT_PX
    for one, other in combinations(names, 2):
        across = min(one["x2"], other["x2"]) - max(one["x1"], other["x1"])
        down = min(one["y2"], other["y2"]) - max(one["y1"], other["y1"])
        assert min(across, down) <= LABEL_MARGIN_PX, (one, other)


def assert_the_wheel_spreads_the_map(page):
    def spread():
        """How far apart the route's names are, once they have their own size again."""
        route = names_on_map(page, ".route")
        lefts = [each["x1"] for each in route]
        return max(lefts) - min(lefts) if route[0]["font_px"] == font_px else 0

    font_px = names_on_map(page, ".route")[0]["font_px"]
    before = spread()
    page.locator("#map").click(position={"x": 2, "y": 2})

    def turned():
        if spread() == before:
            for _ in range(8):
                page.mouse.wheel(0, -100)
        return spread() > before

    wait_until(turned, "the wheel to zoom", 30)


def test_routes_and_tables_on_a_crowded_map(browser, tmp_path):
    graph = continent(tmp_path / "continent.json")
    far = [f"h{name.split()[-1]}" for name in nx.periphery(graph)]
    leaves = [name for name in graph if graph.degree(name) == 1]
    leaf = max(set(leaves) - {*nx.periphery(graph), LONG_NAME, "City 1"})
    spared = f"h{leaf.split()[-1]}"
    with serve(tmp_path / "continent.json") as served:
        ask = served.client.request
        channels = [
            ask(far[-1], source=far[0], **SMALL),
            ask(
                ",".join(sorted({f"h{n}" for n in range(3, 40, 6)} - {spared})),
                source="h0",
                **SMALL,
            ),
        ]
        ask(far[0], source=far[-1], start="+1h", duration="1h", **SMALL)
        for port in range(50_000, 50_020):
            ask("h1", source="h0", match=f"udp/{port}", rate="10kbps", deadline="1s")
        served.order(down=[leaf, *graph[leaf]])
        for width, height in (LAPTOP, PHONE):
            with dashboard(browser, served.client.dashboard_link(), width, height) as page:
                expect_on_map(page, ".down", ["-".join(sorted([leaf, *graph[leaf]]))])
                expect(page.locator("#channel-list tbody tr")).to_have_count(23)
                assert min(widths_on_map(page, ".down")) >= 4
                assert len(names_on_map(page, ".switch")) >= 12
                assert_names_are_large_and_apart(page)
                if (width, height) == LAPTOP:
                    twentieth = page.locator("#channel-list tbody tr").nth(19)
                    expect(twentieth).to_be_in_viewport(ratio=0.99)
                for channel in channels:
                    assert_the_route_can_be_read(page, served.client.show(channel["id"]))
                if (width, height) == LAPTOP:
                    assert_the_wheel_spreads_the_map(page)
                page.get_by_role("button", name="Zoom out").click()
                assert len(names_on_map(page, ".route")) == len(channels[-1]["hops"]) + 1
                assert_names_are_large_and_apart(page)


def test_a_fat_tree_tells_its_switch_c1_from_channel_c1_and_says_what_limits_a_link(browser):
    with serve("fattree:4") as served:
        ask = served.client.request
        ask("h2", source="h1", rate="900Mbps", deadline="1s")
        across = ask("h16", source="h5", **SMALL)
        [core] = [hop["to"] for hop in across["hops"] if hop["to"].startswith("c")]
        assert core == "c1"
        with dashboard(browser, served.client.dashboard_link(), *PHONE) as page:
            expect(page.locator("#links tbody tr").first).to_contain_text("rate 90%")
            assert_the_route_can_be_read(page, across)
            expect(page.locator("#detail h2")).to_contain_text("Channel c2")
            expect(page.locator("#worst-case")).to_contain_text("ms at the present load")
            ids = page.locator("#channel-list tbody button")
            for text, found in (
                ("switch c1", ["c2"]),
                ("channel c1", ["c1"]),
                ("c1", ["c1", "c2"]),
            ):
                page.get_by_role("searchbox").fill(text)
                expect(ids).to_have_text(found)
            expect(page.locator("#channel-list")).to_contain_text("through switch c1")
