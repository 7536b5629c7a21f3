"""Make a host's link behave as admission counts it.

A paced channel first passes a token bucket of its own, which delays only what exceeds its rate and
burst. Then it joins the one FIFO of its class. The link serves the classes by strict priority, and
all of them before the host's other traffic.
"""

import contextlib
from ipaddress import IPv4Address
from pathlib import Path

from rtchan.host.buckets import Buckets, bucket_under
from rtchan.host.paced import MAX_PACED, MAX_TIERS, Paced, in_tiers, list_file, paced_channels
from rtchan.host.programs import require_root, run_batch, run_json, succeeds
from rtchan.host.shaper import (
    CONTROL_QUEUE,
    HANDLE,
    SCHEDULER,
    Shaper,
    Site,
    class_queue,
    filter_line,
    line_speed_bps,
    site_of,
)
from rtchan.model.channel import Bucket
from rtchan.model.errors import RtchanError
from rtchan.model.match import Match
from rtchan.protocol.in_band import ADDRESS

FOLDER = Path("/run/rtchan")


def uplink_lines(shaper: Shaper, parent: str = "root", delay_ns: int = 0) -> list[str]:
    """`tc` commands for a host's queues, with no channel yet.

    ARP and requests to the controller go before best effort.
    """
    return [
        *shaper.link(parent, delay_ns),
        *shaper.queues(),
        filter_line(shaper.interface, 1, CONTROL_QUEUE, "arp"),
        filter_line(shaper.interface, 2, CONTROL_QUEUE, "ip", f"match ip dst {ADDRESS}/32"),
    ]


def pace(
    channel_id: str,
    *,
    destination_ip: str,
    match: Match,
    rate_bps: int,
    burst_bytes: int,
    class_index: int = 0,
    folder: Path | None = None,
) -> None:
    """Pace a channel until `unpace`. A failure leaves the interface as it was.

    `folder` is where the host keeps its list of paced channels, if this process sees it elsewhere.
    """
    require_root("pacing")
    address, bucket = str(IPv4Address(destination_ip)), Bucket(rate_bps, burst_bytes)
    interface = run_json("ip", "route", "get", address)[0]["dev"]
    with paced_channels(folder or FOLDER) as channels:
        for other, paced in list(channels.items()):
            has_match = (paced.address, paced.match) == (address, match)
            is_same = other == channel_id and has_match and paced.class_index == class_index
            if is_same and _set_bucket(channels, channel_id, bucket):
                return
            # An entry with the same id or match is of a channel that has ended: no two channels
            # share a match, and only a new store gives an id again.
            if other in channels and (other == channel_id or has_match):
                _remove(channels, other)
        site = _current_site(channels, interface)
        beside = _paced_on(channels, interface)
        slot = min(set(range(len(beside) + 1)) - {paced.slot for paced in beside})
        if slot >= MAX_PACED:
            raise RtchanError(f"{interface} already paces {MAX_PACED} channels, which is the limit")
        borrowed = not site.occupied or any(paced.borrowed for paced in beside)
        new = Paced(interface, slot, address, match, class_index, borrowed, tier=0)
        tiered = _in_tiers(channels | {channel_id: new}, interface)
        if max(paced.tier for paced in tiered.values()) >= MAX_TIERS:
            raise RtchanError(
                f"{interface} would pace matches that lie over {MAX_TIERS} deep inside one"
                " another, which is the limit"
            )
        channels[channel_id] = tiered[channel_id]
        try:
            _change_tiers(channels, dict(reversed(tiered.items())))
            lines = [] if site.occupied else _queue_lines(site)
            run_batch("tc", [*lines, *_class_filters(channels[channel_id])])
            buckets = Buckets(interface)
            buckets.add(channels[channel_id], bucket)
            buckets.divert(_paced_on(channels, interface))
        except BaseException:
            _remove(channels, channel_id)
            raise


def repace(
    channel_id: str, *, rate_bps: int, burst_bytes: int, class_index: int | None = None
) -> bool:
    """Give a paced channel a new bucket, or class. False if it is not paced on this host."""
    if not list_file(FOLDER).exists():
        return False
    with paced_channels(FOLDER) as channels:
        bucket = Bucket(rate_bps, burst_bytes)
        if not (channel_id in channels and _set_bucket(channels, channel_id, bucket)):
            return False
        if class_index not in (None, channels[channel_id].class_index):
            paced = channels[channel_id] = channels[channel_id]._replace(
                class_index=class_index or 0
            )
            run_batch("tc", [_class_filter_removal(paced), *_class_filters(paced)])
        return True


