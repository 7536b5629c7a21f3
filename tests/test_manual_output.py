"""The examples that need no lab do what their pages say."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.manual import CHECKOUT, transcript


@pytest.mark.parametrize("name", ["booking", "files", "routers", "simulation"])
def test_the_output_is_as_shown(name, tmp_path):
    page = CHECKOUT / "docs" / f"{name}.md"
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


def test_the_router_of_the_how_to_finds_a_route(tmp_path):
    package = tmp_path / "rtchan"
    shutil.copytree(CHECKOUT / "controller" / "rtchan", package)
    page = (CHECKOUT / "docs" / "howto.md").read_text()
    (code,) = re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)
    (package / "routing" / "greedy.py").write_text(code)
    names = package / "model" / "request.py"
    names.write_text(
        names.read_text().replace("UNICAST_ROUTERS = (", 'UNICAST_ROUTERS = ("greedy",')
    )
    printed = subprocess.check_output(
        [sys.executable, "-m", "rtchan", "plan", "ring:5", "-", "--router", "greedy", "--json"],
        input=b"source,destination,rate,deadline\nh1,h4,10Mbps,20ms\n",
        cwd=tmp_path,
    )
    (channel,) = json.loads(printed)["channels"]
    assert [hop["to"] for hop in channel["hops"]] == ["s1", "s5", "s4", "h4"]
