"""An Open vSwitch of the lab's own, with its database, sockets and logs in one folder."""

import contextlib
import os
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rtchan.host.programs import locate, run
from rtchan.lab.kernel import force_buffers, packet_sockets
from rtchan.lab.processes import last_words, wait_until
from rtchan.model.errors import RtchanError

OURS = "rtchan"
"""Marks the QoS settings that rtchan made."""
NO_IN_BAND = "other_config:disable-in-band"

_NICENESS = -15
_SEND_BYTES = 1 << 30
_RECEIVE_BYTES = 16 << 20
_START_S = 60
_RUN_FOLDERS = ["/var/run/openvswitch", "/usr/local/var/run/openvswitch"]
_IDLE_FRAME = f"{'020000000000' * 2}9000{'00' * 46}"  # a keep-alive, addressed to its own sender


@dataclass(frozen=True)
class Vswitch:
    """One Open vSwitch, the lab's or the system's, known by the folder that holds its sockets."""

    folder: Path
    prefix: Sequence[str] = ()
    """What puts ovs-vswitchd in the switches' network namespace."""

    @property
    def environment(self) -> dict[str, str]:
        """What points `ovs-vsctl` and `ovs-ofctl` here."""
        names = ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR")
        return dict.fromkeys(names, str(self.folder))

    @property
    def pid(self) -> int:
        return int((self.folder / "ovs-vswitchd.pid").read_text())

    def running_pid(self) -> int | None:
        """The pid that ovs-vswitchd has recorded, or None if there is no such record."""
        try:
            return self.pid
        except (OSError, ValueError):
            return None

    def start_database(self, *, offloads: bool) -> subprocess.Popen[bytes]:
        self.folder.mkdir(parents=True)
        run("ovsdb-tool", "create", self.folder / "conf.db")
        server = self._start("ovsdb-server", "db.sock", "--remote=punix:db.sock")
        offload = f"other_config:userspace-tso-enable={str(offloads).lower()}"
        self.vsctl("--no-wait", "--retry", "init", "--", "set", "Open_vSwitch", ".", offload)
        return server

    def start_switch(self) -> subprocess.Popen[bytes]:
        """Start ovs-vswitchd at a high priority, since every packet waits whenever it does."""
        (self.folder / "ovs-vswitchd.pid").unlink(missing_ok=True)
        switch = self._start("ovs-vswitchd", "ovs-vswitchd.pid", prefix=self.prefix)
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, switch.pid, _NICENESS)
            Path(f"/proc/{switch.pid}/autogroup").write_text(str(_NICENESS))
        return switch

    def vsctl(self, *arguments: object) -> str:
        database = f"--db=unix:{self.folder / 'db.sock'}"
        return run("ovs-vsctl", database, f"--timeout={_START_S}", *arguments)

    def leave_queues_alone(self, port: str) -> None:
        """Give a port a QoS setting that does nothing.

        Without one, Open vSwitch deletes the port's queues when it next starts.
        """
        if self.vsctl("get", "Port", port, "qos").strip() == "[]":
            self.vsctl(
                *(
                    "--",
                    "--id=@qos",
                    "create",
                    "QoS",
                    "type=linux-noop",
                    f"external_ids:{OURS}=true",
                ),
                *("--", "set", "Port", port, "qos=@qos"),
            )

    def turn_off_in_band(self, bridge: str) -> bool:
        """Turn off a bridge's in-band control, and say whether it was on.

        Its hidden rules would forward some frames past the pipeline.
        """
        was = self.vsctl("--if-exists", "get", "Bridge", bridge, NO_IN_BAND).strip().strip('"')
        if was != "true":
            self.vsctl("set", "Bridge", bridge, f"{NO_IN_BAND}=true")
        return was != "true"

    def is_userspace(self, bridge: str) -> bool:
        return self.vsctl("get", "Bridge", bridge, "datapath_type").strip() == "netdev"

    def widen_sockets(self, bridge: str, interface: str) -> bool:
        """Give a userspace datapath's sockets room, with no change to the machine's defaults.

        It sends for all ports on one socket, which a full queue on any of them would block. That
        socket exists only once it has sent, so it is made to, on the given port. False if the
        kernel does not let us at the sockets.
        """
        try:
            number = self.vsctl("get", "Interface", interface, "ofport").strip()
            target = f"unix:{self.folder / bridge}.mgmt"
            run("ovs-ofctl", "-O", "OpenFlow13", "packet-out", target, "controller",
                f"output:{number}", _IDLE_FRAME)  # fmt: skip
            for endpoint in packet_sockets(self.pid):
                force_buffers(endpoint, _SEND_BYTES, _RECEIVE_BYTES)
        except (OSError, RtchanError):
            return False
        return True

    def _start(
        self, program: str, sign: str, *arguments: str, prefix: Sequence[str] = ()
    ) -> subprocess.Popen[bytes]:
        """Start a daemon, and wait until the file named `sign` shows that it is up."""
        log_file = self.folder / f"{program}.log"
        with log_file.open("ab") as log:
            daemon = subprocess.Popen(
                [*prefix, locate(program) or program, "--pidfile", "-vsyslog:off", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | self.environment,
                start_new_session=True,
            )
        wait_until(lambda: (self.folder / sign).exists() or daemon.poll() is not None, _START_S)
        if not (self.folder / sign).exists():
            raise RtchanError(f"{program} did not start: {last_words(log_file)}")
        return daemon


def system_vswitch() -> Vswitch:
    """The one that a plain `ovs-vsctl` talks to."""
    places = [os.environ["OVS_RUNDIR"]] if os.environ.get("OVS_RUNDIR") else _RUN_FOLDERS
    for place in places:
        if Path(place, "db.sock").exists():
            return Vswitch(Path(place))
    raise RtchanError(f"Open vSwitch is not running: there is no db.sock in {places[0]}")
