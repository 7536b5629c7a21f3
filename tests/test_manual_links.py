"""Every relative link and anchor of the manual leads somewhere, and the README lists every page."""

import re
from collections import Counter
from functools import cache
from itertools import pairwise
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

from tests.manual import CHECKOUT

README = CHECKOUT / "README.md"
PAGES = [README, *sorted((CHECKOUT / "docs").rglob("*.md"))]


@cache
def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text())


def anchors(page):
    """As GitHub makes them: lower case, no punctuation, dashes, and a number after a repeat."""
    seen = Counter()
    for opening, inline in pairwise(tokens(page)):
        if opening.type == "heading_open":
            text = "".join(part.content for part in inline.children)
            anchor = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
            yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
            seen[anchor] += 1


def links(page):
    """Each relative link as it is written, with its file and its anchor."""
    for token in tokens(page):
        for part in token.children or ():
            written = part.attrGet("href") or part.attrGet("src")
            if written and not (url := urlsplit(written)).scheme:
                target = page.parent / unquote(url.path) if url.path else page
                yield written, target.resolve(), unquote(url.fragment)


def broken(page):
    return [
        written
        for written, target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(CHECKOUT)))
def test_links_resolve(page):
    assert broken(page) == []


def test_a_missing_file_or_heading_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# One, `two`\n\n## One, two\n\n[a](#one-two) [b](page.md#one-two-1) [c](#three)\n\n"
        "| ![d](gone.png) |\n|---|\n\n```\n# three\n[e](in-code.md)\n```\n"
    )
    assert broken(page) == ["#three", "gone.png"]


def test_the_readme_links_to_every_page():
    linked = {target for _, target, _ in links(README)}
    assert [page.name for page in PAGES[1:] if page.resolve() not in linked] == []
