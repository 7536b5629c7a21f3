"""The one signature of all routers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from rtchan.admission.demand import Demand
from rtchan.admission.ledger import Ledger
from rtchan.model.channel import Hop
from rtchan.model.window import FOREVER
from rtchan.routing.default.search import Search


@dataclass(frozen=True, slots=True)
class Query:
    source: str
    deadlines_ns: Mapping[str, int]
    """For each destination host."""
    demand: Demand
    jitter_ns: int = FOREVER
    """The most that the hops' delays may add up to on the way to any destination."""
    partial: bool = False
    """Whether a tree that leaves destinations out is of any use."""
    explanation: list[str] | None = None
    """If not None, the router appends lines that tell how it reached its answer."""


@dataclass(frozen=True, slots=True)
class Proposal:
    hops: tuple[Hop, ...] = ()
    """From the source's uplink on, parents first. Empty if nothing was found."""
    messages: int = 0
    notes: tuple[str, ...] = ()
    """For the user: why the router gave up, or that its search was cut short."""
    failed: Search | None = None
    """A complete search that found nothing, which saves running one to learn why."""
    gave_up: bool = False
    """Whether the router was stopped by the limit on a decision's work."""


Router = Callable[[Query], Proposal]
"""Leaves the ledger as it found it. One request may be asked several times, in variants."""

RouterFactory = Callable[[Ledger, Mapping[str, str]], Router]
"""Takes the ledger and the router settings, and raises InputError for a bad one of its own."""
