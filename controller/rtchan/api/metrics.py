"""Prometheus metrics. Labels name operations, hosts and ports, never channels or tokens."""

from collections import Counter as Tally
from collections.abc import Iterator

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from rtchan.api.errors import Reply
from rtchan.api.usage import Usage
from rtchan.live.cluster.member import Member
from rtchan.live.controller import Controller
from rtchan.model.window import Window

_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)
_PORT_LABELS = ("node", "port", "peer")
_CHANNEL_TOTALS = {
    "packets": "Packets that reached the meters of a host's channels, drops included.",
    "bytes": "Bytes that reached the meters of a host's channels, drops included.",
    "dropped_packets": "Packets that a host sent beyond its channels' buckets.",
    "dropped_bytes": "Bytes that a host sent beyond its channels' buckets.",
}


def _cluster(member: Member) -> Iterator[Metric]:
    election = member.store.election
    for name, text, value in (
        ("quorum", "1 if this controller reaches an etcd that has a quorum.", not member.trouble),
        ("leader", "1 if this controller leads.", member.is_leading),
        ("members", "Controllers, as last seen.", len(election.members)),
        (
            "term",
            "Rises with each new leader; 0 with none.",
            election.term.number if election.term else 0,
        ),
    ):
        yield GaugeMetricFamily(f"rtchan_cluster_{name}", text, int(value))


class Metrics:
    """Counts calls as they are answered, and reads every other metric when Prometheus asks."""

    def __init__(self, controller: Controller, usage: Usage) -> None:
        self._controller = controller
        self._usage = usage
        self._registry = CollectorRegistry()
        self._calls = Counter(
            "rtchan_calls",
            "Calls answered, in-band and over HTTP. The reason is that of a refusal or an error.",
            ("operation", "outcome", "reason"),
            registry=self._registry,
        )
        self._durations = Histogram(
            "rtchan_call_duration_seconds",
            "From a call to its reply, the switches' confirmation included.",
            ("operation",),
            buckets=_BUCKETS_S,
            registry=self._registry,
        )
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def count(self, operation: str, reply: Reply, duration_s: float) -> None:
        outcome = (
            ("done", "") if reply.status < 400 else (reply.body["status"], reply.body["reason"])
        )
        self._calls.labels(operation, *outcome).inc()
        self._durations.labels(operation).observe(duration_s)

    def text(self) -> bytes:
        """All metrics, in Prometheus's text format."""
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        """The metrics that are read from the controller. The registry calls this at each scrape."""
        health = self._controller.health()
        yield GaugeMetricFamily("rtchan_ready", "1 if requests can be served.", int(health.ready))
        if isinstance(self._controller, Member):
            yield from _cluster(self._controller)
        if not health.ready:
            return
        channels = GaugeMetricFamily("rtchan_channels", "Channels by status.", labels=("status",))
        tally = Tally(channel.status for channel in self._controller.channels())
        for status in ("scheduled", "active", "broken"):
            channels.add_metric((status,), tally[status])
        yield channels
        switches = GaugeMetricFamily(
            "rtchan_switch_connected",
            "1 if the switch has a control connection.",
            labels=("switch",),
        )
        for name in self._controller.network.switches:
            switches.add_metric((name,), name in health.connected)
        yield switches
        yield from self._ports()
        self._usage.channels()
        for name, text in _CHANNEL_TOTALS.items():
            totals = CounterMetricFamily(f"rtchan_channel_{name}", text, labels=("source",))
            for host in self._controller.network.hosts:
                totals.add_metric((host,), self._usage.totals[host][name])
            yield totals

    def _ports(self) -> Iterator[Metric]:
        up, faulty, capacity, reserved = (
            GaugeMetricFamily(f"rtchan_port_{name}", text, labels=_PORT_LABELS)
            for name, text in (
                ("up", "1 if the port's link works."),
                ("queues_faulty", "1 if the port's priority queues are gone or out of date."),
                ("capacity_bytes_per_second", "The rate of the port's link."),
                ("reserved_bytes_per_second", "What channels hold at the port now."),
            )
        )
        sent = CounterMetricFamily(
            "rtchan_port_sent_bytes", "What the port sent, best effort too.", labels=_PORT_LABELS
        )
        used = self._usage.ports()
        ledger, now_ns = self._controller.ledger, self._controller.now_ns()
        health = self._controller.health()
        for port in ledger.network.ports.values():
            labels = (port.node, str(port.number), port.peer)
            up.add_metric(labels, port.id not in health.down)
            faulty.add_metric(labels, port.id in health.faulty_queues)
            capacity.add_metric(labels, port.rate_bps / 8)
            reserved.add_metric(labels, ledger.reserved_bps(port, Window(now_ns, now_ns + 1)) / 8)
            if port.id in used:
                sent.add_metric(labels, used[port.id][0])
        yield from (up, faulty, capacity, reserved, sent)
