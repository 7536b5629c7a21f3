"""Asks the far switch of a link whose probes go missing how many frames have come over the link."""

from rtchan.live.discovery.links import LinkWatch
from rtchan.openflow import encoding
from rtchan.openflow.connection import Exchange
from rtchan.openflow.switches import Switches


class LinkCounts:
    """Never waits: it asks in one round, and passes the answers on in the next."""

    def __init__(self, switches: Switches, links: LinkWatch) -> None:
        self._switches, self._links = switches, links
        self._asked: dict[int, Exchange] = {}

    def next_round(self) -> None:
        for dpid, exchange in list(self._asked.items()):
            if exchange.done.is_set():
                del self._asked[dpid]
                for number, packets in encoding.received_packets_in(exchange.reply(0)):
                    self._links.count((dpid, number), packets)
        for dpid, _ in self._links.ends_to_count_at():
            switch = self._switches.connected.get(dpid)
            if switch and switch.has_rules and dpid not in self._asked:
                self._asked[dpid] = switch.connection.send([encoding.READ_PORT_COUNTERS])
