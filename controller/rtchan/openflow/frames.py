"""The few frames that the controller reads and writes itself. Anything malformed reads as None."""

import socket
import struct
from typing import NamedTuple

from rtchan.model import marking

IPV4_ETHERTYPE = 0x0800
BROADCAST_MAC = "ff:ff:ff:ff:ff:ff"
NO_IP = "0.0.0.0"
PROBE_MAC = "02:72:74:63:68:02"
BOUNCE_MAC = "02:72:74:63:68:03"
"""A switch sends a probe with this destination straight back, with no controller."""

_SHORTEST_FRAME_BYTES = 60
_ARP_KIND = struct.pack("!HHBB", 1, IPV4_ETHERTYPE, 6, 4)
_UDP = 17


class Sender(NamedTuple):
    ip: str
    mac: str


CONTROLLER = Sender(marking.CONTROLLER_IP, marking.CONTROLLER_MAC)


class Arp(NamedTuple):
    sender: Sender
    target_ip: str
    is_request: bool


class Packet(NamedTuple):
    """IPv4."""

    sender: Sender
    dscp: int
    reply_port: int | None = None
    """Set if this is a whole datagram for the controller."""
    payload: bytes = b""


class Probe(NamedTuple):
    payload: bytes


def mac_number(mac: str) -> int:
    return int(mac.replace(":", ""), 16)


def ip_number(ip: str) -> int:
    return int.from_bytes(socket.inet_aton(ip), "big")


def read(frame: bytes) -> Arp | Packet | Probe | None:
    mac, ethertype, body = frame[6:12].hex(":"), int.from_bytes(frame[12:14], "big"), frame[14:]
    if ethertype == marking.PROBE_ETHERTYPE:
        return Probe(body)
    if ethertype == marking.ARP_ETHERTYPE and len(body) >= 28 and body.startswith(_ARP_KIND):
        sender = Sender(socket.inet_ntoa(body[14:18]), mac)
        return Arp(sender, socket.inet_ntoa(body[24:28]), body[6:8] == b"\0\1")
    if ethertype == IPV4_ETHERTYPE and len(body) >= 20 and 0x45 <= body[0] <= 0x4F:
        return _read_ip(body, mac)
    return None


def _read_ip(body: bytes, mac: str) -> Packet:
    packet = Packet(Sender(socket.inet_ntoa(body[12:16]), mac), body[1] >> 2)
    udp = body[4 * (body[0] & 15) :]
    is_fragment = int.from_bytes(body[6:8], "big") & 0x3FFF
    if body[9] != _UDP or is_fragment or len(udp) < 8:
        return packet
    # The checksum is not tested: with offloading, a virtual host never fills it in.
    source_port, port, length = struct.unpack_from("!HHH", udp)
    target = socket.inet_ntoa(body[16:20]), port
    if target != (CONTROLLER.ip, marking.CONTROLLER_PORT) or not 8 <= length <= len(udp):
        return packet
    return packet._replace(reply_port=source_port, payload=udp[8:length])


def arp(sender: Sender, target: Sender, *, is_request: bool) -> bytes:
    body = _ARP_KIND + struct.pack("!H", 1 if is_request else 2)
    for each in (sender, target):
        body += _mac_bytes(each.mac) + socket.inet_aton(each.ip)
    return _frame(target.mac, marking.ARP_ETHERTYPE, body)


def search(ip: str) -> bytes:
    """An ARP probe (RFC 5227): a host answers it whatever its subnet, and learns nothing."""
    return arp(Sender(NO_IP, CONTROLLER.mac), Sender(ip, BROADCAST_MAC), is_request=True)


def datagram(target: Sender, port: int, payload: bytes) -> bytes:
    udp = struct.pack("!HHHH", marking.CONTROLLER_PORT, port, 8 + len(payload), 0) + payload
    start = struct.pack(
        "!BBHHHBB", 0x45, marking.CONTROL_DSCP << 2, 20 + len(udp), 0, 0x4000, 64, _UDP
    )
    addresses = socket.inet_aton(CONTROLLER.ip) + socket.inet_aton(target.ip)
    checksum = -sum(struct.unpack("!9H", start + addresses)) % 0xFFFF
    return _frame(target.mac, IPV4_ETHERTYPE, start + struct.pack("!H", checksum) + addresses + udp)


def probe(payload: bytes, *, bounce: bool) -> bytes:
    return _frame(BOUNCE_MAC if bounce else PROBE_MAC, marking.PROBE_ETHERTYPE, payload)


def _frame(target_mac: str, ethertype: int, body: bytes) -> bytes:
    head = _mac_bytes(target_mac) + _mac_bytes(CONTROLLER.mac) + struct.pack("!H", ethertype)
    return (head + body).ljust(_SHORTEST_FRAME_BYTES, b"\0")


def _mac_bytes(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))
