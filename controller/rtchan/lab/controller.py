"""The lab's view of its controller: whether one listens, starting one, and waiting for it."""

import http.client
import json
import socket
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rtchan.client import Client
from rtchan.formats.settings import Settings
from rtchan.lab.processes import last_words, wait_until
from rtchan.lab.relay import openflow_address
from rtchan.model.errors import RtchanError
from rtchan.protocol.routes import http_url


def is_listening(index: int = 0) -> bool:
    """Whether anything listens on the OpenFlow port of the controller with this index."""
    with socket.socket() as probe:
        return probe.connect_ex(openflow_address(index)) == 0


@dataclass
class Controller:
    """One controller process, which the lab has either started or found running."""

    settings: Settings
    process: subprocess.Popen[bytes] | None = None
    """None if somebody else started it."""
    index: int = 0
    """Its place among several."""

    @property
    def log_file(self) -> Path:
        return self.settings.state / f"ryu-manager{f'-{self.index + 1}' if self.index else ''}.log"

    @property
    def url(self) -> str:
        return http_url(*self._address, bool(self.settings.tls_cert))

    def start(
        self, arguments: Sequence[str] = (), environment: Mapping[str, str] | None = None
    ) -> None:
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "rtchan.openflow.framework", "rtchan.app", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                start_new_session=True,
            )

    def stop(self) -> None:
        if self.process:
            self.process.terminate()
            try:
                self.process.wait(5)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()

    def wait_until_listening(self, timeout_s: float = 120) -> None:
        if not self._wait(lambda: is_listening(self.index), timeout_s):
            raise RtchanError(f"the controller does not listen; see {self.log_file}")

    def wait_until_ready(self, timeout_s: float) -> None:
        if not self._wait(lambda: not self.obstacle(), timeout_s):
            raise RtchanError(f"the controller is not ready after {timeout_s} s: {self.obstacle()}")

    def obstacle(self) -> str | None:
        """Why requests cannot be served yet, or None if they can."""
        host, port = self._address
        connection = http.client.HTTPConnection(host, port, timeout=5)
        if self.settings.tls_cert:
            import ssl

            context = ssl.create_default_context()  # no secret is sent, and the name may be any
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
            connection = http.client.HTTPSConnection(host, port, timeout=5, context=context)
        try:
            connection.request("GET", "/healthz")
            reply = connection.getresponse()
            return None if reply.status == 200 else str(json.load(reply)["message"])
        except (OSError, http.client.HTTPException, ValueError, KeyError):
            return (
                f"no rtchan controller answers on {host}:{port}; is another program listening on"
                f" port {openflow_address(self.index)[1]}, or has the controller another"
                " RTCHAN_LISTEN?"
            )
        finally:
            connection.close()

    def dashboard_link(self) -> str | None:
        """A link to the dashboard, or None if the controller's token is in another state folder."""
        if not self.settings.token_file.exists():
            return None
        return Client(self.url, self.settings.token_file.read_text()).dashboard_link()

    @property
    def _address(self) -> tuple[str, int]:
        host, port = self.settings.listen
        return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port

    def _wait(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        def holds() -> bool:
            self._check_alive()
            return condition()

        return wait_until(holds, timeout_s)

    def _check_alive(self) -> None:
        if not self.process or self.process.poll() is None:
            return
        if is_listening(self.index):  # one that was started by hand at the same moment came first
            self.process = None
            return
        raise RtchanError(f"the controller stopped: {last_words(self.log_file)}")
