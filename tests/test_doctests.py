"""Every example in a docstring of the package runs, and gives the output that it shows."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

SOURCES = Path(__file__).parents[1] / "controller"


def modules_with_examples():
    """Found by their text, since importing some other modules patches the process for eventlet."""
    for path in sorted(SOURCES.rglob("*.py")):
        if count := path.read_text(encoding="utf-8").count(">>> "):
            name = ".".join(path.relative_to(SOURCES).with_suffix("").parts)
            yield name.removesuffix(".__init__"), count


EXAMPLES = dict(modules_with_examples())


def test_examples_are_found():
    assert "rtchan.model.quantity" in EXAMPLES


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_of(name):
    results = doctest.testmod(import_module(name), verbose=False)
    assert not results.failed, "the captured output shows how"
    assert results.attempted == EXAMPLES[name], "an example stands where doctest does not look"
