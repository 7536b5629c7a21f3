"""Keyword arguments, for type checkers. Quantities are text with a unit, as on the command line."""

from datetime import datetime
from typing import TypedDict


class ModifyOptions(TypedDict, total=False):
    rate: str
    burst: str
    deadline: str
    start: str | datetime
    duration: str


class RequestOptions(ModifyOptions, total=False):
    source: str
    match: str
    router: str
    jitter: str
    partial: bool
    protect: bool
    group: str
    size: str
    wait: str
    min_rate: str
    lease: str
    message: str
    period: str
    messages: int
    smax: str
    xmin: str
    xave: str
    interval: str
