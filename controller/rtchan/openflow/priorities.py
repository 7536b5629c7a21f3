"""The priority of every flow, table by table. Of the flows that match a packet, the highest wins.

The numbers are on the switches, so a change here replaces those flows after an upgrade. The new
flows go in before the old ones leave, and any mixture of the two must carry a channel's packets.
"""

MISS = 0
"""Each table's last rule, which takes whatever no other does. Table 0 drops it, table 1 passes it
on as best effort, and table 2 floods it along the broadcast tree."""

# Table 0. An edge port is one that faces a host, is spare or is down.
ARP_ANSWER = 60
"""One end of a channel asks for the address of the other, and the switch answers."""
EDGE_CONTROL = 55
"""ARP, probes and IP for the controller's address go from an edge port to the controller."""
PROBE_BOUNCE = 51
"""On any other port, a probe that asks for it is sent straight back."""
PROBE = 50
"""Any other probe goes to the controller."""
FROM_SWITCH = 45
"""A frame from another switch goes on to the channels' table."""
HOST_IP = 41
"""IP with a host's own MAC and IP addresses goes on from its port to the channels' table."""
TRANSIT = 40
"""So does a protected host's packet that a router passes on."""
STACKED_TAGS = 38
"""A priority tag followed by another tag is dropped, since it would hide ARP or IP from us."""
PROTECTED_IP = 37
"""Any other packet with a protected host's source address goes to the controller."""
STATION = 36
"""A learnt station's frames go on from its port to the channels' table."""
HOST_OTHER_IP = 32
"""On a host's port any other IP goes to the controller, which may then learn a station."""
HOST_OTHER = 31
"""Other frames with the host's own MAC address, such as IPv6, go on as best effort."""
EDGE_UNKNOWN = 30
"""All else goes from an edge port to the controller."""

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

# Table 2
GROUP_GUARD = 100
"""Best effort to a channel's group address is dropped."""
UNICAST = 30
"""A frame for a known host or station follows a shortest path."""
OFF_TREE = 20
"""Any other frame is dropped if it came over a link outside the broadcast tree."""
