"""Running the system's programs: tc, ip, ethtool and Open vSwitch's."""

import json
import os
import shutil
import subprocess
from collections.abc import Iterable
from typing import Any

from rtchan.model.errors import RtchanError

SYSTEM_FOLDERS = ("/usr/local/sbin", "/usr/sbin", "/sbin")

PACKAGES = {
    "tc": "iproute2",
    "ip": "iproute2",
    "genl": "iproute2",
    "ethtool": "ethtool",
    "ifconfig": "net-tools",
    "mnexec": "mininet",
    "nsenter": "util-linux",
    "ovs-vsctl": "openvswitch-switch",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
}
"""The Debian package of each program that a lab needs."""


def locate(program: str) -> str | None:
    """A program's path. The system's folders are searched too, since PATH may lack them."""
    return shutil.which(program) or shutil.which(program, path=os.pathsep.join(SYSTEM_FOLDERS))


def run(program: str, *arguments: object, stdin: str = "") -> str:
    """Run a program without a shell and return its output. Raises RtchanError if it fails."""
    path = locate(program)
    if not path:
        hint = f"; install the package {PACKAGES[program]}" if program in PACKAGES else ""
        raise RtchanError(f"{program} is not installed{hint}")
    done = subprocess.run(
        [path, *map(str, arguments)], input=stdin, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        cause = " ".join((done.stderr or done.stdout).split()) or f"status {done.returncode}"
        raise RtchanError(f"{program} failed: {cause}")
    return done.stdout


def succeeds(program: str, *arguments: object) -> bool:
    try:
        run(program, *arguments)
    except RtchanError:
        return False
    return True


def run_batch(program: str, lines: Iterable[str]) -> None:
    """Run many commands of `tc` or `ip` in one process, stopping at the first that fails."""
    run(program, "-batch", "-", stdin="".join(f"{line}\n" for line in lines))


def run_json(program: str, *arguments: object) -> Any:
    """Run `tc` or `ip` with `-json`, and return its parsed report."""
    return json.loads(run(program, "-json", *arguments) or "[]")


def require_root(purpose: str) -> None:
    if os.geteuid():
        raise RtchanError(f"{purpose} needs root; run the command with sudo")
