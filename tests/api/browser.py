"""Debian's Chromium, driven by Playwright."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)

_GRAPH = "document.getElementById('map')._cyreg.cy"
_LINKS = (
    _GRAPH + ".edges(kind).map(e => e.connectedNodes().map(n => n.data('name')).sort().join('-'))"
)


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "install Debian's chromium package"
    with sync_playwright() as playwright:
        # Nothing but the page under test may be fetched.
        only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(
            executable_path=program, args=[only_loopback, "--no-proxy-server"]
        )
        yield browser
        browser.close()


@contextmanager
def dashboard(browser, link, width=1400, height=1000, **options):
    """A page whose console errors collect in `page.errors`, and fail the test if left there."""
    with browser.new_context(viewport={"width": width, "height": height}, **options) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.errors = []
        page.on("console", lambda said: said.type == "error" and page.errors.append(said.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.goto(link)
        yield page
        assert page.errors == []


def expect_on_map(page, kind, links):
    """Waits until the edges that the selector `kind` picks are `links`, each like `s1-s2`."""
    for _ in range(PATIENCE_MS // 100):
        if (drawn := sorted(page.evaluate(f"kind => {_LINKS}", kind))) == sorted(links):
            return
        page.wait_for_timeout(100)
    raise AssertionError(f"the map shows {drawn}, not {sorted(links)}")


def labels_on_map(page):
    expect(page.locator("#map-waiting")).to_be_hidden()
    return page.evaluate(f"{_GRAPH}.nodes().map(node => node.data('label'))")


def names_on_map(page, kind="node"):
    """Each name that the map writes on the nodes that `kind` picks, as Cytoscape draws it.

    It has `name`, `text`, `font_px`, and the edges of its letters in the map's own pixels.
    """
    return page.evaluate(
        f"""kind => {_GRAPH}.nodes(kind).filter(node => node.style("label")).map(node => ({{
            name: node.data("name"),
            text: node.style("label"),
            font_px: node.numericStyle("font-size") * node.cy().zoom(),
            ...node.renderedBoundingBox({{includeNodes: false, includeOverlays: false}}),
        }}))""",
        kind,
    )


def widths_on_map(page, kind):
    """How many pixels wide each of the edges that `kind` picks is on the screen."""
    return page.evaluate(
        f"kind => {_GRAPH}.edges(kind).map(e => e.numericStyle('width') * e.cy().zoom())", kind
    )
