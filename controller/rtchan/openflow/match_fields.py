"""A channel's match as the OpenFlow fields that its first switch tests."""

from rtchan.model.match import MAX_PORT, Match, Ports, masked_ports

Fields = dict[str, int | tuple[int, int]]
"""By name, the value of each field that a flow matches, or its value and mask."""


def match_fields(match: Match) -> list[Fields]:
    """The fields of each flow that is needed to take all the packets of the match."""
    protocol: Fields = {"ip_proto": match.protocol_number} if match.protocol_number else {}
    return [
        protocol | source | destination
        for source in _port_fields(f"{match.protocol}_src", match.source_port)
        for destination in _port_fields(f"{match.protocol}_dst", match.port)
    ]


def _port_fields(name: str, ports: Ports) -> list[Fields]:
    """A whole port has no mask, since that is how a switch reports it when its flows are read."""
    if ports is None:
        return [{}]
    return [
        {name: value if mask == MAX_PORT else (value, mask)} for value, mask in masked_ports(ports)
    ]
