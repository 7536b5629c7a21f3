"""Channels and refusals as JSON. Commands on hosts use this, so it must be quick to import."""

from __future__ import annotations

import re
from datetime import datetime, timedelta, timezone
from typing import TYPE_CHECKING, Any, cast

from rtchan.model.errors import InputError, quoted
from rtchan.model.quantity import MS, SECOND, format_duration, format_rate
from rtchan.model.window import FOREVER

if TYPE_CHECKING:
    from rtchan.model.channel import Channel, Hop, Refusal
    from rtchan.model.network import Network
    from rtchan.protocol.shapes import ChannelJson, HopJson, RefusalJson, WayBackJson, WouldFitJson

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_WAY_BACK_KEYS = (
    *("id", "match", "rate_bps", "burst_bytes", "bound_ns", "jitter_ns"),
    *("hops", "backup", "unprotected"),
)
_DATE = re.compile(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:\d\d)", re.A)


def format_date(time_ns: int, *, exact: bool = False) -> str:
    """RFC 3339 in UTC, to the millisecond, or with all the digits it needs if `exact`.

    >>> format_date(1_500_000_001), format_date(1_500_000_001, exact=True)
    ('1970-01-01T00:00:01.500Z', '1970-01-01T00:00:01.500000001Z')
    """
    seconds, rest_ns = divmod(time_ns, SECOND)
    fraction = f"{rest_ns:09}" if exact and rest_ns % MS else f"{rest_ns // MS:03}"
    return f"{(_EPOCH + timedelta(seconds=seconds)).isoformat()[:19]}.{fraction}Z"


def parse_date(text: str) -> int:
    """Nanoseconds since the epoch, from RFC 3339."""
    found = _DATE.fullmatch(text.upper())
    try:
        if not found:
            raise ValueError
        moment = datetime.fromisoformat(found[1] + found[3].replace("Z", "+00:00"))
    except ValueError:
        raise InputError(
            f"the time {quoted(text)} is not understood; write it like 2030-01-31T14:00:00Z"
        ) from None
    fraction_ns = int((found[2] or "")[:9].ljust(9, "0"))
    return (moment - _EPOCH) // timedelta(seconds=1) * SECOND + fraction_ns


def channel_json(
    channel: Channel, network: Network | None = None, way_back: Channel | None = None
) -> ChannelJson:
    """A channel as the API shows it, with its `way_back` if it is two-way.

    With a `network`, each hop's `delay_ns` includes its link and switch, and so a route's delays
    add up to its bound. Without one, it is the queueing alone.
    """
    request, (start_ns, end_ns) = channel.request, channel.window
    deadlines_ns = request.deadlines_ns
    shown: ChannelJson = {
        "id": channel.id,
        "status": channel.status,
        "source": request.source,
        "destinations": list(deadlines_ns),
        "match": str(request.match or "ip"),
        "rate_bps": channel.bucket.rate_bps,
        "burst_bytes": channel.bucket.burst_bytes,
        "deadline_ns": max(deadlines_ns.values()),
        "bound_ns": max(channel.bounds_ns.values(), default=0),
        "jitter_ns": channel.jitter_ns,
        "router": request.router,
        "start": format_date(start_ns),
        "end": None if end_ns == FOREVER else format_date(end_ns),
        "hops": [_hop_json(hop, network) for hop in channel.hops],
    }
    if channel.group:
        shown["group"] = channel.group
        shown["deadlines_ns"] = deadlines_ns
        shown["bounds_ns"] = dict(channel.bounds_ns)
    if request.lease_ns:
        shown["lease_ns"] = request.lease_ns
    if backup := channel.backup:
        hops = [_hop_json(hop, network) for hop in backup.hops]
        shown["backup"] = {"bound_ns": backup.bound_ns, "jitter_ns": backup.jitter_ns, "hops": hops}
    if request.protect:
        shown["unprotected"] = [
            {"from": hop.node, "to": hop.peer, "port": hop.port[1]}
            for hop in channel.hops
            if not (backup and backup.detour(hop))
        ]
    if channel.omitted:
        shown["omitted"] = [
            {"host": host, "reason": refusal.reason, "message": refusal.message}
            for host, refusal in channel.omitted
        ]
    if channel.cut_off:
        shown["cut_off"] = [{"host": it.member.host, "cause": it.cause} for it in channel.cut_off]
    if request.route:
        shown["route"] = list(request.route)
    if channel.way_back_of:
        shown["way_back_of"] = channel.way_back_of
    notes = [*channel.notes, *map(str, channel.cut_off)]
    if way_back:
        whole = channel_json(way_back, network).items()
        shown["way_back"] = cast("WayBackJson", {k: v for k, v in whole if k in _WAY_BACK_KEYS})
        notes += [f"on the way back, {note}" for note in way_back.notes if note not in notes]
    if notes:
        shown["notes"] = notes
    if channel.cause:
        shown["cause"] = channel.cause
    return shown


def _hop_json(hop: Hop, network: Network | None) -> HopJson:
    port = network.ports.get(hop.port) if network else None
    shown: HopJson = {
        "from": hop.node,
        "to": hop.peer,
        "port": hop.port[1],
        "class": hop.class_index,
        "delay_ns": hop.delay_ns + (port.fixed_ns if port else 0),
    }
    if hop.rate_bps:
        shown["rate_bps"] = hop.rate_bps
    return shown


def refusal_json(refusal: Refusal) -> RefusalJson:
    """A refusal as the API shows it. Its message ends with the options that would fit, if any."""
    start_ns = refusal.would_fit.start_ns
    return _refusal_json(refusal, None if start_ns is None else format_date(start_ns, exact=True))


def _refusal_json(refusal: Refusal, start: str | None) -> RefusalJson:
    fit = refusal.would_fit
    would_fit: WouldFitJson = {}
    options = []
    if fit.rate_bps:
        would_fit["rate_bps"] = fit.rate_bps
        options.append(f"--rate {format_rate(fit.rate_bps, exact=True)}")
    if fit.deadline_ns:
        would_fit["deadline_ns"] = fit.deadline_ns
        options.append(f"--deadline {format_duration(fit.deadline_ns, exact=True)}")
    if start:
        would_fit["start"] = start
        options.append(f"--start {start}")
    way_out = f"; {' or '.join(options)} would fit" if options else ""
    return {
        "status": "refused",
        "reason": refusal.reason,
        "message": refusal.message + way_out,
        "would_fit": would_fit,
    }


def offline_channel_json(
    channel: Channel, network: Network | None = None, way_back: Channel | None = None
) -> dict[str, Any]:
    """A channel in a plan, whose clock starts at zero: `start_ns` and `end_ns` replace dates."""
    start_ns, end_ns = channel.window
    shown = cast("dict[str, Any]", channel_json(channel, network, way_back))
    del shown["start"], shown["end"]
    return shown | {"start_ns": start_ns, "end_ns": None if end_ns == FOREVER else end_ns}


def offline_refusal_json(refusal: Refusal) -> dict[str, Any]:
    """A refusal in a plan, whose clock starts at zero: `would_fit` has `start_ns`, not a date."""
    start_ns = refusal.would_fit.start_ns
    start = None if start_ns is None else format_duration(start_ns, exact=True)
    shown = cast("dict[str, Any]", _refusal_json(refusal, start))
    if shown["would_fit"].pop("start", None):
        shown["would_fit"]["start_ns"] = start_ns
    return shown
