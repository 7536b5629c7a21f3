"""Gives meters and groups ids that a switch takes, and tells ours from other applications'.

Rules name their meters and groups by large ids, which follow from a channel's number or a port's.
Open vSwitch takes those as they are, and whatever has an id in that range is ours.

Most other switches take only small ids, and share them among all applications. There each large id
is lent a free small one, from the highest down, since other applications count upwards. Nothing is
stored about that. After a restart, a meter or group is ours if one of our flows uses it. So one
that had no flow yet when a controller crashed stays behind.
"""

from collections.abc import Callable, Mapping

from rtchan.openflow import encoding
from rtchan.openflow.encoding import FLOW, GROUP, METER, Key

_Table = dict[Key, bytes]


class NoIdError(Exception):
    """Every id that the switch takes is in use. The message says so."""


class Numbering:
    """Translates the rules of one switch between our ids and its own."""

    def __init__(self, highest_meter: int | None = None, highest_group: int | None = None) -> None:
        """A highest id of None means that the switch takes our own ids for that kind."""
        self.highest = highest_meter, highest_group
        self._highest = {
            kind: number
            for kind, number in ((METER, highest_meter), (GROUP, highest_group))
            if number is not None
        }
        self._lent: dict[Key, Key] = {}
        """For each of our ids, the switch's."""
        self._in_use: set[Key] = set()
        """The switch's ids that are lent, or are other applications'."""
        self._has_read = False

    def on_switch(self, key: Key) -> Key | None:
        """What a meter or group is called on the switch. None if it has been lent no id."""
        return self._lent.get(key) if key[0] in self._highest else key

    def outward(self, key: Key, body: bytes) -> tuple[Key, bytes]:
        """A rule as the switch is to have it. Raises NoIdError if it needs an id and gets none."""
        if not self._highest:
            return key, body
        if key[0] != FLOW:
            return self._lend(key), body
        return key, _with_ids(body, self._lend)

    def give_back(self, key: Key, *, is_free: bool = True) -> None:
        """End a loan: the meter or group is gone, or its id turned out to be another's."""
        if (small := self._lent.pop(key, None)) and is_free:
            self._in_use.discard(small)

    def inward(
        self, flows: _Table, others: _Table, wanted: Callable[[Key], bytes | None], *, keep: bool
    ) -> _Table:
        """Our rules among those that were read from the switch, under our own ids.

        `others` are all its meters and groups, and `wanted` gives the body that a flow should have.
        With `keep`, the loans are brought into line with what was read.
        """
        held = {
            key: body
            for key, body in others.items()
            if key[0] not in self._highest and key[1] in encoding.OWN_IDS
        }
        if not self._highest:
            return flows | held
        lent = {ours: small for ours, small in self._lent.items() if small in others}
        if not self._has_read:
            lent = self._recognised(flows, others, wanted)
        if keep:
            self._lent, self._in_use, self._has_read = lent, set(others), True
        large = {small: ours for ours, small in lent.items()}
        held |= {ours: others[small] for ours, small in lent.items()}
        return held | {key: _with_ids(body, large.get) for key, body in flows.items()}

    def _recognised(
        self, flows: _Table, others: Mapping[Key, bytes], wanted: Callable[[Key], bytes | None]
    ) -> dict[Key, Key]:
        """The loans of an earlier controller, as its flows show them.

        What only unwanted flows use gets an id that no rule of ours has, and so is deleted.
        """
        large: dict[Key, Key] = {}
        lent: dict[Key, Key] = {}
        used = set()
        for key, body in flows.items():
            should = {ours[0]: ours for _, ours in encoding.ids_in(wanted(key) or b"")}
            for _, small in encoding.ids_in(body):
                if small[0] in self._highest and small in others:
                    used.add(small)
                    if (ours := should.get(small[0])) and small not in large and ours not in lent:
                        large[small], lent[ours] = ours, small
        for spare, small in enumerate(sorted(used - large.keys()), encoding.OWN_IDS.stop):
            lent[small[0], spare, b""] = small
        return lent

    def _lend(self, key: Key) -> Key:
        if small := self.on_switch(key):
            return small
        for number in range(self._highest[key[0]], 0, -1):
            if (small := (key[0], number, b"")) not in self._in_use:
                self._in_use.add(small)
                self._lent[key] = small
                return small
        raise NoIdError(f"it has no room for another {'meter' if key[0] == METER else 'group'}")


def _with_ids(flow: bytes, renamed: Callable[[Key], Key | None]) -> bytes:
    """A flow's body with other ids for its meter and group. An id without a new one stays."""
    for at, key in encoding.ids_in(flow):
        flow = flow[:at] + (renamed(key) or key)[1].to_bytes(4, "big") + flow[at + 4 :]
    return flow
