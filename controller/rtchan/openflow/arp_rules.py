"""Lets the two ends of a channel find each other's address while there is no controller.

A host asks by broadcast before it first sends, and again by unicast about twice a minute. It stops
sending if nobody answers, and that is as true of a destination's acknowledgements as of the
source's data. So each end's switch answers its questions about the other end.
"""

from functools import lru_cache

from rtchan.model import marking
from rtchan.model.channel import Bucket
from rtchan.model.network import Host
from rtchan.openflow import encoding
from rtchan.openflow.frames import ip_number, mac_number
from rtchan.openflow.pipeline import PORT_TABLE, Rules

ALLOWANCE = Bucket(8000, 750)
"""For each host. The answers are control frames, so the controller sends that much less."""

_METERS = 0xB000_0000
_PRIORITY = 35
_REQUEST, _REPLY = 1, 2


@lru_cache(maxsize=4096)
def arp_rules(dpid: int, in_port: int, source: Host, destination: Host) -> Rules:
    """Answers `source` about `destination`. Channels between the same hosts share these rules."""
    asker, target = mac_number(source.mac), mac_number(destination.mac)
    key = encoding.flow_key(
        PORT_TABLE,
        _PRIORITY,
        in_port=in_port,
        eth_src=asker,
        eth_type=marking.ARP_ETHERTYPE,
        arp_op=_REQUEST,
        arp_spa=ip_number(source.ip),
        arp_tpa=ip_number(destination.ip),
    )
    answer = {
        "eth_src": target,
        "eth_dst": asker,
        "arp_op": _REPLY,
        "arp_sha": target,
        "arp_spa": ip_number(destination.ip),
        "arp_tha": asker,
        "arp_tpa": ip_number(source.ip),
    }
    actions = b"".join(encoding.set_field(*field) for field in answer.items())
    actions += encoding.set_queue(marking.CONTROL_QUEUE) + encoding.output(encoding.IN_PORT)
    meter = _METERS + in_port % 2**28
    limit = encoding.meter_body(ALLOWANCE.rate_bps // 1000, ALLOWANCE.burst_bytes * 8 // 1000)
    return {
        (dpid, (encoding.METER, meter, b"")): limit,
        (dpid, key): encoding.flow_body(actions, meter=meter),
    }