def unpace(channel_id: str, folder: Path | None = None) -> bool:
    """Stop pacing a channel. Returns False if it is not paced on this host.

    When the last channel goes, the interface gets back the queueing that it had before.
    """
    if not list_file(folder or FOLDER).exists():
        return False
    with paced_channels(folder or FOLDER) as channels:
        if channel_id not in channels:
            return False
        _remove(channels, channel_id)
        return True


def folder_of(pid: int) -> Path:
    """Where another process's host keeps its list. A lab's hosts each have their own."""
    return Path(f"/proc/{pid}/root", *FOLDER.parts[1:])


def paced_ids(folder: Path) -> set[str]:
    if not list_file(folder).exists():
        return set()
    with paced_channels(folder) as channels:
        return set(channels)


def renew_queues(interface: str, folder: Path) -> None:
    """Bring a host's queues up to date, if the first release set them up."""
    with paced_channels(folder) as channels:
        _current_site(channels, interface)


def _paced_on(channels: dict[str, Paced], interface: str) -> list[Paced]:
    return [paced for paced in channels.values() if paced.interface == interface]


def _queue_lines(site: Site) -> list[str]:
    shaper = Shaper(site.interface, site.rate_bps or line_speed_bps(site.interface))
    return uplink_lines(shaper, site.parent)


def _in_tiers(channels: dict[str, Paced], interface: str) -> dict[str, Paced]:
    return in_tiers({name: it for name, it in channels.items() if it.interface == interface})


def _change_tiers(channels: dict[str, Paced], wanted: dict[str, Paced]) -> None:
    """Move the filters of each channel whose tier is not the wanted one, in the order given.

    A channel's new filters go in before its old ones go. With the widest match first when tiers
    rise, and the narrowest first when they fall, no packet ever goes into another's bucket.
    """
    for name, new in wanted.items():
        if (old := channels[name]) != new:
            buckets = Buckets(new.interface)
            removals = _class_filter_removal(old), buckets.filter_removal(old)
            run_batch("tc", [*_class_filters(new), *buckets.filter_lines(new), *removals])
            channels[name] = new


def _class_filters(paced: Paced) -> list[str]:
    queue = class_queue(paced.class_index)
    return [
        filter_line(paced.interface, paced.preference, queue, "ip", selector)
        for selector in paced.selectors
    ]


def _class_filter_removal(paced: Paced) -> str:
    return f"filter del dev {paced.interface} parent {SCHEDULER} pref {paced.preference}"


def _set_bucket(channels: dict[str, Paced], channel_id: str, bucket: Bucket) -> bool:
    """Change a paced channel's bucket. Returns False if somebody has removed its queues."""
    paced = channels[channel_id]
    _current_site(channels, paced.interface)
    return channel_id in channels and Buckets(paced.interface).change(paced, bucket)


def _current_site(channels: dict[str, Paced], interface: str) -> Site:
    """Where the interface's shaper stands, after making it agree with the list of channels."""
    site = site_of(interface)
    if not site.occupied:  # somebody took the shaper out, and the channels' classes with it
        for name in [name for name, paced in channels.items() if paced.interface == interface]:
            _remove(channels, name)
    elif not site.is_strict:
        _rebuild(site, _paced_on(channels, interface))
    return site


def _rebuild(site: Site, channels: list[Paced]) -> None:
    """Replace the first release's queues, in which each channel had a leaf with its bucket."""
    buckets, kept = Buckets(site.interface), []
    for paced in channels:
        if bucket := bucket_under(site.interface, f"{HANDLE}{0x100 + paced.slot:x}"):
            buckets.add(paced, bucket)
            kept.append(paced)
    if kept:
        buckets.divert(kept)
    filters = (line for paced in kept for line in _class_filters(paced))
    run_batch("tc", [site.removal, *_queue_lines(site), *filters])


def _remove(channels: dict[str, Paced], channel_id: str) -> None:
    require_root("ending a channel's pacing")
    paced = channels.pop(channel_id)
    interface = paced.interface
    with contextlib.suppress(RtchanError, OSError):  # the interface itself may be gone
        site, buckets, others = (
            site_of(interface),
            Buckets(interface),
            _paced_on(channels, interface),
        )
        if site.occupied and not site.is_strict:
            _rebuild(site, others)
        buckets.remove(paced)
        succeeds("tc", *_class_filter_removal(paced).split())
        if others:
            buckets.divert(others)
            if site.occupied:
                _change_tiers(channels, _in_tiers(channels, interface))
            return
        buckets.close()
        if paced.borrowed and site.occupied:
            run_batch("tc", [site.removal])
