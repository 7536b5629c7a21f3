"""Finds the ports that have lost the queues which rtchan gave them, and sets those up again.

Open vSwitch wipes a port's queues whenever the port is added to a bridge without its QoS setting,
as when Mininet restarts a switch. OpenFlow shows nothing of that, so the controller asks `tc`. It
can do so only for ports on its own machine.
"""

import contextlib
import json
import os
import sys
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from rtchan.formats.queues import Fault, Ports, read_ports
from rtchan.formats.settings import Settings, load_settings
from rtchan.host.programs import run, run_batch, succeeds
from rtchan.host.shaper import HANDLE, QUEUE_COUNT, SCHEDULER, Shaper, site_of
from rtchan.lab import queues
from rtchan.lab.interfaces import HEADER_BYTES, MTU
from rtchan.lab.kernel import network_of
from rtchan.lab.vswitch import Vswitch, system_vswitch
from rtchan.model.errors import RtchanError


class QueueCheck:
    """Checks and mends ports' queues. Ports are named by hardware address, as in `queues.json`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def faults(self, addresses: Collection[str]) -> dict[str, Fault]:
        """What is wrong with each of these ports. Those that cannot be seen are left out."""
        by_place: dict[int | None, Ports] = defaultdict(dict)
        for address, entry in read_ports(self._settings.queues_file).items():
            if address in addresses:
                with contextlib.suppress(OSError):
                    by_place[_way_in(entry)][address] = entry
        found: dict[str, Fault] = {}
        for pid, entries in by_place.items():
            with contextlib.suppress(RtchanError):
                found.update(_faults_in(pid, entries))
        return found

    def mend(self, addresses: Collection[str]) -> None:
        """Set these ports' queues up again, or raise RtchanError with the cause.

        Another process does the work, since entering a namespace would move every green thread.
        """
        if os.geteuid():
            raise RtchanError("the controller does not run as root")
        run(sys.executable, "-m", __name__, self._settings.state, *addresses)


def _way_in(entry: dict[str, Any]) -> int | None:
    """A process through which to enter the port's network namespace, or None if we are in it.

    Raises OSError if the recorded process is no longer there.
    """
    own = queues.namespace_of("self")
    if entry.get("namespace", own) == own:
        return None
    if queues.namespace_of(entry["pid"]) != entry["namespace"]:
        raise ProcessLookupError(entry["pid"])
    return int(entry["pid"])


def _faults_in(pid: int | None, entries: Ports) -> Iterator[tuple[str, Fault]]:
    enter = ("nsenter", f"--net=/proc/{pid}/ns/net", "--") if pid else ()
    links, qdiscs = (
        json.loads(run(*enter, program, "-json", subject, "show"))
        for program, subject in (("ip", "link"), ("tc", "qdisc"))
    )
    shaped = {qdisc["dev"] for qdisc in qdiscs if qdisc["handle"] == HANDLE}
    strict = {qdisc["dev"] for qdisc in qdiscs if qdisc["handle"] == SCHEDULER}
    counts = Counter(each["dev"] for each in qdiscs if each.get("parent", "").startswith(SCHEDULER))
    for link in links:
        name, address = link["ifname"], link.get("address")
        if not (entry := entries.get(address)):
            continue
        if name in shaped and name not in strict and "namespace" not in entry:
            yield address, "outdated"
        elif counts[name] != QUEUE_COUNT:
            yield address, "lost"
        elif link["mtu"] > max(entry["frame_bytes"] - HEADER_BYTES, MTU):
            yield address, "mtu"
        elif "vswitch_pid" in entry and entry["vswitch_pid"] != _pid_at(entry["vswitch"]):
            yield address, "restarted"


def _pid_at(folder: str) -> int | None:
    return Vswitch(Path(folder)).running_pid()


def _mend(address: str, entry: dict[str, Any], widened: set[str]) -> None:
    """Set one port up again. Call this in the port's namespace.

    `widened` collects the bridges whose sockets have been seen to.
    """
    links = json.loads(run("ip", "-json", "link", "show"))
    for name in (link["ifname"] for link in links if link.get("address") == address):
        vswitch = Vswitch(Path(entry["vswitch"])) if "vswitch" in entry else system_vswitch()
        bridge = vswitch.vsctl("port-to-br", name).strip()
        vswitch.leave_queues_alone(name)
        vswitch.turn_off_in_band(bridge)
        if dict(_faults_in(None, {address: entry})).get(address) == "lost":
            site = site_of(name)
            if site.occupied:
                succeeds("tc", *site.removal.split())
            shaper = Shaper(name, entry["rate_bps"], entry["frame_bytes"])
            delay_ns = 0 if site.delay_ns else entry["delay_ns"]
            lines = queues.port_lines(shaper, site.parent, delay_ns, entry.get("buffer_bytes", 0))
            run_batch("tc", lines)
        userspace = vswitch.is_userspace(bridge)
        if userspace and bridge not in widened:
            vswitch.widen_sockets(bridge, name)
        widened.add(bridge)
        entry |= queues.switch_entry(vswitch, userspace=userspace)


def _main(state: str, *addresses: str) -> None:
    failures, widened = [], set[str]()
    with queues.registered_ports(load_settings(environ={"RTCHAN_STATE": state})) as registered:
        for address in registered.keys() & addresses:
            entry = registered[address]
            try:
                with network_of(_way_in(entry) or os.getpid()):
                    _mend(address, entry, widened)
            except (RtchanError, OSError) as error:
                failures.append(str(error))
    if failures:
        sys.exit(failures[0])


if __name__ == "__main__":
    _main(*sys.argv[1:])
