"""Measure a channel in the lab, with best effort between the same hosts for comparison."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rtchan.formats.settings import Settings
from rtchan.formats.wire_types import ChannelJson
from rtchan.lab import strain
from rtchan.lab.record import folder, load_record
from rtchan.lab.stream import Pattern, Reception, Stream
from rtchan.lab.vswitch import Vswitch
from rtchan.model.errors import InputError
from rtchan.model.match import parse_match
from rtchan.model.quantity import SECOND, format_duration

_FRAME_BYTES = 200
_MOST_PER_SECOND = 1000
_SPARE_PORTS = range(20_000, 32_000)


def probe(
    settings: Settings, channel: ChannelJson, channels: Sequence[ChannelJson], duration_ns: int
) -> dict[str, Any]:
    """Send small packets at up to half the channel's rate. `channels` are all that exist."""
    record = load_record(settings)
    source = record.node(channel["source"])
    destinations = {name: record.node(name) for name in channel["destinations"]}
    port, spare_port = _ports(channel, channels)
    frame_bytes = max(min(_FRAME_BYTES, channel["burst_bytes"] // 2), 64)
    per_second = min(channel["rate_bps"] / 2 / (8 * frame_bytes), _MOST_PER_SECOND)
    count = max(round(per_second * duration_ns / SECOND), 1)
    pattern = Pattern(port, per_second, frame_bytes, count, group=channel.get("group"))
    linger_s = 1 + channel["bound_ns"] / SECOND
    streams = [Stream(source, destinations, pattern, linger_s)]
    if spare_port:
        streams.append(Stream(source, destinations, replace(pattern, port=spare_port), linger_s))

    switch_pid = Vswitch(folder(settings) / "ovs").pid if record.userspace else None
    before = strain.sample(switch_pid)
    with contextlib.ExitStack() as running:
        for stream in streams:
            running.enter_context(stream)
        for stream in streams:
            stream.wait_for(count)
        signs = strain.findings(before, strain.sample(switch_pid))
    if streams[0].longest_stall_ns > channel["bound_ns"]:
        signs.append(f"the machine stood still for {format_duration(streams[0].longest_stall_ns)}")

    bounds_ns = channel.get("bounds_ns", {})
    rows = [
        _row(name, reception, bounds_ns.get(name, channel["bound_ns"]))
        for name, reception in streams[0].results.items()
    ]
    return {
        "id": channel["id"],
        "source": channel["source"],
        "held": not any(row["lost"] or row["late"] for row in rows),
        "destinations": rows,
        "best_effort": [_row(*each) for stream in streams[1:] for each in stream.results.items()],
        "out_of_cpu": signs,
        "notes": record.notes,
    }


def _ports(channel: ChannelJson, channels: Sequence[ChannelJson]) -> tuple[int, int | None]:
    """A UDP port that is this channel's, and one that is best effort, if there is any."""
    name, match = channel["id"], parse_match(channel["match"])
    if channel["status"] != "active":
        raise InputError(f"{name} is {channel['status']}; only an active channel can be probed")
    if match.protocol not in ("ip", "udp"):
        raise InputError(f"a probe is UDP, and {name} carries only {match}")
    matches = {
        other["match"]
        for other in (channel, *channels)
        if _flow(other) == _flow(channel) and other["status"] == "active"
    }
    if channel["match"] == "ip" and "udp" in matches:
        raise InputError(f"a probe is UDP, and another channel takes that from {name}")
    spare = next(port for port in _SPARE_PORTS if f"udp/{port}" not in matches)
    has_best_effort = not matches & {"ip", "udp"} and "group" not in channel
    return match.port or spare, spare if has_best_effort else None


def _flow(channel: ChannelJson) -> tuple[str, str]:
    return channel["source"], channel.get("group") or channel["destinations"][0]


def _row(host: str, reception: Reception, bound_ns: int | None = None) -> dict[str, Any]:
    row: dict[str, Any] = {"host": host}
    for count in ("sent", "received", "lost", "duplicates", "reordered"):
        row[count] = getattr(reception, count)
    for delay in ("p50_ns", "p99_ns", "max_ns", "jitter_ns"):
        row[delay] = getattr(reception, delay) if reception.received else None
    if bound_ns is not None:
        row |= {"bound_ns": bound_ns, "late": reception.later_than(bound_ns)}
    return row
