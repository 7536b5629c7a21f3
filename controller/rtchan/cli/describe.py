"""Channels as text for a terminal, with nothing slow to import."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING

import click

from rtchan.cli.output import aligned, print_json
from rtchan.cli.tree import tree_lines
from rtchan.model.quantity import MS, SECOND, format_duration, format_rate, format_size
from rtchan.protocol.to_json import parse_date

if TYPE_CHECKING:
    from rtchan.protocol.shapes import ChannelJson, QuotaJson, WayBackJson

_COLOURS = {"active": "green", "scheduled": "cyan", "broken": "red", "ended": "yellow"}

QUOTA_HEAD = ("MAX RATE", "MAX CHANNELS", "HORIZON")

_NAMED_DESTINATIONS = 4


def report(channel: ChannelJson, as_json: bool, *, in_full: bool = False) -> None:
    """Print a channel, as JSON or as text."""
    if as_json:
        print_json(channel)
    else:
        click.echo(describe(channel, in_full=in_full))


def describe(channel: ChannelJson, *, in_full: bool = False) -> str:
    """Return a channel as text: a heading, and a labelled line for each fact about it.

    `in_full` adds the details of `rtchan show`, such as each hop and the counters.
    """
    if channel.get("dry_run"):
        head = click.style("would fit", fg="green", bold=True)
    else:
        head = f"{click.style(channel['id'], bold=True)} {status(channel)}"
    lines = [*channel.get("explanation", ()), f"{head}  {ends(channel)}  {channel['match']}"]
    for label, text in _facts(channel, in_full):
        first, *rest = text.splitlines()
        lines.append(f"  {click.style(f'{label:<8}', dim=True)} {first}")
        lines += [" " * 11 + line for line in rest]
    return "\n".join(lines)


def _facts(channel: ChannelJson, in_full: bool) -> Iterator[tuple[str, str]]:
    if "cause" in channel:
        yield "cause", channel["cause"]
    if "way_back_of" in channel:
        yield "back of", channel["way_back_of"]
    if "group" in channel:
        yield "send to", channel["group"]
    yield "rate", f"{format_rate(channel['rate_bps'])}, burst {format_size(channel['burst_bytes'])}"
    if channel["hops"]:
        bound, deadline = map(format_duration, (channel["bound_ns"], channel["deadline_ns"]))
        jitter = f", jitter at most {format_duration(channel['jitter_ns'])}" if in_full else ""
        yield "bound", f"{bound}, for a deadline of {deadline}{jitter}"
        if "worst_case_ns" in channel:
            yield "worst", f"{format_duration(channel['worst_case_ns'])} at the present load"
        yield "tree" if "group" in channel else "route", _route(channel, in_full)
        if "unprotected" in channel:
            yield "backup", "\n".join(_backup(channel))
    if "route" in channel:
        yield "fixed", f"it keeps to {', '.join(channel['route'])}, and is never moved"
    if "way_back" in channel:
        yield "back", "\n".join(_way_back(channel))
    if in_full or channel["end"] or channel["status"] == "scheduled":
        yield "start", local_time(channel["start"])
        yield "end", _end(channel)
    if "lease_ns" in channel:
        yield "lease", format_duration(channel["lease_ns"])
    if in_full and channel["router"] != "default":
        yield "router", channel["router"]
    if in_full and (usage := channel.get("usage")):
        carried = f"{usage['packets'] - usage['dropped_packets']:,} packets"
        size = format_size(usage["bytes"] - usage["dropped_bytes"])
        yield "carried", f"{carried}, {size}"
        if usage["dropped_packets"]:
            cause = "the source exceeds its bucket, so pace it or raise the rate or burst"
            yield "dropped", click.style(f"{usage['dropped_packets']:,} packets: {cause}", fg="red")
    for omitted in channel.get("omitted", ()):
        yield "left out", click.style(f"{omitted['host']}: {omitted['message']}", fg="yellow")
    for note in channel.get("notes", ()):
        yield "note", click.style(note, fg="yellow")


def _route(channel: ChannelJson, in_full: bool) -> str:
    hops = channel["hops"]
    if "group" in channel:
        return "\n".join(tree_lines(channel))
    if not in_full:
        return " → ".join([channel["source"], *(hop["to"] for hop in hops)])
    rows = [
        (
            f"{hop['from']} → {hop['to']}",
            f"port {hop['port']}",
            f"class {hop['class']}",
            format_duration(hop["delay_ns"]),
        )
        for hop in hops
    ]
    return "\n".join(aligned(rows, right=(3,)))


def _way_back(channel: ChannelJson) -> Iterator[str]:
    """Yield the way back's name and match, its terms, its route and any backup."""
    back, far_host = channel["way_back"], channel["destinations"][0]
    name = "" if channel.get("dry_run") else f"{click.style(back['id'], bold=True)}  "
    yield f"{name}{far_host} → {channel['source']}  {back['match']}"
    terms = f"{format_rate(back['rate_bps'])}, burst {format_size(back['burst_bytes'])}"
    if not back["hops"]:
        yield terms
        return
    worst = f", worst {format_duration(back['worst_case_ns'])}" if "worst_case_ns" in back else ""
    yield f"{terms}, bound {format_duration(back['bound_ns'])}{worst}"
    yield " → ".join([far_host, *(hop["to"] for hop in back["hops"])])
    if "unprotected" in back:
        first, *rest = _backup(back)
        yield from (f"backup {first}", *rest)


