"""Reading a request's options from text, for the commands, the client and the request table.

The options themselves are declared in `model/request.py`.
"""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from rtchan.formats.numbers import read_count, read_duration, read_rate, read_size
from rtchan.formats.other_words import other_word_hint
from rtchan.model import traffic
from rtchan.model.errors import InputError, did_you_mean, quoted
from rtchan.model.match import parse_match
from rtchan.model.request import (
    AMENDABLE,
    COUNT,
    DESTINATIONS,
    FLAG,
    MATCH,
    MAX_DESTINATIONS,
    REQUEST_OPTIONS,
    ROUTE,
    ROUTER,
    WHEN,
    Amendment,
    Destination,
    Kind,
    Request,
    asks_for_tree,
    check_ranges,
)
from rtchan.routing.registry import check_installed, check_router, is_installed, is_router_name

Texts = Mapping[str, str | bool | None]
"""What was typed, by the option's name. None, False and empty text leave an option unsaid."""

OPTIONS = {option.name: option for option in REQUEST_OPTIONS if option.name}
"""The options that people can write, by name."""

QUANTITY_READERS: dict[str, Callable[[str], int]] = {
    "RATE": read_rate,
    "SIZE": read_size,
    "TIME": read_duration,
}
"""The parser of each number that has a unit, by the metavar of its kind."""

_DESTINATION = re.compile(r'[\s,]*(?:"([^"]+)"|([^\s,@]+))(?:\s*@\s*([\d.,]+\s?[^\s,]*|[^\s,]+))?')
_IN_QUOTES = re.compile(r'"[^"]*"')
_UP_TO_COMMA, _UP_TO_SPACE = re.compile(r'"[^"]+"|[^,"]+'), re.compile(r'"[^"]+"|[^\s"]+')
_YES = ("yes", "y", "true", "on", "1", "x")
_NO = ("no", "n", "false", "off", "0")


class OptionError(InputError):
    """All that is wrong with one request.

    Each of the `problems` is an option's name and a message. The name is empty if no single option
    is at fault.
    """

    def __init__(self, problems: list[tuple[str, str]]) -> None:
        super().__init__("\n".join(f"{name}: {text}" if name else text for name, text in problems))
        self.problems = problems


def parse_destinations(text: str) -> tuple[Destination, ...]:
    """Read hosts separated by commas or spaces. A name that holds either goes in double quotes.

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


def parse_route(text: str) -> tuple[str, ...]:
    """Read switches separated by commas, or else by spaces. A name may be in double quotes.

    >>> parse_route("s1 s5 s4"), parse_route("New York, Chicago")
    (('s1', 's5', 's4'), ('New York', 'Chicago'))
    """
    pattern = _UP_TO_COMMA if "," in _IN_QUOTES.sub("", text) else _UP_TO_SPACE
    return tuple(name.strip().strip('"') for name in pattern.findall(text) if name.strip())


def _read_flag(text: str) -> bool:
    if text.lower() not in _YES + _NO:
        raise InputError(f"{quoted(text)} is not yes or no")
    return text.lower() in _YES


_READERS: dict[Kind, Callable[[str], Any]] = {
    DESTINATIONS: parse_destinations,
    FLAG: _read_flag,
    MATCH: parse_match,
    ROUTE: parse_route,
    ROUTER: str.lower,
}


def _read_value(kind: Kind, text: str) -> Any:
    """Parse one option's text. A kind that is no number and has no reader stays as text."""
    if not kind.limits:
        return _READERS.get(kind, str)(text)
    if kind.metavar == COUNT.metavar:
        return read_count(text, kind.limits.least, kind.limits.most)
    value = QUANTITY_READERS[kind.metavar](text)
    if kind.limits.least and not value:
        raise InputError("it must be more than 0")
    return value


# These are the three ways to state the traffic. A request uses the options of only one.
_BUCKET = ("rate", "burst")
_MESSAGES = ("message", "period", "messages")
_TENET = ("smax", "xmin", "xave", "interval")


def parse_request(
    texts: Texts, read_start: Callable[[str], int], own_routers: Collection[str] | None = ()
) -> Request:
    """Make a request from its options. One OptionError lists all that are missing or unreadable.

    `read_start` is `times.parse_time` or `times.parse_offline_time`, bound to a clock.
    `own_routers` may be named beside the built-in ones. None means that only a controller knows.

    >>> texts = {"source": "h1", "destination": "h2", "rate": "2Mbps", "deadline": "5ms"}
    >>> parse_request(texts, read_duration).rate_bps
    2000000
    """
    values, problems = _read(texts, read_start)
    given = {*values, *(name for name, _ in problems)}
    needed = ["source", "destination", *_traffic_needs(given, problems)]
    router = values.get("router", "default")
    if own_routers is None:
        own_routers = [router] if is_router_name(router) and not is_installed(router) else []
    try:
        check_installed(router, own_routers)
    except InputError as error:
        problems.append(("router", str(error)))
    own_deadlines = [each.deadline_ns for each in values.get("destination", ())]
    if own_deadlines and None not in own_deadlines:
        values.setdefault("deadline", max(own_deadlines))
    else:
        needed.append("deadline")
    problems += [(name, "it must be given") for name in needed if name not in given]
    if problems:
        raise OptionError(problems)
    stated = _take_traffic(values)
    fields = {OPTIONS[name].field: value for name, value in values.items()} | stated
    if "router" in fields:
        check_ranges(fields)  # a number out of range is reported before a router that does not suit
        is_tree = asks_for_tree(fields["destinations"], fields.get("group"))
        check_router(router, is_tree, own_routers)
    return Request(**fields)


def parse_amendment(texts: Texts, read_start: Callable[[str], int]) -> Amendment:
    """Read the options of `modify`, as `parse_request` reads those of a request."""
    values, problems = _read(texts, read_start)
    problems += [(name, "it cannot be changed") for name in values if name not in AMENDABLE]
    if problems:
        raise OptionError(problems)
    return Amendment(**{OPTIONS[name].field: value for name, value in values.items()})


def _read(
    texts: Texts, read_start: Callable[[str], int]
) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """Return the values that could be parsed, by name, and the problems with the others."""
    values, problems = {}, []
    for name, given in texts.items():
        text = str(given or "").strip()
        if name not in OPTIONS:
            hint = other_word_hint(name, OPTIONS) or did_you_mean(name, OPTIONS)
            problems.append(("", f"there is no option {quoted(name)}{hint}"))
        elif text:
            kind = OPTIONS[name].kind
            try:
                if kind is not WHEN:
                    values[name] = _read_value(kind, text)
                elif text.lower() != "now":
                    values[name] = read_start(text)
            except InputError as error:
                problems.append((name, str(error)))
    return values, problems


def _traffic_needs(given: set[str], problems: list[tuple[str, str]]) -> tuple[str, ...]:
    """Return the options that the chosen way to state traffic needs. A mix is a problem."""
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
