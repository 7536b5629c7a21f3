"""An application that is as hard on rtchan as a neighbour can be. It logs what it sees."""

import os
import time
from pathlib import Path

from rtchan import RtchanError, ryu_api
from rtchan.openflow import framework

_events = framework.module("controller.ofp_event")
ECHOES = 300
"""From each switch. Ryu's queue holds 128."""


class Busy(ryu_api.App):
    def start(self):
        super().start()
        self.switches, self.echoes = [], 0
        try:
            ryu_api.get_channels(self)
        except RtchanError as error:
            self.logger.info("busy: too early: %s", error)

    @ryu_api.set_ev_cls(_events.EventOFPStateChange, "main")
    def connected(self, event):
        self.switches.append(event.datapath)

    @ryu_api.set_ev_cls(_events.EventOFPEchoReply, "main")
    def echoed(self, event):
        self.echoes += event.msg.data == b"busy"
        if event.msg.data == b"busy" and self.echoes == ECHOES * len(self.switches):
            self.logger.info("busy: heard every echo")

    @ryu_api.set_ev_cls(ryu_api.EventReady)
    def ask_behind_a_full_queue(self, event):
        """The switches' confirmations come after replies that this thread is not there to take."""
        for switch in self.switches * ECHOES:
            switch.send_msg(switch.ofproto_parser.OFPEchoRequest(switch, b"busy"))
        terms = {"source": "h3", "rate": "1Mbps", "deadline": "1s", "route": "s3,s1"}
        channel = ryu_api.request_channel(self, "h1", **terms)
        ryu_api.release_channel(self, channel["id"])
        self.logger.info("busy: asked and released")

    @ryu_api.set_ev_cls(ryu_api.EventChannel)
    def listen_slowly(self, event):
        state = Path(os.environ["RTCHAN_STATE"])
        while (state / "stall").exists() and self.is_active:
            time.sleep(0.02)
        self.logger.info("busy: heard %s %s", event.channel_id, event.kind)

    def keep_asking(self):
        while True:
            channel = ryu_api.request_channel(self, "h1", source="h3", rate="1Mbps", deadline="1s")
            ryu_api.release_channel(self, channel["id"])

    @ryu_api.set_ev_cls(ryu_api.EventChannel)
    def never_finish(self, event):
        if event.kind == "modified":
            self.logger.info("busy: asking for ever")
            self.keep_asking()
