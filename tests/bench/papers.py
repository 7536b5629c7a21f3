"""How long `rtchan reproduce` takes for each paper, and how many claims its results agree with."""

import json
import subprocess
import sys
import tempfile

from rtchan.cli.commands.reproduce import PAPERS
from tests.bench.figure import Figure, children_processor_s


def run():
    claims = []
    for paper in PAPERS:
        before_s = children_processor_s()
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "rtchan", "reproduce", paper, "-o", folder, "--json"]
            claims += json.loads(subprocess.check_output(command))["claims"]
        yield Figure(f"processor time to reproduce {paper}", children_processor_s() - before_s, "s")
    yield Figure("claims checked", len(claims))
    yield Figure("claims that the results agree with", sum(claim["holds"] for claim in claims))
