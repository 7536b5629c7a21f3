"""The code of the first release, from the project's history, to compare with or upgrade from."""

import subprocess
from pathlib import Path

COMMIT = "b98d5e6"
_FOLDERS = ("controller", "topologies")


def unpack(folder):
    """Returns what goes on PYTHONPATH to run it."""
    archive = [
        "git",
        "-C",
        Path(__file__).parents[1],
        "archive",
        COMMIT,
        "controller",
        "topologies",
    ]
    subprocess.run(["tar", "-x", "-C", folder], input=subprocess.check_output(archive), check=True)
    return Path(folder, "controller")
