"""The operator's choices about how requests are decided."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rtchan.model.errors import InputError, quoted
from rtchan.routing.own.question import OwnRouter


@dataclass(frozen=True)
class Policy:
    """How the operator wants requests to be decided."""

    moves: bool = True
    """Whether admitted channels may be moved to make room."""
    headroom: float = 0.0
    """The share of each port, from 0 to below 1, that large channels leave to small ones."""
    advice: bool = True
    """Whether a refusal works out what would fit."""
    router_settings: Mapping[str, str] = field(default_factory=dict)
    """Such as `tickets.period` → `1s`."""
    own_routers: Mapping[str, OwnRouter] = field(default_factory=dict)
    """The users' routers that requests may name, beside the built-in ones."""


def parse_headroom(text: str, origin: str) -> float:
    """Read a share such as `15%`. `origin` names the option or setting in a message."""
    try:
        percent = float(text.strip().removesuffix("%"))
    except ValueError:
        percent = -1
    if not 0 <= percent < 100 or (percent and "%" not in text):
        raise InputError(f"{origin} is {quoted(text)}; write it like 15%, below 100%")
    return percent / 100


def parse_router_settings(text: str, origin: str) -> dict[str, str]:
    """`NAME=VALUE` pairs, with spaces or commas between. The service checks names and values."""
    found = {}
    for item in text.replace(",", " ").split():
        name, _, value = item.partition("=")
        if not (name and value):
            raise InputError(f"{origin} has {quoted(item)}; write it like tickets.period=1s")
        found[name] = value
    return found
