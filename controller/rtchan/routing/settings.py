"""The routers' settings, given as text like `tickets.period=2s`. Each field names its parser."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Annotated, Any, TypeVar, get_args

from rtchan.model.errors import InputError, did_you_mean, quoted
from rtchan.model.quantity import SECOND, parse_duration


def _number(kind: type[int] | type[float], least: float, most: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            what = "whole number" if kind is int else "number"
            raise InputError(f"{quoted(text)} is not a {what} from {least:,} to {most:,}")
        return value

    return parse


def _timeout(text: str) -> int:
    if not (duration_ns := parse_duration(text)):
        raise InputError("a time-out must be longer than 0s")
    return duration_ns


_Weight = Annotated[float, _number(float, 0, 10**9)]
_Count = Annotated[int, _number(int, 0, 10**9)]


@dataclass(frozen=True)
class FloodingSettings:
    """The `flooding.*` settings: how many hops a copy may go, and how long a request may take."""

    hops: Annotated[int | None, _number(int, 1, 10_000)] = None
    timeout_ns: Annotated[int | None, _timeout] = None


@dataclass(frozen=True)
class SpfSettings:
    """The `spf.*` settings: how many routes are tried for one request."""

    tries: Annotated[int, _number(int, 1, 100)] = 5


@dataclass(frozen=True)
class TicketSettings:
    """The `tickets.*` settings: how many tickets are issued, and how state is advertised.

    The first four are Chen and Nahrstedt's Φ, θ, Ω_l and Ω_h, as in their Table 1.
    """

    yellow: Annotated[int, _number(int, 1, 100)] = 4
    theta: Annotated[float, _number(float, 1, 100)] = 1.5
    green_low: Annotated[int, _number(int, 0, 100)] = 2
    green_high: Annotated[int, _number(int, 0, 100)] = 6
    alpha: Annotated[float, _number(float, 0, 0.99)] = 0.5
    beta: Annotated[float, _number(float, 1, 100)] = 2.0
    period_ns: Annotated[int, parse_duration] = SECOND

    def __post_init__(self) -> None:
        if self.green_low > self.green_high:
            raise InputError("the router setting tickets.green_low is above tickets.green_high")


@dataclass(frozen=True)
class TreeSettings:
    """The `trees.*` settings: what a port costs, how clusters form, and how long to search.

    A port costs `hop` + `delay`·δ + `k1`/β + `k2`·exp(`k3`/ψ): see `trees.cost`.
    """

    hop: _Weight = 0.0
    delay: _Weight = 0.0
    k1: _Weight = 1.0
    k2: _Weight = 0.0
    k3: _Weight = 1.0
    cluster_gap: _Count = 2
    """The most links between a destination and the nearest member of its cluster."""
    cluster_width: _Count = 4
    """The most links between any two members of a cluster."""
    work: _Count = 200_000
    """How many paths the search for one tree may keep."""

    def __post_init__(self) -> None:
        if not (self.hop or self.delay or self.k1 or self.k2):
            raise InputError(
                "with trees.hop, trees.delay, trees.k1 and trees.k2 all 0 no link costs anything;"
                " for a constant cost add trees.hop=1"
            )


@dataclass(frozen=True)
class OwnSettings:
    """The `own.*` settings: how long a user's router may take over one request."""

    timeout_ns: Annotated[int, _timeout] = 5 * SECOND


_Group = TypeVar("_Group", FloodingSettings, SpfSettings, TicketSettings, TreeSettings, OwnSettings)
_PREFIXES: Mapping[Any, str] = {
    FloodingSettings: "flooding",
    SpfSettings: "spf",
    TicketSettings: "tickets",
    TreeSettings: "trees",
    OwnSettings: "own",
}
_FIELDS = {
    f"{prefix}.{field.name.removesuffix('_ns')}": (group, field)
    for group, prefix in _PREFIXES.items()
    for field in fields(group)
}
NAMES = tuple(_FIELDS)


def read_settings(group: type[_Group], texts: Mapping[str, str]) -> _Group:
    """The settings of one group. Those of the others are passed over."""
    values = {}
    for name, text in texts.items():
        if name not in _FIELDS:
            raise InputError(
                f"there is no router setting {quoted(name)}{did_you_mean(name, NAMES)}"
            )
        owner, field = _FIELDS[name]
        if owner is group:
            _, parse = get_args(field.type)
            try:
                values[field.name] = parse(text)
            except InputError as error:
                raise InputError(f"the router setting {name}: {error}") from None
    return group(**values)


def check_settings(texts: Mapping[str, str]) -> None:
    """Raise InputError for a name or a value that no router takes."""
    for group in _PREFIXES:
        read_settings(group, texts)
