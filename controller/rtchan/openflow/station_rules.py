"""The rules for what has been learnt from traffic. They give best effort, and never more.

A station is any MAC address behind an edge port: a host of the network, another machine, a router.
Its frames are let in at that one port, so a frame that comes round a loop is not let in again.

A router sends packets from any source address, and the rules cannot tell it from other stations. So
stations may use any address except the protected ones, which are those of the hosts in the network
file or of channels' ends. The controller lifts that ban for one router and neighbour at a time.
"""

from rtchan.openflow import encoding, priorities
from rtchan.openflow.frames import IPV4_ETHERTYPE, ip_number, mac_number
from rtchan.openflow.layout import Layout
from rtchan.openflow.pipeline import (
    PASS_ON,
    PORT_TABLE,
    Rules,
    to_controller,
    unicast_rules,
    working_trunks,
)

_NO_PORT = 0
"""No port has this number, so its meter is free to serve the whole switch."""


def station_rules(layout: Layout) -> Rules:
    """The rules that let learnt stations in, and that take best effort to them."""
    network, (stations, protected_ips, transits) = layout.network, layout.learnt
    if not stations:
        return {}
    hosts = {host.mac for host in network.hosts.values()}
    others = ((mac, place) for mac, place in stations.items() if mac not in hosts)
    rules = dict(unicast_rules(network, working_trunks(layout), others))

    def let_in(mac: str, priority: int, **fields: int) -> None:
        name, number = stations[mac]
        fields |= {"in_port": number, "eth_src": mac_number(mac)}
        key = encoding.flow_key(PORT_TABLE, priority, **fields)
        rules[network.switches[name].dpid, key] = PASS_ON

    for mac in stations:
        let_in(mac, priorities.STATION)
    for router_mac, source_ip, next_mac, group in transits:
        routed = {"eth_type": IPV4_ETHERTYPE, "ipv4_src": ip_number(source_ip)}
        routed |= {"ipv4_dst": ip_number(group)} if group else {}
        let_in(router_mac, priorities.TRANSIT, eth_dst=mac_number(next_mac), **routed)

    guards = [
        encoding.flow_key(
            PORT_TABLE, priorities.PROTECTED_IP, eth_type=IPV4_ETHERTYPE, ipv4_src=ip_number(ip)
        )
        for ip in protected_ips
    ]
    for name in {name for name, _ in stations.values()} if guards else ():
        switch = network.switches[name]
        body, meter = to_controller(switch.abilities, _NO_PORT)
        for key, each in (meter | dict.fromkeys(guards, body)).items():
            rules[switch.dpid, key] = each
    return rules
