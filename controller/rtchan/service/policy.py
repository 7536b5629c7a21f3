"""The operator's choices about how requests are decided."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Policy:
    moves: bool = True
    """Whether admitted channels may be moved to make room."""
    headroom: float = 0.0
    """The share of each port, from 0 to below 1, that large channels leave to small ones."""
    advice: bool = True
    """Whether a refusal works out what would fit."""
    router_settings: Mapping[str, str] = field(default_factory=dict)
    """Such as `tickets.period` → `1s`."""
