"""The settings of an emulated interface, other than its queues."""

from rtchan.model.defaults import ETHERNET_FRAME_BYTES, LARGEST_JUMBO_BYTES
from rtchan.model.marking import CONTROLLER_IP

HEADER_BYTES = 14
MTU = ETHERNET_FRAME_BYTES - HEADER_BYTES
ON_LINK = (f"{CONTROLLER_IP}/32", "224.0.0.0/4")
"""What a host needs routes to, whatever its own address: the controller, and groups."""

_LEAST_MTU, _LARGEST_SUPER_PACKET = 68, 65_536


def uses_offloads(frame_bytes: int) -> bool:
    """Whether frames of this size are too large for any MTU, and so must be super-packets."""
    return frame_bytes > LARGEST_JUMBO_BYTES


def frame_commands(interface: str, frame_bytes: int) -> list[list[str]]:
    """Commands that keep what a host sends within `frame_bytes`, by MTU or super-packet size.

    Without super-packets the host also computes its own checksums, which a userspace switch would
    not do for it.
    """
    change = ["ip", "link", "set", "dev", interface]
    if uses_offloads(frame_bytes):
        size = min(frame_bytes - HEADER_BYTES, _LARGEST_SUPER_PACKET)
        return [[*change, "gso_max_size", str(size)]]
    mtu = max(frame_bytes - HEADER_BYTES, _LEAST_MTU)
    return [[*change, "mtu", str(mtu)], *offload_commands(interface, checksums=False, segments=1)]


def offload_commands(interface: str, *, checksums: bool, segments: int) -> list[list[str]]:
    """Commands that set checksum offloading, and how many segments a super-packet may have."""
    return [
        ["ip", "link", "set", "dev", interface, "gso_max_segs", str(segments)],
        ["ethtool", "-K", interface, "tx", "on" if checksums else "off"],
    ]


def address_lines(interface: str, ip: str, *, all_in_ten: bool) -> list[str]:
    """`ip` commands that put every other host, the controller and all groups on the link."""
    routes = ON_LINK if all_in_ten else (*ON_LINK, "default")
    return [
        "link set dev lo up",
        f"address add {ip}/{8 if all_in_ten else 32} dev {interface}",
        *(f"route add {route} dev {interface} src {ip}" for route in routes),
    ]
