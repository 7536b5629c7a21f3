"""How frames on the wire show which queue they belong in. Rules and queues both follow this.

The DSCP values come from the pool for local use (xxxx11, RFC 2474 section 6), so the values that
programs commonly set pass through untouched, as best effort.
"""

from rtchan.model.network import MAX_CLASSES

CONTROL_DSCP = 63
CLASS_DSCPS = tuple(59 - 4 * class_index for class_index in range(MAX_CLASSES))
"""By class, highest priority first. Only IPv4 is marked."""

PROBE_ETHERTYPE = 0x88B5
"""Discovery probes: the first type for local experiments (IEEE 802)."""
ARP_ETHERTYPE = 0x0806
CONTROL_ETHERTYPES = (ARP_ETHERTYPE, PROBE_ETHERTYPE)
"""Switches never forward these for a host, so every such frame is sent by the controller."""

CONTROL_QUEUE = 1
CLASS_QUEUES = tuple(2 + class_index for class_index in range(MAX_CLASSES))
"""OpenFlow queue ids, for a switch whose `queues` the file does not give. 0 is left to best effort.

The lab's queues go by DSCP and type instead.
"""

CONTROLLER_IP = "10.255.255.254"
CONTROLLER_MAC = "02:72:74:63:68:01"
CONTROLLER_PORT = 8470
"""The UDP port to which hosts send their requests."""
