"""Which packets between its hosts belong to a channel.

Of two matches that share a packet, one must lie inside the other, and the narrower takes the
packet. Any other two that share a packet clash, and cannot be in force at the same time.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from rtchan.model.errors import InputError, quoted

MAX_PORT = 65535
MAX_FLOWS = 100
"""The most flows that one match may need. One range needs at most 30, and two their product."""

Ports = int | tuple[int, int] | None
"""One port, the first and the last of several, or None for any."""

_PORTS = r"(\d{1,5})(?:-(\d{1,5}))?"
_MATCH = re.compile(rf"(ip|icmp)|(tcp|udp)(?:[/:]{_PORTS})?(?:[/:]src={_PORTS})?", re.A)
_PROTOCOL_NUMBERS = {"icmp": 1, "tcp": 6, "udp": 17}

# A flow's priority has 16 bits, too few for every width of two ranges. So beyond `_EXACT_WIDTH`
# ports, widths are told apart only in steps of `_COARSE_STEP`.
_EXACT_WIDTH, _COARSE_STEP = 16_384, 4


class Match(NamedTuple):
    """The packets that a channel takes, by protocol and ports.

    >>> wide, narrow = parse_match("udp/5000-5099"), parse_match("udp/5001/src=4000")
    >>> wide.contains(narrow), wide.clashes_with(narrow), str(narrow.reversed())
    (True, False, 'udp/4000/src=5001')
    >>> wide.clashes_with(parse_match("udp/5050-5150"))
    True
    """

    protocol: str = "ip"
    """`ip` for any, `icmp`, `tcp` or `udp`."""
    port: Ports = None
    """At the destination."""
    source_port: Ports = None

    @property
    def narrowness(self) -> int:
        """Of two matches that share a packet and do not clash, the one with more takes it.

        It is 0 for `ip`, 1 for a protocol alone, and always below 58,000.
        """
        return (self.protocol != "ip") + _narrowness(self.port) + _narrowness(self.source_port)

    @property
    def protocol_number(self) -> int | None:
        """The protocol's number in the IP header, or None for any."""
        return _PROTOCOL_NUMBERS.get(self.protocol)

    @property
    def has_ports(self) -> bool:
        return self.port is not None or self.source_port is not None

    @property
    def has_range(self) -> bool:
        return isinstance(self.port, tuple) or isinstance(self.source_port, tuple)

    @property
    def flow_count(self) -> int:
        """How many flows the match needs at a channel's first switch."""
        if not self.has_range:
            return 1
        return len(list(masked_ports(self.port))) * len(list(masked_ports(self.source_port)))

    def reversed(self) -> "Match":
        """The match that takes the replies to this one's packets."""
        return Match(self.protocol, self.source_port, self.port)

    def contains(self, other: "Match") -> bool:
        """Whether every packet of `other` is also one of this match."""
        return (
            self.protocol in ("ip", other.protocol)
            and _covers(self.port, other.port)
            and _covers(self.source_port, other.source_port)
        )

    def overlaps(self, other: "Match") -> bool:
        """Whether some packet belongs to both."""
        return (
            (self.protocol == other.protocol or "ip" in (self.protocol, other.protocol))
            and _meet(self.port, other.port)
            and _meet(self.source_port, other.source_port)
        )

    def clashes_with(self, other: "Match") -> bool:
        """Whether they share a packet, and "the narrowest wins" does not say whose it is."""
        if not self.overlaps(other):
            return False
        is_nested = self.contains(other) or other.contains(self)
        return not is_nested or self.narrowness == other.narrowness

    def __str__(self) -> str:
        text = self.protocol
        if self.port is not None:
            text += f"/{ports_text(self.port)}"
        if self.source_port is not None:
            text += f"/src={ports_text(self.source_port)}"
        return text


ALL_IP = Match()


def parse_match(text: str) -> Match:
    found = _MATCH.fullmatch(text.strip().lower())
    if not found:
        raise InputError(
            f"the match {quoted(text)} is not understood; write ip, icmp, tcp, udp, or with ports"
            " like udp/5001, udp/5000-5099, tcp/src=5201 or udp/5001/src=4000"
        )
    match = Match(
        found[1] or found[2], _ports(text, found[3], found[4]), _ports(text, found[5], found[6])
    )
    if (flows := match.flow_count) > MAX_FLOWS:
        raise InputError(
            f"the match {quoted(text)} needs {flows} flows on a switch, over the limit of"
            f" {MAX_FLOWS}; leave one range out, or give rounder ones like 4096-8191"
        )
    return match


def port_range(ports: Ports) -> range:
    """All the ports that are meant. "Any" includes 0, which is what a switch sees in a fragment."""
    if ports is None:
        return range(MAX_PORT + 1)
    first, last = (ports, ports) if isinstance(ports, int) else ports
    return range(first, last + 1)


def ports_text(ports: int | tuple[int, int]) -> str:
    return str(ports) if isinstance(ports, int) else f"{ports[0]}-{ports[1]}"


def masked_ports(ports: Ports) -> Iterator[tuple[int, int]]:
    """The fewest pairs of a value and a mask that together take exactly these ports.

    Switches and `tc` cannot compare a port with a range, but they can test its leading bits.

    >>> [(value, hex(mask)) for value, mask in masked_ports((5000, 5016))]
    [(5000, '0xfff8'), (5008, '0xfff8'), (5016, '0xffff')]
    """
    wanted = port_range(ports)
    first = wanted.start
    while first < wanted.stop:
        size = first & -first or MAX_PORT + 1  # the largest block that can begin here
        while first + size > wanted.stop:
            size //= 2
        yield first, MAX_PORT & -size
        first += size


def _ports(text: str, first_digits: str | None, last_digits: str | None) -> Ports:
    if first_digits is None:
        return None
    first, last = int(first_digits), int(last_digits or first_digits)
    if not (1 <= first <= MAX_PORT and 1 <= last <= MAX_PORT):
        raise InputError(f"the match {quoted(text)} needs a port from 1 to {MAX_PORT}")
    if first > last:
        raise InputError(f"the match {quoted(text)} has a range backwards; write {last}-{first}")
    return first if first == last else (first, last)


def _narrowness(ports: Ports) -> int:
    """0 for any port, and more the fewer ports there are."""
    if ports is None:
        return 0
    width = len(port_range(ports))
    coarse_steps = (MAX_PORT - max(width, _EXACT_WIDTH)) // _COARSE_STEP
    return 1 + coarse_steps + max(0, _EXACT_WIDTH - width)


def _covers(outer: Ports, inner: Ports) -> bool:
    wide, narrow = port_range(outer), port_range(inner)
    return wide.start <= narrow.start and narrow.stop <= wide.stop


def _meet(one: Ports, other: Ports) -> bool:
    these, those = port_range(one), port_range(other)
    return these.start < those.stop and those.start < these.stop
