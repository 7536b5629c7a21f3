"""A Ryu application that asks and changes without waiting for EventReady, and logs the answers."""

import eventlet

from rtchan import RtchanError, ryu_api


class Impatient(ryu_api.App):
    def start(self):
        super().start()
        eventlet.spawn(self.try_calls)

    @ryu_api.set_ev_cls(ryu_api.EventReady)
    def ready(self, event):
        self.logger.info("standby: ready")

    def try_calls(self):
        while not ryu_api.call(self, "cluster")["leader"]:
            eventlet.sleep(0.01)
        for call in (
            lambda: ryu_api.get_channels(self),
            lambda: ryu_api.call(self, "cluster")["leader"],
            lambda: ryu_api.request_channel(self, "h2", source="h1", rate="1Mbps", deadline="1s"),
            lambda: ryu_api.call(self, "set_limit", host="h1", max_channels=1),
        ):
            try:
                self.logger.info("standby: %s", call())
            except RtchanError as error:
                self.logger.info("standby: %s: %s", type(error).__name__, error)
        self.logger.info("standby: done")