def _backup(channel: ChannelJson | WayBackJson) -> Iterator[str]:
    """Yield the backup's bound, its way round each link, and the links that it leaves bare."""
    bare = {link["from"]: link["to"] for link in channel["unprotected"]}
    if backup := channel.get("backup"):
        yield f"within {format_duration(backup['bound_ns'])}"
        onward = {hop["from"]: hop["to"] for hop in backup["hops"]}
        for hop in channel["hops"]:
            way = [hop["from"]]
            while way[0] not in bare and way[-1] in onward:
                way.append(onward[way[-1]])
            if way[1:]:
                yield f"if {hop['from']}–{hop['to']} fails: {' → '.join(way)}"
    else:
        yield click.style("none", fg="yellow", bold=True)
    links = ", ".join(f"{near}–{far}" for near, far in bare.items())
    yield click.style(f"not protected: {links}", fg="yellow")


def _end(channel: ChannelJson) -> str:
    if not channel["end"]:
        return "when it is released" if channel["status"] != "ended" else "it has ended"
    length_ns = parse_date(channel["end"]) - parse_date(channel["start"])
    return f"{local_time(channel['end'])}, after {rough_duration(max(0, length_ns))}"


def rough_duration(duration_ns: int) -> str:
    """Write a duration in at most two units, like `8min 53s`."""
    for large_s, small_s in ((86_400, 3600), (3600, 60), (60, 1)):
        if duration_ns >= large_s * SECOND:
            parts_s = divmod(round(duration_ns / SECOND / small_s) * small_s, large_s)
            shown_s = (parts_s[0] * large_s, parts_s[1])
            return " ".join(format_duration(each * SECOND) for each in shown_s if each)
    return format_duration(duration_ns)


def status(channel: ChannelJson) -> str:
    """Return the channel's status in its colour."""
    return click.style(channel["status"], fg=_COLOURS[channel["status"]])


def ends(channel: ChannelJson) -> str:
    """Write the source and the destinations, like `h1 → h2, h3`. A long list is cut short."""
    hosts = channel["destinations"]
    if len(hosts) > _NAMED_DESTINATIONS:
        shown = hosts[: _NAMED_DESTINATIONS - 1]
        return f"{channel['source']} → {', '.join(shown)} and {len(hosts) - len(shown)} more"
    return f"{channel['source']} → {', '.join(hosts)}"


def local_time(date: str, precise: bool = False) -> str:
    """Write a date in this machine's zone and with its offset, in a form that `--start` reads."""
    seconds, rest_ns = divmod(parse_date(date), SECOND)
    moment = datetime.fromtimestamp(seconds).replace(microsecond=rest_ns // MS * 1000).astimezone()
    return moment.isoformat(timespec="milliseconds" if precise else "seconds")


def share_colour(share: float) -> str:
    """Choose the colour that shows how full a link is, for a share from 0 to 1."""
    return "green" if share < 0.6 else "yellow" if share < 0.85 else "red"


def quota_cells(quota: QuotaJson) -> list[str]:
    """Return a quota's cells for the columns of `QUOTA_HEAD`."""
    return [
        format_rate(quota["max_rate_bps"]) if "max_rate_bps" in quota else "-",
        str(quota.get("max_channels", "-")),
        format_duration(quota["horizon_ns"]) if "horizon_ns" in quota else "-",
    ]
