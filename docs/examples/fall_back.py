"""A Ryu application that keeps a video channel, at a lower rate if a failure leaves no room.

ryu-manager docs/examples/fall_back.py
"""

from rtchan import Refused, ryu_api

RATES = ("600Mbps", "200Mbps", "50Mbps")
VIDEO = {"source": "h1", "destinations": ["h3"], "match": "udp/5004"}


class FallBack(ryu_api.App):
    channel_id = None

    @ryu_api.set_ev_cls(ryu_api.EventReady)
    def begin(self, event: ryu_api.EventReady) -> None:
        for channel in ryu_api.get_channels(self):  # channels outlive a restart
            if VIDEO.items() <= channel.items() and channel["status"] == "active":
                self.channel_id = channel["id"]
                return
            if VIDEO.items() <= channel.items():
                ryu_api.release_channel(self, channel["id"])
        self.reserve()

    @ryu_api.set_ev_cls(ryu_api.EventChannel)
    def follow(self, event: ryu_api.EventChannel) -> None:
        if not self.channel_id or event.channel_id != self.channel_id:
            return
        self.logger.info("video: %s %s", event.channel_id, event.kind)
        # rtchan repairs what it can, and may have done so by now.
        if ryu_api.get_channel(self, self.channel_id)["status"] == "broken":
            ryu_api.release_channel(self, self.channel_id)
            self.reserve()

    def reserve(self) -> None:
        for rate in RATES:
            try:
                channel = ryu_api.request_channel(
                    self, "h3", source="h1", match="udp/5004", rate=rate, deadline="100ms"
                )
            except Refused as refusal:
                self.logger.info("video: not at %s: %s", rate, refusal)
            else:
                self.channel_id = channel["id"]
                return
