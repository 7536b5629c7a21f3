"""The few frames that the controller reads and writes itself. Anything malformed reads as None."""

import socket
import struct
from ipaddress import IPv4Address
from typing import NamedTuple

from rtchan.model import marking

IPV4_ETHERTYPE = 0x0800
TAG_ETHERTYPES = (0x8100, 0x88A8)
"""The types of a VLAN tag, in IEEE 802.1Q and 802.1ad."""
ARP_REQUEST, ARP_REPLY = 1, 2
BROADCAST_MAC = "ff:ff:ff:ff:ff:ff"
NO_IP = "0.0.0.0"
PROBE_MAC = "02:72:74:63:68:02"
BOUNCE_MAC = "02:72:74:63:68:03"
"""A switch sends a probe with this destination straight back, with no controller."""

_SHORTEST_FRAME_BYTES = 60
_ARP_KIND = struct.pack("!HHBB", 1, IPV4_ETHERTYPE, 6, 4)  # Ethernet, IPv4, their address lengths
_UDP = 17
_IPV4_NO_OPTIONS, _IPV4_MOST_OPTIONS = 0x45, 0x4F  # the first byte: version and header length
_DONT_FRAGMENT = 0x4000
_MORE_FRAGMENTS_OR_OFFSET = 0x3FFF
_TTL = 64
_INITIAL_TTLS = (64, 128, 255)
_TAG_AT, _TAG_BYTES = 12, 4


class Sender(NamedTuple):
    """The IP and MAC addresses of a host, or of the controller."""

    ip: str
    mac: str


CONTROLLER = Sender(marking.CONTROLLER_IP, marking.CONTROLLER_MAC)


class Arp(NamedTuple):
    """An ARP request or reply that has reached the controller."""

    sender: Sender
    target_ip: str
    is_request: bool


class Packet(NamedTuple):
    """An IPv4 packet that has reached the controller."""

    sender: Sender
    target_ip: str
    ttl: int
    reply_port: int | None = None
    """The UDP source port, if this is a whole datagram for the controller's address and port."""
    payload: bytes = b""

    @property
    def was_routed(self) -> bool:
        """Whether it seems to have passed a router: its TTL is none that a host begins with."""
        return self.ttl not in _INITIAL_TTLS


class Probe(NamedTuple):
    """A frame that the controller sent over a link, to find the link or to see that it works."""

    payload: bytes


def mac_number(mac: str) -> int:
    return int(mac.replace(":", ""), 16)


def ip_number(ip: str) -> int:
    return int.from_bytes(socket.inet_aton(ip), "big")


def addresses_of(frame: bytes) -> tuple[str, str]:
    """A frame's source and destination MAC addresses."""
    return frame[6:12].hex(":"), frame[:6].hex(":")


def is_group(mac: str) -> bool:
    """Whether a MAC address is a multicast one. Broadcast counts as such."""
    return bool(int(mac[:2], 16) & 1)


def is_group_ip(ip: str) -> bool:
    return IPv4Address(ip).is_multicast


def tag_of(frame: bytes) -> bytes:
    """A frame's outer VLAN tag, with its type. It is empty if there is none."""
    tag = frame[_TAG_AT : _TAG_AT + _TAG_BYTES]
    return tag if int.from_bytes(tag[:2], "big") in TAG_ETHERTYPES else b""


def vlan_of(frame: bytes) -> int | None:
    """The VLAN id in a frame's tag, or None if it has no tag."""
    tag = tag_of(frame)
    return int.from_bytes(tag[2:], "big") & 0xFFF if tag else None


def tagged(frame: bytes, tag: bytes) -> bytes:
    return frame[:_TAG_AT] + tag + frame[_TAG_AT:]


def ethertype_of(frame: bytes) -> int:
    """The type that a switch matches, which is the one behind the outer tag."""
    at = _TAG_AT + len(tag_of(frame))
    return int.from_bytes(frame[at : at + 2], "big")


