"""The examples of docs/python.md. Each says where it runs, and the block after it is its output."""

import doctest
import re
import sys
from typing import NamedTuple

from tests.api.served import ROOT

PLACES = {"# On h1.": "h1", "# As the operator.": "operator", "# Anywhere.": "anywhere"}


class Example(NamedTuple):
    line: int
    code: str
    output: str


def examples(place):
    page = (ROOT / "docs" / "python.md").read_text()
    blocks = re.finditer(r"```python\n([^`]*)```(?:\n\n```text\n([^`]*)```)?", page)
    found = [
        Example(page.count("\n", 0, block.start()) + 1, block[1], block[2] or "")
        for block in blocks
        if PLACES[block[1].partition("\n")[0]] == place
    ]
    assert found
    return found


def run_example(example, run):
    done = run(sys.executable, "-c", example.code)
    assert (done.returncode, done.stderr) == (0, "")
    assert doctest.OutputChecker().check_output(example.output, done.stdout, doctest.ELLIPSIS), (
        done.stdout
    )
