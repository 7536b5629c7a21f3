"""The settings of the papers' routers to one host."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rtchan.model.errors import InputError, did_you_mean, quoted
from rtchan.model.quantity import SECOND, parse_duration

_ROUTERS = ("flooding", "spf", "tickets", "planes")


class Setting(NamedTuple):
    default: Any
    read: Callable[[str], Any]


def _number(kind: type[int] | type[float], least: float, most: float) -> Callable[[str], float]:
    def read(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            what = "whole number" if kind is int else "number"
            raise InputError(f"{quoted(text)} is not a {what} from {least:g} to {most:g}")
        return value

    return read


def _timeout(text: str) -> int:
    if not (duration_ns := parse_duration(text)):
        raise InputError("a time-out must be longer than 0s")
    return duration_ns


SETTINGS = {
    "flooding.hops": Setting(None, _number(int, 1, 10_000)),
    "flooding.timeout": Setting(None, _timeout),
    "spf.tries": Setting(5, _number(int, 1, 100)),
    "tickets.period": Setting(SECOND, parse_duration),
    "tickets.yellow": Setting(4, _number(int, 1, 100)),
    "tickets.green_low": Setting(2, _number(int, 0, 100)),
    "tickets.green_high": Setting(6, _number(int, 0, 100)),
    "tickets.theta": Setting(1.5, _number(float, 1, 100)),
    "tickets.alpha": Setting(0.5, _number(float, 0, 0.99)),
    "tickets.beta": Setting(2.0, _number(float, 1, 100)),
}
NAMES = tuple(SETTINGS)


def read(router: str, settings: Mapping[str, str]) -> dict[str, Any]:
    """The router's settings by their short names, defaults included."""
    prefix = f"{router}."
    own = {name: setting for name, setting in SETTINGS.items() if name.startswith(prefix)}
    values = {name: setting.default for name, setting in own.items()}
    for name, text in settings.items():
        if not name.startswith(prefix):
            continue
        if name not in own:
            hint = did_you_mean(name, own) or f"; {router} has {', '.join(own) or 'none'}"
            raise InputError(f"there is no router setting {quoted(name)}{hint}")
        try:
            values[name] = own[name].read(text)
        except InputError as error:
            raise InputError(f"the router setting {name}: {error}") from None
    if values.get("tickets.green_low", 0) > values.get("tickets.green_high", 0):
        raise InputError("the router setting tickets.green_low is above tickets.green_high")
    return {name.removeprefix(prefix): value for name, value in values.items()}


def check(settings: Mapping[str, str]) -> None:
    """Refuse any unknown name or bad value that begins with the name of one of these routers."""
    for router in _ROUTERS:
        read(router, settings)
