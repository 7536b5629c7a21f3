"""The dashboard in a real browser. tests/lab/test_dashboard.py runs it against real switches."""

import json

import pytest
from playwright.sync_api import expect

from rtchan import Client
from tests.api.browser import chromium, dashboard, expect_on_map, labels_on_map, names_on_map
from tests.api.served import serve

pytest_plugins = ["tests.api.fixtures"]

SMALL = {"rate": "1Mbps", "deadline": "100ms"}


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def test_by_keyboard_alone_a_refusal_leads_to_a_channel_and_its_release(browser, served):
    with dashboard(browser, served.client.dashboard_link()) as page:
        expect(page.locator("#channel-list")).to_contain_text("No channels yet")
        assert served.token not in page.url

        def tab_to(target):
            for _ in range(30):
                if target.evaluate("element => element === document.activeElement"):
                    return
                page.keyboard.press("Tab")
            raise AssertionError(f"the Tab key never reaches {target}")

        for label, text in (("To", "h3"), ("Deadline, ms", "1")):
            tab_to(page.get_by_label(label, exact=True))
            page.keyboard.type(text)
        expect(page.locator("#preview")).to_contain_text("over the 1ms deadline")
        tab_to(page.get_by_role("button", name="a deadline of"))
        page.keyboard.press("Enter")
        expect(page.locator("#preview")).to_contain_text("h1 → s1 → s2 → s3 → h3")
        expect_on_map(page, ".route.preview", ["h1-s1", "s1-s2", "s2-s3", "h3-s3"])
        assert served.client.channels() == []
        page.keyboard.press("Enter")
        expect(page.locator("#detail")).to_be_focused()
        [channel] = served.client.channels()
        expect(page.locator("#detail tbody tr").last).to_contain_text(
            f"{channel['bound_ns'] / 1e6:g} ms"
        )
        tab_to(page.get_by_role("button", name="Release"))
        page.keyboard.press("Enter")
        expect(page.locator("#detail .status")).to_have_text("ended")
        assert served.client.channels() == []
        page.keyboard.press("Escape")
        expect(page.locator("#request")).to_be_visible()


def test_shares_bookings_and_pages_in_a_narrow_window(browser, served):
    served.client.request("h2", source="h1", rate="700Mbps", deadline="100ms")
    booking = served.client.request("h4,h5", source="h3", start="+1h", duration="1h", **SMALL)
    for port in range(1, 51):
        served.client.request(
            "h4", source="h5", match=f"udp/{port}", rate="1kbps", burst="100B", deadline="1s"
        )
    with dashboard(browser, served.client.dashboard_link(), width=360, height=700) as page:
        rows = page.locator("#channel-list tbody tr")
        expect(rows).to_have_count(50)
        expect_on_map(page, ".mid", ["h1-s1", "s1-s2", "h2-s2"])
        page.get_by_role("button", name="Next").click()
        expect(rows).to_have_count(2)
        for text in ("h3", booking["id"]):
            page.get_by_role("searchbox").fill("nobody")
            expect(page.locator("#channel-list")).to_have_text("No channel matches.")
            page.get_by_role("searchbox").fill(text)
            expect(rows).to_contain_text([booking["id"]])
        bar = page.locator("#timeline .track button")
        # The timeline shows two hours and a tenth more, and the booking is the second hour.
        left, width = bar.evaluate("bar => [bar.style.left, bar.style.width].map(parseFloat)")
        assert (left, width) == pytest.approx((100 / 2.2, 100 / 2.2), abs=3)
        bar.click()
        expect(page.locator("#detail")).to_contain_text(booking["group"])
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_two_way_channel_and_what_a_switch_lacks(browser, served):
    def with_a_lack(route):
        network = served.client.network()
        network["switches"][1]["lacks"] = ["it has no meters"]
        route.fulfill(json=network)

    with dashboard(browser, served.client.dashboard_link()) as page:
        page.get_by_label("To", exact=True).fill("h3")
        page.get_by_label("Two-way").check()
        expect(page.locator("#preview")).to_contain_text("h3 → s3 → s2 → s1 → h1")
        expect(page.locator("#lacks-card")).to_be_hidden()
        page.route("**/v1/network", with_a_lack)
        page.get_by_role("button", name="Request").click()
        expect(page.locator("#detail")).to_contain_text("h1 ⇄ h3")
        expect_on_map(page, ".forward.backward", ["s1-s2", "s2-s3"])
        there, back = served.client.channels()
        expect(page.locator("#channel-list")).to_contain_text(f"back of {there['id']}")
        page.locator("#detail").get_by_role("button", name=f"channel {back['id']}").click()
        expect(page.locator("#detail h2")).to_contain_text(f"Channel {back['id']}")
        expect(page.locator("#lacks")).to_have_text("Switch s2: it has no meters.")
        assert [each["name"] for each in names_on_map(page, ".lacking")] == ["s2"]
        page.unroute_all(behavior="ignoreErrors")


