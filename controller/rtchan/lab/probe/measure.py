"""One run of the probe, from the channels' JSON to the report."""

import contextlib
import secrets
import time
from collections.abc import Iterator, Sequence
from typing import Any

from rtchan.client import uplink
from rtchan.host import pacing
from rtchan.lab import machine, strain
from rtchan.lab.kernel import network_of
from rtchan.lab.probe.flood import bearable_bps, flood_pairs, flooding
from rtchan.lab.probe.flows import Claims, ends_of
from rtchan.lab.probe.packets import LEAST_FRAME_BYTES, Flow, Outlet, Tap
from rtchan.lab.probe.reception import Reception
from rtchan.lab.probe.rounds import rounds
from rtchan.lab.probe.sending import Sender, Spell, Stream
from rtchan.lab.probe.testbed import Testbed
from rtchan.lab.processes import raise_file_limit
from rtchan.model.channel import Bucket
from rtchan.model.defaults import ETHERNET_FRAME_BYTES
from rtchan.model.errors import InputError
from rtchan.model.quantity import SECOND, ceil_div, format_duration, format_rate
from rtchan.protocol.shapes import ChannelJson, NetworkJson

MAX_CHANNELS = 5000

_LONGEST_REFILL_NS = 30 * SECOND
_GENTLE_FRAME_BYTES = 200
_MOST_PER_SECOND, _MOST_IN_ALL_PER_SECOND = 1000, 4000


