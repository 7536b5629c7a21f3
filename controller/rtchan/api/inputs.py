"""What the operations' arguments have in common: strict checks, and messages for people."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model

from rtchan.model import request
from rtchan.model.errors import InputError, did_you_mean, quoted
from rtchan.protocol.routes import MAX_PAGE

Name = Annotated[str, Field(min_length=1, max_length=100)]
HostName = Annotated[Name, Field(description="A host's name or address.", examples=["h2"])]
HostNames = Annotated[list[HostName], Field(max_length=request.MAX_DESTINATIONS)]
SwitchNames = Annotated[list[Name], Field(min_length=1, max_length=request.MAX_ROUTE_SWITCHES)]
ChannelId = Annotated[Name, Field(examples=["c1"])]
Date = Annotated[str, Field(max_length=64, json_schema_extra={"format": "date-time"})]

PageSize = Annotated[int, Field(ge=1, le=MAX_PAGE, description="The most entries to return.")]

_SHOWN_PROBLEMS = 3


def _type_of(kind: request.Kind) -> Any:
    """Return the annotation with which pydantic checks and documents a value of this kind."""
    if not kind.limits:
        return {request.FLAG: bool, request.WHEN: Date, request.ROUTE: SwitchNames}.get(kind, Name)
    examples = None if kind.example is None else [kind.example]
    return Annotated[int, Field(ge=kind.limits.least, le=kind.limits.most, examples=examples)]


if TYPE_CHECKING:
    Rate = int
    Delay = int
    Duration = int
else:
    Rate, Delay, Duration = map(_type_of, (request.RATE, request.DELAY, request.DURATION))


# This is the base of all arguments. Its docstring is the help of an operation that takes none.
class Arguments(BaseModel):
    """None."""

    model_config = ConfigDict(extra="forbid", frozen=True)


ArgumentsT = TypeVar("ArgumentsT", bound=Arguments)


def option_fields(holder: type[request.Request | request.Amendment]) -> dict[str, Any]:
    """Return a pydantic field for each request option that `holder` has, with its default there.

    A time is a date in the API, so it goes by the option's name: `start`, and not `start_ns`.
    """
    defaults = {field.name: field.default for field in dataclasses.fields(holder)}
    fields = {}
    for option in request.REQUEST_OPTIONS:
        if option.field not in defaults:
            continue
        kind, default = option.kind, defaults[option.field]
        annotation = _type_of(kind) | None if default is None else _type_of(kind)
        details: dict[str, Any] = {} if default is dataclasses.MISSING else {"default": default}
        if option.api_help:
            details["description"] = option.api_help
        if isinstance(kind.example, str):  # a number's example is in its annotation
            details["examples"] = [kind.example]
        fields[option.name if kind is request.WHEN else option.field] = annotation, Field(**details)
    return fields


def with_fields(base: type[Arguments], fields: Mapping[str, Any]) -> Any:
    """Return a subclass of `base` with these fields, for a class of arguments to inherit from.

    If that class declares one of the fields again, the field keeps its place in the order.
    """
    return create_model("Options", __base__=base, **fields)


def read_arguments(kind: type[ArgumentsT], given: Mapping[str, Any], as_text: bool) -> ArgumentsT:
    """Check what a caller sent, and raise InputError with the first few problems in plain words.

    `as_text` is for a query string, where numbers too are text.
    """
    whole = {
        name: int(value) if isinstance(value, float) and value.is_integer() else value
        for name, value in given.items()
    }
    try:
        return kind.model_validate(whole, strict=not as_text)
    except ValidationError as error:
        problems = []
        for problem in error.errors()[:_SHOWN_PROBLEMS]:
            field = ".".join(map(str, problem["loc"]))
            if problem["type"] == "extra_forbidden":
                hint = did_you_mean(field, kind.model_fields)
                problems.append(f"there is no field {quoted(field)}{hint}")
            elif problem["type"] == "missing":
                problems.append(f"the field {quoted(field)} is missing")
            else:
                problems.append(f"{quoted(field)}: {problem['msg'].replace('Input', 'it', 1)}")
        raise InputError("; ".join(problems)) from None
