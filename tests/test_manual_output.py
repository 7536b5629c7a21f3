"""The examples that need no lab do what their pages say."""

import json
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from tests.manual import CHECKOUT, transcript


@pytest.mark.parametrize(
    "name", ["README", "docs/booking", "docs/files", "docs/routers", "docs/simulation"]
)
def test_the_output_is_as_shown(name, tmp_path):
    page = CHECKOUT / f"{name}.md"
    shutil.copytree(CHECKOUT / "docs" / "examples", tmp_path / "docs" / "examples")
    for file, text in re.findall(r"^```yaml\n# (\S+)\n(.*?)^```", page.read_text(), re.M | re.S):
        (tmp_path / file).write_text(text)
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    steps = transcript(page)
    assert steps
    for command, shown in steps:
        if command.startswith("cat "):
            (tmp_path / command.removeprefix("cat ")).write_text(shown)
            continue
        done = subprocess.run(
            ["bash", "-c", f"exec 2>&1; {command}"],
            cwd=tmp_path,
            env=os.environ | {"PATH": path, "PYTHONIOENCODING": "utf-8"},
            stdout=subprocess.PIPE,
            encoding="utf-8",
        )
        assert done.stdout == shown, command


@pytest.fixture
def package(tmp_path):
    """A copy of the package, which Python imports when it is run in `tmp_path`."""
    ignored = shutil.ignore_patterns("__pycache__", "vendor")
    return shutil.copytree(CHECKOUT / "controller" / "rtchan", tmp_path / "rtchan", ignore=ignored)


def code_of_how_to(title):
    page = (CHECKOUT / "docs" / "howto.md").read_text()
    section = page.split(f"\n## {title}\n")[1].split("\n## ")[0]
    return map(textwrap.dedent, re.findall(r"^ *```python\n(.*?)^ *```", section, re.M | re.S))


def insert(path, code, before):
    text = path.read_text()
    assert text.count(before) == 1, f"{path.name} has no single place for {code}"
    path.write_text(text.replace(before, f"\n{code}{before}"))


USE_OF_GRACE = """
from click.testing import CliRunner
from rtchan.api.inputs import read_arguments
from rtchan.api.operations.channels import NewChannel
from rtchan.cli.commands.request import command
from rtchan.client.options import request_arguments

assert "--grace TIME" in CliRunner().invoke(command, ["--help"]).stdout
sent = request_arguments("h2", {"rate": "1Mbps", "deadline": "1s", "grace": "5s"})
print(read_arguments(NewChannel, sent, False).grace_ns)
"""


def test_the_option_of_the_how_to_reaches_every_interface(package, tmp_path):
    entry, field, keyword = (
        textwrap.indent(code, "    ") for code in code_of_how_to("Add a request option")
    )
    model = package / "model" / "request.py"
    insert(model, entry, before=")\n# fmt: on")
    insert(model, field, before="\n    def __post_init__")
    insert(package / "client" / "option_types.py", keyword, before="    source: str")
    printed = subprocess.check_output([sys.executable, "-c", USE_OF_GRACE], cwd=tmp_path)
    assert int(printed) == 5 * 10**9
    planned = subprocess.run(
        [sys.executable, "-m", "rtchan", "plan", "ring:5", "-"],
        input="source,destination,rate,deadline,grace (d)\nh1,h4,10Mbps,20ms,3661\n",
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert "(grace): the duration '3661 d' is over the limit" in planned.stderr


def test_the_router_of_the_how_to_goes_round_a_busy_link_and_builds_a_tree(tmp_path):
    (router,) = code_of_how_to("Add a router")
    (tmp_path / "roomy.py").write_text(router)
    rows = "h1,h2,900Mbps,1s\nh1,h2,10Mbps,1s\nh3,h1 h4,10Mbps,1s\n"
    printed = subprocess.check_output(
        [sys.executable, "-m", "rtchan", "plan", "ring:5", "-", "--router", "./roomy.py", "--json"],
        input=f"source,destination,rate,deadline\n{rows}".encode(),
        cwd=tmp_path,
    )
    _, second, tree = json.loads(printed)["channels"]
    assert [hop["to"] for hop in second["hops"]] == ["s1", "s5", "s4", "s3", "s2", "h2"]
    assert (tree["router"], list(tree["bounds_ns"])) == ("roomy", ["h1", "h4"])