class Probe:
    """Sends real packets through `channels`, and reports their delays against their bounds.

    `everything` is every channel that the controller has, so that the probe's packets can avoid the
    others' matches. In the report, `held` means that no packet was lost or late.
    """

    def __init__(
        self,
        testbed: Testbed,
        network: NetworkJson,
        channels: Sequence[ChannelJson],
        everything: Sequence[ChannelJson],
    ) -> None:
        if len(channels) > MAX_CHANNELS:
            raise InputError(f"a probe takes at most {MAX_CHANNELS} channels at once")
        for channel in channels:
            _check(channel)
        raise_file_limit()
        self._testbed, self._network, self._channels = testbed, network, channels
        self._claims = Claims([*everything, *channels])
        self._token = secrets.randbits(32)
        self._streams: list[Stream] = []
        self._notes = list(testbed.notes)
        self._signs: list[str] = []
        self._open = contextlib.ExitStack()

    def gently(self, duration_ns: int) -> dict[str, Any]:
        """Measure with small packets at up to half of each channel's rate.

        A lone unicast channel gets a best-effort stream beside it, for comparison.
        """
        channels, claims = self._channels, self._claims
        flows = [(channel, claims.flow_into(channel)) for channel in channels]
        if len(channels) == 1 and "group" not in channels[0]:
            beside = claims.best_effort(ends_of(channels[0]))
            flows += [(channels[0], beside)] if beside else []
        most_per_second = min(_MOST_PER_SECOND, _MOST_IN_ALL_PER_SECOND / len(flows))
        with self._open:
            spells = []
            for index, (channel, flow) in enumerate(flows):
                frame_bytes = min(_GENTLE_FRAME_BYTES, channel["burst_bytes"] // 2)
                frame_bytes = max(frame_bytes, LEAST_FRAME_BYTES)
                per_second = min(channel["rate_bps"] / 2 / (8 * frame_bytes), most_per_second)
                rate_bps = max(1, round(per_second * 8 * frame_bytes))
                self._add(channel, flow, Bucket(rate_bps, frame_bytes), frame_bytes)
                count = max(round(per_second * duration_ns / SECOND), 1)
                start_ns = round(index / len(flows) / most_per_second * SECOND)
                spells.append(Spell(index, start_ns, 2**62, count))
            with self._sending() as sender:
                sender.send(spells)
        return self._report()

    def at_worst(self, duration_ns: int) -> dict[str, Any]:
        """Measure while every source sends all that its bucket allows, beside a flood."""
        largest_bytes = min(ETHERNET_FRAME_BYTES, self._network["max_frame_bytes"])
        has_delays = (
            any(port["delay_ns"] for port in self._network["ports"]) and machine.has_netem()
        )
        delays_ns = {
            (port["from"], port["port"]): port["delay_ns"] * has_delays
            for port in self._network["ports"]
        }
        with self._open:
            for channel in self._channels:
                bucket = Bucket(channel["rate_bps"], channel["burst_bytes"])
                frames = ceil_div(bucket.burst_bytes, largest_bytes)  # equal ones fill the burst
                frame_bytes = max(bucket.burst_bytes // frames, LEAST_FRAME_BYTES)
                self._add(channel, self._claims.flow_into(channel), bucket, frame_bytes)
                if channel.get("usage", {"packets": 1})["packets"]:  # its meter may not be full
                    self._streams[-1].charge(bucket.burst_bytes)
            self._pace_sources()
            with self._sending(flood=True) as sender:
                full_ns = max(stream.full_ns for stream in self._streams)
                sender.send([], min(full_ns - time.monotonic_ns(), _LONGEST_REFILL_NS))
                for spells, length_ns in rounds(self._channels, delays_ns, duration_ns):
                    sender.send(spells, length_ns)
        return self._report()

    def _add(self, channel: ChannelJson, flow: Flow, bucket: Bucket, frame_bytes: int) -> None:
        outlet = Outlet(self._testbed.pid_at(flow.source_ip), flow, self._token, len(self._streams))
        self._open.callback(outlet.close)
        self._streams.append(Stream(outlet, channel["destinations"], bucket, frame_bytes))

    def _pace_sources(self) -> None:
        """Pace the channels that are not paced, until the probe ends.

        A bound counts on the source to send each channel in its class, and before the flood.
        """
        borrowed = []
        for channel in self._channels:
            pid = self._testbed.pid_at(ends_of(channel)[0])
            with network_of(pid):
                if channel["id"] not in pacing.paced_ids(pacing.folder_of(pid)):
                    uplink.pace_here(channel, pacing.folder_of(pid))
                    self._open.callback(_unpace, pid, channel["id"])
                    borrowed.append(channel["id"])
        if borrowed:
            more = f" and {len(borrowed) - 5} more" if len(borrowed) > 5 else ""
            self._notes.append(
                f"the probe paced {', '.join(borrowed[:5])}{more} while it ran; your own traffic"
                " needs `--pace` or `rtchan run` to get the same"
            )

    @contextlib.contextmanager
    def _sending(self, flood: bool = False) -> Iterator[Sender]:
        """Yield a ready sender. Afterwards, collect the last packets and signs of strain."""
        addresses = {
            host: channel["addresses"][host]
            for channel in self._channels
            for host in channel["destinations"]
        }
        taps = {}
        for host, address in addresses.items():
            taps[host] = Tap(self._testbed.pid_at(address), self._token)
            self._open.callback(taps[host].close)
        bounds_ns = [channel["bound_ns"] for channel in self._channels]
        sender, patience_s = Sender(self._streams, taps), 1 + 2 * max(bounds_ns) / SECOND
        sender.greet(patience_s)
        if flood:
            self._flood()
        before = strain.sample(self._testbed.switch_pid)
        yield sender
        self._signs = strain.findings(before, strain.sample(self._testbed.switch_pid))
        sender.finish(patience_s)
        # A worst case leaves little of a bound to spare, so a shorter stall can overrun it.
        if sender.longest_stall_ns > min(bounds_ns) // (10 if flood else 1):
            stall = format_duration(sender.longest_stall_ns)
            self._signs.append(f"the machine stood still for {stall}")

    def _flood(self) -> None:
        known = self._testbed.pids
        hosts = {host["name"]: host["ip"] for host in self._network["hosts"] if host["ip"] in known}
        pairs = flood_pairs(self._channels, self._claims, hosts)
        each_bps = None
        if pairs and self._testbed.switch_pid:
            each_bps = bearable_bps(self._network, self._channels) // len(pairs)
            if each_bps < min(port["rate_bps"] for port in self._network["ports"]):
                self._notes.append(
                    f"each of {len(pairs)} best-effort flows was held to"
                    f" {format_rate(each_bps)}, to leave the emulator enough CPU"
                )
        running = self._open.enter_context(flooding(self._testbed, pairs, self._claims, each_bps))
        if not pairs:
            self._notes.append("there was no flood, since channels take all TCP between the hosts")
        elif running < len(pairs):
            self._notes.append(f"only {running} of the flood's {len(pairs)} flows got through")

    def _report(self) -> dict[str, Any]:
        reports = []
        for channel, stream in zip(self._channels, self._streams, strict=False):
            bounds_ns = channel.get("bounds_ns", {})
            rows = [
                _row(host, reception, bounds_ns.get(host, channel["bound_ns"]))
                for host, reception in stream.results.items()
            ]
            held = not any(row["lost"] or row["late"] for row in rows)
            reports.append(
                {
                    "id": channel["id"],
                    "source": channel["source"],
                    "held": held,
                    "destinations": rows,
                }
            )
        beside = self._streams[len(self._channels) :]
        return {
            "held": all(report["held"] for report in reports),
            "channels": reports,
            "best_effort": [_row(*each) for stream in beside for each in stream.results.items()],
            "out_of_cpu": self._signs,
            "notes": self._notes,
        }


def _check(channel: ChannelJson) -> None:
    name = f"channel {channel['id']}"
    if channel["status"] != "active":
        raise InputError(f"{name} is {channel['status']}; only an active channel can be probed")
    if channel["burst_bytes"] < LEAST_FRAME_BYTES:
        raise InputError(
            f"a probe's frames have {LEAST_FRAME_BYTES} bytes, more than {name}'s burst"
        )


def _unpace(pid: int, channel_id: str) -> None:
    with contextlib.suppress(OSError), network_of(pid):  # the host may be gone
        pacing.unpace(channel_id, pacing.folder_of(pid))


def _row(host: str, reception: Reception, bound_ns: int | None = None) -> dict[str, Any]:
    row: dict[str, Any] = {"host": host}
    for count in ("sent", "received", "lost", "duplicates", "reordered"):
        row[count] = getattr(reception, count)
    for delay in ("p50_ns", "p99_ns", "max_ns", "jitter_ns"):
        row[delay] = getattr(reception, delay) if reception.received else None
    if bound_ns is not None:
        row |= {"bound_ns": bound_ns, "late": reception.later_than(bound_ns)}
    return row
