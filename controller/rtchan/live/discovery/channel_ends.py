"""Which hosts have channels, and with whom. Discovery protects the addresses of those hosts."""

from collections.abc import Callable, Iterable

from rtchan.model.channel import Channel


class ChannelEnds:
    """A view of the channels that is worked out only when it is needed, and then kept."""

    def __init__(
        self,
        channels: Callable[[], Iterable[Channel]] = tuple,
        version: Callable[[], int] = int,
    ) -> None:
        """`version` gives another number whenever the channels may have changed."""
        self._channels, self._version = channels, version
        self._seen: int | None = None
        self._pairs: frozenset[tuple[str, str]] = frozenset()
        self._hosts: frozenset[str] = frozenset()

    @property
    def hosts(self) -> frozenset[str]:
        """The names of all hosts that are an end of a channel which has not ended."""
        self._refresh()
        return self._hosts

    @property
    def pairs(self) -> frozenset[tuple[str, str]]:
        """Each source with each of its destinations. It is the same object until that changes."""
        self._refresh()
        return self._pairs

    def are_joined(self, one: str, other: str) -> bool:
        """Whether a channel runs between these two hosts, in either direction."""
        self._refresh()
        return (one, other) in self._pairs or (other, one) in self._pairs

    def _refresh(self) -> None:
        if self._seen != (version := self._version()):
            self._seen = version
            pairs = {
                (channel.request.source, member.host)
                for channel in self._channels()
                if channel.status != "ended"
                for member in (*channel.request.destinations, *(it[0] for it in channel.cut_off))
            }
            if pairs != self._pairs:
                self._pairs = frozenset(pairs)
                self._hosts = frozenset(host for pair in pairs for host in pair)
