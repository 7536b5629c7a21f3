"""A channel as the JSON text that stores hold.

The text follows the model: a dataclass's field names and defaults, and a named tuple's order. So
a change to those is a change of format, which needs a higher FORMAT_VERSION and an entry in
migrations.py. tests/store/test_format.py fails on any such change.
"""

from pydantic import ConfigDict, TypeAdapter

from rtchan.model.channel import Channel

# Pydantic takes no settings for a bare dataclass, and by default it would drop a field that it
# does not know.
_CHANNEL = TypeAdapter[Channel | None](Channel | None, config=ConfigDict(extra="forbid"))


def encode(channel: Channel) -> str:
    """What is at its default is left out, and so is the last place of a match, its source port."""
    match = channel.request.match
    unsaid = {"request": {"match": {2}}} if match and match.source_port is None else None
    return _CHANNEL.dump_json(channel, exclude=unsaid, exclude_defaults=True).decode()


def decode(text: str) -> Channel:
    """Raises ValueError if the text is not a channel."""
    if channel := _CHANNEL.validate_json(text):
        return channel
    raise ValueError("a channel is null")
