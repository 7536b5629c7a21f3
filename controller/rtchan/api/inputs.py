"""What the operations' arguments have in common: strict checks, and messages for people."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from rtchan.model import quantity, request
from rtchan.model.errors import InputError, did_you_mean, quoted
from rtchan.protocol.routes import MAX_PAGE

Name = Annotated[str, Field(min_length=1, max_length=100)]
HostName = Annotated[Name, Field(description="A host's name or address.", examples=["h2"])]
HostNames = Annotated[list[HostName], Field(max_length=request.MAX_DESTINATIONS)]
ChannelId = Annotated[Name, Field(examples=["c1"])]
Date = Annotated[str, Field(max_length=64, json_schema_extra={"format": "date-time"})]
Rate = Annotated[int, Field(ge=1, le=quantity.MAX_RATE_BPS, examples=[1_000_000])]
Burst = Annotated[int, Field(ge=1, le=request.MAX_BURST_BYTES)]
Delay = Annotated[int, Field(ge=1, le=request.MAX_DEADLINE_NS, examples=[50_000_000])]
Duration = Annotated[int, Field(ge=1, le=quantity.MAX_DURATION_NS)]

PageSize = Annotated[int, Field(ge=1, le=MAX_PAGE, description="The most entries to return.")]

_SHOWN_PROBLEMS = 3


class Arguments(BaseModel):
    """None."""

    model_config = ConfigDict(extra="forbid", frozen=True)


ArgumentsT = TypeVar("ArgumentsT", bound=Arguments)


def read_arguments(kind: type[ArgumentsT], given: Mapping[str, Any], as_text: bool) -> ArgumentsT:
    """`as_text` is for a query string, where numbers too are text."""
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