def test_signing_in_and_being_revoked(browser, served):
    token = served.new_token("watcher", "read-only")
    served.client.request("h3", source="h1", **SMALL)
    with dashboard(browser, served.url) as page:
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("#identity")).to_have_text("watcher (read-only)")
        page.locator("#channel-list tbody tr").click()
        expect(page.locator("#detail button")).to_have_text(["Close"])
        served.client.call("revoke_token", name="watcher")
        expect(page.locator("#sign-in-error")).to_contain_text("revoked")
        expect(page.locator("main")).to_be_hidden()
        page.close()
        assert all("401" in error for error in page.errors)
        page.errors.clear()


def test_loading_and_disconnected_states(browser, served):
    with dashboard(browser, served.url) as page:
        page.route("**/v1/network", lambda route: route.abort())
        page.goto(served.client.dashboard_link())
        expect(page.locator("#loading")).to_contain_text("does not answer")
        page.unroute("**/v1/network")
        expect(page.locator("#connection")).to_have_text("live")
        page.route("**/v1/network", lambda route: route.abort())
        expect(page.locator("#banners")).to_contain_text("This is the network as of")
        served.client.request("h3", source="h1", **SMALL)
        page.unroute("**/v1/network")
        expect(page.locator("#counts")).to_contain_text("1 active")
        expect(page.locator("#channel-list tbody tr")).to_have_count(1)
        expect(page.locator("#banners")).to_be_empty()
        assert all("ERR_FAILED" in error for error in page.errors)
        page.errors.clear()


def test_a_page_from_another_origin_cannot_act(browser, served):
    ask = json.dumps(
        {"source": "h1", "destinations": ["h2"], "rate_bps": 1000, "deadline_ns": 10**9}
    )
    with dashboard(browser, served.client.dashboard_link()) as page:
        expect(page.locator("#connection")).to_have_text("live")
        elsewhere = "http://127.0.0.1:1234/"  # never fetched: the route below answers for it
        page.route(elsewhere, lambda route: route.fulfill(body="<p>", content_type="text/html"))
        page.goto(elsewhere)
        outcomes = page.evaluate(
            """([url, token, body]) => Promise.allSettled([
                fetch(url, {method: "POST", body, mode: "no-cors", credentials: "include"}),
                fetch(url, {method: "POST", body, headers: {Authorization: `Bearer ${token}`}}),
            ]).then(all => all.map(each => each.status))""",
            [f"{served.url}/v1/channels", served.token, ask],
        )
        assert outcomes[1] == "rejected"
        assert served.client.channels() == []
        page.close()
        page.errors.clear()


def test_markup_in_a_name_shows_as_text(browser, tmp_path):
    source, sink, switch = "<img src=x id=made>", '"><b id=made>', "<i id=made>&lt;"
    network = {
        "name": "<u id=made>net",
        "switches": [switch],
        "hosts": [source, sink],
        "links": [[source, switch], [sink, switch]],
    }
    (tmp_path / "markup.json").write_text(json.dumps(network))
    with serve(tmp_path / "markup.json") as served:
        client = Client(served.url, served.new_token("<s id=made>", hosts=[source]))
        ask = {"destinations": [sink], "rate_bps": 10**6, "deadline_ns": 10**9}
        client.call("request", **ask, duration_ns=3600 * 10**9)
        with dashboard(browser, client.dashboard_link()) as page:
            page.get_by_label("To", exact=True).fill("<a/id=made>")
            expect(page.locator("#preview")).to_contain_text("no host <a/id=made>")
            page.locator("#channel-list tbody tr").click()
            for part in ("#channel-list", "#detail", "#timeline"):
                expect(page.locator(part)).to_contain_text(f"{source} → {sink}")
            expect(page.locator("#links")).to_contain_text(switch)
            expect(page.locator("header")).to_contain_text("<u id=made>net")
            expect(page.locator("#identity")).to_have_text("<s id=made> (tenant)")
            assert switch in labels_on_map(page)
            assert page.locator("#made").count() == 0
