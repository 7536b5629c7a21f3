"""What every router is given and what it returns.

A router only proposes hops. Admission tests them again, so a faulty router can cause a refusal but
cannot break a guarantee.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from rtchan.admission.demand import Demand
from rtchan.admission.ledger import Ledger
from rtchan.model.channel import Hop
from rtchan.model.window import FOREVER
from rtchan.routing.default.search import Search


@dataclass(frozen=True, slots=True)
class Query:
    """What a router is asked: to carry this traffic from a source to its destinations in time."""

    source: str
    deadlines_ns: Mapping[str, int]
    """The deadline of each destination host."""
    demand: Demand
    jitter_ns: int = FOREVER
    """The most that the hops' delays may add up to on the way to any destination."""
    partial: bool = False
    """Whether a tree that leaves destinations out is of any use."""
    explanation: list[str] | None = None
    """If not None, the router appends lines that tell how it reached its answer."""


@dataclass(frozen=True, slots=True)
class Proposal:
    """A router's answer: the hops that it suggests, or what it knows of why it found none."""

    hops: tuple[Hop, ...] = ()
    """They begin with the source's uplink, and parents come first. Empty if nothing was found."""
    messages: int = 0
    """How many messages a distributed router would have sent between the switches."""
    notes: tuple[str, ...] = ()
    """These tell the user why the router gave up, or that its search was cut short."""
    failed: Search | None = None
    """A complete search that found nothing, which saves running one to learn why."""
    gave_up: bool = False
    """Whether the router was stopped by the limit on a decision's work."""
    failure: str = ""
    """What a user's router did wrong. It is the whole message of the refusal."""


Router = Callable[[Query], Proposal]
"""A router leaves the ledger as it found it. It may be asked several variants of one request."""

RouterFactory = Callable[[Ledger, Mapping[str, str]], Router]
"""Makes a router from the ledger and all routers' settings.

It raises InputError if one of its own settings is bad.
"""
