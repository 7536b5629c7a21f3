"""Lets the two ends of a channel find each other's address while there is no controller.

A host asks by broadcast before it first sends, and again by unicast about twice a minute. It stops
sending if nobody answers, and that is as true of a destination's acknowledgements as of the
source's data. So each end's switch answers its questions about the other end.
"""

from functools import lru_cache

from rtchan.model import marking
from rtchan.model.channel import Bucket
from rtchan.model.network import Host, Switch
from rtchan.openflow import encoding, priorities, spec
from rtchan.openflow.frames import ARP_REPLY, ARP_REQUEST, ip_number, mac_number
from rtchan.openflow.pipeline import PORT_TABLE, Rules, meter_of
from rtchan.openflow.queue_ids import to_control_queue

ALLOWANCE = Bucket(8000, 750)
"""The bucket for the answers to one host. They are control frames, so the controller may send that
much less."""

_FIRST_ARP_METER = 0xB000_0000


@lru_cache(maxsize=4096)
def arp_rules(switch: Switch, in_port: int, source: Host, destination: Host) -> Rules:
    """The flow and meter by which a switch answers ARP from `source` about `destination`.

    Channels between the same hosts share these rules.
    """
    asker, target = mac_number(source.mac), mac_number(destination.mac)
    key = encoding.flow_key(
        PORT_TABLE,
        priorities.ARP_ANSWER,
        in_port=in_port,
        eth_src=asker,
        eth_type=marking.ARP_ETHERTYPE,
        arp_op=ARP_REQUEST,
        arp_spa=ip_number(source.ip),
        arp_tpa=ip_number(destination.ip),
    )
    answer = {
        "eth_src": target,
        "eth_dst": asker,
        "arp_op": ARP_REPLY,
        "arp_sha": target,
        "arp_spa": ip_number(destination.ip),
        "arp_tha": asker,
        "arp_tpa": ip_number(source.ip),
    }
    actions = b"".join(encoding.set_field(*field) for field in answer.items())
    actions += to_control_queue(switch, in_port) + encoding.output(spec.OFPP_IN_PORT)
    meter = _FIRST_ARP_METER + in_port % 2**28
    return {
        (switch.dpid, (encoding.METER, meter, b"")): meter_of(ALLOWANCE, switch.abilities),
        (switch.dpid, key): encoding.flow_body(actions, meter=meter),
    }
