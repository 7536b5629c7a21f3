"""The examination behind `rtchan doctor`."""

import importlib.metadata
import os
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from rtchan.host.programs import locate, run
from rtchan.lab import machine


class Finding(NamedTuple):
    """One line of the report: what was checked, and how the machine fares."""

    name: str
    status: Literal["ok", "limited", "missing"]
    """With `missing` there is no lab; with `limited` there is one that emulates less."""
    detail: str


def examine() -> Iterator[Finding]:
    """Check all that a lab needs of this machine. Most checks need root."""
    yield _framework()
    missing = machine.missing_packages()
    if missing:
        yield Finding("programs", "missing", f"apt-get install {' '.join(missing)}")
    else:
        version = _vswitch_version()
        yield Finding("programs", "ok", f"Open vSwitch {version}, Mininet, iproute2, ethtool")
    if not locate("iperf3") or not locate("ping"):
        yield Finding("tools", "limited", "for the examples: apt-get install iperf3 iputils-ping")
    if os.geteuid():
        yield Finding("root", "missing", "a lab needs root, as do the other checks; use sudo")
    elif not machine.can_make_namespaces():
        yield Finding("root", "missing", "no network namespaces; a container needs --privileged")
    elif "iproute2" not in missing:
        yield from _kernel()
        if not missing:
            yield from _meters()
    cores = len(os.sched_getaffinity(0))
    load = os.getloadavg()[0]
    spare = cores - load >= 1.5
    advice = "" if spare else "; with under two idle cores, delays will show the machine's stalls"
    yield Finding("cpu", "ok" if spare else "limited", f"cores {cores}, load {load:.1f}{advice}")


def _framework() -> Finding:
    for package, name in (("ryu", "Ryu"), ("os-ken", "os-ken")):
        try:
            return Finding("controller", "ok", f"{name} {importlib.metadata.version(package)}")
        except importlib.metadata.PackageNotFoundError:
            continue
    return Finding("controller", "missing", "pip install 'os-ken<5'")


def _kernel() -> Iterator[Finding]:
    if modules := machine.missing_modules():
        yield Finding("queues", "missing", f"the kernel lacks the modules {', '.join(modules)}")
    elif not machine.can_forward_at_egress():
        detail = "without nftables and Linux 5.16, a paced sender that is too fast loses packets"
        yield Finding("queues", "limited", detail)
    else:
        yield Finding("queues", "ok", "strict priority and pacing (veth, HTB, u32, TBF, ifb)")
    if machine.has_kernel_datapath():
        yield Finding("datapath", "ok", "kernel")
    elif not machine.has_userspace_datapath():
        yield Finding("datapath", "missing", "the kernel has neither openvswitch nor /dev/net/tun")
    elif _numbers(os.uname().release) < (5, 6):
        yield Finding("datapath", "limited", "userspace, with small buffers before Linux 5.6")
    else:
        detail = "userspace (no openvswitch module): a flood of small packets can outrun it"
        yield Finding("datapath", "limited", detail)
    if machine.has_netem():
        yield Finding("link delay", "ok", "emulated with netem")
    else:
        yield Finding("link delay", "limited", "not emulated (no sch_netem); bounds still count it")


def _meters() -> Iterator[Finding]:
    """Warn of old meters, which add a second of their rate to the burst."""
    if machine.has_kernel_datapath():
        name, version, mended = "Linux", os.uname().release, "5.12"
    else:
        name, version, mended = "Open vSwitch", _vswitch_version(), "2.16"
    if _numbers(version) < _numbers(mended):
        detail = f"before {name} {mended} they pass too large a burst, so a source can harm others"
        yield Finding("meters", "limited", detail)


def _vswitch_version() -> str:
    return run("ovs-vsctl", "--version").splitlines()[0].split()[-1]


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:2]))
