"""Choosing headers that fall into one channel and no other, or into none at all."""

import socket
from collections import defaultdict
from collections.abc import Iterable

from rtchan.client.uplink import address_of
from rtchan.lab.probe.packets import Flow
from rtchan.model.match import ALL_IP, Match, parse_match
from rtchan.protocol.shapes import ChannelJson

_SPARE_PORTS = range(20_000, 32_000)
_EXPERIMENTAL_PROTOCOL = 253  # RFC 3692; no match names it


class Claims:
    """The matches that channels hold between each source and address."""

    def __init__(self, channels: Iterable[ChannelJson]) -> None:
        self._matches: dict[tuple[str, str], set[Match]] = defaultdict(set)
        for channel in channels:
            if channel["status"] == "active":
                self._matches[ends_of(channel)].add(parse_match(channel["match"]))

    def flow_into(self, channel: ChannelJson) -> Flow:
        """Headers that fall into this channel, and avoid other channels' narrower matches."""
        ends, match = ends_of(channel), parse_match(channel["match"])
        if match.protocol_number:
            port = match.port or self._spare_port(ends, match.protocol)
            return Flow(*ends, match.protocol_number, port)
        if Match("udp") in self._matches[ends]:
            return Flow(*ends, _EXPERIMENTAL_PROTOCOL)
        return Flow(*ends, socket.IPPROTO_UDP, self._spare_port(ends, "udp"))

    def best_effort(self, ends: tuple[str, str]) -> Flow | None:
        """UDP headers that fall into no channel, or None if channels take all UDP there."""
        if not self.leaves_free(ends, "udp"):
            return None
        return Flow(*ends, socket.IPPROTO_UDP, self._spare_port(ends, "udp"))

    def leaves_free(self, ends: tuple[str, str], protocol: str, port: int | None = None) -> bool:
        """Whether no channel takes this traffic. Without a port: whether none takes all of it."""
        return self._matches[ends].isdisjoint({ALL_IP, Match(protocol), Match(protocol, port)})

    def _spare_port(self, ends: tuple[str, str], protocol: str) -> int:
        taken = self._matches[ends]
        return next(port for port in _SPARE_PORTS if Match(protocol, port) not in taken)


def ends_of(channel: ChannelJson) -> tuple[str, str]:
    """The source's address, and the destination's or the group's."""
    return channel["addresses"][channel["source"]], address_of(channel)
