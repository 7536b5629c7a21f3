"""Which packets between its hosts belong to a channel."""

import re
from typing import NamedTuple

from rtchan.model.errors import InputError, quoted

_MATCH = re.compile(r"(ip|icmp)|(tcp|udp)(?:[/:](\d{1,5}))?", re.A)
_PROTOCOL_NUMBERS = {"icmp": 1, "tcp": 6, "udp": 17}


class Match(NamedTuple):
    """The packets that a channel takes, by protocol and destination port.

    Two matches are equal, disjoint or nested, so "the narrowest wins" settles every packet.
    """

    protocol: str = "ip"
    """`ip` for any, `icmp`, `tcp` or `udp`."""
    port: int | None = None
    """The destination port."""

    @property
    def narrowness(self) -> int:
        return (self.protocol != "ip") + (self.port is not None)

    @property
    def protocol_number(self) -> int | None:
        """The protocol's number in the IP header, or None for any."""
        return _PROTOCOL_NUMBERS.get(self.protocol)

    def __str__(self) -> str:
        return self.protocol if self.port is None else f"{self.protocol}/{self.port}"


ALL_IP = Match()


def parse_match(text: str) -> Match:
    found = _MATCH.fullmatch(text.strip().lower())
    if not found:
        raise InputError(
            f"the match {quoted(text)} is not understood; write ip, icmp, tcp, udp,"
            " or a destination port like udp/5001"
        )
    port = int(found[3]) if found[3] else None
    if port is not None and not 1 <= port <= 65535:
        raise InputError(f"the match {quoted(text)} needs a port from 1 to 65535")
    return Match(found[1] or found[2], port)
