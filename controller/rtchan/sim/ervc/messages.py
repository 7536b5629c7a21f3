"""The control packets. Every time in them is relative, so the nodes' clocks need not agree."""

from typing import NamedTuple


class Link(NamedTuple):
    """One direction of a link, served by a switch processor at `node`."""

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
    """The virtual path identifier (VPI)."""
    path: tuple[Link, ...]
    doubt_ns: int
    """How far a node's idea of when the data will come can be from the truth (section 3.4)."""


class Setup(NamedTuple):
    """Asks each link in turn to reserve a rate. Each may lower the rate or put the start off."""

    circuit: Circuit
    rate_bps: int
    """The rate that is asked for, as the links so far have lowered it (R)."""
    min_rate_bps: int
    """The least rate that the source accepts (M)."""
    start_ns: int
    """The time from this packet's arrival to the data's (ST)."""
    latest_ns: int
    """The most that `start_ns` may become (D)."""
    size_bits: int | None
    """How much data the call has (I), or None for a call of unknown duration."""
    offset_ns: int = 0
    """How much of `start_ns` the nodes so far have added (TO)."""
    is_immediate: bool = False
    """Whether the rate is held from this packet's arrival, as IRVC does."""


class Ack(NamedTuple):
    """The destination's answer to a SETUP: the rate granted, and how long the start is put off."""

    circuit: Circuit
    rate_bps: int
    offset_ns: int


class RefreshAck(NamedTuple):
    """The destination's answer to a REFRESH, which tells the source that the path still works."""

    circuit: Circuit
    stamp_ns: int


class Rej(NamedTuple):
    """Tells the source that its call was refused, or that its reservation was lost."""

    circuit: Circuit
    cause: str


class Commit(NamedTuple):
    """Goes just ahead of the data, and tells each link how much of its reservation is needed."""

    circuit: Circuit
    rate_bps: int
    """The rate that was finally granted (A)."""
    holding_ns: int | None
    """How long the data will take (H), or None for a call of unknown duration."""


class Refresh(NamedTuple):
    """Keeps a reservation alive.

    It says all that a node needs to trim the reservation, or to rebuild it after a failure.
    """

    circuit: Circuit
    rate_bps: int
    holding_ns: int | None
    start_ns: int
    """The time from this packet to the first data, which is negative once that has passed."""
    stamp_ns: int
    """When it was sent, by the source's clock. Only the source reads it, in the answer."""


class Release(NamedTuple):
    """Frees the reservations of a call that its source has given up."""

    circuit: Circuit


class Last(NamedTuple):
    """Follows a call's last data, and frees its reservations."""

    circuit: Circuit


Forward = Setup | Commit | Refresh | Release | Last
Reply = Ack | RefreshAck | Rej
