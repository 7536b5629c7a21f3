"""What docs/compatibility.md promises: the surface only grows, and the manual covers it."""

import re
import zlib

import click
import pytest

from rtchan.model.marking import CONTROLLER_IP, CONTROLLER_PORT
from rtchan.protocol import in_band
from rtchan.protocol.in_band import Answer, Question
from tests import surface
from tests.api.served import ROOT
from tests.cli.commands import COMMANDS

PINNED = surface.LISTING.read_text("utf-8").splitlines()


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def pinned(pattern):
    found = {match[1] for line in PINNED if (match := re.match(pattern, line))}
    assert found
    return found


def test_the_surface_is_as_it_is_listed():
    found = surface.surface()
    assert sorted(set(PINNED) - set(found)) == [], "users rely on these; put them back"
    assert sorted(set(found) - set(PINNED)) == [], "to keep these for good, see tests/surface.py"


def test_the_json_of_every_command_is_pinned():
    reporting = {n for n, it in COMMANDS.items() if any("--json" in p.opts for p in it.params)}
    assert reporting == {*map(surface.name_of, surface.REPORTS), *surface.COSTLY_REPORTS}


def test_the_datagrams_of_version_1():
    assert (CONTROLLER_IP, CONTROLLER_PORT, in_band.MAX_BYTES) == (
        "10.255.255.254",
        8470,
        1400,
    )
    asked = b'{"version":1,"id":"9f3c","operation":"show","arguments":{"id":"c1"},"part":2}'
    question = Question("9f3c", "show", {"id": "c1"}, 2)
    assert in_band.decode_question(asked) == question
    assert in_band.encode_question(question) == asked
    least = b'{"version":1,"id":"a","operation":"list"}'
    assert in_band.decode_question(least) == Question("a", "list", {}, 0)
    answered = b'{"id":"9f3c","part":0,"parts":1}\n[]'
    assert in_band.encode_answer(Answer("9f3c", 0, 1, b"[]")) == answered
    assert in_band.decode_answer(answered) == Answer("9f3c", 0, 1, b"[]")
    long = str(list(range(2000))).replace(" ", "").encode()
    assert zlib.decompress(b"".join(in_band.split(list(range(2000))))) == long


@pytest.mark.parametrize("name", [n for n, c in COMMANDS.items() if not isinstance(c, click.Group)])
def test_the_reference_gives_each_command_with_its_own_flags(name):
    text = page("commands")
    [row] = re.findall(rf"^\| `{name}\b.*", text, re.M)
    shared = {"request options": "## Request options", "planning options": "## Planning options"}
    for words, heading in shared.items():
        row += text.partition(heading)[2].partition("\n#")[0] if words in row else ""
    flags = {flag for each in COMMANDS[name].params for flag in each.opts if flag[0] == "-"}
    assert set(re.findall(r"(?<![\w#-])--?[a-z][a-z-]*", row)) | {"--json"} == flags | {"--json"}


@pytest.mark.parametrize(
    ("name", "pattern", "form"),
    [
        ("commands", r"environment (\w+)", "`{}`"),
        ("api", r"http (/\S*)", "{}`"),
        ("api", r"http /\S* [A-Z]+ (\w+)$", "`{}`"),
        ("api", r"http error \d+: (\w+)", "`{}`"),
        ("api", r"json ChannelJson\.(\w+)", '[`"]{}[`"]'),
        ("api", r"event (\w+)", "`{}`"),
        ("api", r"metric (\w+)", "`{}`"),
        ("files", r"network file(?:, of a \w+:)? (\w+)", "`{}[`:]"),
        ("files", r"request table column (\w+)", "`{}`"),
        ("files", r"built-in network (\w+)", "`{}"),
        ("python", r"python rtchan\.(?:\w+\.)?([a-z]\w*\(.*\))", "`{}`"),
        ("python", r"python rtchan\.(?:\w+\.)?([A-Za-z]\w*)$", "`{}`"),
    ],
)
def test_the_reference_names_all_that_is_public(name, pattern, form):
    text = page(name).replace('"0"', "'0'")
    missing = {
        each for each in pinned(pattern) if not re.search(form.format(re.escape(each)), text)
    }
    assert missing == set()
