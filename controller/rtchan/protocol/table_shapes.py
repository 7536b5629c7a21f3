"""The shape of the controller's reply to a table of requests."""

from typing_extensions import TypedDict

from rtchan.protocol.shapes import ChannelJson, RefusalJson


class AppliedRowJson(TypedDict):
    """What became of a row. `unchanged` means that it had its channel already."""

    outcome: ChannelJson | RefusalJson
    unchanged: bool


class AppliedJson(TypedDict):
    """The rows in order, with each channel as it stands after the last row.

    `time` is the moment from which `start_after_ns` was counted. `others` has the ids of the
    caller's channels that were made from a table, but belong to no row of this one.
    """

    time: str
    rows: list[AppliedRowJson]
    moves: int
    others: list[str]
