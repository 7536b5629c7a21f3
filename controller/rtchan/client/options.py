"""Turns options as people write them into an operation's JSON. No controller is contacted."""

import dataclasses
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from rtchan.formats.requests.options import parse_amendment, parse_request
from rtchan.model.errors import InputError
from rtchan.model.request import NOTHING_TO_CHANGE, Amendment, Request
from rtchan.protocol.to_json import format_date

_DESTINATION = re.compile(r'(?:"[^"]*"|@\s*\d+,(?=\d)|[^,])+')

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def with_keyword_advice(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Decorate a function that asks for a channel, so that `request("h1", "h3")` gets advice.

    The call still raises TypeError, but Python's own message would only count the arguments.
    """

    @wraps(function)
    def checked(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        if len(arguments) > function.__code__.co_argcount:
            raise TypeError(
                f"{function.__name__}() takes the destination, and all else by keyword, as in"
                ' "h3", source="h1", rate="10Mbps", deadline="20ms";'
                ' for a tree, give a list like ["h2", "h3"]'
            )
        return function(*arguments, **options)

    return checked


def request_arguments(
    destination: str | Sequence[str], options: Mapping[str, object]
) -> dict[str, Any]:
    """Check a request's options, and return the arguments of the API's `request` operation.

    If no source is given, none is sent, and the controller takes the caller's own host.
    """
    texts = option_texts({**options, "destination": destination_text(destination)})
    source = texts.get("source", "").strip()
    request = parse_request(texts | {"source": source or "this host"}, read_time, own_routers=None)
    return arguments_of(request) | ({"source": source} if source else {})


def arguments_of(request: Request) -> dict[str, Any]:
    """The arguments of the API's `request` operation that ask for this, all but the source."""
    arguments = _fields(request)
    arguments["destinations"] = [each.host for each in request.destinations]
    if own := {host: deadline_ns for host, deadline_ns in request.destinations if deadline_ns}:
        arguments["deadlines_ns"] = own
    if request.match:
        arguments["match"] = str(request.match)
    return arguments


def modify_arguments(options: Mapping[str, object]) -> dict[str, Any]:
    """Check the options of a change, and return the arguments of the API's `modify` operation."""
    texts = option_texts(options)
    arguments = _fields(parse_amendment(texts, read_time))
    if texts.get("start", "").strip().lower() == "now":
        arguments["start"] = format_date(time.time_ns())
    if not arguments:
        raise InputError(NOTHING_TO_CHANGE)
    return arguments


def destination_text(destinations: object) -> str:
    """Write destinations as a table holds them, with each name in quotes.

    In a table a space separates two hosts, but in a client's argument it is part of a name.

    >>> destination_text("New York@0,5ms, h3")
    '"New York"@0,5ms,"h3"'
    """
    if isinstance(destinations, list | tuple):
        return ",".join(_in_quotes(str(each)) for each in destinations)
    if isinstance(destinations, Iterable | None) and not isinstance(destinations, str):
        raise InputError(f"give a name or a list of names, not {type(destinations).__name__}")
    return ",".join(map(_in_quotes, _DESTINATION.findall(str(destinations))))


def option_texts(options: Mapping[str, object]) -> dict[str, str]:
    """Turn Python values into the text that a table would hold. None and False are left out."""
    return {
        name: _text(value)
        for name, value in options.items()
        if value is not None and value is not False
    }


def read_time(text: str) -> int:
    """Parse a time such as +30s or 14:00 against this machine's clock."""
    from rtchan.formats.times import parse_time

    return parse_time(text, time.time_ns())


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, list | tuple | set):
        return destination_text(value)
    return str(value)


def _in_quotes(destination: str) -> str:
    host, at, deadline = (part.strip() for part in destination.partition("@"))
    return f'"{host}"{at}{deadline}' if host and '"' not in host else destination


def _fields(asked: Request | Amendment) -> dict[str, Any]:
    """Return the fields that differ from their defaults, under the API's names, but no source."""
    fields = {
        field.name: value
        for field in dataclasses.fields(asked)
        if (value := getattr(asked, field.name)) != field.default and field.name != "source"
    }
    if "start_ns" in fields:
        fields["start"] = format_date(fields.pop("start_ns"), exact=True)
    return fields
