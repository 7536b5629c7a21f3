"""Priority queues on the ports of Open vSwitch bridges that somebody else made, and their removal.

Where a port leads to a Mininet host, the host's end is shaped too and its offloads are turned
off: bounds count on the link's rate in both directions, and on frames of ordinary size. It also
gets the routes that a host in the lab has.
"""

import contextlib
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rtchan.formats.queues import Ports
from rtchan.formats.settings import Settings
from rtchan.host import pacing
from rtchan.host.programs import require_root, run, run_batch, run_json, succeeds
from rtchan.host.shaper import Shaper, Site, line_speed_bps, site_of
from rtchan.lab import interfaces, queues
from rtchan.lab.kernel import network_of
from rtchan.lab.mininet_hosts import host_shells
from rtchan.lab.vswitch import NO_IN_BAND, OURS, Vswitch, system_vswitch
from rtchan.model import defaults
from rtchan.model.errors import InputError, RtchanError, did_you_mean, quoted


@dataclass(frozen=True)
class _Port:
    """An interface of an Open vSwitch bridge, as it was found."""

    bridge: str
    userspace: bool
    has_foreign_qos: bool
    link: dict[str, Any]
    """As `ip -details -json link` has it."""
    host_pid: int | None
    """A process of the Mininet host at the other end, if there is one."""

    @property
    def name(self) -> str:
        return str(self.link["ifname"])


def prepare(
    settings: Settings, bridges: Sequence[str], rate_bps: int | None
) -> list[dict[str, Any]]:
    """Give the bridges' ports priority queues, and return a report for each port.

    If one port fails, those done before it are put back.
    """
    vswitch = system_vswitch()
    ports = _ports(vswitch, bridges)
    for port in ports:
        if port.has_foreign_qos:
            raise RtchanError(
                f"{port.name} has a QoS setting of its own;"
                f" remove it with `ovs-vsctl clear Port {port.name} qos`"
            )
        site_of(port.name)
    with queues.registered_ports(settings) as registered, contextlib.ExitStack() as on_failure:
        for port in ports:
            on_failure.callback(_restore, vswitch, port, registered)
            _set_up(vswitch, port, registered, rate_bps)
        on_failure.pop_all()
        entries = [registered[port.link["address"]] for port in ports]
    if slow := next((port for port in ports if port.userspace), None):
        vswitch.widen_sockets(slow.bridge, slow.name)
    return [
        {"bridge": port.bridge, "port": port.name}
        | {key: entry[key] for key in ("rate_bps", "delay_ns")}
        | {"rate_from": entry.get("prepared", {}).get("rate_from", "link")}
        for port, entry in zip(ports, entries, strict=True)
    ]


def undo(settings: Settings, bridges: Sequence[str]) -> list[str]:
    """Take back what `prepare` did, and return the names of the ports that were put back."""
    vswitch = system_vswitch()
    ports = _ports(vswitch, bridges)
    with queues.registered_ports(settings) as registered:
        return [port.name for port in ports if _restore(vswitch, port, registered)]


def _set_up(vswitch: Vswitch, port: _Port, registered: Ports, rate_bps: int | None) -> None:
    """Give one port its queues.

    Changes are noted in the port's entry, so that they can be undone even if this fails half way. A
    second run keeps the first one's notes.
    """
    site, address = site_of(port.name), port.link["address"]
    before = registered.get(address, {})
    shaper = Shaper(port.name, 0, port.link["mtu"] + interfaces.HEADER_BYTES)
    if site.occupied:
        is_own = before and "prepared" not in before  # the link class has made its queues
        if is_own and site.is_strict and before["frame_bytes"] >= shaper.frame_bytes:
            return
        run_batch("tc", [site.removal])
        rate_bps = site.rate_bps if is_own else rate_bps
        site = site_of(port.name)
    rate_bps, rate_from = _rate(port, site, rate_bps)
    shaper = replace(shaper, rate_bps=rate_bps)
    changes: dict[str, Any] = before.get("prepared", {}) | {"rate_from": rate_from}
    entry = queues.port_entry(shaper, site.delay_ns, os.getpid())
    entry |= queues.switch_entry(vswitch, userspace=port.userspace)
    registered[address] = entry | {"prepared": changes}
    vswitch.leave_queues_alone(port.name)
    if vswitch.turn_off_in_band(port.bridge):
        changes["in_band"] = True
    run_batch("tc", queues.port_lines(shaper, site.parent))
    if port.host_pid:
        with network_of(port.host_pid):
            _set_up_host(_host_end(port), changes, rate_bps, pacing.folder_of(port.host_pid))


