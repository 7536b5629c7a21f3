"""The switches' counters, read when somebody looks, and turned into rates and running totals."""

import time
from collections import Counter, defaultdict
from typing import NamedTuple

from eventlet.semaphore import Semaphore

from rtchan.live.controller import Controller
from rtchan.live.readings import ChannelCounters
from rtchan.model.network import PortId
from rtchan.protocol.shapes import UsageJson

_FRESH_S = 0.8
"""However many are looking, the switches are asked for everything no more often than this."""
_STALE_S = 10.0
_MAX_SINGLE_GAUGES = 10_000


class _Gauge(NamedTuple):
    """A reading of a byte counter, with the rate since the reading before if that is known."""

    read_s: float
    bytes: int
    rate_bps: int | None = None


def _advanced(gauge: _Gauge | None, now_s: float, sent_bytes: int) -> _Gauge:
    """The gauge after a new reading. It has no rate after a long gap, or if the counter fell."""
    if not gauge or now_s - gauge.read_s > _STALE_S or sent_bytes < gauge.bytes:
        return _Gauge(now_s, sent_bytes)
    if now_s - gauge.read_s < _FRESH_S:
        return gauge
    return _Gauge(now_s, sent_bytes, round(8 * (sent_bytes - gauge.bytes) / (now_s - gauge.read_s)))


class Usage:
    """What channels and ports have really sent, from the switches' counters."""

    def __init__(self, controller: Controller) -> None:
        self.totals: dict[str, Counter[str]] = defaultdict(Counter)
        """The sum of all that `channels` has seen, by source host. These never fall."""
        self._controller = controller
        self._counters: dict[str, ChannelCounters] = {}
        self._channel_gauges: dict[str, _Gauge] = {}
        self._single_gauges: dict[str, _Gauge] = {}
        self._port_gauges: dict[PortId, _Gauge] = {}
        self._channels_s = self._ports_s = -_STALE_S
        self._reading_channels, self._reading_ports = Semaphore(), Semaphore()

    def channel(self, channel_id: str) -> UsageJson | None:
        """One channel's usage, read afresh.

        It is None if its switch does not answer or holds no meter for it.
        """
        counters = self._controller.channel_counters(channel_id).get(channel_id)
        if not counters:
            return None
        gauges = self._single_gauges
        gauge = gauges[channel_id] = _passed(gauges.pop(channel_id, None), counters)
        if len(gauges) > _MAX_SINGLE_GAUGES:
            del gauges[next(iter(gauges))]
        return _usage_json(counters, gauge)

    def channels(self) -> dict[str, UsageJson]:
        """Every channel's usage by its id, from a reading that is shared among all who ask."""
        with self._reading_channels:
            if time.monotonic() - self._channels_s >= _FRESH_S:
                self._read_channels()
        gauges = self._channel_gauges
        return {name: _usage_json(each, gauges[name]) for name, each in self._counters.items()}

    def ports(self) -> dict[PortId, tuple[int, int | None]]:
        """The bytes that each port of a switch has sent, and its rate in b/s if that is known."""
        with self._reading_ports:
            if time.monotonic() - self._ports_s >= _FRESH_S:
                counters = self._controller.port_counters()
                self._ports_s = now_s = time.monotonic()
                self._port_gauges = {
                    port: _advanced(self._port_gauges.get(port), now_s, each.sent_bytes)
                    for port, each in counters.items()
                }
        return {port: (gauge.bytes, gauge.rate_bps) for port, gauge in self._port_gauges.items()}

    def _read_channels(self) -> None:
        read, known = self._controller.channel_counters(), {}
        for channel in self._controller.channels():
            before = self._counters.get(channel.id)
            # A switch that missed a reading must not have its packets counted twice later.
            if now := read.get(channel.id, before):
                known[channel.id] = now
                start = before if before and now.packets >= before.packets else (0, 0, 0, 0)
                totals = self.totals[channel.request.source]
                for name, value, earlier in zip(now._fields, now, start, strict=True):
                    totals[name] += max(0, value - earlier)
        self._counters = known
        self._channel_gauges = {
            name: _passed(self._channel_gauges.get(name), each) for name, each in known.items()
        }
        self._channels_s = time.monotonic()


def _passed(gauge: _Gauge | None, counters: ChannelCounters) -> _Gauge:
    """Advance a channel's gauge by the bytes that its meter let through."""
    return _advanced(gauge, time.monotonic(), counters.bytes - counters.dropped_bytes)


def _usage_json(counters: ChannelCounters, gauge: _Gauge) -> UsageJson:
    return {
        "packets": counters.packets,
        "bytes": counters.bytes,
        "dropped_packets": counters.dropped_packets,
        "dropped_bytes": counters.dropped_bytes,
        "rate_bps": gauge.rate_bps,
    }
