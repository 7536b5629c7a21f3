"""A channel's match as the OpenFlow fields that its first switch tests."""

from rtchan.model.match import Match

Fields = dict[str, int | tuple[int, int]]
"""By name, the value of each field that a flow matches, or its value and mask."""


def match_fields(match: Match) -> list[Fields]:
    """The fields of each flow that is needed to take all the packets of the match."""
    fields: Fields = {}
    if match.protocol_number:
        fields["ip_proto"] = match.protocol_number
    if match.port is not None:
        fields[f"{match.protocol}_dst"] = match.port
    return [fields]
