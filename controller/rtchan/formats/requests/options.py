"""A request's options: the one table and parser behind the commands and the request table."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from rtchan.formats.numbers import read_count, read_duration, read_rate, read_size
from rtchan.model import traffic
from rtchan.model.errors import InputError, did_you_mean, quoted
from rtchan.model.match import parse_match
from rtchan.model.request import MAX_DESTINATIONS, ROUTERS, Amendment, Destination, Request

Texts = Mapping[str, str | bool | None]
"""By option name. None, False and empty text leave an option unsaid."""

_DESTINATION = re.compile(r'[\s,]*(?:"([^"]+)"|([^\s,@]+))(?:\s*@\s*([\d.,]+\s?[^\s,]*|[^\s,]+))?')
_YES = ("yes", "y", "true", "on", "1", "x")
_NO = ("no", "n", "false", "off", "0")


class Option(NamedTuple):
    name: str
    """A table's column; with dashes for underscores, a command's flag."""
    attribute: str
    read: Callable[[str], Any]
    metavar: str
    """Empty for a flag that takes no value."""
    help: str


class OptionError(InputError):
    """All that is wrong with one request, as pairs of option (or nothing) and message."""

    def __init__(self, problems: list[tuple[str, str]]) -> None:
        super().__init__("\n".join(f"{name}: {text}" if name else text for name, text in problems))
        self.problems = problems


def parse_destinations(text: str) -> tuple[Destination, ...]:
    """Hosts between commas or spaces. A name that holds one of those goes in double quotes.

    >>> [tuple(each) for each in parse_destinations("h2@5ms, h3")]
    [('h2', 5000000), ('h3', None)]
    """
    destinations: list[Destination] = []
    position, end = 0, len(text.rstrip(", \t\n"))
    while position < end or not destinations:
        found = _DESTINATION.match(text, position)
        if not found:
            raise InputError(f"{quoted(text)} is not understood; write it like h2 or h2@5ms,h3")
        if len(destinations) == MAX_DESTINATIONS:
            raise InputError(f"over the limit of {MAX_DESTINATIONS} destinations")
        deadline_ns = read_duration(found[3]) if found[3] else None
        destinations.append(Destination(found[1] or found[2], deadline_ns))
        position = found.end()
    return tuple(destinations)


def _read_flag(text: str) -> bool:
    if text.lower() not in _YES + _NO:
        raise InputError(f"{quoted(text)} is not yes or no")
    return text.lower() in _YES


def _read_router(text: str) -> str:
    if text.lower() not in ROUTERS:
        hint = did_you_mean(text.lower(), ROUTERS) or f"; choose from {', '.join(ROUTERS)}"
        raise InputError(f"there is no router {quoted(text)}{hint}")
    return text.lower()


def _above_zero(read: Callable[[str], int]) -> Callable[[str], int]:
    def read_above_zero(text: str) -> int:
        if value := read(text):
            return value
        raise InputError("it must be more than 0")

    return read_above_zero


_rate, _size, _time = map(_above_zero, (read_rate, read_size, read_duration))
_count = partial(read_count, least=1, most=1_000_000)

# fmt: off
OPTIONS = {option.name: option for option in (
    Option("source", "source", str, "HOST", "The host that sends."),
    Option("destination", "destinations", parse_destinations, "DEST",
           "The hosts that receive; h2@5ms gives one its own deadline."),
    Option("rate", "rate_bps", _rate, "RATE", "The rate to reserve, like 100Mbps."),
    Option("burst", "burst_bytes", _size, "SIZE",
           "The most that is sent at once, like 16kB. By default a millisecond of the rate."),
    Option("deadline", "deadline_ns", _time, "TIME", "The longest a packet may take, like 10ms."),
    Option("match", "match", parse_match, "MATCH",
           "Which packets belong to the channel: ip, icmp, tcp, udp, or a port like udp/5001."),
    Option("router", "router", _read_router, "NAME", f"One of {', '.join(ROUTERS)}."),
    Option("jitter", "jitter_ns", _time, "TIME",
           "The widest spread between the least and the greatest delay."),
    Option("partial", "partial", _read_flag, "", "Admit the destinations that fit."),
    Option("protect", "protect", _read_flag, "",
           "Also reserve a backup, which the switches take by themselves when a link fails."),
    Option("group", "group", str, "ADDRESS", "The multicast address, if it must be a given one."),
    Option("start", "start_ns", str, "WHEN", "Book ahead: +30s, 14:00 or an ISO 8601 time."),
    Option("duration", "duration_ns", _time, "TIME", "End after this long."),
    Option("size", "size_bytes", _size, "SIZE", "End once this much can have been sent."),
    Option("wait", "wait_ns", read_duration, "TIME", "Take the earliest start within this time."),
    Option("min_rate", "min_rate_bps", _rate, "RATE", "Accept a lower rate, down to this."),
    Option("lease", "lease_ns", _time, "TIME", "End unless refreshed within this time."),
    Option("message", "message", _size, "SIZE",
           "In place of rate and burst: the largest message, sent once a period."),
    Option("period", "period", _time, "TIME", "With message: the time between messages."),
    Option("messages", "messages", _count, "N",
           "With message: how many may come at once. By default 1."),
    Option("smax", "smax", _size, "SIZE",
           "In place of rate and burst, in Tenet's terms: the largest packet."),
    Option("xmin", "xmin", _time, "TIME", "With smax: the least time between packets."),
    Option("xave", "xave", _time, "TIME", "With smax: the least average time between packets."),
    Option("interval", "interval", _time, "TIME", "With xave: the time that it is averaged over."),
)}
# fmt: on

AMENDABLE = ("rate", "burst", "deadline", "start", "duration")
"""The options of `modify`."""

_BUCKET = ("rate", "burst")
_MESSAGES = ("message", "period", "messages")
_TENET = ("smax", "xmin", "xave", "interval")


def parse_request(texts: Texts, read_start: Callable[[str], int]) -> Request:
    """`read_start` is `times.parse_time` or `times.parse_offline_time`, bound to a clock.

    >>> texts = {"source": "h1", "destination": "h2", "rate": "2Mbps", "deadline": "5ms"}
    >>> parse_request(texts, read_duration).rate_bps
    2000000
    """
    values, problems = _read(texts, read_start)
    given = {*values, *(name for name, _ in problems)}
    needed = ["source", "destination", *_traffic_needs(given, problems)]
    own_deadlines = [each.deadline_ns for each in values.get("destination", ())]
    if own_deadlines and None not in own_deadlines:
        values.setdefault("deadline", max(own_deadlines))
    else:
        needed.append("deadline")
    problems += [(name, "it must be given") for name in needed if name not in given]
    if problems:
        raise OptionError(problems)
    stated = _take_traffic(values)
    return Request(**{OPTIONS[name].attribute: value for name, value in values.items()}, **stated)


def parse_amendment(texts: Texts, read_start: Callable[[str], int]) -> Amendment:
    values, problems = _read(texts, read_start)
    problems += [(name, "it cannot be changed") for name in values if name not in AMENDABLE]
    if problems:
        raise OptionError(problems)
    return Amendment(**{OPTIONS[name].attribute: value for name, value in values.items()})


def _read(
    texts: Texts, read_start: Callable[[str], int]
) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    values, problems = {}, []
    for name, given in texts.items():
        text = str(given or "").strip()
        if name not in OPTIONS:
            problems.append(("", f"there is no option {quoted(name)}{did_you_mean(name, OPTIONS)}"))
        elif text and not (name == "start" and text.lower() == "now"):
            try:
                values[name] = (read_start if name == "start" else OPTIONS[name].read)(text)
            except InputError as error:
                problems.append((name, str(error)))
    return values, problems


def _traffic_needs(given: set[str], problems: list[tuple[str, str]]) -> tuple[str, ...]:
    """The options that the chosen way of stating the traffic requires."""
    ways = [way for way in (_BUCKET, _MESSAGES, _TENET) if not given.isdisjoint(way)]
    if len(ways) > 1:
        clash = " with ".join(next(name for name in way if name in given) for way in ways)
        choices = (
            "rate and burst; or message, period and messages; or smax, xmin, xave and interval"
        )
        problems.append(("", f"state the traffic in one way, not {clash}: {choices}"))
        return ()
    if ways == [_MESSAGES]:
        return _MESSAGES[:2]
    if ways == [_TENET]:
        return _TENET[:2] if given.isdisjoint(_TENET[2:]) else _TENET
    return _BUCKET[:1]


def _take_traffic(values: dict[str, Any]) -> dict[str, Any]:
    """Remove the papers' terms from `values`, and give the request's fields that they come to."""
    if "message" in values:
        terms = traffic.from_messages(*(values.pop(name, 1) for name in _MESSAGES))
    elif "smax" in values:
        smax, xmin, xave, interval = (values.pop(name, None) for name in _TENET)
        terms = traffic.from_tenet(xmin, xave or xmin, interval or xmin, smax)
    else:
        return {}
    return terms._asdict()
