"""What every command owes its user: help, completion, and a quick, plain no to bad input."""

import pkgutil
import re
import shlex
import sqlite3
import sys
from contextlib import closing
from importlib.metadata import version

import click
import pytest
from click.shell_completion import ShellComplete

from rtchan.cli import commands
from rtchan.cli.group import rtchan
from rtchan.cli.output import prepare_streams
from rtchan.openflow.framework import package
from tests.api.served import ROOT
from tests.cli.commands import COMMANDS

pytest_plugins = ["tests.api.fixtures", "tests.cli.fixtures"]

ASK = "--from h1 --rate 1Mbps --deadline 100ms"
SOUND = {
    "request": f"h3 {ASK}",
    "run": f"h3 {ASK} true",
    "modify": "c1 --rate 1Mbps",
    "apply": "requests.csv",
    "limit": "h1",
    "undrain": "s1",
    "token create": "video --hosts h1",
    "token revoke": "video",
    "lab up": "ring:3",
    "lab exec": "h1 true",
    "lab link": "s1 s2 up",
    "import": "edges.txt",
    "reproduce": "zhao --quick",
    **dict.fromkeys(["show", "release", "probe"], "c1"),
    **dict.fromkeys(["join", "leave"], "c1 h2"),
    **dict.fromkeys(["backup", "restore"], "monday.db"),
    **dict.fromkeys(["check", "draw"], "ring:3"),
    **dict.fromkeys(["plan", "simulate", "compare"], "ring:3 requests.csv"),
    "sweep": "ring:3 requests.csv --load 1",
}
"""Arguments that a command needs, so that one fault at a time can be added."""

NAMES_OF_HOSTS = {"source", "destination", "via", "hosts", "accept_from"}
"""Any text may be one, so only the controller can tell."""

READERS = [
    *(f"{name} FILE" for name in ("check", "check ring:3", "draw", "import", "lab up", "restore")),
    *(f"{name} FILE requests.csv" for name in ("plan", "simulate", "compare")),
    *(f"{name} ring:3 FILE" for name in ("plan", "simulate", "compare")),
]
WRITERS = [
    f"{name} {SOUND.get(name, '')} {option.opts[0]}"
    for name, command in COMMANDS.items()
    for option in command.params
    if option.name in ("output", "plot", "csv_path") and name != "reproduce"
]


def assert_bad_input(done, *words):
    assert (done.status, done.out) == (2, ""), done.err
    assert all(word in done.err for word in words), done.err


def test_every_module_is_a_command():
    modules = {module.name.rstrip("_") for module in pkgutil.iter_modules(commands.__path__)}
    assert modules == {name.split()[0] for name in COMMANDS if name}


def parse(words):
    """As far as click goes before it runs the command."""
    name = max((name for name in COMMANDS if name.split() == words[: len(name.split())]), key=len)
    assert not isinstance(COMMANDS[name], click.Group), words
    parent = click.Context(rtchan, **rtchan.context_settings)
    COMMANDS[name].make_context(name, words[len(name.split()) :], parent)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_parses(sealed, folder, name):
    (folder / "monday.db").touch()
    done = sealed(*name.split(), "--help")
    assert done == sealed(*name.split(), "-h") == (0, done.out, "")
    examples = re.search(r"Examples?:\n((?: {4}.*\n)+)", done.out)[1]
    assert f"rtchan {name}" in examples
    for line in re.findall(r"rtchan ([^\n)]*)", examples):
        parse(shlex.split(line))
    options = [each for each in COMMANDS[name].params if isinstance(each, click.Option)]
    assert all(option.help for option in options)


def test_the_overview_lists_every_command_uncut(sealed):
    overview = sealed("--help").out
    assert all(f"\n  {name} " in overview for name in COMMANDS if name and " " not in name)
    assert not re.search(r"\w\.\.\.$", overview, re.M)


def test_version(sealed):
    assert sealed("--version") == (0, f"rtchan {version('rtchan')}\n", "")


