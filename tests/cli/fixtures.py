"""Ways to run a command in this process."""

import json
import os
import socket
import subprocess
import sys
from typing import NamedTuple

import pytest

from rtchan.cli import main as entry
from tests.cli.commands import TABLE


class Done(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def in_process(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["rtchan", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            entry.main()
        return Done(ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with sound input in it, and no settings from outside."""
    for name in [name for name in os.environ if name.startswith("RTCHAN_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("RTCHAN_STATE", str(tmp_path / "state"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "requests.csv").write_text(TABLE)
    (tmp_path / "edges.txt").write_text("a b\nb c\n")
    return tmp_path


@pytest.fixture
def sealed(in_process, folder, monkeypatch):
    """Runs a command, and fails the test in place of any connection, datagram or new process."""

    def forbid(*_, **__):
        pytest.fail("something was contacted or started")

    for owner, names in (
        (socket.socket, ("connect", "connect_ex", "sendto")),
        (subprocess.Popen, ("__init__",)),
        (os, ("fork", "execvpe", "kill")),
    ):
        for name in names:
            monkeypatch.setattr(owner, name, forbid)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("RTCHAN_SERVER", "https://{}:{}".format(*closed.getsockname()))
        yield in_process
