"""For your own Mininet scripts: links with priority queues, and rtchan's networks as topologies.

net = Mininet(NetworkTopo("ring:5"), controller=RemoteController)
net.addLink(h1, s1, cls=PriorityLink, bw=100, delay="2ms")
"""

from typing import Any

from mininet.link import Intf, Link, TCIntf
from mininet.log import warn
from mininet.node import Host, OVSSwitch, Switch
from mininet.topo import Topo

from rtchan.formats.network.files import load_network
from rtchan.formats.settings import load_settings
from rtchan.host.pacing import uplink_lines
from rtchan.host.programs import run, run_batch, run_json, succeeds
from rtchan.host.shaper import Shaper
from rtchan.lab import interfaces, machine, names, queues
from rtchan.lab.kernel import network_of
from rtchan.lab.vswitch import system_vswitch
from rtchan.model import defaults
from rtchan.model.errors import InputError
from rtchan.model.quantity import parse_duration

__all__ = ["NetworkTopo", "PriorityLink"]

_MEGA = 1_000_000


class _PriorityIntf(TCIntf):  # type: ignore[misc]
    """An interface with priority queues.

    It is a `TCIntf`, since Mininet configures those again once Open vSwitch has wiped their qdiscs.
    """

    _address: str | None = None

    def config(self, bw: float | None = None, delay: str | None = None, **params: Any) -> Any:
        for name in ("loss", "jitter", "max_queue_size"):
            if params.get(name):
                raise InputError(f"no bound holds on a link with {name}; use TCLink for that")
        result = Intf.config(self, **params)
        rate_bps = round(bw * _MEGA) if bw else defaults.LINK_RATE_BPS
        delay_ns = parse_duration(str(delay or 0))
        if delay_ns and not machine.has_netem():
            warn(f"*** {self.name}: the delay is not emulated, since this kernel has no netem\n")
            delay_ns = 0
        on_switch = isinstance(self.node, Switch)
        with network_of(self.node.pid):
            [link] = run_json("ip", "link", "show", "dev", self.name)
            shaper = Shaper(self.name, rate_bps, link["mtu"] + interfaces.HEADER_BYTES)
            succeeds("tc", "qdisc", "del", "dev", self.name, "root")
            lines = queues.port_lines if on_switch else uplink_lines
            run_batch("tc", lines(shaper, delay_ns=delay_ns))
            for command in interfaces.offload_commands(self.name, checksums=False, segments=1):
                run(*command)
            if on_switch:
                self._register(link["address"], shaper, delay_ns)
        return result

    def _register(self, address: str, shaper: Shaper, delay_ns: int) -> None:
        """Record the port's queues for the controller.

        Mininet configures a port once before it is on its bridge, and again afterwards.
        """
        entry = queues.port_entry(shaper, delay_ns, self.node.pid)
        if self._address and isinstance(self.node, OVSSwitch):
            vswitch, userspace = system_vswitch(), self.node.datapath == "user"
            if vswitch.vsctl("--if-exists", "get", "Port", self.name, "name").strip():
                vswitch.leave_queues_alone(self.name)
                entry |= queues.switch_entry(vswitch, userspace=userspace)
                if userspace:
                    vswitch.widen_sockets(self.node.name, self.name)
        with queues.registered_ports(load_settings()) as registered:
            registered[address] = entry
        self._address = address

    def delete(self) -> None:
        if self._address:
            with queues.registered_ports(load_settings()) as registered:
                registered.pop(self._address, None)
        super().delete()


class PriorityLink(Link):  # type: ignore[misc]
    """A Mininet link with priority queues at both ends, of which the controller is told.

    It takes `bw` in Mb/s and `delay`, like `TCLink`.
    """

    def __init__(self, node1: Any, node2: Any, **params: Any) -> None:
        super().__init__(node1, node2, **params | {"cls1": _PriorityIntf, "cls2": _PriorityIntf})


class _RoutedHost(Host):  # type: ignore[misc]
    """A host with routes to the controller, groups and all hosts, whatever their addresses."""

    def config(self, **params: Any) -> Any:
        result = super().config(**params)
        for route in (*interfaces.ON_LINK, "default"):
            self.cmd("ip route add", route, "dev", self.defaultIntf())
        return result


class NetworkTopo(Topo):  # type: ignore[misc]
    """A network file or a built-in name, with its dpids, addresses, port numbers and rates."""

    def build(self, name_or_path: str) -> None:
        network = load_network(str(name_or_path))
        aliases = names.aliases(network)
        for name, switch in network.switches.items():
            self.addSwitch(aliases[name], dpid=f"{switch.dpid:016x}")
        for name, host in network.hosts.items():
            self.addHost(aliases[name], cls=_RoutedHost, ip=f"{host.ip}/8", mac=host.mac)
        for port, ends in names.link_ends(network):
            self.addLink(
                **ends, cls=PriorityLink, bw=port.rate_bps / _MEGA, delay=f"{port.delay_ns}ns"
            )
