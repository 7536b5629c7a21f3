"""The manual's pages, as the tests that run them read them."""

import re
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]


def transcript(page):
    """Each command of the page's console blocks, with the output that is shown for it."""
    blocks = re.findall(r"^```console\n(.*?)^```", page.read_text(), re.M | re.S)
    return [
        tuple(step.split("\n", 1))
        for block in blocks
        for step in re.split(r"^\$ ", block, flags=re.M)[1:]
    ]
