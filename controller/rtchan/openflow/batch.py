"""One switch's changes as messages in a safe order, and what the switch made of them."""

from collections.abc import Container, Mapping

from rtchan.openflow import encoding
from rtchan.openflow.connection import Connection
from rtchan.openflow.encoding import FLOW, METER, Key, Message
from rtchan.openflow.numbering import NoIdError, Numbering

_MESSAGES_PER_BARRIER = 2000
"""A long batch has a barrier this often. By answering those, a slow switch shows that it lives."""
_METERS_READ_SINGLY = 16
"""If a batch puts more meters than this, all the switch's meters are read back with one message.

So they are on a switch with small ids. It has few, and BOFUSS crashes if it is asked for just one.
"""
_PUT_METERS_AND_GROUPS, _PUT_FLOWS, _AFTER_NEW_FLOWS, _DELETE_METERS_AND_GROUPS = _STAGES = range(4)


class Batch:
    """Changes to one switch, which are sent as soon as this is made.

    Meters and groups are added before the flows that use them and deleted after, since deleting one
    deletes those flows. A barrier stands between the stages, because nothing else keeps a switch
    from reordering messages (OpenFlow 1.3.5, section 6.2). Last, the meters are read back.
    """

    def __init__(
        self,
        connection: Connection,
        numbering: Numbering,
        changes: Mapping[Key, bytes | None],
        held: Container[Key],
    ) -> None:
        """A body of None deletes the rule. `held` are the rules that the switch has now."""
        self.changes = changes
        self.errors: dict[Key, str] = {}
        """The rules that the switch turned down, and why. It is complete after `wait`."""
        self._connection = connection
        self._messages: list[Message] = []
        self._subjects: list[Key | None] = []
        self._meters: dict[Key, Key] = {}
        """The meters that are put, by their keys on the switch."""
        for stage in self._stages(numbering, held):
            for index, (key, message) in enumerate(stage):
                if self._messages and index % _MESSAGES_PER_BARRIER == 0:
                    self._add(None, encoding.BARRIER)
                self._add(key, message)
        self._first_reading = len(self._messages) + 1
        if self._meters:
            self._add(None, encoding.BARRIER)
            is_few = len(self._meters) <= _METERS_READ_SINGLY and numbering.highest[0] is None
            for number in [key[1] for key in self._meters] if is_few else [encoding.ANY]:
                self._add(None, encoding.read_meter(number))
        self._exchange = connection.send(self._messages)

    def wait(self) -> bool:
        """Wait for the switch's answers, and say whether they came."""
        if not self._connection.wait(self._exchange):
            return False
        for index, why in self._exchange.errors.items():
            if index < len(self._subjects) and (subject := self._subjects[index]):
                self.errors[subject] = why
        return True

    def altered_meters(self) -> dict[Key, bytes]:
        """The meters that the switch took but holds differently, with the bodies that it holds."""
        return {
            key: body
            for index in range(self._first_reading, len(self._messages))
            for there, body in encoding.meters_or_groups_in(METER, self._exchange.reply(index))
            if (key := self._meters.get(there)) and key not in self.errors
            if body != self.changes[key]
        }

    def _add(self, subject: Key | None, message: Message) -> None:
        self._subjects.append(subject)
        self._messages.append(message)

    def _stages(
        self, numbering: Numbering, held: Container[Key]
    ) -> list[list[tuple[Key, Message]]]:
        stages: list[list[tuple[Key, Message]]] = [[] for _ in _STAGES]
        for key, wanted in self.changes.items():
            if wanted is None:
                place = _AFTER_NEW_FLOWS if key[0] == FLOW else _DELETE_METERS_AND_GROUPS
                if there := numbering.on_switch(key):
                    stages[place].append((key, encoding.delete(there)))
                continue
            try:
                there, body = numbering.outward(key, wanted)
            except NoIdError as error:
                self.errors[key] = str(error)
                continue
            place = _PUT_FLOWS if key[0] == FLOW else _PUT_METERS_AND_GROUPS
            if key[0] == METER:
                self._meters[there] = key
                # A changed meter refills its bucket, and only the new route has room for that.
                place = _AFTER_NEW_FLOWS if key in held else place
            stages[place].append((key, encoding.put(there, body, exists=key in held)))
        return stages
