"""Starts tests/api/switchless.py and talks to it: raw HTTP, clients, and the commands."""

import http.client
import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from rtchan.client import Client
from rtchan.client.transport_inband import InBandTransport
from tests.lab.running import wait_until

ROOT = Path(__file__).parents[2]
ASK = {"source": "h1", "destinations": ["h3"], "rate_bps": 10**6, "deadline_ns": 10**8}

_QUICK_START = {"EVENTLET_NO_GREENDNS": "yes"}


class Answer(NamedTuple):
    status: int
    body: object
    headers: object


class Served:
    def __init__(self, process, state):
        self.process, self.state = process, state
        started = json.loads(process.stdout.readline() or "null")
        assert started, (state / "log").read_text()
        self.url, self.ports = started["url"], started["ports"]
        self.address = ("127.0.0.1", int(self.url.rpartition(":")[2]))
        self.token = (state / "token").read_text().strip()
        self.env = {"RTCHAN_SERVER": self.url, "RTCHAN_STATE": str(state)}
        self.client = Client(self.url, self.token)

    def on(self, host):
        """A client that asks in-band."""
        client = Client(self.url, "unused")
        client._transport = InBandTransport(("127.0.0.1", self.ports[host]))
        return client

    def new_token(self, name, role="tenant", **fields):
        return self.client.call("create_token", name=name, role=role, **fields)["token"]

    def http(self, method, path, body=None, token="", **headers):
        """With the operator's token, unless another or None is given."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if token is not None:
            headers["Authorization"] = f"Bearer {token or self.token}"
        connection = http.client.HTTPConnection(*self.address, timeout=30)
        data = json.dumps(body) if isinstance(body, dict) else body
        connection.request(method, path, data, headers)
        response = connection.getresponse()
        text = response.read().decode()
        connection.close()
        is_json = response.headers["Content-Type"] == "application/json"
        return Answer(response.status, json.loads(text) if is_json else text, response.headers)

    def command(self, *arguments, **options):
        return subprocess.Popen(
            [sys.executable, "-m", "rtchan", *arguments],
            env=os.environ | self.env,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            **options,
        )

    def order(self, **order):
        print(json.dumps(order), file=self.process.stdin, flush=True)
        assert self.process.stdout.readline() == "done\n"

    def reset(self):
        self.order(down=[])
        for channel in self.client.channels():
            self.client.release(channel["id"])
        for token in self.client.call("tokens"):
            self.client.call("revoke_token", name=token["name"])
        for limit in self.client.call("limits"):
            self.client.call("set_limit", host=limit["host"])
        wait_until(lambda: not self.client.call("schedule")["ports"], "the links to drain", 60)


@contextmanager
def serve(network="ring:5", **env):
    with tempfile.TemporaryDirectory() as folder, open(Path(folder) / "log", "w") as log:
        process = subprocess.Popen(
            [sys.executable, "-Wignore", "-m", "tests.api.switchless", str(network)],
            cwd=ROOT,
            env=os.environ
            | {"RTCHAN_STATE": folder, "RTCHAN_LISTEN": "127.0.0.1:0"}
            | _QUICK_START
            | env,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
        )
        with process:
            try:
                served = Served(process, Path(folder))
                with served.client:
                    yield served
            finally:
                process.kill()
        assert "Traceback" not in (logged := (Path(folder) / "log").read_text()), logged
