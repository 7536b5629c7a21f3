"""Builds a network in Mininet. Everything is made inside namespaces, so ending their processes
removes it all; Mininet's own tear-down and its changes to sysctls are never used."""

import contextlib
import os
import shlex
from pathlib import Path
from typing import Any

from mininet.net import Mininet
from mininet.node import Node as Shell
from mininet.node import OVSSwitch, RemoteController

from rtchan.formats.settings import Settings
from rtchan.host import pacing
from rtchan.host.programs import run, run_batch, run_json
from rtchan.host.shaper import Shaper
from rtchan.lab import interfaces, machine, names, queues
from rtchan.lab.kernel import network_of
from rtchan.lab.processes import raise_file_limit
from rtchan.lab.record import Interface, Node, folder
from rtchan.lab.relay import openflow_address
from rtchan.lab.vswitch import Vswitch
from rtchan.model.errors import RtchanError
from rtchan.model.network import Network, Port
from rtchan.model.quantity import format_duration


class _Switch(OVSSwitch):  # type: ignore[misc]
    """A bridge in the switches' namespace, whose ports keep their qdiscs."""

    def _popen(self, argv: list[str], **options: Any) -> Any:
        return super()._popen([*self.params["prefix"], *argv], **options)

    @classmethod
    def isOldOVS(cls) -> bool:
        return False

    def intfOpts(self, interface: Any) -> str:
        return f"{super().intfOpts(interface)} -- set Port {interface} qos={self.params['qos']}"


class _Controller(RemoteController):  # type: ignore[misc]
    def checkListening(self) -> None:
        """Mininet's check needs telnet, and the lab makes its own."""


