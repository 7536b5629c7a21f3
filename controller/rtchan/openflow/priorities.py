"""The priority of every flow, table by table. Of the flows that match a packet, the highest wins.

The numbers are on the switches, so a change here replaces those flows after an upgrade.
"""

# Table 0, on a port that faces a host, is spare or is down
ARP_ANSWER = 35
"""One end of a channel asks for the address of the other, and the switch answers."""
TO_CONTROLLER_IP = 34
"""IP for the controller's address goes to the controller."""
HOST_IP = 33
"""IP with the host's own MAC and IP addresses goes on to the channels' table."""
HOST_CONTROL_OR_FORGED = 32
"""ARP, probes and any other IP go to the controller."""
HOST_OTHER = 31
"""Other frames with the host's own MAC address, such as IPv6, go on as best effort."""
EDGE_UNKNOWN = 30
"""All else goes to the controller."""

# Table 0, on any other port
PROBE_BOUNCE = 21
"""A probe that asks for it is sent straight back."""
PROBE = 20
"""Any other probe goes to the controller."""
FROM_SWITCH = 10
"""A frame from another switch goes on to the channels' table."""

# Table 1
CHANNEL_TRANSIT = 200
"""A channel's packet is recognised by its label."""
CHANNEL_ENTRY = 100
"""A packet enters its channel at the first switch. The narrowness of the match is added to this.

Only a host's port has such flows, so they may reach above CHANNEL_TRANSIT."""
STRAY_MULTICAST = 11
"""Multicast with a DSCP of ours that is in no channel is dropped."""
STRAY_MARK = 10
"""Any other packet with a DSCP of ours that is in no channel has that DSCP cleared."""
NO_CHANNEL = 1
"""All else goes on as best effort."""

# Table 2
GROUP_GUARD = 100
"""Best effort to a channel's group address is dropped."""
UNICAST = 30
"""A frame for a known host follows a shortest path."""
OFF_TREE = 20
"""Any other frame is dropped if it came over a link outside the broadcast tree."""
FLOOD = 10
"""Multicast goes along the broadcast tree. In a discovered network, so does unknown unicast."""
