"""The client's keyword arguments, for type checkers.

Quantities are text with a unit, as on the command line. A type checker cannot read
`REQUEST_OPTIONS` in `model/request.py`, so the names are repeated here, and a test compares them.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import TypedDict


class ModifyOptions(TypedDict, total=False):
    """The options that can be changed once a channel is admitted."""

    rate: str
    burst: str
    deadline: str
    return_rate: str
    start: str | datetime
    duration: str


class RequestOptions(ModifyOptions, total=False):
    """The options of a new request, except for its destination."""

    source: str
    match: str
    two_way: bool
    route: str | Sequence[str]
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
