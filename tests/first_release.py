"""The code of the first release, to compare with or upgrade from.

It is kept beside this file, so that the tests need no git history. It was made with:

    git archive b98d5e6 controller topologies ':!controller/rtchan/api/dashboard/vendor' | xz -9e
"""

import shutil
from pathlib import Path


def unpack(folder):
    """Returns what goes on PYTHONPATH to run it."""
    shutil.unpack_archive(Path(__file__).with_suffix(".tar.xz"), folder)
    return Path(folder, "controller")
