"""A router in a package of its own carries traffic, and its channel outlives the package."""

import json
import os
import re
import shutil
import sys
from functools import partial
from pathlib import Path
from urllib.request import urlopen

import pytest

from rtchan import InputError
from tests.lab.running import finished, wait_until

PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "scenic"
version = "1"

[project.entry-points."rtchan.routers"]
scenic = "scenic:route"
"""
SCENIC = """
import networkx as nx

def route(graph, request):
    return max(nx.all_simple_paths(graph, request.source, request.destinations[0]), key=len)
"""
STUCK = """
def route(graph, request):
    print("stuck is thinking")
    while True:
        pass
"""
ASK = ("--rate", "5Mbps", "--deadline", "200ms", "--match", "udp/5001")


def switches(channel):
    return [hop["to"] for hop in channel["hops"]][:-1]


def test_a_router_from_a_package_and_one_from_the_operators_file(start_lab, tmp_path):
    (source := tmp_path / "source").mkdir()
    (source / "pyproject.toml").write_text(PROJECT)
    (source / "scenic.py").write_text(SCENIC)
    (stuck := tmp_path / "stuck.py").write_text(STUCK)
    site, offline = tmp_path / "site", ("--no-index", "--find-links", Path(sys.prefix, "wheels"))
    finished([sys.executable, "-m", "pip", "--isolated", "install", *offline, "-t", site, source])
    env = {
        "PYTHONPATH": os.pathsep.join([str(site), *filter(None, [os.environ.get("PYTHONPATH")])]),
        "RTCHAN_ROUTERS": str(stuck),
        "RTCHAN_ROUTER_SETTINGS": "own.timeout=3s",
    }
    with start_lab("ring:4", env) as lab:
        hung = lab.popen("h3", "rtchan", "request", "h4", *ASK, "--router", "stuck", "--json")
        wait_until(lambda: "stuck is thinking" in lab.controller_log(), "the router to hang")
        channel = lab.json("request", "h2", *ASK, "--router", "scenic", on="h1")
        assert switches(channel) == ["s1", "s4", "s3", "s2"]
        assert lab.measure("h1", "h2", count=200)["h2"].lost == 0
        far_side = partial(lab.ofctl, "dump-flows", "s4")
        wait_until(lambda: re.search(r"n_packets=200,.*ip_dscp", far_side()), "s4 to count them")
        assert "stuck did not answer in time" in json.loads(hung.stdout.read())["message"]

        with urlopen(f"{lab.url}/openapi.json") as document:
            assert '"chao","scenic","stuck"]' in document.read().decode().replace(" ", "")
        asked = {"source": "h2", "destinations": ["h3"], "rate_bps": 1, "deadline_ns": 10**9}
        with pytest.raises(InputError, match="no file is loaded"):
            lab.client.call("request", **asked, router="./stuck.py")

        lab.kill_controller()
        shutil.rmtree(site)
        stuck.unlink()
        lab.start_controller()
        assert switches(lab.client.show(channel["id"])) == switches(channel)
        gone = lab.rtchan("request", "h3", *ASK, "--router", "scenic", on="h2", check=False)
        assert (gone.returncode, "there is no router 'scenic'" in gone.stderr) == (2, True)
        lab.link("s3", "s4", up=False)
        wait_until(lambda: switches(lab.client.show(channel["id"])) == ["s1", "s2"], "the repair")
        assert lab.measure("h1", "h2", count=100)["h2"].lost == 0
        assert "Traceback" not in lab.controller_log()
