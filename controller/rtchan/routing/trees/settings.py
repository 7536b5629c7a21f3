"""The settings of Widyono's algorithms, given as text like `trees.delay=1`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from math import nan

from rtchan.model.errors import InputError, did_you_mean, quoted

_PREFIX = "trees."
_LARGEST = 10**9


@dataclass(frozen=True)
class Settings:
    """A port costs `hop` + `delay`·δ + `k1`/β + `k2`·exp(`k3`/ψ): see `cost`."""

    hop: float = 0.0
    delay: float = 0.0
    k1: float = 1.0
    k2: float = 0.0
    k3: float = 1.0
    cluster_gap: int = 2
    """The most links between a destination and the nearest member of its cluster."""
    cluster_width: int = 4
    """The most links between any two members of a cluster."""
    work: int = 200_000
    """How many paths the search for one tree may keep."""


NAMES = tuple(_PREFIX + field.name for field in fields(Settings))


def read_settings(texts: Mapping[str, str]) -> Settings:
    """Those that begin with `trees.`; the rest belong to other routers."""
    values = {name: _number(name, text) for name, text in texts.items() if name.startswith(_PREFIX)}
    settings = Settings(**{name.removeprefix(_PREFIX): value for name, value in values.items()})  # type: ignore[arg-type]
    if not (settings.hop or settings.delay or settings.k1 or settings.k2):
        raise InputError(
            "with trees.hop, trees.delay, trees.k1 and trees.k2 all 0 no link costs anything;"
            " for a constant cost add trees.hop=1"
        )
    return settings


def _number(name: str, text: str) -> float:
    if name not in NAMES:
        raise InputError(f"there is no router setting {quoted(name)}{did_you_mean(name, NAMES)}")
    default = getattr(Settings, name.removeprefix(_PREFIX))
    try:
        value: float = type(default)(text)
    except ValueError:
        value = nan
    if not 0 <= value <= _LARGEST:
        kind = "whole number" if isinstance(default, int) else "number"
        raise InputError(f"{name} must be a {kind} from 0 to {_LARGEST:,}, not {quoted(text)}")
    return value
