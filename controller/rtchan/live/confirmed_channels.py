"""The channels as the switches have confirmed them, which is what readers are shown."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from rtchan.live.journal import Journal
from rtchan.model.channel import Channel
from rtchan.model.states import RESERVED


class ConfirmedChannels:
    """What readers are shown. The service may be ahead of it, with a change that is under way."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._channels: dict[str, Channel] = {}
        self._by_source: dict[str, dict[str, Channel]] = {}
        self._faults: Mapping[str, str] = {}

    def __len__(self) -> int:
        return len(self._channels)

    def get(self, channel_id: str) -> Channel | None:
        return self._channels.get(channel_id)

    def all(self, source: str | None = None) -> list[Channel]:
        """The channels that have not ended, or those of one source."""
        return list(
            (self._channels if source is None else self._by_source.get(source, {})).values()
        )

    def update(self, channels: Iterable[Channel]) -> None:
        for channel in channels:
            source = channel.request.source
            of_source = self._by_source.setdefault(source, {})
            if channel.status != "ended":
                self._channels[channel.id] = of_source[channel.id] = channel
                continue
            self._channels.pop(channel.id, None)
            of_source.pop(channel.id, None)
            if not of_source:
                del self._by_source[source]

    def set_faults(self, faults: Mapping[str, str]) -> None:
        """Say which channels lack a rule on some switch, and why. Each change is an event."""
        for channel_id in faults.keys() ^ self._faults.keys():
            if channel := self.get(channel_id):
                fault = faults.get(channel_id)
                detail = f"channel {channel_id}: {fault or 'its rules are in place again'}"
                self._journal.announce("broken" if fault else "repaired", detail, channel)
        self._faults = faults

    def with_fault(self, channel: Channel) -> Channel:
        """The channel, shown as broken if a switch lacks one of its rules.

        One direction of a two-way channel is also shown as broken whenever the other is.
        """
        fault = self._faults.get(channel.id) or self._fault_of_partner(channel)
        if fault and channel.status in RESERVED:
            return replace(channel, status="broken", cause=fault)
        return channel

    def _fault_of_partner(self, channel: Channel) -> str | None:
        known, partner = self.get(channel.id), self.get(channel.partner or "")
        if not (known and partner) or known.status == "broken":  # a dry run may repair both
            return None
        cause = partner.cause or self._faults.get(partner.id)
        return cause and f"its other direction, {partner.id}, is broken: {cause}"
