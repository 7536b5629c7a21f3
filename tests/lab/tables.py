"""What a lab's switches hold and have sent, as Open vSwitch's own tools tell it."""

import re

_STANDING = "cookie=0x7274636800000000"


def channel_rules(lab):
    return [
        rule
        for switch in lab.network.switches
        for rule in (
            *(f for f in lab.flows(switch) if "cookie=0x72746368" in f and _STANDING not in f),
            *(meter for meter in lab.meters(switch) if "kbps" in meter),
            *lab.groups(switch),
        )
    ]


def channel_meters(lab, switch):
    """Without those that limit ARP and packet-ins, whose ids are higher."""
    return [m for m in lab.meters(switch) if int(re.search(r"meter=(\d+)", m)[1]) < 0xB000_0000]


def all_rules(lab):
    return {s: lab.flows(s) + lab.meters(s) + lab.groups(s) for s in lab.network.switches}


def youngest_rule_s(lab):
    """A flow that is replaced, or a meter that is changed, starts its age afresh."""
    dumps = (
        lab.ofctl(command, switch)
        for switch in lab.network.switches
        for command in ("dump-flows", "meter-stats")
    )
    return min(float(age) for dump in dumps for age in re.findall(r"duration[=:]([\d.]+)s", dump))


def sent_packets(lab, switch, peer):
    [port] = (port for port in lab.network.ports_of[switch] if port.peer == peer)
    return int(re.search(r"tx pkts=(\d+)", lab.ofctl("dump-ports", switch, port.number))[1])


def clear_cache(lab):
    """A barrier does not wait for the flow cache, so a channel's first packets may pass it by."""
    lab.run(next(iter(lab.network.switches)), "ovs-appctl", "revalidator/purge")
