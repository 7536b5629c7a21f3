"""Plain pip, outside the checkout, which brings os-ken in place of Ryu."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from rtchan.lab.controller import is_listening
from tests.lab.running import finished, operator_environment, ready_machine, wait_until

CHECKOUT = Path(__file__).parents[2]
WHEELS = Path(sys.prefix, "wheels")

pytestmark = pytest.mark.timeout(900)


def pip(venv, *arguments):
    offline = ("--no-index", "--find-links", WHEELS) if arguments[0] != "uninstall" else ()
    finished([venv / "bin" / "pip", "--isolated", *arguments, *offline], timeout=600)


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    assert WHEELS.is_dir(), "scripts/setup --test fetches the wheels that this test installs"
    folder = tmp_path_factory.mktemp("venv")
    finished([sys.executable, "-m", "venv", folder], timeout=300)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, committed elsewhere."""
    copy = tmp_path_factory.mktemp("source") / "rtchan"
    shutil.copytree(CHECKOUT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-C", copy)
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        finished([*git, *command])
    return copy


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_package_runs_a_controller_a_lab_and_a_request(
    venv, repository, origin, tmp_path
):
    target = f"git+{repository.as_uri()}"
    if origin == "wheel":
        pip(venv, "wheel", "--no-deps", "--wheel-dir", tmp_path, repository)
        [target] = tmp_path.glob("*.whl")
    pip(venv, "uninstall", "--yes", "rtchan")
    pip(venv, "install", "--no-compile", target)

    ready_machine()
    env = operator_environment(tmp_path / "state", PATH="/usr/bin:/bin")  # as under sudo

    def rtchan(*arguments, **options):
        return finished([venv / "bin" / "rtchan", *arguments], env=env, cwd=tmp_path, **options)

    assert "os-ken" in rtchan("doctor").stdout
    command = [venv / "bin" / "ryu-manager", "rtchan.app"]
    with subprocess.Popen(command, env=env, cwd=tmp_path) as controller:
        try:
            wait_until(lambda: is_listening() or controller.poll(), "the controller", timeout=120)
            rtchan("lab", "up", "triangle", "--detach", timeout=120)
            request = ("rtchan", "request", "h2", "--rate=5Mbps", "--deadline=50ms", "--json")
            channel = json.loads(rtchan("lab", "exec", "h1", "--", *request).stdout)
            assert channel["status"] == "active"
            rtchan("lab", "exec", "h1", "--", "ping", "-c1", "-W10", "h2")
            assert controller.poll() is None
        finally:
            rtchan("lab", "down")
            controller.terminate()
