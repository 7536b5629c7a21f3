"""Where the emulated hosts are: in rtchan's own lab, or in the user's Mininet."""

import contextlib
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from rtchan.formats.settings import Settings
from rtchan.host.programs import require_root, run_json
from rtchan.lab.kernel import network_of
from rtchan.lab.mininet_hosts import host_shells
from rtchan.lab.record import folder, keeper_pid, load_record
from rtchan.lab.vswitch import Vswitch, system_vswitch
from rtchan.model.errors import RtchanError


class Testbed(NamedTuple):
    """The emulated network that a probe runs in."""

    pids: Mapping[str, list[int]]
    """For each IP address, a process on each emulated host that has it."""
    switch_pid: int | None
    """The pid of ovs-vswitchd, if it forwards the packets itself."""
    notes: list[str]
    """What this machine cannot emulate of the network."""

    def pid_at(self, address: str) -> int:
        """A process on the one emulated host that has this IP address."""
        pids = self.pids.get(address, [])
        if not pids:
            raise RtchanError(
                f"no emulated host on this machine has the address {address}; a probe needs"
                " `rtchan lab up NETWORK`, or a Mininet of your own"
            )
        if len(pids) > 1:
            raise RtchanError(f"several Mininet hosts have the address {address}; stop the others")
        return pids[0]


def find_testbed(settings: Settings) -> Testbed:
    """Find rtchan's lab if one is up, and otherwise the hosts of any Mininet on this machine."""
    require_root("a probe")
    if keeper_pid(settings) is not None:
        record = load_record(settings)
        hosts = {node.ip: [node.pid] for node in record.nodes.values() if node.ip}
        vswitch = Vswitch(folder(settings) / "ovs")
        return Testbed(hosts, vswitch.running_pid() if record.userspace else None, record.notes)
    pids: dict[str, list[int]] = defaultdict(list)
    for _, pid in host_shells():
        with contextlib.suppress(OSError), network_of(pid):
            for link in run_json("ip", "-4", "address"):
                for address in link.get("addr_info", ()):
                    pids[address["local"]].append(pid)
    switch_pid = None
    with contextlib.suppress(RtchanError):
        vswitch = system_vswitch()
        if "netdev" in vswitch.vsctl("--bare", "--columns=datapath_type", "list", "Bridge"):
            switch_pid = vswitch.running_pid()
    return Testbed(dict(pids), switch_pid, [])
