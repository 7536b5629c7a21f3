"""The control packets. Every time in them is relative, so the nodes' clocks need not agree."""

from typing import NamedTuple


class Link(NamedTuple):
    """One direction, served by a switch processor at `node`."""

    node: str
    peer: str
    rate_bps: int
    delay_ns: int
    is_decisive: bool = False
    """Whether a call's start and rate are settled here, so that no later node may change them.

    The link then holds just the time that the call will use, instead of all that it might.
    """


class Circuit(NamedTuple):
    """One attempt to set up a call. Each packet carries it, for routing and as its identifier."""

    number: int
    """VPI."""
    path: tuple[Link, ...]
    doubt_ns: int
    """How far a node's idea of when the data will come can be from the truth (section 3.4)."""


class Setup(NamedTuple):
    circuit: Circuit
    rate_bps: int
    """R."""
    min_rate_bps: int
    """M."""
    start_ns: int
    """ST: from this packet's arrival to the data's."""
    latest_ns: int
    """D: the most that ST may become."""
    size_bits: int | None
    """I. None for a call of unknown duration."""
    offset_ns: int = 0
    """TO: how much of ST the nodes so far have added."""
    is_immediate: bool = False
    """IRVC: hold the rate from this packet's arrival."""


class Ack(NamedTuple):
    """The answer to a SETUP."""

    circuit: Circuit
    rate_bps: int
    offset_ns: int


class RefreshAck(NamedTuple):
    circuit: Circuit
    stamp_ns: int


class Rej(NamedTuple):
    circuit: Circuit
    cause: str


class Commit(NamedTuple):
    """Goes just ahead of the data."""

    circuit: Circuit
    rate_bps: int
    """A."""
    holding_ns: int | None
    """H."""


class Refresh(NamedTuple):
    """Says all that a node needs to trim its reservation, or to rebuild it after a failure."""

    circuit: Circuit
    rate_bps: int
    holding_ns: int | None
    start_ns: int
    """From this packet to the first data; negative once that has passed."""
    stamp_ns: int
    """The source's clock, which only the source reads, when it comes back."""


class Release(NamedTuple):
    circuit: Circuit


class Last(NamedTuple):
    circuit: Circuit


Forward = Setup | Commit | Refresh | Release | Last
Reply = Ack | RefreshAck | Rej
