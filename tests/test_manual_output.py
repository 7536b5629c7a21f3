"""The pages whose examples need no lab show what the commands print."""

import os
import re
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