def read(frame: bytes) -> Arp | Packet | Probe | None:
    """Parse the frame of a packet-in. Returns None if it is malformed or of another kind."""
    mac, ethertype = addresses_of(frame)[0], ethertype_of(frame)
    body = frame[_TAG_AT + len(tag_of(frame)) + 2 :]
    if ethertype == marking.PROBE_ETHERTYPE:
        return Probe(body)
    if ethertype == marking.ARP_ETHERTYPE and len(body) >= 28 and body.startswith(_ARP_KIND):
        sender = Sender(socket.inet_ntoa(body[14:18]), mac)
        is_request = int.from_bytes(body[6:8], "big") == ARP_REQUEST
        return Arp(sender, socket.inet_ntoa(body[24:28]), is_request)
    if ethertype == IPV4_ETHERTYPE and len(body) >= 20:
        return _read_ip(body, mac) if _IPV4_NO_OPTIONS <= body[0] <= _IPV4_MOST_OPTIONS else None
    return None


def _read_ip(body: bytes, mac: str) -> Packet:
    source_ip, target_ip = socket.inet_ntoa(body[12:16]), socket.inet_ntoa(body[16:20])
    packet = Packet(Sender(source_ip, mac), target_ip, body[8])
    udp = body[4 * (body[0] & 15) :]
    is_fragment = int.from_bytes(body[6:8], "big") & _MORE_FRAGMENTS_OR_OFFSET
    if body[9] != _UDP or is_fragment or len(udp) < 8:
        return packet
    # The checksum is not tested: with offloading, a virtual host never fills it in.
    source_port, port, length = struct.unpack_from("!HHH", udp)
    is_ours = (target_ip, port) == (CONTROLLER.ip, marking.CONTROLLER_PORT)
    if not is_ours or not 8 <= length <= len(udp):
        return packet
    return packet._replace(reply_port=source_port, payload=udp[8:length])


def arp(sender: Sender, target: Sender, *, is_request: bool) -> bytes:
    body = _ARP_KIND + struct.pack("!H", ARP_REQUEST if is_request else ARP_REPLY)
    for each in (sender, target):
        body += _mac_bytes(each.mac) + socket.inet_aton(each.ip)
    return _frame(target.mac, marking.ARP_ETHERTYPE, body)


def search(ip: str) -> bytes:
    """An ARP probe (RFC 5227) for `ip`. A host answers whatever its subnet, and learns nothing."""
    return arp(Sender(NO_IP, CONTROLLER.mac), Sender(ip, BROADCAST_MAC), is_request=True)


def announcement(host: Sender) -> bytes:
    """A gratuitous ARP request, which makes others take this MAC address for the host's IP."""
    frame = arp(host, Sender(host.ip, BROADCAST_MAC), is_request=True)
    return frame[:6] + _mac_bytes(host.mac) + frame[12:]


def datagram(target: Sender, port: int, payload: bytes) -> bytes:
    """The frame of a UDP datagram from the controller to a host."""
    udp = struct.pack("!HHHH", marking.CONTROLLER_PORT, port, 8 + len(payload), 0) + payload
    tos, length = marking.CONTROL_DSCP << 2, 20 + len(udp)
    start = struct.pack("!BBHHHBB", _IPV4_NO_OPTIONS, tos, length, 0, _DONT_FRAGMENT, _TTL, _UDP)
    addresses = socket.inet_aton(CONTROLLER.ip) + socket.inet_aton(target.ip)
    checksum = -sum(struct.unpack("!9H", start + addresses)) % 0xFFFF
    return _frame(target.mac, IPV4_ETHERTYPE, start + struct.pack("!H", checksum) + addresses + udp)


def probe(payload: bytes, *, bounce: bool) -> bytes:
    """The frame of a link probe. With `bounce`, the far switch returns it by itself."""
    return _frame(BOUNCE_MAC if bounce else PROBE_MAC, marking.PROBE_ETHERTYPE, payload)


def _frame(target_mac: str, ethertype: int, body: bytes) -> bytes:
    head = _mac_bytes(target_mac) + _mac_bytes(CONTROLLER.mac) + struct.pack("!H", ethertype)
    return (head + body).ljust(_SHORTEST_FRAME_BYTES, b"\0")


def _mac_bytes(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))
