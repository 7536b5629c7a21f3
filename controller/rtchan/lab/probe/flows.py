"""Choosing headers that fall into one channel and no other, or into none at all."""

from collections import defaultdict
from collections.abc import Iterable

from rtchan.client.uplink import address_of
from rtchan.lab.probe.packets import Flow
from rtchan.model.errors import InputError
from rtchan.model.match import Match, Ports, parse_match, port_range
from rtchan.protocol.shapes import ChannelJson

_USUAL_PORT, _USUAL_SOURCE_PORT = 20_000, 9
"""A probe uses these, unless a match names others or takes them."""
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
        narrower = [other for other in self._matches[ends] if other.narrowness > match.narrowness]
        if flow := _flow_outside(ends, match if match.protocol_number else Match("udp"), narrower):
            return flow
        if match.protocol_number:
            raise InputError(
                f"no packet can enter channel {channel['id']}: narrower matches take all of {match}"
            )
        return Flow(*ends, _EXPERIMENTAL_PROTOCOL)

    def best_effort(self, ends: tuple[str, str], protocol: str = "udp") -> Flow | None:
        """Headers that fall into no channel, or None if channels take all of the protocol there."""
        return _flow_outside(ends, Match(protocol), self._matches[ends])

    def takes(self, ends: tuple[str, str], packets: Match) -> bool:
        """Whether some channel takes any of these packets."""
        return any(map(packets.overlaps, self._matches[ends]))


def _flow_outside(ends: tuple[str, str], match: Match, others: Iterable[Match]) -> Flow | None:
    """Headers that `match` takes and none of the `others` does, if there are any."""
    assert match.protocol_number
    rivals = list(filter(match.overlaps, others))
    for port in _worth_trying(match.port, _USUAL_PORT, [it.port for it in rivals]):
        taken = [it.source_port for it in rivals if port in port_range(it.port)]
        for source_port in _worth_trying(match.source_port, _USUAL_SOURCE_PORT, taken):
            if not any(source_port in port_range(ports) for ports in taken):
                return Flow(*ends, match.protocol_number, port, source_port)
    return None


def _worth_trying(allowed: Ports, usual: int, taken: Iterable[Ports]) -> list[int]:
    """The usual port, and each at which a free stretch of the allowed ones could begin."""
    ports = port_range(allowed)
    after_taken = sorted({port_range(each).stop for each in taken}, reverse=True)
    return [port for port in (usual, *after_taken, max(1, ports.start)) if port in ports]


def ends_of(channel: ChannelJson) -> tuple[str, str]:
    """The source's address, and the destination's or the group's."""
    return channel["addresses"][channel["source"]], address_of(channel)