def _set_up_host(end: dict[str, Any], changes: dict[str, Any], rate_bps: int, folder: Path) -> None:
    """Set up the host's end of a link. Call this in the host's namespace.

    The channels that the host paces stay paced.
    """
    name = end["ifname"]
    changes.setdefault("segments", end["gso_max_segs"])
    changes.setdefault("checksums", "tx-checksumming: on" in run("ethtool", "-k", name))
    for command in interfaces.offload_commands(name, checksums=False, segments=1):
        run(*command)
    added = [it for it in interfaces.ON_LINK if succeeds("ip", "route", "add", it, "dev", name)]
    changes["routes"] = list(dict.fromkeys([*changes.get("routes", ()), *added]))
    pacing.renew_queues(name, folder)
    site = site_of(name)
    if not site.occupied:
        changes["uplink"] = True
        run_batch("tc", pacing.uplink_lines(Shaper(name, site.rate_bps or rate_bps), site.parent))
    elif site.parent == "root":
        run_batch("tc", [Shaper(name, rate_bps).rate_change()])


def _restore(vswitch: Vswitch, port: _Port, registered: Ports) -> bool:
    """Undo the changes noted for one port. Returns False if there were none."""
    changes = registered.get(port.link["address"], {}).get("prepared")
    if not changes:
        return False
    del registered[port.link["address"]]
    _remove_shaper(port.name)
    if changes.get("in_band"):
        vswitch.vsctl("remove", "Bridge", port.bridge, *NO_IN_BAND.split(":"))
    qos = vswitch.vsctl("get", "Port", port.name, "qos").strip()
    if qos != "[]" and not port.has_foreign_qos:
        vswitch.vsctl("clear", "Port", port.name, "qos", "--", "destroy", "QoS", qos)
    if port.host_pid and "checksums" in changes:
        with network_of(port.host_pid):
            name = _host_end(port)["ifname"]
            for command in interfaces.offload_commands(
                name, checksums=changes["checksums"], segments=changes["segments"]
            ):
                run(*command)
            for route in changes.get("routes", ()):
                succeeds("ip", "route", "del", route, "dev", name)
            if "uplink" in changes:
                _remove_shaper(name)
    return True


def _remove_shaper(interface: str) -> None:
    site = site_of(interface)
    if site.occupied:
        run_batch("tc", [site.removal])


def _rate(port: _Port, site: Site, asked_bps: int | None) -> tuple[int, str]:
    """The rate to shape a port to, and where that figure comes from."""
    if site.rate_bps:
        return site.rate_bps, "link"
    if asked_bps:
        return asked_bps, "--rate"
    if "linkinfo" in port.link:  # virtual, so its speed means nothing
        return defaults.LINK_RATE_BPS, "default"
    return line_speed_bps(port.name), "link"


def _host_end(port: _Port) -> dict[str, Any]:
    """The interface at the host's end of a port's link. Call this in the host's namespace."""
    links: list[dict[str, Any]] = run_json("ip", "-details", "link")
    return next(link for link in links if link["ifindex"] == port.link["link_index"])


def _ports(vswitch: Vswitch, names: Sequence[str]) -> list[_Port]:
    """The interfaces of the named bridges, or of all that have a controller."""
    require_root("preparing switches")
    bridges = {row["name"]: row for row in _table(vswitch, "Bridge")}
    for name in names:
        if name not in bridges:
            raise InputError(f"there is no bridge {quoted(name)}{did_you_mean(name, bridges)}")
    chosen = dict.fromkeys(names or sorted(name for name in bridges if bridges[name]["controller"]))
    if not chosen:
        raise RtchanError("Open vSwitch has no bridge with a controller; start the network first")
    ours = {row["_uuid"] for row in _table(vswitch, "QoS") if OURS in dict(row["external_ids"])}
    qos_of = {row["name"]: row["qos"] for row in _table(vswitch, "Port")}
    kinds = {row["name"]: row["type"] for row in _table(vswitch, "Interface")}
    links = {link["ifname"]: link for link in run_json("ip", "-details", "link")}
    hosts = dict(host_shells())
    ports = []
    for bridge in chosen:
        for name in vswitch.vsctl("list-ports", bridge).split():
            if kinds.get(name) not in ("", "system"):
                continue  # patch ports, tunnels and bonds have no queue of their own
            if name not in links:
                raise RtchanError(f"{bridge}'s port {name} is not in this network namespace")
            userspace = bridges[bridge]["datapath_type"] == "netdev"
            foreign = bool(qos_of[name]) and qos_of[name] not in ours
            host_pid = hosts.get(str(links[name].get("link_netnsid")))
            ports.append(_Port(bridge, userspace, foreign, links[name], host_pid))
    return ports


def _table(vswitch: Vswitch, name: str) -> list[dict[str, Any]]:
    """Rows, with OVSDB's tags (RFC 7047, section 5.1) taken off sets, maps and references."""
    table = json.loads(vswitch.vsctl("--format=json", "list", name))
    return [
        {
            heading: cell[1] if isinstance(cell, list) else cell
            for heading, cell in zip(table["headings"], row, strict=True)
        }
        for row in table["data"]
    ]