class Emulation:
    """A network's hosts, switches, links and queues, in Mininet with a private Open vSwitch."""

    def __init__(self, network: Network, settings: Settings, namespaces: set[int]) -> None:
        """`namespaces` gains each network namespace as it is made, held open from then on."""
        self.network = network
        self.userspace = not machine.has_kernel_datapath()
        self._settings = settings
        self._namespaces = namespaces
        self.notes: list[str] = []
        longest_ns = max((link.delay_ns for link in network.links), default=0)
        self._delays = bool(longest_ns) and machine.has_netem()
        if longest_ns and not self._delays:
            self.notes.append(
                f"link delays (up to {format_duration(longest_ns)}) are not emulated, since this"
                " kernel has no netem; bounds still count them"
            )
        self._aliases = names.aliases(network)
        self._interfaces = names.interface_names(network)
        raise_file_limit()
        Mininet.inited = True  # its `init` raises a dozen sysctls and never puts them back
        self.net = Mininet(controller=None, build=False)
        self.switches_pid: int = self._claim(Shell("switches")).pid
        prefix = ("mnexec", "-a", str(self.switches_pid))
        self.vswitch = Vswitch(folder(settings) / "ovs", prefix)

    @property
    def nodes(self) -> dict[str, Node]:
        return {
            name: Node(
                alias,
                self.net[alias].pid if name in self.network.hosts else self.switches_pid,
                self.network.hosts[name].ip if name in self.network.hosts else None,
                [
                    Interface(self._interfaces[port.id], port.number, port.peer)
                    for port in self.network.ports_of[name]
                ],
            )
            for name, alias in self._aliases.items()
        }

    def build(self, controllers: int = 1) -> None:
        """Make everything but the bridges, which are started once the controllers listen."""
        os.environ.update(self.vswitch.environment)
        offloads = interfaces.uses_offloads(self.network.max_frame_bytes)
        self.vswitch.start_database(offloads=offloads and self.userspace)
        self.vswitch.start_switch()
        self._add_controllers(controllers)
        self._add_nodes()
        self._add_links()
        hosts_file = self._write_hosts_file()
        all_in_ten = all(host.ip.startswith("10.") for host in self.network.hosts.values())
        for name in self.network.hosts:
            self._configure_host(name, hosts_file, all_in_ten)
        self._add_queues()
        self.net.built = True

    def start_bridges(self) -> None:
        for switch in self.net.switches:
            switch.start(self.net.controllers)
        _Switch.batchStartup(self.net.switches, run=lambda line, shell: run("sh", "-c", line))
        failures = self.vswitch.vsctl("--bare", "--columns=error", "list", "Interface").strip()
        if failures:
            raise RtchanError(f"Open vSwitch could not add a port: {failures.splitlines()[0]}")
        port = next((port for port in self.network.ports.values() if not port.is_uplink), None)
        if not (self.userspace and port):
            return
        if not self.vswitch.widen_sockets(self._aliases[port.node], self._interfaces[port.id]):
            self.notes.append(
                "the switch's socket buffers could not be raised (that needs Linux 5.6 and the"
                " right to trace), so a flood may cost channels packets"
            )

    def _claim(self, shell: Any) -> Any:
        """Note a new namespace, and silence IPv6 on the interfaces that it will get."""
        self._namespaces.add(os.fstat(os.open(f"/proc/{shell.pid}/ns/net", os.O_RDONLY)).st_ino)
        with network_of(shell.pid), contextlib.suppress(OSError):
            Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
        return shell

    def _add_controllers(self, count: int) -> None:
        for index in range(count):
            ip, port = openflow_address(index)
            name = f"{names.CONTROLLER}.{index}" if index else names.CONTROLLER
            self.net.addController(name, _Controller, ip=ip, port=port)

    def _add_nodes(self) -> None:
        qos = self.vswitch.vsctl("--no-wait", "create", "QoS", "type=linux-noop").strip()
        for name, switch in self.network.switches.items():
            self.net.addSwitch(
                self._aliases[name],
                _Switch,
                dpid=f"{switch.dpid:016x}",
                datapath="user" if self.userspace else "kernel",
                batch=True,
                prefix=self.vswitch.prefix,
                qos=qos,
            )
        for name in self.network.hosts:
            self._claim(self.net.addHost(self._aliases[name]))

    def _add_links(self) -> None:
        for port, ends in names.link_ends(self.network):
            try:
                self.net.addLink(**ends)
            except Exception as error:  # Mininet raises nothing more specific
                raise RtchanError(f"the link {port} could not be made: {error}") from None

    def _write_hosts_file(self) -> Path:
        """So that `ping h2` works on a host."""
        lines = [f"{host.ip} {self._aliases[name]}\n" for name, host in self.network.hosts.items()]
        with contextlib.suppress(OSError):
            lines.append(Path("/etc/hosts").read_text(errors="replace"))
        path = folder(self._settings) / "hosts"
        path.write_text("".join(lines))
        return path

    def _configure_host(self, name: str, hosts_file: Path, all_in_ten: bool) -> None:
        port, shell = self.network.uplink(name), self.net[self._aliases[name]]
        interface, ip = self._interfaces[port.id], self.network.hosts[name].ip
        shell.intf().ip = ip
        with network_of(shell.pid):
            for command in interfaces.frame_commands(interface, self.network.max_frame_bytes):
                run(*command)
            run_batch("ip", interfaces.address_lines(interface, ip, all_in_ten=all_in_ten))
            run_batch("tc", pacing.uplink_lines(self._shaper(port), delay_ns=self._delay_ns(port)))
        # Mounts in the host's own namespace. With the second, what it paces ends with it.
        pacing.FOLDER.mkdir(exist_ok=True)
        shell.cmd(f"mount --bind {shlex.quote(str(hosts_file))} /etc/hosts")
        shell.cmd(f"mount -t tmpfs rtchan {pacing.FOLDER}")

    def _add_queues(self) -> None:
        ports = [port for port in self.network.ports.values() if not port.is_uplink]
        buffers_bytes = {port: max(it.buffer_bytes or 0 for it in port.classes) for port in ports}
        lines = []
        for port in ports:
            lines += queues.port_lines(
                self._shaper(port), delay_ns=self._delay_ns(port), buffer_bytes=buffers_bytes[port]
            )
        with network_of(self.switches_pid), queues.registered_ports(self._settings) as registered:
            if (mtu := self.network.mtu_frame_bytes - interfaces.HEADER_BYTES) > interfaces.MTU:
                ends = (self._interfaces[port.id] for port in ports)
                run_batch("ip", (f"link set dev {name} mtu {mtu}" for name in ends))
            run_batch("tc", lines)
            addresses = {link["ifname"]: link.get("address") for link in run_json("ip", "link")}
            for port in ports:
                shaper, delay_ns = self._shaper(port), self._delay_ns(port)
                entry = queues.port_entry(shaper, delay_ns, self.switches_pid)
                entry |= queues.switch_entry(self.vswitch, userspace=self.userspace)
                entry |= {"lab": True, "buffer_bytes": buffers_bytes[port]}
                registered[addresses[self._interfaces[port.id]]] = entry

    def _shaper(self, port: Port) -> Shaper:
        return Shaper(self._interfaces[port.id], port.rate_bps, self.network.max_frame_bytes)

    def _delay_ns(self, port: Port) -> int:
        return port.delay_ns if self._delays else 0
