"""The dashboard in Chromium, against real switches."""

from playwright.sync_api import expect

from tests.api.browser import chromium, dashboard, expect_on_map


def test_a_channel_is_requested_moves_round_a_cut_and_is_released(start_lab):
    with (
        start_lab("ring:5") as lab,
        chromium() as browser,
        dashboard(browser, lab.client.dashboard_link()) as page,
    ):
        page.get_by_label("To", exact=True).fill("h3")
        page.get_by_label("Deadline, ms").fill("50")
        expect(page.locator("#preview")).to_contain_text("Fits")
        page.get_by_role("button", name="Request").click()
        expect(page.locator("#detail .status")).to_have_text("active")
        for kind in (".route", ".low"):
            expect_on_map(page, kind, ["h1-s1", "s1-s2", "s2-s3", "h3-s3"])
        assert any("kbps" in meter for meter in lab.meters("s1"))

        received = lab.measure("h1", "h3", count=20, per_second=100)["h3"].received
        expect(page.locator("#detail")).to_contain_text(f"{received} packets")

        lab.link("s2", "s3", up=False)
        expect_on_map(page, ".down", ["s2-s3"])
        expect_on_map(page, ".route", ["h1-s1", "s1-s5", "s4-s5", "s3-s4", "h3-s3"])
        expect(page.locator("#events")).to_contain_text("repaired")
        expect(page.locator("#counts")).to_contain_text("1 link down")

        page.get_by_role("button", name="Release").click()
        expect(page.locator("#channel-list")).to_contain_text("No channels yet")
        expect_on_map(page, ".route, .low", [])
        assert lab.client.channels() == []
