"""An etcd of the lab's own, on loopback. Each member has its own address, so that a firewall rule
can part it from the others."""

import os
import subprocess
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from rtchan.host.programs import locate
from rtchan.lab.processes import last_words, wait_until
from rtchan.model.errors import RtchanError
from rtchan.store.etcd.client import Etcd, parse_address
from rtchan.store.interface import StoreError

CLIENT_PORT, PEER_PORT = 8479, 8480
"""Not etcd's usual ones, which the machine's own may have."""

_START_S = 60


class LabEtcd:
    """Starts and stops an etcd cluster of `size` members, with their data and logs in `folder`."""

    def __init__(self, folder: Path, size: int) -> None:
        self.folder = folder
        self.hosts = [f"127.0.84.{number}" for number in range(1, size + 1)]
        self.processes: dict[int, subprocess.Popen[bytes]] = {}

    @property
    def setting(self) -> str:
        """The value of RTCHAN_STORE that names this cluster."""
        return "etcd://" + ",".join(f"{host}:{CLIENT_PORT}" for host in self.hosts)

    def start(self) -> None:
        for index in range(len(self.hosts)):
            self.start_member(index)

    def start_member(
        self, index: int, scheme: str = "http", more: Sequence[str] = (), prefix: Sequence[str] = ()
    ) -> None:
        """Start one member. `more` adds options, and `prefix` is a command to run it under."""
        program = locate("etcd")
        if not program:
            raise RtchanError("several controllers need etcd: apt-get install etcd-server")
        peers = [f"http://{host}:{PEER_PORT}" for host in self.hosts]
        clients = f"{scheme}://{self.hosts[index]}:{CLIENT_PORT}"
        options = {
            "name": f"etcd{index}",
            "data-dir": self.folder / f"etcd{index}",
            "listen-client-urls": clients,
            "advertise-client-urls": clients,
            "listen-peer-urls": peers[index],
            "initial-advertise-peer-urls": peers[index],
            "initial-cluster": ",".join(f"etcd{at}={url}" for at, url in enumerate(peers)),
            "auto-compaction-retention": "5m",
            "pre-vote": "true",
        }
        # ETCD_ variables are settings too, and a proxy would carry the members' traffic away.
        environment = {
            name: text
            for name, text in os.environ.items()
            if not (name.startswith("ETCD_") or name.lower().endswith("_proxy"))
        }
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self._log_file(index).open("ab") as log:
            self.processes[index] = subprocess.Popen(
                [*prefix, program, *(f"--{name}={text}" for name, text in options.items()), *more],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                start_new_session=True,
            )

    def wait_until_ready(self, setting: str | None = None) -> None:
        def answers() -> bool:
            for index, process in self.processes.items():
                if process.poll() is not None:
                    raise RtchanError(f"etcd stopped: {last_words(self._log_file(index))}")
            try:
                return bool(etcd.call("kv/range", etcd.key("any")))
            except StoreError:
                return False

        with closing(Etcd(parse_address(setting or self.setting))) as etcd:
            if not wait_until(answers, _START_S):
                raise RtchanError(f"etcd did not start: {last_words(self._log_file(0))}")

    def stop(self) -> None:
        for process in self.processes.values():
            process.kill()
            process.wait()

    def _log_file(self, index: int) -> Path:
        return self.folder / f"etcd{index}.log"