def test_a_misspelt_command_gets_a_suggestion(sealed):
    assert_bad_input(sealed("reqest"), "did you mean request?")


@pytest.mark.parametrize("name", COMMANDS)
def test_a_bad_option_is_refused_before_anything_is_contacted(sealed, name):
    words, sound = name.split(), SOUND.get(name, "").split()
    assert_bad_input(sealed(*words, "--no-such", *sound), "--no-such")
    for option in COMMANDS[name].params:
        takes_value = isinstance(option, click.Option) and not option.is_flag
        if takes_value and option.name not in {
            "output",
            "plot",
            "csv_path",
            "route",
            *NAMES_OF_HOSTS,
        }:
            values = ("-7 furlongs", "nan", "9" * 30)
            if option.name == "router" and name in ("request", "run"):
                values = ("-7 furlongs", "./mine.py", "9" * 99)  # a controller may have any name
            for value in values:
                done = sealed(*words, *sound, option.opts[-1], value)
                assert_bad_input(done, option.opts[-1].lstrip("-"))
    if any(each.required for each in COMMANDS[name].params):
        assert_bad_input(sealed(*words), "Missing argument")


@pytest.mark.parametrize("line", READERS)
def test_a_missing_empty_binary_or_wrong_file_is_named(sealed, folder, line):
    (folder / "empty").touch()
    (folder / "binary").write_bytes(bytes(range(256)) * 20)
    (folder / "letter").write_text("Dear all,\n\nthe lift is out of order until Monday.\n")
    (folder / "archive.xlsx").write_bytes(b"PK\3\4" + bytes(100))
    (folder / "inbox").mkdir()
    (folder / "loop").symlink_to("loop")
    with closing(sqlite3.connect(folder / "other.db")) as other:
        other.executescript("CREATE TABLE notes (text); PRAGMA user_version = 1")
    for name in (
        "missing",
        "empty",
        "binary",
        "letter",
        "archive.xlsx",
        "inbox",
        "loop",
        "other.db",
    ):
        assert_bad_input(sealed(*line.replace("FILE", name).split()), name)
    assert_bad_input(sealed(*line.replace("FILE", "x" * 5000).split()), "xxx")


@pytest.mark.parametrize("line", [*WRITERS, "backup"])
def test_an_output_that_cannot_be_written_is_refused_first(sealed, folder, line):
    (folder / "taken.png").mkdir()
    for path in ("missing/a.png", "taken.png", "requests.csv/a.png", "/proc/a.png", ""):
        assert_bad_input(sealed(*line.split(), path), path.partition("/")[0])
    assert_bad_input(sealed(*line.split(), "x" * 5000 + ".png"))


def test_backup_does_not_take_a_dash_for_the_name_of_a_file(sealed):
    assert_bad_input(sealed("backup", "-"), "standard output")


@pytest.mark.parametrize("path", ["requests.csv", "requests.csv/in", "/proc/in", "/proc"])
def test_reproduce_refuses_such_a_folder(sealed, path):
    assert_bad_input(sealed("reproduce", "zhao", "-o", path), path)


@pytest.mark.parametrize("name", ["plan", "compare"])
def test_csv_never_replaces_the_input_or_the_json(sealed, folder, name):
    before = (folder / "requests.csv").read_text()
    line = [name, "ring:3", "requests.csv", "--csv"]
    assert_bad_input(sealed(*line, "./requests.csv"), "is a file that is read")
    assert_bad_input(sealed(*line, "-", "--json"), "--json")
    assert (folder / "requests.csv").read_text() == before


@pytest.mark.parametrize("command", ["plan", "compare", "sweep --load 1"])
def test_csv_never_replaces_a_router(sealed, folder, command):
    (folder / "mine.py").write_text(code := "def route(graph, request): pass")
    line = f"{command} ring:3 requests.csv --router ./mine.py --csv mine.py"
    assert_bad_input(sealed(*line.split()), "is a file that is read")
    assert (folder / "mine.py").read_text() == code


