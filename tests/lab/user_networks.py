"""A file for `mn --custom`: one network with all that users put behind a switch's ports.

Three OpenFlow switches stand in a line, or in a ring with `--topo users,looped`. The plain switch
`lan` then has a second cable too.
"""

from mininet.node import OVSSwitch
from mininet.topo import Topo

MACHINES = {  # name: the address, and the switch and port of its first interface
    "a": ("10.0.1.9/24", "s1", 1),
    "b": ("10.0.2.9/24", "s3", 1),
    "c": ("10.0.1.3/24", "s2", 1),
    "e": ("10.0.1.4/24", "s3", 2),
    "router": ("10.0.1.1/24", "s1", 2),
    "gateway": ("10.0.1.2/24", "s3", 3),
    "inside": ("192.168.0.2/24", "s2", 2),
    "leased": (None, "s1", 3),
    "mover": ("10.0.1.5/24", "s1", 4),
    "p1": ("10.0.1.21/24", "lan", 1),
    "p2": ("10.0.1.22/24", "lan", 2),
    "v1": ("10.0.3.1/24", "tag1", 1),
    "v2": ("10.0.3.2/24", "tag2", 1),
    "v3": ("10.0.3.3/24", "tag2", 2),
}
TRUNKS = [("s1", 10, "s2", 10), ("s2", 11, "s3", 10)]
RING = ("s3", 11, "s1", 11)


def mac_of(name):
    return f"02:00:00:00:00:{list(MACHINES).index(name) + 1:02x}"


class Plain(OVSSwitch):
    """An ordinary switch, which knows no controller."""

    def __init__(self, name, **options):
        super().__init__(name, **options | {"failMode": "standalone", "datapath": "user"})

    def start(self, controllers):
        super().start([])


class Users(Topo):
    def build(self, looped=False):
        for name in ("s1", "s2", "s3"):
            self.addSwitch(name)
        for number, name in enumerate(("lan", "tag1", "tag2"), 0xF1):
            self.addSwitch(name, cls=Plain, dpid=f"{number:x}")
        for name, (ip, switch, port) in MACHINES.items():
            self.addLink(self.addHost(name, ip=ip, mac=mac_of(name)), switch, port2=port)
        self.addLink("router", "s2", port2=3, params1={"ip": "10.0.2.1/24"})
        self.addLink("gateway", "s2", port2=4, params1={"ip": "192.168.0.1/24"})
        cables = [*TRUNKS, ("lan", 9, "s3", 4), ("tag1", 9, "s1", 5), ("tag2", 9, "s3", 5)]
        for near, near_port, far, far_port in cables + [RING, ("lan", 8, "s3", 6)] * bool(looped):
            self.addLink(near, far, port1=near_port, port2=far_port)


topos = {"users": Users}
