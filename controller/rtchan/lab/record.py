"""What a running lab tells other commands about itself, through its folder."""

import fcntl
import json
import os
import struct
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from rtchan.formats.settings import Settings
from rtchan.formats.text import write_text
from rtchan.host.programs import require_root, run
from rtchan.model.errors import InputError, RtchanError, did_you_mean, quoted

_VERSION = 1
_FLOCK = "hhqqi"


class Interface(NamedTuple):
    """A node's interface: its name in the kernel, its port number, and the node it leads to."""

    name: str
    port: int
    peer: str


class Node(NamedTuple):
    """An emulated host or switch. `alias` is its name in Mininet."""

    alias: str
    pid: int
    """A process in the node's namespaces."""
    ip: str | None
    """None on a switch."""
    interfaces: list[Interface]

    def command(self, *argv: object) -> list[str]:
        """The command line that runs `argv` on this node.

        It goes through `env`, so that a missing program gives the status that a shell would.
        """
        return ["mnexec", "-a", str(self.pid), "env", "--", *map(str, argv)]


@dataclass(frozen=True)
class Record:
    """What other commands need to know of a running lab. It is kept in `lab.json`."""

    nodes: dict[str, Node]
    environment: dict[str, str]
    """What commands on the nodes have, beside the caller's environment."""
    notes: list[str]
    """What this machine cannot emulate of the network."""
    userspace: bool
    """Whether Open vSwitch forwards in userspace, for want of the kernel's datapath."""

    def node(self, name: str) -> Node:
        """Find a node by its name, its alias or its IP address."""
        if name in self.nodes:
            return self.nodes[name]
        for node in self.nodes.values():
            if name in (node.alias, node.ip):
                return node
        hint = did_you_mean(name, self.nodes)
        raise InputError(f"the lab has no host or switch {quoted(name)}{hint}")

    def node_environment(self) -> dict[str, str]:
        """The environment for a command on a node.

        It lacks RTCHAN_SERVER, since an emulated host can ask only in-band.
        """
        inherited = {name: text for name, text in os.environ.items() if name != "RTCHAN_SERVER"}
        return inherited | self.environment

    def switch_ends(self, one: str, other: str) -> list[tuple[Node, str]]:
        """The switches' interfaces on every link between two nodes."""
        pair = self.node(one), self.node(other)
        found = [
            (near, interface.name)
            for near, far in (pair, pair[::-1])
            for interface in near.interfaces
            if near.ip is None and self.nodes[interface.peer] == far
        ]
        if not found:
            raise InputError(f"there is no link between {quoted(one)} and {quoted(other)}")
        return found

    def set_link(self, one: str, other: str, *, up: bool) -> None:
        """Cut or mend the links between two nodes, at the switches' ends.

        A host only loses its carrier, because taking its interface down would drop its routes.
        """
        for node, interface in self.switch_ends(one, other):
            run(*node.command("ip", "link", "set", "dev", interface, "up" if up else "down"))

    def save(self, settings: Settings) -> None:
        write_text(record_file(settings), json.dumps({"version": _VERSION, **asdict(self)}))


def folder(settings: Settings) -> Path:
    """The lab's own folder within the state folder."""
    return settings.lab_network_file.parent


def record_file(settings: Settings) -> Path:
    return folder(settings) / "lab.json"


def load_record(settings: Settings) -> Record:
    require_root("using the lab")
    if keeper_pid(settings) is None or not record_file(settings).exists():
        raise RtchanError("no lab is up; start one with `rtchan lab up NETWORK`")
    saved = json.loads(record_file(settings).read_text())
    if saved.pop("version") != _VERSION:
        raise RtchanError("another version of rtchan started this lab; run `rtchan lab down`")
    saved["nodes"] = {
        name: Node(alias, pid, ip, [Interface(*entry) for entry in interfaces])
        for name, (alias, pid, ip, interfaces) in saved["nodes"].items()
    }
    return Record(**saved)


def take_lock(settings: Settings) -> int:
    """Become the lab's keeper, for as long as the descriptor is open."""
    settings.make_state_folder()
    folder(settings).mkdir(exist_ok=True)
    lock = os.open(folder(settings) / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(lock)
        raise RtchanError("a lab is already up; end it with `rtchan lab down`") from None
    return lock


def keeper_pid(settings: Settings) -> int | None:
    """The process that keeps the lab, or None if no lab is up.

    The answer comes from the lock, which a stale file cannot feign. The keeper itself must not call
    this, since closing the file would end its lock.
    """
    try:
        with open(folder(settings) / "lock") as lock:
            question = struct.pack(_FLOCK, fcntl.F_WRLCK, 0, 0, 0, 0)
            kind, *_, pid = struct.unpack(_FLOCK, fcntl.fcntl(lock, fcntl.F_GETLK, question))
    except FileNotFoundError:
        return None
    if kind == fcntl.F_UNLCK:
        return None
    if pid <= 0:
        raise RtchanError("the lab runs in another process namespace; run this command there")
    return int(pid)
