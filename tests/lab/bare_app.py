"""The floor for setting up a channel: a Ryu app that decides and stores nothing.

On a host's datagram it installs a meter and a flow on each of three switches, waits for their
barriers and sends the datagram back.
"""

import itertools

from rtchan.openflow import framework

events = framework.module("controller.ofp_event")
handler = framework.module("controller.handler")
ofp = framework.module("ofproto.ofproto_v1_3")
parser = framework.module("ofproto.ofproto_v1_3_parser")


def add_flow(switch, priority, match, port, *before):
    output = parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)
    instructions = [*before, parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [output])]
    switch.send_msg(
        parser.OFPFlowMod(switch, priority=priority, match=match, instructions=instructions)
    )


def turned_round(frame):
    """Swapping addresses and ports leaves the IP checksum right; UDP's may be left out."""
    spans = ((6, 12), (0, 6), (12, 26), (30, 34), (26, 30), (36, 38), (34, 36), (38, 40))
    return b"".join(frame[start:end] for start, end in spans) + bytes(2) + frame[42:]


class Bare(framework.app_class()):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.switches, self.numbers = {}, itertools.count(1)
        self.question, self.awaited = None, 0

    @framework.handles(events.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def connected(self, event):
        switch = self.switches[event.msg.datapath_id] = event.msg.datapath
        match = parser.OFPMatch(eth_type=0x800, ip_proto=17, udp_dst=8470)
        add_flow(switch, 1, match, ofp.OFPP_CONTROLLER)

    @framework.handles(events.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def asked(self, event):
        self.question, number = event.msg, next(self.numbers)
        self.awaited = len(self.switches)
        match = parser.OFPMatch(eth_type=0x800, ip_proto=17, udp_dst=10_000 + number)
        for switch in self.switches.values():
            metered = []
            if switch is self.question.datapath:
                band = parser.OFPMeterBandDrop(rate=1000, burst_size=100)
                flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST
                switch.send_msg(parser.OFPMeterMod(switch, ofp.OFPMC_ADD, flags, number, [band]))
                metered.append(parser.OFPInstructionMeter(number))
            add_flow(switch, 2, match, 2, *metered)
            switch.send_msg(parser.OFPBarrierRequest(switch))

    @framework.handles(events.EventOFPBarrierReply, handler.MAIN_DISPATCHER)
    def confirmed(self, _):
        self.awaited -= 1
        if self.awaited:
            return
        switch, back = self.question.datapath, self.question.match["in_port"]
        actions, frame = [parser.OFPActionOutput(back)], turned_round(self.question.data)
        switch.send_msg(
            parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, frame)
        )