@pytest.mark.parametrize(
    ("name", "value", "lines"),
    [
        ("RTCHAN_SERVER", "ftp://127.0.0.1", ["list", f"request h3 {ASK}", "top", "probe c1"]),
        ("RTCHAN_TOKEN", "é", ["list", "token list"]),
        ("RTCHAN_CA", "missing.pem", ["list"]),
        (
            "RTCHAN_STORE",
            "redis://127.0.0.1",
            ["backup a.db", "restore requests.csv", "lab up ring:3"],
        ),
        ("RTCHAN_STATE", "~no-such-user", ["list", "backup a.db", "lab down", "prepare"]),
        ("RTCHAN_LISTEN", "nowhere", ["backup a.db", "lab up ring:3"]),
        ("RTCHAN_HEADROOM", "15", ["lab up ring:3"]),
        ("RTCHAN_ROUTER_SETTINGS", "spf.trise=1", ["lab up ring:3"]),
        ("RTCHAN_TLS_CERT", "missing.pem", ["lab up ring:3"]),
        ("RTCHAN_FRAMEWORK", "pox", ["lab up ring:3"]),
    ],
)
def test_a_bad_setting_is_named(sealed, monkeypatch, name, value, lines):
    monkeypatch.setenv(name, value)
    package.cache_clear()
    for line in lines:
        assert_bad_input(sealed(*line.split()), name)


def offered(line):
    *words, begun = line.split(" ")
    items = ShellComplete(rtchan, {}, "rtchan", "").get_completions(words, begun)
    return [item.value if item.type == "plain" else item.type for item in items]


def test_routers_networks_and_files_complete_wherever_they_are_taken(sealed, folder):
    (folder / "river.yaml").touch()
    for name in ("request", "run", "plan", "simulate", "compare"):
        assert offered(f"{name} --router c") == ["cip", "cmic", "cao", "chao"]
    for name in ("check", "draw", "plan", "simulate", "compare", "lab up"):
        assert offered(f"{name} ri") == ["ring:5", "river.yaml"]
        assert offered(f"{name} t") == ["torus:5x5", "triangle"]
        assert offered(f"{name} camp") == ["file"]
    for line in (*WRITERS, "import", "backup", "restore", "check ring:3", "plan ring:3"):
        assert offered(" ".join(line.split()) + " ") == ["file"]
    assert offered("reproduce ") == ["shin", "widyono", "chen", "ervc", "zhao"]
    assert offered("no-such --j") == []


COLOURED = [
    "plan ring:3 requests.csv",
    "simulate ring:3 requests.csv --effort 0.01",
    "compare ring:3 requests.csv --router spf",
    f"request h3 {ASK}",
    f"request h3 {ASK} --rate 5Gbps",
    "list",
    "events",
    "schedule",
]


def test_colour_goes_only_to_a_terminal_and_never_under_no_color(
    folder, served, in_process, monkeypatch
):
    def colours():
        done = [in_process(*line.split()) for line in COLOURED]
        served.reset()
        return ["\x1b" in each.out + each.err for each in done]

    monkeypatch.delenv("NO_COLOR", raising=False)
    assert not any(colours())
    monkeypatch.setattr("click._compat.isatty", lambda stream: True)
    assert all(colours())
    monkeypatch.setenv("NO_COLOR", "1")
    assert not any(colours())


def test_every_sign_that_commands_print_has_a_stand_in(monkeypatch, tmp_path):
    sources = (ROOT / "controller" / "rtchan" / "cli").rglob("*.py")
    signs = "".join({sign for path in sources for sign in path.read_text("utf-8")} - {"\\"})
    with open(tmp_path / "out", "w", encoding="ascii") as out, monkeypatch.context() as patched:
        patched.setattr(sys, "stdout", out)
        prepare_streams()
        print(signs, "h1 → 東", end="")
    assert (tmp_path / "out").read_text()[len(signs) :] == " h1 > \\u6771"
