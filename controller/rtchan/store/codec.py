"""A channel as the JSON text that stores hold. A field added with a default needs no migration."""

from pydantic import TypeAdapter

from rtchan.model.channel import Channel

_CHANNEL = TypeAdapter(Channel)


def encode(channel: Channel) -> str:
    return _CHANNEL.dump_json(channel, exclude_defaults=True).decode()


def decode(text: str) -> Channel:
    """Raises ValueError if the text is not a channel."""
    return _CHANNEL.validate_json(text)
